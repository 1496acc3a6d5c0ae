"""Stage 3 by sparse factors. A `Path` holds each step's first stage as its inner solution."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from adjoint_ccd.core.sparse.equilibrium import Target
from adjoint_ccd.core.sparse.stepper import REACH, Stepper, Stuck
from adjoint_ccd.core.stages.closed_loop import ClosedLoop
from adjoint_ccd.core.stages.divergence import drive
from adjoint_ccd.core.stages.trajectory import Path
from adjoint_ccd.errors import SolveError
from adjoint_ccd.runtime.compiling import ONCE
from adjoint_ccd.runtime.host import add
from adjoint_ccd.runtime.part import program


def simulate(stages: Any, loop: ClosedLoop, target: Target) -> Path:
    trajectory, cases, n = stages.trajectory, loop.starts.shape[:-1], loop.wiring.n
    trajectory.require_room(loop.starts.size // n * (n + loop.wiring.m))
    dt, steps, starts = trajectory.dt, trajectory.steps, np.atleast_2d(loop.starts)
    states, firsts = (np.full((len(starts), rows, n), np.nan) for rows in (steps + 1, steps))
    states[:, 0], costs = starts, np.zeros((len(starts), steps))
    for case, e in enumerate(states):
        stepper = Stepper(stages, loop, target.mass, dt, case)
        try:
            for k in range(steps):
                firsts[case, k], e[k + 1], costs[case, k] = stepper.step(k * dt, e[k])
        except Stuck:
            continue  # its later rows stay NaN
    path = Path(*(rows if cases else rows[0] for rows in (states, costs, firsts)))
    stages._divergence.confirm_bounded(path.states, np.asarray(_drives(stages, loop, path.states)))
    return path


def sweep(
    stages: Any, loop: ClosedLoop, mass: Any, path: Path, total: Any, by_states: Any, by_costs: Any
) -> tuple[np.ndarray, ClosedLoop, Any]:
    """psi of each step, `total` plus df/d(loop), and the share of df/dd through the mass."""
    dt, by_mass = stages.trajectory.dt, jax.tree.map(np.zeros_like, loop.plant.d)
    states, firsts = (np.array(rows, copy=None, ndmin=3) for rows in (path.states, path.inner))
    lambdas, by_costs = np.array(by_states, ndmin=3), np.atleast_2d(by_costs)
    for case, (e, first, later) in enumerate(zip(states, firsts, lambdas, strict=True)):
        stepper, multipliers, changes = Stepper(stages, loop, mass, dt, case), [], []
        for k in reversed(range(len(first))):
            seeds = later[k + 1], by_costs[case, k], total
            try:
                earlier, pair, total = stepper.back(k * dt, first[k], e[k + 1], *seeds)
            except Stuck:
                raise SolveError(_no_adjoint(k * dt)) from None
            later[k] += earlier
            if stages.plant.mass.moves:
                multipliers += pair
                changes += [e[k] - first[k], e[k] + REACH * (first[k] - e[k]) - e[k + 1]]
        if multipliers:
            by_mass = add(by_mass, stages.plant.mass_gradient(loop.plant.d, multipliers, changes))
    starts = np.asarray(total.starts) + lambdas[:, 0].reshape(loop.starts.shape)
    return -lambdas.reshape(path.states.shape), replace(total, starts=starts), by_mass


def _no_adjoint(t: float) -> str:
    return (
        f"The adjoint of the step from t = {t:.6g} is NaN or singular. The dynamics, the outputs "
        "and the metric need finite first derivatives along the trajectory. If they have them, "
        "take a smaller dt."
    )


@program(ONCE)
def _drives(stages: Any, loop: ClosedLoop, states: Any) -> jax.Array:
    return stages.trajectory.each_row(loop, lambda now: drive(loop, now), states)
