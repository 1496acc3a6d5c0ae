"""Look for a feasible design, whatever its cost."""

import numpy as np

from adjoint_ccd.optimization.piecewise import RIGID, Limits
from adjoint_ccd.optimization.program import TINY, Point, Program
from adjoint_ccd.optimization.verdict import NEAR, distances, is_feasible

TRIALS = 200  # in one descent, at most


def least_violation(program: Program, start: Point) -> tuple[Point, bool]:
    """The nearby design that comes closest to meeting the constraints, and whether it was found."""
    while True:
        nearest, finished = _descend(program, start)
        before, after = (program.excess(point).max() for point in (start, nearest))
        if not 0 < after < before / 2 or is_feasible(program, nearest, 1e-8):
            return nearest, finished
        start = nearest  # whose scales may differ widely


def _descend(program: Program, start: Point) -> tuple[Point, bool]:
    """By Levenberg and Marquardt's method. One step can bring any number of variables to bounds."""
    if not program.free.any():
        return start, True
    scale, sizes = program.scale(start.design), program.row_scale(start)

    def moved(point: Point, step: np.ndarray) -> Point | None:
        result = program.analyze(np.clip(point.design + scale * step, program.lower, program.upper))
        return result if isinstance(result, Point) else None

    def violation(point: Point | None) -> float:
        return float(np.linalg.norm(program.excess(point) / sizes)) if point else np.inf

    # A start just off the design keeps Gauss-Newton from staying on a ridge of the violation.
    off = NEAR * min(distances(program, start).max(), 1.0) * np.cos(np.arange(scale.size))
    outward = np.clip(off, *program.room(start.design)) == 0
    point, radius = moved(start, np.where(outward, -off, off)) or start, 1.0
    for _ in range(TRIALS):
        lower, upper = ((bound - point.design) / scale for bound in (program.lower, program.upper))
        slopes = point.jacobian * scale / sizes[:, None]
        limits = Limits(point.rows / sizes, slopes, program.equality, lower, upper)
        step, before = _step(limits, radius), violation(point)
        hope, length = before - np.linalg.norm(limits.excess(step)), np.abs(step).max()
        if hope <= 1e-9 * before or length < 1e-14:
            return min(start, point, key=violation), True
        gain = before - violation(trial := moved(point, step))
        point = trial if trial and gain > 0 else point
        radius = length / 4 if gain < hope / 4 else max(radius, 4 * length * (gain > 0.75 * hope))
    return min(start, point, key=violation), False


def _step(limits: Limits, radius: float) -> np.ndarray:
    """Gauss and Newton's, damped until no variable moves further than the radius."""
    give = RIGID * np.square(limits.jacobian).sum() + TINY
    while (
        length := np.abs(step := limits.nearest(np.zeros(limits.lower.size), give)[0]).max()
    ) > radius:
        give *= max(length / radius, 4)
    return step
