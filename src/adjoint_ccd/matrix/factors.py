"""Linear systems with a sparse matrix, by SuperLU."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

Solve = Callable[[np.ndarray], np.ndarray]
DENSE_ROW = 500  # entries
PIVOT = 0.01  # of its column's largest entry: a diagonal entry this large is taken as the pivot


class Factors:
    """The LU factors of a square matrix. One that is exactly singular raises `LinAlgError`."""

    def __init__(self, matrix: Any) -> None:
        matrix = sp.csr_array(matrix)
        # A dense row that became a pivot early would fill the factors, so it is made faint.
        dense = np.diff(matrix.indptr) > DENSE_ROW
        self._rows = _reciprocal(abs(matrix).sum(axis=1)) * np.where(dense, 1e-8, 1.0)
        scaled = sp.csc_array(sp.diags_array(self._rows) @ matrix)
        # Pivots on the diagonal halve the fill, if they can stay there.
        options: dict[str, Any] = {}
        strong = abs(scaled.diagonal()) > PIVOT * abs(scaled).max(axis=0).toarray()
        if strong.all() and not dense.any() and np.diff(scaled.indptr).max() <= DENSE_ROW:
            options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": PIVOT}
            options["options"] = {"SymmetricMode": True}
        try:
            self._lu = splu(scaled, panel_size=4, **options)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None

    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        if transposed:
            return (self._lu.solve(b, "T").T * self._rows).T
        return self._lu.solve((b.T * self._rows).T)


def updated(solve: Solve, U: np.ndarray, V: np.ndarray) -> Solve:
    """What solves with A + U V', from what solves with A, by Woodbury's identity."""
    moved = solve(U)
    core = np.eye(U.shape[1]) + V.T @ moved
    return lambda b: (x := solve(b)) - moved @ np.linalg.solve(core, V.T @ x)


class LeastSquares:
    """The pseudo-inverse of a matrix with no more columns than rows, both scaled to like size."""

    def __init__(self, matrix: Any) -> None:
        largest = abs(matrix).max(axis=1).toarray()
        self._used = used = np.flatnonzero(largest)
        self._height, self._rows = len(largest), 1 / largest[used]
        matrix = sp.diags_array(self._rows) @ sp.csr_array(matrix)[used]
        self._columns = _reciprocal(abs(matrix).max(axis=0).toarray()) if used.size else 1.0
        self._A = A = sp.csr_array(matrix * self._columns)
        try:
            self._factors, self._square = Factors(A), True
        except (np.linalg.LinAlgError, ValueError):  # it is singular, or not square
            top, bottom = 1e-6 * sp.eye_array(A.shape[0]), -1e-24 * sp.eye_array(A.shape[1])
            self._factors, self._square = Factors(sp.block_array([[top, A], [A.T, bottom]])), False

    def solve(self, b: np.ndarray) -> np.ndarray:
        return self._columns * self._scaled(self._rows * b[self._used], False)

    def solve_transposed(self, b: np.ndarray) -> np.ndarray:
        x = np.zeros(self._height)
        x[self._used] = self._rows * self._scaled(self._columns * b, True)
        return x

    def undetermined(self) -> np.ndarray:
        """The unknowns that a change with no effect moves most, if there is such a change."""
        x = np.random.default_rng(0).normal(size=self._A.shape[1])
        lost = np.nan_to_num(abs(x - self._scaled(self._A @ x, False)), nan=1.0)
        return np.flatnonzero((lost > 0.1 * lost.max()) & (np.linalg.norm(lost) > 1e-4))

    def _scaled(self, b: np.ndarray, transposed: bool) -> np.ndarray:
        def once(b: np.ndarray) -> np.ndarray:
            if self._square:
                return self._factors.solve(b, transposed)
            if transposed:
                return self._factors.solve(np.pad(b, (rows, 0)))[:rows]
            return self._factors.solve(np.pad(b, (0, columns)))[rows:]

        rows, columns = self._A.shape
        x = once(b)
        return x + once(b - (self._A.T if transposed else self._A) @ x)


def _reciprocal(sizes: np.ndarray) -> np.ndarray:
    return 1 / np.where(sizes > 0, sizes, 1.0)
