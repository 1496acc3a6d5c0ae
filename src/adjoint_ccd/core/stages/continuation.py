"""More of a run than its problem asks for: beyond the horizon, or with shorter steps.

Both are made of stretches with the problem's own number of steps, so nothing is compiled again.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from adjoint_ccd.core.backends.base import Target, Trajectory
from adjoint_ccd.core.case_blocks import Block, blocks_of, joined
from adjoint_ccd.core.controllers.base import Gains
from adjoint_ccd.core.integrators import TimeGrid
from adjoint_ccd.core.model import Model
from adjoint_ccd.core.threads import map_on_threads
from adjoint_ccd.errors import SolveError


def stretch(
    model: Model, grid: TimeGrid, target: Target, gains: Gains, first: np.ndarray, before: int = 0
) -> Trajectory:
    """The grid's steps from the states `first`, after `before` stretches of the same length."""

    def simulate(block: Block) -> Trajectory:
        given = target.at, gains, target.inner, block.part_of(first), before * grid.steps
        return model.backend.integrate(block.model, grid, *given)

    return joined(model, map_on_threads(simulate, blocks_of(model)))


def beyond_horizon(
    model: Model, grid: TimeGrid, target: Target, gains: Gains, states: np.ndarray
) -> Iterator[np.ndarray]:
    """The states over each further horizon, after these of the first.

    Time goes on. If the inputs have no values there, as a `Signal` has none, they repeat instead.
    """
    repeats = False
    for before in count(1):
        first = states[..., -1, :]
        if not repeats:
            states = stretch(model, grid, target, gains, first, before).states
            repeats = not np.isfinite(states).all()
        if repeats:
            states = stretch(model, grid, target, gains, first).states
        yield states


def with_half_steps(
    model: Model, grid: TimeGrid, target: Target, gains: Gains, first: np.ndarray
) -> Trajectory:
    """The run at the grid's own times, with two steps from each to the next. It has no adjoint.

    So a metric reads the same rows as before, and only the error of the steps has changed.
    """
    fine = replace(grid, dt=grid.dt / 2, hold=2 * grid.hold)
    early = stretch(model, fine, target, gains, first)
    late = stretch(model, fine, target, gains, early.states[..., -1, :], before=1)
    states = np.concatenate([early.states, late.states[..., 1:, :]], axis=-2)[..., ::2, :]
    if not np.isfinite(states).all():
        raise SolveError(
            "With half the time step, the trajectory is NaN or infinite. The result depends on the "
            "step, so use a smaller dt."
        )
    costs = np.concatenate([early.costs, late.costs], axis=-1)
    return Trajectory(states, costs[..., ::2] + costs[..., 1::2], None)
