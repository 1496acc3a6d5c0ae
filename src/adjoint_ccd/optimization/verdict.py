"""Judge feasibility and first-order optimality from values and gradients alone.

Distances are in scaled variables and slopes are relative to the cost, so no unit matters.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from adjoint_ccd.optimization import piecewise
from adjoint_ccd.optimization.program import TINY, Point, Program

NEAR = 1e-3  # a constraint or bound further away than this gets no multiplier
BESIDE = 1000  # tolerances; gradients from this close may be averaged
LINGERING = 4  # analyses in one place
PENALTY = 10  # times the multipliers; beyond a cusp, they understate the gain by its order
DEGENERATE = 1e8  # times the cost's slope; forces this large cancel in half of their digits
CROWD = 1000  # tolerances; the residuals may add up to no more


class Residuals(NamedTuple):
    """Of the Karush-Kuhn-Tucker conditions. A limit's weight is the slope that it holds."""

    slope: np.ndarray  # of the Lagrangian
    gaps: np.ndarray  # weight times slack
    owed: float  # what mending the violation would cost
    weights: np.ndarray  # of each variable's bound
    multipliers: np.ndarray  # the rows' weights, in their own units

    def gradient_at(self, point: Point) -> np.ndarray:
        return point.gradient + self.multipliers @ point.jacobian


def distances(program: Program, point: Point) -> np.ndarray:
    """For each row, the step that would mend its violation, to first order."""
    beyond_round_off = np.maximum(program.excess(point) - 1e-14 * np.abs(program.limits), 0.0)
    return beyond_round_off / np.maximum(program.row_slopes(point), TINY)


def is_feasible(program: Program, point: Point, tolerance: float) -> bool:
    # Stricter than optimality: a violation changes the cost to first order.
    return bool((distances(program, point) <= max(tolerance / 100, 1e-13)).all())


def optimality(program: Program, point: Point, tolerance: float) -> float:
    """The largest residual of the Karush-Kuhn-Tucker conditions, relative to the cost.

    Among very many variables each slope is tiny, however far the minimum. So their sum counts too.

    On a kink no single gradient meets them. So the gradient may be any weighted mean of those
    found around it (Clarke's condition). Splines in a plant cause kinks: the gain depends on first
    derivatives of the dynamics, so the cost is one order less smooth than they are.
    """
    kkt = residuals(program, point)
    owed = kkt.owed
    if others := kink_gradients(program, point, tolerance):
        kkt = residuals(program, point, others)
    sizes = np.abs(np.hstack([kkt.slope, kkt.gaps, owed]))
    return float(max(sizes.max(), sizes.sum() / CROWD) / yardstick(program, point))


def merit(program: Program, point: Point) -> float:
    """The cost with an exact penalty (Nocedal and Wright, section 17.2), to rank feasible designs.

    A violation within the tolerance can still buy much cost, where the multipliers are large.
    """
    violated = program.excess(point).any()
    return point.cost + (PENALTY * residuals(program, point).owed if violated else 0.0)


def is_degenerate(program: Program, point: Point) -> bool:
    """Whether the limits hold the design only by forces that all but cancel, as on a cusp.

    No constraint qualification holds there (Nocedal and Wright, section 12.2), so small residuals
    no longer mean that the cost is near its least.
    """
    forces = np.abs(residuals(program, point).multipliers) * program.row_slopes(point)
    slope = np.abs(point.gradient * program.scale(point.design)).max()
    return bool(forces.max(initial=0.0) > DEGENERATE * slope)


def yardstick(program: Program, point: Point) -> float:
    """The cost's size. An added constant must not hide a slope, nor zero let round-off count."""
    floor = 1e-6 * np.abs(point.gradient * program.scale(point.design) * program.free).max()
    return max(min(abs(point.cost), 100 * program.steepest), floor, TINY)


def has_vanished(point: Point, start: Point, tolerance: float) -> bool:
    """The cost has fallen so far that its least may be zero, which is no yardstick."""
    return abs(point.cost) < tolerance**2 * abs(start.cost)


def kink_gradients(program: Program, point: Point, tolerance: float) -> list[np.ndarray]:
    """There are none unless the search has lingered here. A slow smooth approach can count too."""
    if len(program.near(point, 100 * tolerance)) < LINGERING:
        return []
    near, kkt = program.near(point, BESIDE * tolerance), residuals(program, point)
    shift = point.gradient - kkt.gradient_at(point)
    beside = (o for o in near if is_beside(program, point, o, kkt.multipliers, tolerance))
    return [kkt.gradient_at(other) + shift for other in beside]


def is_beside(
    program: Program, point: Point, other: Point, multipliers: np.ndarray, tolerance: float
) -> bool:
    """So near that the change of slope moves the Lagrangian by far less than the tolerance.

    The cost's slope alone is no test. Near a cusp of the feasible set the multipliers grow without
    limit, so a smooth constraint turns the Lagrangian's slope round while the cost's stays put.
    """
    scale, offset = program.scale(point.design), other.design - point.design
    size = max(abs(point.cost), np.abs(point.gradient * scale).max())
    turn = other.gradient - point.gradient + multipliers @ (other.jacobian - point.jacobian)
    bend = abs(turn @ offset)
    return bool(
        (np.abs(offset) <= BESIDE * tolerance * scale).all() and bend <= tolerance / 10 * size
    )


def residuals(program: Program, point: Point, others: Sequence[np.ndarray] = ()) -> Residuals:
    """With the multipliers of the right sign that make the slope and the gaps least.

    So is the weighted mean of the gradient with `others` chosen.
    """
    scale, count = program.scale(point.design), point.rows.size
    lengths = np.maximum(program.row_slopes(point), TINY)
    units, slack = program.unit_normals(point), -point.rows / lengths
    # An equality's multiplier has either sign.
    slacks = np.concatenate([np.where(program.equality, 0.0, side) for side in (slack, np.inf)])
    near, weights = slacks < NEAR, np.zeros(2 * count)
    slacks = np.maximum(slacks[near], 0.0)
    gradients = np.array([point.gradient, *others]) * scale
    size, k = max(np.abs(gradients).max(), TINY), len(gradients)
    columns = np.vstack([gradients / size, np.vstack([units, -units])[near]])
    # The residuals are homogeneous, so the last row only sets the scale, which is divided out.
    rest = np.block([[np.zeros((slacks.size, k)), np.diag(slacks)], [np.ones(k), 0 * slacks]])
    below, above = program.room(point.design)
    solution = _least_squares(columns, rest, _unheld(-below), _unheld(above))
    solution *= size / solution[:k].sum()
    weights[near], slope = solution[k:], solution @ columns
    room = np.where(slope > 0, -below, above)
    left = slope * _unheld(room)
    held = np.abs(slope - left)
    multipliers = (weights[:count] - weights[count:]) / lengths
    gaps = np.append(weights[near] * slacks, held * np.minimum(room, NEAR))
    return Residuals(left, gaps, float(abs(multipliers) @ program.excess(point)), held, multipliers)


def _unheld(room: np.ndarray) -> np.ndarray:
    """The share of a slope that a bound this far downhill leaves, when slope and gap are least."""
    square = np.minimum(room, NEAR) ** 2
    return np.where(room < NEAR, square / (1 + square), 1.0)


def _least_squares(
    columns: np.ndarray, rest: np.ndarray, rising: np.ndarray, falling: np.ndarray
) -> np.ndarray:
    """The x >= 0 of least shares @ (x @ columns)^2 + |rest @ x - (0, ..., 0, 1)|^2.

    Each entry's share is from `rising` where it is positive, and else from `falling`.
    """
    last = np.append(np.zeros(rising.size + len(rest) - 1), 1.0)

    def shares(x: np.ndarray) -> np.ndarray:
        return np.where(x @ columns > 0, rising, falling)

    def slope(x: np.ndarray) -> np.ndarray:
        return columns @ (shares(x) * (x @ columns)) + rest.T @ (rest @ x) - rest[-1]

    def newton(x: np.ndarray) -> np.ndarray:
        matrix = np.vstack([(columns * np.sqrt(shares(x))).T, rest])
        return nnls(matrix, last, maxiter=30 * x.size)[0]

    return piecewise.least(np.eye(len(columns))[0], slope, shares, newton)
