"""Dense Lyapunov equations in O(n^3) time and O(n^2) memory, with balancing and a thread limit."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from adjoint_ccd.matrix.dense import schur

SMALL = 16  # rows. BLAS gives a matrix this small one thread anyway.
_BLAS, _LOCK = ThreadpoolController(), RLock()


@contextmanager
def one_thread(size: int) -> Iterator[None]:
    """Limit BLAS to one thread while the caller works on matrices with `size` rows.

    NumPy and SciPy each bring a pool of BLAS threads, which keep the processor busy while they
    wait. A Riccati solve alternates between the two libraries, so the pools make it about twice as
    slow as one thread does.

    The limit applies to the whole process. So a lock admits one Python thread at a time. Otherwise
    one caller could restore the limit that another caller had set.
    """
    if size <= SMALL:
        yield
        return
    with _LOCK, _BLAS.limit(limits=1):
        yield


def balancing(matrix: np.ndarray) -> np.ndarray:
    """The factors s that make each row of diag(s)^-1 matrix diag(s) as large as its column.

    This is LAPACK's balancing. The factors are powers of two, so scaling adds no round-off. The
    diagonal is left out of the norms, because scaling does not change it.
    """
    off_diagonal = np.array(matrix, float, order="F")
    off_diagonal.flat[:: len(matrix) + 1] = 0
    return lapack.dgebal(off_diagonal, scale=1, permute=0, overwrite_a=1)[3]


def balanced(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The balanced matrix diag(s)^-1 matrix diag(s), and the factors s from `balancing`."""
    scale = balancing(matrix)
    return matrix * scale / scale[:, None], scale


def apply_lyapunov(A: Any, X: Any, discrete: bool) -> Any:
    """The Lyapunov operator: A'X + XA, or A'XA - X in discrete time."""
    return A.T @ X @ A - X if discrete else A.T @ X + X @ A


class Lyapunov:
    """Solves `apply_lyapunov(A, X, discrete) = C` for X, with one Schur form of A for any C.

    This is the method of Bartels and Stewart (1972), on the balanced A. The Cayley transform (A -
    I)(A + I)^-1 turns a discrete equation into a continuous equation.
    """

    def __init__(self, A: np.ndarray, discrete: bool) -> None:
        A, scale = balanced(A)
        if discrete:
            identity = np.eye(len(A))
            inverse = np.linalg.inv(A + identity)
            A = (A - identity) @ inverse
        self._T, U, _ = schur(A)
        into = np.sqrt(2) * inverse @ U if discrete else U
        self._into, self._back = scale[:, None] * into, U / scale[:, None]

    def solve(self, C: np.ndarray) -> np.ndarray:
        Y, scale, _ = lapack.dtrsyl(self._T, self._T, self._into.T @ C @ self._into, trana="T")
        return self._back @ (Y / scale) @ self._back.T
