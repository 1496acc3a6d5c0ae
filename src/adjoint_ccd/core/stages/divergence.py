"""The test of whether a run went wrong, and the reason that its user is given.

A run is refused if it blows up, if the time step makes a mode grow that should not, or if a
conserved quantity holds it away from its target. Both back ends use `check_run`.

Nothing is known of the states' units, so a blow-up is measured against the run itself. The
functions that look for one give, for each case, the first row that is not finite or has blown up,
or the number of rows if there is none.
"""

from itertools import islice
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import expm

from adjoint_ccd.arrays import EPS
from adjoint_ccd.core.backends.base import Target
from adjoint_ccd.core.closed_loop import ClosedLoop, Signals, each_row, refuse_algebraic_loop
from adjoint_ccd.core.controllers.base import Gains, is_state_feedback
from adjoint_ccd.core.integrators import TimeGrid
from adjoint_ccd.core.kernels import kernel
from adjoint_ccd.core.model import Model, OperatingPoint
from adjoint_ccd.core.stages.continuation import beyond_horizon
from adjoint_ccd.core.stages.equilibrium import is_equilibrium
from adjoint_ccd.core.stages.synthesis import Synthesis
from adjoint_ccd.errors import SolveError
from adjoint_ccd.matrix import conserved
from adjoint_ccd.matrix.lyapunov import one_thread

# The steps may make a mode grow this many times more than it should over the horizon. Less than
# that is an inaccuracy, which `check_accuracy` measures.
NUMERICAL_GROWTH = 10.0
BLAMED_GROWTH = 2.0  # a mode is named as the cause of a blow-up if it has doubled by then
FAITHFUL_GROWTH = 1.1  # the time step that a message suggests leaves less than this

# A deviation has blown up at so many times its reference size. The overshoot of a sound loop stays
# far below this, and an unstable one reaches it long before it overflows.
BLOW_UP = 1e4
STILL_GROWING = 10.0  # in the last quarter of the run, which a bounded response does not
LEVELLED_OFF = 1.5  # the peak grows less while the time doubles; a steady drift would double it
SHORTEST_QUARTER = 10  # rows, so that a very short run is not judged by its first steps
AT_REST = 1e-12  # a run that stays below this is round-off about the target, and no reference
ON_TARGET = 1e-9  # of the target's size: the reference for a run that starts on the target
UNSEEN = 1e-6  # of the largest weight: what a state gets that the cost hardly sees
LEAST_WEIGHT = 1e-100  # for a cost that sees nothing; it keeps a NaN in any state visible


class Evidence(NamedTuple):
    """What the test needs besides the states. An entry is None where it does not apply."""

    A: Any  # of the linearized loop; a sparse plant has none
    jump: Any  # and its matrix at a sample
    excitation: Any  # `ClosedLoop.excitation` in each row, unless only the start moves the loop
    feedthrough: Any  # for each control, its largest relative direct response to the controls


def check_run(
    model: Model, grid: TimeGrid, target: Target, synthesis: Synthesis, states: np.ndarray
) -> None:
    """Raise a `SolveError` unless these states, of shape (*cases, steps + 1, states), are sound."""
    gains = synthesis.gains
    evidence = evidence_of(model, grid, target, gains, states)
    bad_rows = _first_bad_rows(model, grid, target, gains, states, evidence)
    is_led_away = evidence.excitation is not None or _may_leave_target(model, target)
    if (
        bad_rows.min() <= grid.steps
        and is_led_away
        and _may_grow(model, grid, target, gains, states)
    ):
        bad_rows = np.full_like(bad_rows, grid.steps + 1)
    _refuse_growth(model, grid, evidence, states, bad_rows)
    _require_return(model, target, synthesis, states)


def are_plainly_sound(
    model: Model,
    grid: TimeGrid,
    targets: Target,
    synthesis: Synthesis,
    states: np.ndarray,
    evidence: Evidence,
) -> bool:
    """Whether `check_run` would find nothing to look into, in any scenario of a batch.

    The scenarios share the synthesis. All other arrays have a leading axis over them.
    """
    target = targets._replace(at=targets.at._replace(point=targets.at.point[0]))
    _require_return(model, target, synthesis, states)
    return bool(
        _first_bad_rows(model, grid, target, synthesis.gains, states, evidence).min() > grid.steps
        and _has_slopes(evidence)
        and _log_growth(grid, evidence, split=1) * grid.steps < np.log(NUMERICAL_GROWTH)
    )


def _first_bad_rows(
    model: Model, grid: TimeGrid, target: Target, gains: Gains, states: Any, evidence: Evidence
) -> np.ndarray:
    """The row at which each run blows up, by the test that suits it, or else steps + 1."""
    if evidence.feedthrough is not None:
        refuse_algebraic_loop(np.atleast_2d(evidence.feedthrough).T)
    if evidence.excitation is not None:
        _require_finite_excitation(evidence.excitation, model.settings.k, grid.dt)
        return _first_row_running_away(states, evidence.excitation)
    rows, may_leave = np.zeros(states.shape[:-2], int), _may_leave_target(model, target)
    if may_leave.any():
        rows[...] = _first_row_running_away(states, states[..., :0])
    if not may_leave.all():
        from_start = _first_row_beyond_start(states, model.split(target.at.point)[0], gains["P"])
        rows[~may_leave] = from_start[~may_leave]
    return rows


def _may_leave_target(model: Model, target: Target) -> np.ndarray:
    """Whether a scenario's true plant can rest off the target, or is allowed to be unstable."""
    if (true := target.at.true) is None:
        return np.array(False)
    w_differs = (true.w != model.split(target.at.point)[2]).any(axis=-1)
    return np.array(model.settings.given["allow_unstable"] | w_differs | ~is_equilibrium(target))


def _require_return(model: Model, target: Target, synthesis: Synthesis, states: np.ndarray) -> None:
    if model.settings.has_regulator and (solved := synthesis.riccati.solved):
        is_disturbed = bool(model.settings.sources) or target.at.true is not None
        conserved.require_return(*solved[0], states, target.at.point, is_disturbed)


def evidence_of(
    model: Model, grid: TimeGrid, target: Target, gains: Gains, states: Any
) -> Evidence:
    jacobian = None if model.settings.is_sparse else target.jacobian
    return _evidence(model, grid, target.at, jacobian, gains, states)


@kernel
def _evidence(
    model: Model, grid: TimeGrid, at: OperatingPoint, jacobian: Any, gains: Gains, states: Any
) -> Evidence:
    loop, settings = ClosedLoop.of(model, at, gains), model.settings
    A = jump = excitation = feedthrough = None
    if jacobian is not None:
        plant = model.linear_plant(at, jacobian)
        A, jump = loop.linearized(plant).A, loop.jump(plant) if grid.hold else None
    if settings.sources or "P" not in gains or not is_state_feedback(settings.controller):
        excitation = each_row(loop, grid, loop.excitation, states)
    if "sensor" in model.functions and settings.m and not grid.hold:
        # The synthesis has looked at the target. A product such as x u shows only away from it.
        def answer(now: Signals) -> tuple[Any, Any]:
            return jax.jvp(lambda v: loop.command(now._replace(v=v)), (now.v,), (now.v,))

        v, change = (
            jnp.nanmax(jnp.abs(rows).reshape(-1, settings.m), axis=0)
            for rows in each_row(loop, grid, answer, states)
        )
        feedthrough = change / (v + np.finfo(float).tiny)
    return Evidence(A, jump, excitation, feedthrough)


def _may_grow(
    model: Model, grid: TimeGrid, target: Target, gains: Gains, states: np.ndarray
) -> bool:
    """Whether a run that has grown much is sound even so: it is meant to, or it levels off.

    Growth alone cannot tell an unstable loop from one on its way to a limit cycle. So the run is
    continued, to twice, four and eight times its horizon. That test needs all of its cases.
    """
    if not np.isfinite(states).all():
        return False
    if model.settings.given["allow_unstable"]:
        return True
    if model.numbers.block is not None:
        return False
    later, peak = beyond_horizon(model, grid, target, gains, states), abs(states).max()
    for horizons in (1, 2, 4):
        try:
            last, peak = peak, np.max([abs(each).max() for each in islice(later, horizons)])
        except SolveError:  # an outside model has left its range
            return False
        if not LEVELLED_OFF * last < peak < np.inf:
            return bool(np.isfinite(peak))
    return False


def _require_finite_excitation(excitation: np.ndarray, k: int, dt: float) -> None:
    if not (finite := np.isfinite(excitation)).all():
        *_, row, entry = np.argwhere(~finite)[0]
        what = f"disturbance w[{entry}]" if entry < k else "controller's law"
        raise SolveError(
            f"The {what} is NaN or infinite at t = {row * dt:.6g}. Make it finite over the whole "
            "run. A ccd.Signal is NaN beyond its ends, so its times must cover the horizon."
        )


def _refuse_growth(
    model: Model, grid: TimeGrid, evidence: Evidence, states: np.ndarray, bad_rows: np.ndarray
) -> None:
    """`bad_rows` has the row at which each case blew up, or steps + 1 if it did not."""
    row, limit = int(bad_rows.min()), np.log(NUMERICAL_GROWTH)
    stepped = _log_growth(grid, evidence, split=1)
    if row > grid.steps and stepped * grid.steps < limit:
        return
    exact = max(_log_growth(grid, evidence, split=None), 0.0)
    if row > grid.steps:
        # A mode that is truly unstable soon leaves the target, and with it the linearized loop.
        steps = min(grid.steps, -np.log(EPS) / exact) if exact else grid.steps
        if (stepped - exact) * steps < limit:
            return
        row = int(np.ceil(limit / (stepped - exact)))

    if (stepped - exact) * row > np.log(BLAMED_GROWTH):
        cause = _step_is_too_large(grid, evidence, stepped, exact)
    elif exact * row > np.log(BLAMED_GROWTH):
        cause = (
            "the closed loop is unstable at the target, with a mode that grows at the rate "
            f"{exact / grid.dt:.4g}. Change the gains or the design; see loop.poles of "
            "problem.linearize(d)."
        )
    elif evidence.A is None and not model.settings.m:
        cause = (
            "the plant is unstable at the target, or the start is too far from it. Change the "
            "design, or start closer."
        )
    else:
        cause = _start_is_too_far(
            model, states[bad_rows.argmin()] if bad_rows.ndim else states, row
        )
    which = f" from start {bad_rows.argmin()}" if bad_rows.ndim else ""
    raise SolveError(
        f"The trajectory{which} blows up at t = {row * grid.dt:.6g} (step {row} of {grid.steps}): "
        + cause
    )


def _log_growth(grid: TimeGrid, evidence: Evidence, split: int | None) -> float:
    """The logarithm of what one step does to the linearized loop's fastest growing mode.

    The step is the integrator's of length dt / split, or the exact one over dt if split is None.
    """
    A, jump = evidence.A, evidence.jump
    if not _has_slopes(evidence):
        return 0.0  # The plant is sparse or the law has no slope, so nothing is known of the modes.
    dt, hold = grid.dt / (split or 1), grid.hold * (split or 1)
    with one_thread(A.shape[-1]), np.errstate(all="ignore"):
        if split is None and not hold:
            return float(np.linalg.eigvals(A).real.max() * dt)
        step = grid.integrator.transition(A, dt) if split else expm(A * dt)
        period = np.linalg.matrix_power(step, hold) @ jump if hold else step
        if not np.isfinite(period).all():
            period, hold = step, 1
        return float(np.log(np.abs(np.linalg.eigvals(period)).max()) / max(hold, 1))


def _has_slopes(evidence: Evidence) -> bool:
    A, jump = evidence.A, evidence.jump
    return A is not None and np.isfinite(A).all() and (jump is None or np.isfinite(jump).all())


def _step_is_too_large(grid: TimeGrid, evidence: Evidence, stepped: float, exact: float) -> str:
    def is_faithful(split: int) -> bool:
        excess = _log_growth(grid, evidence, split) * split - exact
        return excess * grid.steps < np.log(FAITHFUL_GROWTH)

    # The first division that is enough, then one more to keep clear of the boundary.
    split = 2 * next(filter(is_faithful, (2**k for k in range(1, 40))), 2**40)
    return (
        "the time step is too large for the closed-loop poles, and each step multiplies a mode by "
        f"{np.exp(stepped):.6g}. Use dt = {grid.dt / split:.6g} with {grid.steps * split} steps, "
        'or integrator="sdirk2".'
    )


def _start_is_too_far(model: Model, states: np.ndarray, row: int) -> str:
    settings = model.settings
    source = "disturbance or the start x0" if settings.sources else "start x0"
    if np.isfinite(states[row]).all():
        cause = f"the {source} is too far from the target for this controller"
    else:
        last = np.array2string(states[max(row - 1, 0), : settings.n], precision=4, threshold=12)
        failure = settings.failure or "The dynamics or an inner solve failed there."
        cause = (
            f"the step from x - x_target = {last} gave NaN or infinity. {failure} The {source} "
            "may be too far from the target"
        )
    limits = ", widen the limits" if settings.controller.limits is not None else ""
    return (
        f"{cause}. The linearized loop does not explain this growth, so start closer{limits} or "
        "retune the controller. A smaller dt helps only if the plant is much faster away from the "
        "target."
    )


def _first_row_beyond_start(states: np.ndarray, x_target: np.ndarray, P: np.ndarray) -> np.ndarray:
    """Find a blow-up of undisturbed state feedback, by comparing each state with the start.

    The states are weighted by the diagonal of the cost to go P, which puts them in like units. P
    gives no scale for a state that the cost hardly sees. So growth in such a state alone counts
    only if `_first_row_running_away` finds it too.
    """
    rows, weight = states.shape[-2], np.abs(P.diagonal()) + LEAST_WEIGHT
    by_all = _beyond_start(states, x_target, weight + UNSEEN * weight.max())
    if by_all.min() == rows:
        return by_all
    by_those_seen = _beyond_start(states, x_target, weight)
    running_away = _first_row_running_away(states, np.zeros((*states.shape[:-1], 0)))
    return np.where(np.minimum(by_those_seen, running_away) < rows, by_all, rows)


def _first_row_running_away(states: np.ndarray, excitation: np.ndarray) -> np.ndarray:
    """Find a blow-up of any other loop, by comparing the run with its own early part.

    The clock starts when every input in `excitation` has reached half its peak. The early part ends
    a quarter of the way from then to the end of the run. A run has blown up if its deviation
    exceeds `BLOW_UP` times the largest deviation of the early part, and if it also grows by the
    factor `STILL_GROWING` in the last quarter.
    """
    rows, peak = states.shape[-2], _peak(states)
    before_last_quarter = states[..., : max(rows - max(rows // 4, SHORTEST_QUARTER), 1), :]
    if np.isfinite(peak).all() and (peak / STILL_GROWING <= _peak(before_last_quarter)).all():
        return np.full(peak.shape, rows)  # the usual case, found quickly
    heights = np.abs(excitation)
    excited = (heights >= heights.max(axis=-2, keepdims=True) / 2).argmax(axis=-2)
    excited = excited.max(axis=-1, initial=0, keepdims=True)
    quarter = np.maximum((rows - excited) // 4, SHORTEST_QUARTER)
    size = np.abs(states).max(axis=-1)
    largest = np.fmax.accumulate(size, axis=-1)
    early, late = (
        np.take_along_axis(largest, np.clip(row, 0, rows - 1), axis=-1)
        for row in (excited + quarter, rows - 1 - quarter)
    )
    is_growing = (largest[..., -1:] / STILL_GROWING > late) & (early > AT_REST)
    return _first_false(np.isfinite(size) & ~(is_growing & (size / BLOW_UP > early)))


def _beyond_start(states: np.ndarray, x_target: np.ndarray, weight: np.ndarray) -> np.ndarray:
    floor = weight @ (ON_TARGET * (1 + np.abs(x_target))) ** 2
    weight = np.append(weight, np.zeros(states.shape[-1] - len(weight)))  # a held NaN still shows
    with np.errstate(all="ignore"):
        limit = BLOW_UP**2 * (states[..., :1, :] ** 2 @ weight + floor)
        if (_peak(states) ** 2 * weight.sum() <= limit[..., 0]).all():
            return np.full(states.shape[:-2], states.shape[-2])  # the usual case, found quickly
        return _first_false(states**2 @ weight <= limit)


def _peak(states: np.ndarray) -> np.ndarray:
    """The largest deviation in each run."""
    return np.maximum(states.max(axis=(-2, -1)), -states.min(axis=(-2, -1)))


def _first_false(good: np.ndarray) -> np.ndarray:
    return np.where(good.all(axis=-1), good.shape[-1], good.argmin(axis=-1))
