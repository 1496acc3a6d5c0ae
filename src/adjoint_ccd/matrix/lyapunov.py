"""Lyapunov equations in O(n^3) time and O(n^2) memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from adjoint_ccd.matrix.dense import schur

_BLAS, _TURN = ThreadpoolController(), RLock()


@contextmanager
def one_thread(size: int) -> Iterator[None]:
    """A context for work on matrices of this size. Small ones get one thread anyway.

    NumPy and SciPy each bring a pool of BLAS threads that spin while they wait. Taking turns
    between the two makes a Riccati solve twice as slow as one thread does.

    The limit is the whole process's. So callers take turns, or one would restore another's limit.
    """
    if size <= 16:
        yield
        return
    with _TURN, _BLAS.limit(limits=1):
        yield


def balancing(matrix: np.ndarray) -> np.ndarray:
    """Powers of two s for which diag(s)^-1 matrix diag(s) has like row and column norms."""
    off_diagonal = matrix - np.diag(matrix.diagonal())
    return lapack.dgebal(off_diagonal, scale=1, permute=0)[3]


def balanced(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """diag(s)^-1 matrix diag(s), and the s of `balancing`."""
    scale = balancing(matrix)
    return matrix * scale / scale[:, None], scale


def apply_lyapunov(A: Any, X: Any, discrete: bool) -> Any:
    """A'X + XA, or A'XA - X in discrete time."""
    return A.T @ X @ A - X if discrete else A.T @ X + X @ A


class Lyapunov:
    """Solves `apply_lyapunov(A, X, discrete) = C` for many C from one Schur form of A.

    A discrete equation becomes a continuous one by the Cayley transform (A - I)(A + I)^-1.
    """

    def __init__(self, A: np.ndarray, discrete: bool) -> None:
        A, scale = balanced(A)
        into = np.diag(scale)
        if discrete:
            identity = np.eye(len(A))
            inverse = np.linalg.inv(A + identity)
            A, into = (A - identity) @ inverse, np.sqrt(2) * into @ inverse
        self._T, U, _ = schur(A)
        self._into, self._back = into @ U, U / scale[:, None]

    def solve(self, C: np.ndarray) -> np.ndarray:
        Y, scale, _ = lapack.dtrsyl(self._T, self._T, self._into.T @ C @ self._into, trana="T")
        return self._back @ (Y / scale) @ self._back.T
