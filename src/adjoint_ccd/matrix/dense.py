"""Dense linear algebra by direct calls of LAPACK.

For a small plant, the wrappers of NumPy and SciPy take longer than the computation does.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

BLOCK = 64  # entries of workspace per row, which let LAPACK use its faster, blocked algorithms
ROUND_OFF = 1e-14  # A singular value below this fraction of the largest is mostly round-off.
# If a scaled matrix has a singular value this small, it fixes fewer than four digits of a solution.
SINGULAR = 1e-12


def solve(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Solve A X = B. A singular A raises `LinAlgError`."""
    if not B.size:
        return np.zeros(B.shape)
    *_, X, info = lapack.dgesv(A, B)
    _require(info, "Singular matrix")
    return X


def eigenvalues(A: np.ndarray) -> np.ndarray:
    """The eigenvalues of A. The last few results are cached, as each stage asks for the poles."""
    return _eigenvalues(np.asarray(A, float).tobytes(), len(A)).copy()


@lru_cache(maxsize=4)
def _eigenvalues(entries: bytes, size: int) -> np.ndarray:
    A = np.frombuffer(entries).reshape(size, size)
    _require(not np.isfinite(A).all(), "Array must not contain infs or NaNs")
    real, imaginary, *_, info = lapack.dgeev(A, compute_vl=0, compute_vr=0, lwork=BLOCK * len(A))
    _require(info, "Eigenvalues did not converge")
    return real + 1j * imaginary if imaginary.any() else real


def eigenvectors(A: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The eigenvalues of a complex matrix, and its left and right eigenvectors as columns."""
    values, left, right, info = lapack.zgeev(A, lwork=BLOCK * len(A))
    _require(info, "Eigenvalues did not converge")
    return values, left, right


def schur(
    A: np.ndarray, first: Callable[[float, float], bool] | None = None
) -> tuple[np.ndarray, np.ndarray, int]:
    """The real Schur form A = U T U', as (T, U, count).

    The eigenvalues for which `first(real, imaginary)` is true come first, and `count` is their
    number.
    """
    T, count, _, _, U, _, info = lapack.dgees(
        first or (lambda *_: False), A, sort_t=bool(first), lwork=BLOCK * len(A)
    )
    _require(info, "Schur form not found")
    return T, U, count


def singular_vectors(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors `out` and `into`, such that `out @ A @ into` is the largest singular value."""
    U, _, Vh, info = lapack.zgesdd(A, full_matrices=0)
    _require(info, "SVD did not converge")
    return U[:, 0].conj(), Vh[0].conj()


def block_diagonal(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """The real matrix [[upper, 0], [0, lower]]."""
    rows, columns = upper.shape
    whole = np.zeros((rows + lower.shape[0], columns + lower.shape[1]))
    whole[:rows, :columns], whole[rows:, columns:] = upper, lower
    return whole


class LeastSquares:
    """The pseudo-inverse of a matrix, by the SVD after its rows and columns are scaled.

    `row_sizes` gives the size of each equation. The caller supplies it because an equation may have
    terms in known quantities, which have no column in this matrix.
    """

    def __init__(self, matrix: np.ndarray, row_sizes: np.ndarray) -> None:
        rows = np.where(row_sizes > 0, row_sizes, 1.0)[:, None]
        columns = abs(matrix / rows).max(axis=0)
        columns = np.where(columns > 0, columns, 1.0)
        U, self._singular, self._Vt = np.linalg.svd(matrix / rows / columns, full_matrices=False)
        kept = self._singular > ROUND_OFF * self._singular[0]
        scaled = self._Vt[kept].T / self._singular[kept] @ U[:, kept].T
        self._inverse = scaled / columns[:, None] / rows.T

    def solve(self, b: np.ndarray) -> np.ndarray:
        return self._inverse @ b

    def solve_transposed(self, b: np.ndarray) -> np.ndarray:
        return self._inverse.T @ b

    def undetermined(self) -> np.ndarray:
        """The indices of the unknowns that the equations leave open. Empty if the rank is full.

        They are the largest entries of a null vector, down to a tenth of the very largest.
        """
        direction = abs(self._Vt[-1])
        return np.flatnonzero((self._singular[-1] <= SINGULAR) & (direction > direction.max() / 10))


def _require(fault: int, message: str) -> None:
    if fault:
        raise np.linalg.LinAlgError(message)
