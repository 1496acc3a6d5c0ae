"""Small convex problems in a few multipliers, from which the bounds are eliminated by clipping.

Each is quadratic while the same variables are clipped, so Newton's method ends in a few steps. No
array is larger than the Jacobian.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, lsq_linear

STEPS = 50  # of Newton's method, at most
RIGID = 1e-12  # the give of rows that are to be met if they can be

Function = Callable[[np.ndarray], np.ndarray]


def least(start: np.ndarray, slope: Function, piece: Function, newton: Function) -> np.ndarray:
    """The minimum, given the gradient, a label of the piece at x, and that piece's own minimum."""
    x = start
    for _ in range(STEPS):
        step = (aim := newton(x)) - x
        if np.array_equal(piece(aim), piece(x)):
            return aim

        def rate(length: float, x: np.ndarray = x, step: np.ndarray = step) -> float:
            return slope(x + length * step) @ step

        if rate(0) >= 0:
            break
        length = 1.0 if rate(1) <= 0 else brentq(rate, 0, 1, xtol=1e-30, rtol=1e-10, disp=False)
        if np.array_equal(x, x := x + length * step):
            break
    return x


class Face:
    """The directions that move only the `loose` variables, at right angles to some unit normals."""

    def __init__(self, loose: np.ndarray, normals: np.ndarray) -> None:
        _, sizes, axes = np.linalg.svd(normals * loose, full_matrices=False)
        self._loose, self._across = loose, axes[sizes > 1e-9] * loose
        self.dimension = int(loose.sum()) - len(self._across)

    def along(self, vectors: np.ndarray) -> np.ndarray:
        """The part of a vector, or of each row, that lies in it."""
        return vectors * self._loose - vectors @ self._across.T @ self._across


class Limits(NamedTuple):
    """On a step: lower <= step <= upper, and rows + jacobian @ step <= 0, or = 0 if an equality."""

    rows: np.ndarray
    jacobian: np.ndarray
    equality: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def excess(self, step: np.ndarray) -> np.ndarray:
        rows = self.rows + self.jacobian @ step
        return np.where(self.equality, np.abs(rows), np.maximum(rows, 0.0))

    def holding(self, step: np.ndarray, rows: np.ndarray, variables: np.ndarray) -> "Limits":
        """The same, with the marked rows and variables kept at their values after this step."""
        lower, upper = (np.where(variables, step, side) for side in (self.lower, self.upper))
        values = np.where(rows, -self.jacobian @ step, self.rows)
        return Limits(values, self.jacobian, self.equality | rows, lower, upper)

    def nearest(self, aim: np.ndarray, give: float = RIGID) -> tuple[np.ndarray, np.ndarray]:
        """The step in bounds of least |step - aim|^2 + |excess|^2 / give, and its multipliers."""

        def step(y: np.ndarray) -> np.ndarray:
            return np.clip(aim - y @ self.jacobian, self.lower, self.upper)

        def slope(y: np.ndarray) -> np.ndarray:
            return give * y - self.rows - self.jacobian @ step(y)

        def clipped(y: np.ndarray) -> np.ndarray:
            return 2 * ((at := step(y)) == self.upper) + (at == self.lower)

        def working(y: np.ndarray) -> np.ndarray:
            """The rows that hold or are violated. The others' slack would drown a small excess."""
            return self.equality | (y > 0) | (slope(y) < 0)

        def piece(y: np.ndarray) -> np.ndarray:
            return np.append(clipped(y), working(y))

        def newton(y: np.ndarray) -> np.ndarray:
            if not (rows := working(y)).any():
                return y
            normals, new = self.jacobian[rows], y.copy()
            squares, axes = np.linalg.eigh(normals * (clipped(y) == 0) @ normals.T)
            roots = np.sqrt(np.maximum(squares, 0.0) + give)
            target = -slope(y)[rows] @ axes / roots
            size, floor = np.abs(target).max() or 1.0, np.where(self.equality, -np.inf, -y)[rows]
            fit = lsq_linear((axes * roots).T, target / size, (floor / size, np.inf), "bvls", 1e-14)
            new[rows] += np.maximum(size * fit.x, floor)
            return new

        y = np.zeros(self.rows.size)
        y = least(y, slope, piece, newton) if y.size else y
        return step(y), y
