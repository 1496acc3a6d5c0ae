"""How much the time step and the horizon change the cost."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from adjoint_ccd.arrays import positive
from adjoint_ccd.checks.lost import STILL_RISING, is_lost
from adjoint_ccd.checks.reference import AdaptiveReference, AdaptiveState
from adjoint_ccd.checks.simulation import Simulation
from adjoint_ccd.checks.sparse_reference import SparseReference
from adjoint_ccd.checks.stability import instability
from adjoint_ccd.core.integrators import TimeGrid
from adjoint_ccd.core.problem import Problem

ROUGH = (
    " That figure is rough: the dynamics jump, as under dry friction, or have modes far faster "
    "than the step. Smooth a jump, as with tanh for sign."
)
MEANT = " If the cost is meant to end there, give the problem finite_horizon=True."
GROWS = " The loss keeps growing if the disturbance goes on."
LOST = (
    "The plant is lost: it has fallen over or drifts away, and its cost has not settled. Start "
    "closer to the target, widen the actuator's limits, or begin with a design that holds it."
)


@dataclass(frozen=True)
class Accuracy:
    """Print it for the verdict in words.

    Attributes:
        cost: The quadratic cost as the problem computes it.
        adaptive_cost: The same horizon, with adaptive steps.
        settled_cost: The same over all time, or at 64 times the horizon if it still grows there.
        step_error: |cost - adaptive_cost| / adaptive_cost.
        horizon_error: The part of `settled_cost` that comes after the horizon. It is 0, and not
            judged, under `finite_horizon` or where the loop is driven up to the horizon's end.
        ok: The loop is stable, both errors are within the tolerance, and the cost did settle. Under
            a lasting disturbance, the loss must level off instead.
        lost: The plant has fallen over, or drifts away, and its controller cannot bring it back.
        faults: Those sentences of `message` that say why it is not `ok`.
    """

    cost: float
    adaptive_cost: float
    settled_cost: float
    step_error: float
    horizon_error: float
    ok: bool
    message: str
    lost: bool = False
    faults: str = ""

    def __str__(self) -> str:
        return self.message


def check_accuracy(problem: Problem, d: Any, tolerance: float = 0.01) -> Accuracy:
    """Tell whether `dt` or `steps` changes the quadratic cost by more than a relative tolerance.

    An unstable loop fails too, unless its problem has `allow_unstable=True`.
    """
    tolerance, run = positive("tolerance", tolerance), Simulation(problem, d)
    return judge(run, tolerance, instability(run))


def judge(
    run: Simulation, tolerance: float, unstable: str | None = None, of_step: bool = True
) -> Accuracy:
    """`unstable` is what `instability` found. The step is judged only if `of_step` is true."""
    reference = (AdaptiveReference if run.is_dense else SparseReference)(run, tolerance)
    lasting = run.excitation[:, run.late, : run.model.settings.k].mean(axis=1)
    end = reference.advance(reference.start, 1, lasting)
    costs = [float(run.weights @ end.cost)]
    stops = enumerate(reference.doublings(end, lasting), 1)
    later = (reached for k, reached in stops if reference.arrived(reached, 2**k))
    if run.is_open_ended:
        settled = _settling(run, later, costs, tolerance / 10, reference)
    else:
        settled = not run.is_disturbed_for_good or _levels_off(
            [end, *islice(later, 2)], run, reference
        )
    grows = run.is_disturbed_for_good and not settled and is_lost(run, reference, end, lasting)
    returned = run.is_open_ended and settled
    lost = grows or (not returned and is_lost(run, reference, end, 0 * lasting))

    step_error = abs(run.cost - costs[0]) / (abs(costs[0]) + reference.floor)
    tails = np.abs(costs[-1] - np.array(costs)) / (abs(costs[-1]) + reference.floor)
    step = step_verdict(run.grid, "the cost", step_error, tolerance)
    step += ROUGH * bool(end.forced.any())
    failed = {
        step: of_step and step_error > tolerance,
        _horizon_verdict(run, tails, settled, tolerance): not settled or tails[0] > tolerance,
    }
    if lost:
        failed = {step: False, LOST + GROWS * grows: True}
    failed |= {unstable: True} if unstable else {}
    faults = [line for line in failed if failed[line]]
    total = f"{'Not within' if faults else 'Within'} the tolerance of {tolerance:g}."
    figures = run.cost, costs[0], costs[-1], step_error, float(tails[0])
    return Accuracy(*figures, not faults, "\n".join([*failed, total]), lost, " ".join(faults))


def step_verdict(grid: TimeGrid, what: str, error: float, tolerance: float) -> str:
    dt, steps, order = grid.dt, grid.steps, grid.integrator.order
    line = f"The step dt = {dt:g} changes {what} by {error:.3g} (relative)."
    if error <= tolerance:
        return line
    split = math.ceil(1.2 * (error / tolerance) ** (1 / order))
    other = ', or integrator="rk4"' * (order == 1)
    return f"{line} Too large: try dt = {dt / split:.6g}, steps = {steps * split}{other}."


def _horizon_verdict(run: Simulation, tails: np.ndarray, settled: bool, tolerance: float) -> str:
    """`tails` has the share of the cost that is left after 1, 2, 4... horizons."""
    dt, steps = run.grid.dt, run.grid.steps
    horizon = f"horizon t = {dt * steps:g}"
    if not run.is_open_ended and settled:
        why = "it is meant to end" if run.finite_horizon else "the loop is driven up to its end"
        return f"The {horizon} is not judged: {why}."
    if not run.is_open_ended:
        return f"{GROWS} The loop is unstable, or the {horizon} is far too short.{MEANT}".lstrip()
    if not settled:
        return (
            f"The cost has not settled by t = {dt * steps * 2 ** (len(tails) - 1):g}: the "
            f"{horizon} is far too short, or the loop does not return to the target.{MEANT}"
        )
    line = f"The {horizon} leaves out {tails[0]:.3g} of the cost."
    if tails[0] <= tolerance:
        return line
    enough = steps * 2 ** int(np.argmax(tails <= tolerance))
    return f"{line} Too short: try t = {enough * dt:g} ({enough} steps of this dt).{MEANT}"


def _settling(
    run: Simulation,
    stops: Iterator[AdaptiveState],
    costs: list,
    share: float,
    reference: AdaptiveReference,
) -> bool:
    """Add the cost after 2, 4, 8... horizons to `costs`, and say whether it stopped growing.

    A slow mode may then still be at work, so the linearized loop takes over from there.
    """
    for reached in stops:
        costs.append(float(run.weights @ reached.cost))
        if abs(costs[-1] - costs[-2]) <= share * abs(costs[-1]) + reference.floor:
            rest = reference.rest(reached, 2 ** (len(costs) - 1))
            # A rest that has no end is a marginal mode's, which the run has shown to be faint.
            if np.isfinite(rest).all() and rest[-1] <= STILL_RISING * rest[-2]:
                costs += (costs[-1] + rest).tolist()
            return True
    return False


def _levels_off(stops: list[AdaptiveState], run: Simulation, reference: AdaptiveReference) -> bool:
    """Whether the mean loss of horizons 3 and 4 is at most twice that of horizon 1 or 2."""
    parts = np.abs(np.diff([run.weights @ reached.cost for reached in stops], prepend=0))
    return len(parts) == 3 and bool(parts[2] / 2 <= 2 * (parts[:2].max() + reference.floor))
