"""Whether the simulation behind an optimum can be believed.

A cheap estimate from the linearized loop and the end of the run clears most of them. The others get
the full accuracy check, so a doubt is never raised on the estimate alone.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from adjoint_ccd.checks.accuracy import MAX_DOUBLINGS, Accuracy, judge
from adjoint_ccd.checks.simulation import Simulation
from adjoint_ccd.core.watch import Note
from adjoint_ccd.matrix.lyapunov import balanced, one_thread

TOLERANCE = 0.05  # of the cost
CLEAR = 0.03  # an estimate below this needs no check

Span = tuple[np.ndarray, np.ndarray]  # of time: the state's transition, and the cost's matrix


def doubts(simulated: list[Note]) -> Iterator[Accuracy]:
    """The failed checks, of problems at their designs."""
    for problem, d in dict.fromkeys(simulated):
        run = Simulation(problem, d)
        if not run.costs.any() and run.states.any():  # an objective that leaves the loss unused
            run = Simulation(problem.replace(Q=1), d)
        if not is_clear(run) and not (accuracy := judge(run, TOLERANCE)).ok:
            yield accuracy


def is_clear(run: Simulation) -> bool:
    with one_thread(len(run.flow)), np.errstate(all="ignore"):
        return all(error < CLEAR for error in estimates(run))  # which no NaN is


def estimates(run: Simulation) -> Iterator[float]:
    """Relative errors of the cost, each on the safe side."""
    if not run.states.any() and not run.driven:
        return
    if not np.isfinite(run.flow).all():
        yield np.inf
    scheme, dt = run.trajectory.integrator, run.trajectory.dt
    split = 2 ** int(5 + np.log2(1 + dt * np.abs(balanced(run.flow)[0]).sum(axis=1).max()))
    true = _horizon(run, _repeat(_step(run, expm(run.flow * dt / split), dt / split, 0.5), split))
    own = _horizon(
        run, _step(run, scheme.transition(run.flow, dt), dt, 1 if scheme.loss_at_end else 0.5)
    )

    def cost(span: Span, states: np.ndarray) -> float:
        return run.weights @ (states @ span[1] * states).sum(axis=(1, 2))

    # A drive gives the loop a small new start at each step.
    for starts in [run.states[:, :1]] + [np.diff(run.states, axis=1)] * run.driven:
        if starts.any():
            yield abs(cost(own, starts) / cost(true, starts) - 1)
    if run.driven:  # is the drive itself resolved?
        bends, heights = ((a**2).sum(axis=1) for a in (np.diff(run.drives, 2, 1), run.drives))
        yield (bends / (heights + 1e-300)).max() if heights.any() else np.inf

    late = (run.weights @ np.abs(run.costs[:, run.late]).mean(axis=1)) / (
        run.weights @ np.abs(run.costs).mean(axis=1)
    )
    if run.is_open_ended or run.can_be_lost:
        yield late / 2  # what half a horizon more would add, if the run is stuck
    if run.is_open_ended:
        yield cost(_repeat(true, 2**MAX_DOUBLINGS), run.states[:, -1:]) / abs(run.cost)
    elif run.is_ever_pushed:  # does the loop forget?
        yield (
            cost(_repeat(true, 4), run.states[:, -1:]) / cost(_repeat(true, 2), run.states[:, -1:])
            - 1
        )


def _step(run: Simulation, transition: np.ndarray, dt: float, at_end: float) -> Span:
    return transition, dt * (
        (1 - at_end) * run.loss + at_end * transition.T @ run.loss @ transition
    )


def _horizon(run: Simulation, step: Span) -> Span:
    hold = max(run.trajectory.hold, 1)
    transition, cost = _repeat(step, hold)
    return _repeat((run.jump @ transition, cost), -(-run.trajectory.steps // hold))


def _repeat(span: Span, count: int) -> Span:
    """By doubling. Unlike a Lyapunov equation, this serves a loop that is not stable too."""

    def joined(first: Span, then: Span) -> Span:
        return then[0] @ first[0], first[1] + first[0].T @ then[1] @ first[0]

    if count == 1:
        return span
    most = _repeat(joined(span, span), count // 2)
    return joined(span, most) if count % 2 else most
