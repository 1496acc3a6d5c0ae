"""Look for a feasible design, whatever its cost."""

import numpy as np
from scipy.optimize import least_squares

from adjoint_ccd.errors import SolveError
from adjoint_ccd.optimization.program import Point, Program
from adjoint_ccd.optimization.verdict import NEAR, distances, is_feasible


def least_violation(program: Program, start: Point) -> tuple[Point, bool]:
    """The nearby design that comes closest to meeting the constraints, and whether it was found."""
    while True:
        nearest, finished = _descend(program, start)
        before, after = (program.excess(point).max() for point in (start, nearest))
        if not 0 < after < before / 2 or is_feasible(program, nearest, 1e-8):
            return nearest, finished
        start = nearest  # whose scales may differ widely


def _descend(program: Program, start: Point) -> tuple[Point, bool]:
    free, scale = program.free, program.scale(start.design)
    if not free.any():
        return start, True
    sizes, best = program.row_scale(start), start

    def weights(point: Point) -> np.ndarray:
        return (program.equality | (point.rows > 0)) / sizes

    def analyze(z: np.ndarray) -> Point | SolveError:
        design = start.design.copy()
        design[free] += scale[free] * (z - 1)  # z starts from 1: its size sets the trust region
        return program.analyze(design)

    def residuals(z: np.ndarray) -> np.ndarray:
        nonlocal best
        if not isinstance(point := analyze(z), Point):
            return np.full(sizes.size, 1e3)  # those of the start are at most 1
        best = min(best, point, key=lambda p: float(np.linalg.norm(weights(p) * p.rows)))
        return weights(point) * point.rows

    def jacobian(z: np.ndarray) -> np.ndarray:
        point = trial if isinstance(trial := analyze(z), Point) else best
        return (weights(point)[:, None] * point.jacobian * scale)[:, free]

    limits = [1 + ((b - start.design) / scale)[free] for b in (program.lower, program.upper)]
    # A start just off the design keeps Gauss-Newton from staying on a ridge of the violation.
    off = NEAR * min(distances(program, start).max(), 1.0) * np.cos(np.arange(free.sum()))
    first = np.clip(1 + np.where(np.clip(1 + off, *limits) == 1, -off, off), *limits)
    options = {"ftol": 1e-8, "xtol": 1e-14, "gtol": 1e-14, "max_nfev": 200}
    finished = least_squares(residuals, first, jacobian, limits, "dogbox", **options).success
    return best, finished
