"""LAPACK, called directly. On a small plant, NumPy's and SciPy's wrappers outweigh its work."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

BLOCK = 64  # workspace per row, with which LAPACK works in blocks


def solve(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    if not B.size:
        return np.zeros(B.shape)
    *_, X, info = lapack.dgesv(A, B)
    _require(info, "Singular matrix")
    return X


def eigenvalues(A: np.ndarray) -> np.ndarray:
    """The last few are remembered, since each stage of an analysis asks for the loop's poles."""
    return _eigenvalues(np.asarray(A, float).tobytes(), len(A)).copy()


@lru_cache(maxsize=4)
def _eigenvalues(entries: bytes, size: int) -> np.ndarray:
    A = np.frombuffer(entries).reshape(size, size)
    _require(not np.isfinite(A).all(), "Array must not contain infs or NaNs")
    real, imaginary, *_, info = lapack.dgeev(A, compute_vl=0, compute_vr=0, lwork=BLOCK * len(A))
    _require(info, "Eigenvalues did not converge")
    return real + 1j * imaginary if imaginary.any() else real


def schur(
    A: np.ndarray, first: Callable[[float, float], bool] | None = None
) -> tuple[np.ndarray, np.ndarray, int]:
    """Real T and U of A = U T U', and how many eigenvalues `first` put in front."""
    T, count, _, _, U, _, info = lapack.dgees(
        first or (lambda *_: False), A, sort_t=bool(first), lwork=BLOCK * len(A)
    )
    _require(info, "Schur form not found")
    return T, U, count


def _require(fault: int, message: str) -> None:
    if fault:
        raise np.linalg.LinAlgError(message)
