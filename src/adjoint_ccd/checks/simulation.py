"""What the checks of accuracy read from one simulation."""

from contextlib import suppress
from typing import Any

import jax.numpy as jnp
import numpy as np

from adjoint_ccd.core.closed_loop import ClosedLoop, Signals, each_row
from adjoint_ccd.core.controllers.base import Gains
from adjoint_ccd.core.evaluation import Evaluation
from adjoint_ccd.core.integrators import TimeGrid
from adjoint_ccd.core.kernels import kernel
from adjoint_ccd.core.model import Model, OperatingPoint
from adjoint_ccd.core.scenario_evaluation import UncertainEvaluation
from adjoint_ccd.core.stages.equilibrium import is_equilibrium
from adjoint_ccd.core.stages.newton import RESIDUAL_TOLERANCE, sizes
from adjoint_ccd.errors import Error
from adjoint_ccd.matrix.lyapunov import balanced, one_thread

# An input has ended once it is below this fraction of its peak. It then adds a millionth to the
# loss.
FADED = 1e-3
# A pole is unstable if its real part is above this fraction of the largest entry of the balanced J.
# Round-off can move a double pole at zero nearly this far.
UNSTABLE = 1e-6
AT_LIMIT = 1e-9  # A clipped control can miss its limit by round-off, so this near counts as on it.


class Simulation:
    """The run of one evaluation. Arrays have an axis over the cases, even for a single case.

    Attributes:
        A, jump, loss: The matrices of the linearized loop's dynamics, of its jump at a sample, and
            of its loss. A sparse problem has none of them.
        rest: The state at which A is taken, which is zero unless the loop is offset. It is None if
            the loop is offset and its point of rest is not known.
        is_offset: The scenario's true plant, sensor or outputs hold the loop off its target. This
            counts as a disturbance that goes on for good.
        excitation: For each row of the run, the disturbance w and whatever the control law does on
            its own, such as following a schedule in time.
        late: The rows in the last tenth of the horizon.
        is_excited: Something other than the initial state moves the loop.
        is_driven_to_the_end: The excitation still acts in the late rows.
        is_led_to_the_end: The control law's part of the excitation still acts in the late rows.
        is_open_ended: No excitation acts in the late rows, and the horizon stands for an infinite
            horizon.
        is_disturbed_for_good: The disturbance still acts in the late rows, and is assumed to go on
            beyond the horizon.
        is_open_loop_unstable: The plant is unstable without its controller. This is assumed of any
            sparse plant that has controls.
        ends_saturated: A control is at the controller's limit in the late rows.
    """

    def __init__(self, evaluation: Evaluation) -> None:
        model, grid, trajectory = evaluation.model, evaluation.grid, evaluation.trajectory
        target, gains, settings = evaluation.target, evaluation.synthesis.gains, model.settings
        jacobian = None if settings.is_sparse else target.jacobian
        excitation, saturated, self.Q, linear = _read(
            model, grid, target.at, jacobian, gains, trajectory.states
        )
        self.evaluation, self.model, self.grid = evaluation, model, grid
        self.finite_horizon = settings.given["finite_horizon"] or settings.given["allow_unstable"]
        self.is_offset = _is_offset(evaluation)
        self.rest: Any = None if self.is_offset else 0.0
        self.states, self.excitation = (
            np.array(trajectory.states, ndmin=3),
            np.array(excitation, ndmin=3),
        )
        self.costs, self.weights = (
            np.atleast_2d(trajectory.costs),
            np.atleast_1d(model.case_weights),
        )
        self.cost = float(self.weights @ self.costs.sum(axis=1))

        self.late = slice(-(grid.steps // 10 + 1), None)
        heights, k = np.abs(self.excitation), settings.k
        lasting = (heights[:, self.late] > FADED * heights.max(axis=1, keepdims=True)).any((0, 1))
        self.is_excited = bool(settings.sources or heights.any() or self.is_offset)
        self.is_driven_to_the_end = bool(lasting.any())
        self.is_led_to_the_end = bool(lasting[k:].any())
        self.is_open_ended = not (self.finite_horizon or lasting.any() or self.is_offset)
        is_disturbed = bool(lasting[:k].any()) or self.is_offset
        self.is_disturbed_for_good = is_disturbed and not self.finite_horizon
        self.is_open_loop_unstable, self.is_dense = bool(settings.m), not settings.is_sparse
        if self.is_dense:
            (self.A, self.jump, self.loss), J = linear, target.jacobian[:, : settings.n]
            with one_thread(len(J)):
                growth = np.linalg.eigvals(J).real.max()
            self.is_open_loop_unstable &= bool(growth > UNSTABLE * np.abs(balanced(J)[0]).max())
        self.ends_saturated = bool(saturated[..., self.late].any())
        if isinstance(evaluation, UncertainEvaluation) and self.is_offset and not grid.hold:
            with suppress(Error):  # It has no point of rest, or it is sparse.
                self.A, self.rest = evaluation.loop_arrays.loop.A, evaluation.rest.state


def _is_offset(evaluation: Evaluation) -> bool:
    """Whether the true plant, sensor or outputs differ at the target from the nominal ones."""
    target = evaluation.target
    if target.at.true is None:
        return False
    has_moved = _has_moved(evaluation.model, target.at, evaluation.synthesis.gains)
    return bool(has_moved) or not is_equilibrium(target)


@kernel
def _has_moved(model: Model, at: OperatingPoint, gains: Gains) -> Any:
    """Whether the default w, or y or z at the target, differs from its nominal value."""
    loop, (x, u, w) = ClosedLoop.of(model, at, gains), model.split(at.point)
    pairs = [(w + loop.default_disturbance(), w)] + [
        (model.observe(name, at.plant.d, x, u, w), value) for name, value in loop.at_target.items()
    ]
    gaps = [abs(true - value) > RESIDUAL_TOLERANCE * sizes(value) for true, value in pairs]
    return jnp.concatenate(gaps).any()


@kernel
def _read(
    model: Model, grid: TimeGrid, at: OperatingPoint, jacobian: Any, gains: Gains, states: Any
) -> tuple:
    loop, (lower, upper) = ClosedLoop.of(model, at, gains), model.limits(at)

    def row(now: Signals) -> tuple:
        v = now.v * (1 + AT_LIMIT)
        return loop.excitation(now), ((v < lower) | (v > upper)).any()

    rows = each_row(loop, grid, row, states)
    if jacobian is None:
        return *rows, loop.Q, None
    A, _, C, _ = loop.linearized(plant := model.linear_plant(at, jacobian))
    return *rows, loop.Q, (A, loop.jump(plant), C.T @ loop.weight @ C)
