"""The first-order conditions of Karush, Kuhn and Tucker (Nocedal and Wright, section 12.3).

They hold where a step down the gradient, projected on the linearized constraints, is no step at
all. Distances are in scaled variables and slopes are relative to the cost, so no unit matters.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from adjoint_ccd.core.design import entry_names
from adjoint_ccd.optimization.program import TINY, Point, Program
from adjoint_ccd.optimization.projection import Polyhedron
from adjoint_ccd.optimization.results import Limit

NEAR = 1e-3  # a constraint further away than this is inactive
# Among very many variables each slope is tiny, however far the minimum. So their sum must be within
# this many tolerances, too.
SUM_OF_SLOPES = 1000
FEW = 0.01  # of the variables, such as the coordinates among a field of densities
MARGIN = 0.9  # of the tolerance, so that the last steps of those few leave the others within it
NEIGHBOURHOOD = 1000  # tolerances; gradients from this close may be averaged on a kink
SUBGRADIENT = 0.01  # of the tolerance: the error that averaging may leave in the cost
CLUSTER = 4  # so many trials in a tenth of that suggest one, and make the averaging worth its time


class KKT(NamedTuple):
    """How nearly a design meets the conditions."""

    multipliers: np.ndarray  # of the constraints, in their own units
    bound_multipliers: np.ndarray  # per scaled variable, and positive on an upper bound
    slope: np.ndarray  # the projected gradient, per scaled variable
    penalty: float  # what mending the violation would cost, to first order
    optimality: float  # the largest residual, relative to the cost

    def negligible(self, least: float) -> np.ndarray:
        """The slopes that are safely within the tolerance, once that is true of all but a few."""
        slopes = self.slope * (is_small := np.abs(self.slope) < MARGIN * least)
        is_sum_small = np.abs(slopes).sum() < MARGIN * SUM_OF_SLOPES * least
        return slopes * (is_sum_small and is_small.mean() > 1 - FEW)

    def gradient_at(self, point: Point) -> np.ndarray:
        """Of the Lagrangian, without the bounds."""
        return point.gradient + self.multipliers @ point.jacobian


def first_order(program: Program, point: Point, tolerance: float) -> KKT:
    """On a kink no single gradient meets the conditions, but a weighted mean of those around does.

    That is Clarke's condition. A worst case has kinks, and so has a plant with splines: the gain
    depends on derivatives of the dynamics, so the cost is one order less smooth than they are.
    """
    kkt = _residuals(program, point, point.gradient)
    radius = NEIGHBOURHOOD * tolerance / 10
    if kkt.optimality <= tolerance or len(program.near(point, radius)) < CLUSTER:
        return kkt
    averaged = _residuals(program, point, _mean_gradient(program, point, tolerance))
    return averaged if averaged.optimality < kkt.optimality else kkt


def active_limits(program: Program, point: Point, kkt: KKT, tolerance: float) -> list[Limit]:
    """Those that the design touches, or is near and held by, as after an interior-point method."""
    touch, least = min(10 * tolerance, NEAR), tolerance * program.cost_scale(point)
    lengths, limits = program.gradient_lengths(point), []
    touched = program.equality | (-point.constraints <= touch * lengths)
    for i in np.flatnonzero(touched | (np.abs(kkt.multipliers) * lengths > least)):
        gain = float(kkt.multipliers[i])
        side = "upper" if program.signs[i] > 0 and gain >= 0 else "lower"
        value = float(program.limits[i])
        limits.append(Limit(program.names[i], "constraint", side, value, abs(gain)))

    (below, above), held = program.room(point.design), np.abs(kkt.bound_multipliers)
    at_top = np.where(program.free, above < -below, kkt.bound_multipliers > 0)
    names, gains = entry_names(program.form), held / program.scale(point.design)
    for i in np.flatnonzero((np.minimum(above, -below) <= touch) | (held > least)):
        side, bounds = ("upper", program.upper) if at_top[i] else ("lower", program.lower)
        limits.append(Limit(names[i], "bound", side, float(bounds[i]), float(gains[i])))
    return limits


def _residuals(program: Program, point: Point, gradient: np.ndarray) -> KKT:
    scale, size = program.scale(point.design), program.cost_scale(point)
    unit = max(size, np.abs(gradient * scale * program.free).max())  # so that the step is at most 1
    near = program.equality | (point.constraints >= -NEAR * program.gradient_lengths(point))
    values = np.where(program.equality, 0.0, np.minimum(point.constraints, 0.0))
    normals, room = point.jacobian[near] * scale, program.room(point.design)
    steps = Polyhedron(values[near], normals, program.equality[near], *room)
    step, y = steps.project(-gradient * scale / unit)
    multipliers = np.zeros(near.size)
    multipliers[near] = unit * y
    penalty, slopes = float(np.abs(multipliers) @ program.violation(point)), unit * np.abs(step)
    optimality = max(slopes.max(), slopes.sum() / SUM_OF_SLOPES, penalty) / size
    held = -gradient * scale - unit * (y @ normals + step)
    return KKT(multipliers, held, -unit * step, penalty, float(optimality))


def _mean_gradient(program: Program, point: Point, tolerance: float) -> np.ndarray:
    """The weighted mean of the gradients nearby that the active constraints balance best.

    It also carries what the constraints' gradients nearby differ by from their own here. It is a
    subgradient if those differences move the Lagrangian by far less than the tolerance on the way.
    """
    scale, near = program.scale(point.design), program.near(point, NEIGHBOURHOOD * tolerance)
    active = ~program.equality & (point.constraints >= -tolerance * program.gradient_lengths(point))
    # For each design, the gradients of the cost and of the active inequalities.
    own, *others = (np.vstack([at.gradient, at.jacobian[active]]) * scale for at in (point, *near))
    changes, offsets = np.array(others) - own, [(at.design - point.design) / scale for at in near]
    size = max(abs(point.cost), np.abs(own[0]).max()) + TINY
    errors = np.abs(np.einsum("jik,jk->ji", changes, offsets)).ravel() / (SUBGRADIENT * size)

    equalities, (below, above) = (
        point.jacobian[program.equality] * scale,
        program.room(point.design),
    )
    is_inside = np.minimum(-below, above) > tolerance  # A bound balances any of the others.
    normals = np.vstack([*others, equalities, -equalities])[:, is_inside] / program.cost_scale(
        point
    )
    # Least squares makes the sum of the normals and that of the errors small. The last equation
    # asks that the cost's weights add up to 1, and any other sum is divided out.
    is_cost = np.arange(errors.size) % len(own) == 0
    sums = np.pad([errors, is_cost], ((0, 0), (0, len(normals) - errors.size)))
    units = np.linalg.norm(matrix := np.vstack([normals.T, sums]), axis=0) + TINY
    last = np.arange(len(matrix)) == len(matrix) - 1
    weights = (nnls(matrix / units, last, maxiter=30 * units.size)[0] / units)[: errors.size]
    if not weights @ errors < tolerance * (total := weights[is_cost].sum()):
        return point.gradient
    return point.gradient + weights @ changes.reshape(errors.size, -1) / total / scale
