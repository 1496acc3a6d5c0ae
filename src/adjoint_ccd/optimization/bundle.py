"""Descend along kinks, where a quasi-Newton method only crawls: a proximal bundle method.

Each design tried gives a plane that touches the Lagrangian. The next trial minimizes the highest of
these planes plus |step|^2 / (2 reach), within the linearized constraints. So a trial that gains
nothing still shows where a kink is.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import nnls

from adjoint_ccd.optimization import verdict
from adjoint_ccd.optimization.program import Point, Program

PLANES = 100  # the latest are kept, and any older one that shaped the last step
PATIENCE = 60  # trials in a row that gain nothing
AMBITION = 100  # tolerances; no step aims to gain more
LARGEST = 500  # variables; its subproblem is dense, and takes seconds at twice as many


def descend(program: Program, point: Point, tolerance: float) -> Iterator[Point]:
    """After each trial, the best design so far."""
    program.memory = 2 * PLANES
    scale, size = program.scale(point.design), verdict.yardstick(program, point)
    unit = tolerance * size
    multipliers = verdict.residuals(program, point).multipliers
    planes, reach, idle = [point], 10 / size, 0

    def lagrangian(at: Point) -> float:
        return at.cost + multipliers @ at.rows

    while idle < PATIENCE:
        offsets = np.array([other.design - point.design for other in planes])
        slopes = np.array([other.gradient + multipliers @ other.jacobian for other in planes])
        rises = np.array([lagrangian(other) - lagrangian(point) for other in planes])
        gaps = np.abs(rises - (slopes * offsets).sum(axis=1))  # where it is concave, too
        slopes = (slopes - multipliers @ point.jacobian) * scale
        normals, slacks = _limits(program, point, scale)
        if (solved := _step(slopes, gaps, normals, slacks, reach, AMBITION * unit)) is None:
            return
        step, shares, weights = solved
        count = point.rows.size
        multipliers = weights[:count] - weights[count : 2 * count]
        hope = -(slopes @ step - gaps).max() - multipliers @ point.jacobian @ (scale * step)
        trial = program.analyze(np.clip(point.design + scale * step, program.lower, program.upper))
        idle += 1
        if not isinstance(trial, Point):
            reach /= 4
            continue
        stale = (np.arange(len(planes)) < len(planes) - PLANES) & (shares == 0)
        if hope < unit / 100 and np.abs(step).max() < reach * unit:
            # The planes show a minimum, but only those from close by can prove it.
            beside = [verdict.is_beside(program, point, p, multipliers, tolerance) for p in planes]
            far = ~np.array(beside) & (shares > 0)
            stale, reach = stale | far, reach / 2 if far.any() else reach
        planes = [planes[i] for i in np.flatnonzero(~stale)] + [trial]
        gain = lagrangian(point) - lagrangian(trial)
        owed, owing = (np.abs(multipliers) @ np.abs(at.rows) for at in (point, trial))
        if gain > max(hope, 0) / 20 or (owing < owed / 10 and gain > -owed / 10):
            point, idle = trial, 0
            reach *= 2 if gain > hope / 2 else 1
        elif (trial.gradient + multipliers @ trial.jacobian) @ (scale * step) < -gain:
            reach /= 2  # It is concave here, so the new plane may not rule this step out.
        elif gain < -5 * hope:
            reach /= 1.2
        yield point


def _limits(program: Program, point: Point, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """normals @ step <= slacks: the rows, their other side if they are equalities, the bounds."""
    rows, eye = point.jacobian * scale, np.eye(scale.size)
    slacks = [
        -point.rows,
        np.where(program.equality, point.rows, np.inf),
        (program.upper - point.design) / scale,
        (point.design - program.lower) / scale,
    ]
    return np.vstack([rows, -rows, eye, -eye]), np.concatenate(slacks)


def _step(
    slopes: np.ndarray,
    gaps: np.ndarray,
    normals: np.ndarray,
    slacks: np.ndarray,
    reach: float,
    most: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The step, and the multipliers of the planes and the limits. None if the limits conflict.

    With v the highest plane, it minimizes (v + most)^2 / most + |step|^2 / reach. That is the
    shortest vector in a polyhedron, which Lawson and Hanson reduce to non-negative least squares.
    """
    stretch, count = np.sqrt(reach * most), len(slopes)
    matrix = np.block(
        [
            [stretch * slopes, np.full((count, 1), -most), (gaps - most)[:, None]],
            [stretch * normals, np.zeros((len(normals), 1)), slacks[:, None]],
        ]
    )
    lengths = np.linalg.norm(matrix, axis=1)
    used = (lengths > 0) & (lengths < np.inf)
    matrix, last = -(matrix[used] / lengths[used, None]).T, np.eye(matrix.shape[1])[-1]
    weights = np.zeros(used.size)
    weights[used] = nnls(matrix, last, maxiter=30 * used.size)[0]
    residual = matrix @ weights[used] - last
    weights[used] /= lengths[used]
    if residual[-1] > -1e-12 or not weights[:count].any():
        return None
    weights /= weights[:count].sum()
    return stretch * residual[:-2] / -residual[-1], weights[:count], weights[count:]
