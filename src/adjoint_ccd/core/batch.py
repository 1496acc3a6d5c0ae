"""Simulate many scenarios together, if they share their controller.

A batch gives the numbers that each of its scenarios would give alone, to round-off. It explains no
failure: if anything is amiss it raises, and `blocks.py` then takes the scenarios one at a time.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from adjoint_ccd.core.backends.base import Seeds, Trajectory
from adjoint_ccd.core.case_blocks import with_diagonal_Q
from adjoint_ccd.core.controllers.base import Gains
from adjoint_ccd.core.design import Named, flat, like, unpacked
from adjoint_ccd.core.evaluation import Evaluation
from adjoint_ccd.core.integrators import TimeGrid
from adjoint_ccd.core.kernels import stepping_kernel
from adjoint_ccd.core.model import Model, OperatingPoint
from adjoint_ccd.core.stages import divergence, simulation
from adjoint_ccd.core.tracing import Traced
from adjoint_ccd.errors import SolveError


class SharedController:
    """The adjoints of solves 2 and 1, for all the scenarios that share those solves.

    The adjoints are linear in their seeds, and mostly only a few seeds are not zero, such as those
    on the entries of W. So they are solved once for each such seed, and not for each scenario.
    """

    def __init__(self, nominal: Evaluation, scenarios: int) -> None:
        self.nominal, self._scenarios = nominal, scenarios
        self._of_unit_seed: dict[int, np.ndarray] = {}

    def gradients(self, seeds: Seeds, count: int) -> np.ndarray:
        """A flat gradient in the nominal d for each of `count` rows of seeds."""
        rows = np.hstack([leaf.reshape(count, -1) for leaf in jax.tree.leaves(seeds)])
        one = jax.tree.map(lambda leaf: leaf[0], seeds)

        def gradient(row: np.ndarray) -> np.ndarray:
            return flat(self.nominal.gradient(unpacked(one, row)))

        used = np.flatnonzero(rows.any(axis=0)).tolist()
        if len(used) > self._scenarios:
            return np.array([gradient(row) for row in rows])
        for i in used:
            if i not in self._of_unit_seed:
                self._of_unit_seed[i] = gradient(np.eye(1, rows.shape[1], i)[0])
        slopes = [self._of_unit_seed[i] for i in used]
        return rows[:, used] @ np.reshape(slopes, (len(used), flat(self.nominal.d).size))


class Batch:
    """Solve 3 and its adjoint, with a leading axis over the scenarios. See `Evaluation`.

    Attributes:
        true_d: The design joined with the scenarios' entries. Each array has a row for each.
    """

    _solved: tuple[Any, Trajectory] | None = None

    def __init__(self, shared: SharedController, d: Named, true_d: Named) -> None:
        self._shared, self.nominal, self.d, self.true_d = shared, shared.nominal, d, true_d
        self.model, self.grid = with_diagonal_Q(self.nominal.model), self.nominal.grid
        self.size = len(true_d[true_d.conditions[0]])

    @property
    def solved(self) -> tuple[Any, Trajectory]:
        """The true plants at the nominal target, and their trajectories."""
        if self._solved is None:
            targets, trajectories, evidence = _simulate(*self._given)
            given = self.model, self.grid, targets, self.nominal.synthesis
            if not divergence.are_plainly_sound(*given, trajectories.states, evidence):
                raise SolveError("A run of the batch needs a closer look.")
            self._solved = targets, trajectories
        return self._solved

    def value(self, objective: Traced | None) -> np.ndarray:
        return _values(*self._given, self.solved[1], objective)

    def value_and_gradient(self, objective: Traced | None, entry: int) -> tuple[Any, Named]:
        values, by_true_d, seeds = _adjoints(*self._given, self.solved[1], objective, entry)
        by_nominal_d = like(self.nominal.d, self._shared.gradients(seeds, self.size))
        return values, Named({name: by_true_d[name] + by_nominal_d[name] for name in self.d})

    @property
    def _given(self) -> tuple[Model, TimeGrid, OperatingPoint, Gains, Named]:
        nominal = self.nominal
        return self.model, self.grid, nominal.target.at, nominal.synthesis.gains, self.true_d


def _in_each(model: Model, at: OperatingPoint, function: Callable, true_d: Any, *rows: Any) -> Any:
    """`function(at, *rows)` with the true plant of each scenario."""
    return jax.vmap(lambda d, *row: function(at._replace(true=model.true_plant(d)), *row))(
        true_d, *rows
    )


@stepping_kernel
def _simulate(model: Model, grid: TimeGrid, at: OperatingPoint, gains: Gains, true_d: Any) -> tuple:
    def simulate(at: OperatingPoint) -> tuple:
        target, first = (
            model.backend.linearize(model, at),
            simulation.first_states(model, at, gains),
        )
        run = simulation.integrate(model, grid, at, gains, target.inner, first, 0)
        return target, run, divergence.evidence_of(model, grid, target, gains, run.states)

    return _in_each(model, at, simulate, true_d)


@stepping_kernel
def _values(
    model: Model,
    grid: TimeGrid,
    at: OperatingPoint,
    gains: Gains,
    true_d: Any,
    trajectories: Trajectory,
    objective: Traced | None,
) -> Any:
    def value(at: OperatingPoint, trajectory: Trajectory) -> Any:
        return simulation.value(model, grid, at, gains, trajectory, objective)

    return _in_each(model, at, value, true_d, trajectories)


@stepping_kernel
def _adjoints(
    model: Model,
    grid: TimeGrid,
    at: OperatingPoint,
    gains: Gains,
    true_d: Any,
    trajectories: Trajectory,
    objective: Traced | None,
    entry: Any,
) -> tuple[Any, Any, Seeds]:
    """The values, their gradients through the true plants, and the seeds on the nominal plant."""

    def adjoint(at: OperatingPoint, trajectory: Trajectory) -> tuple[Any, Any, Seeds]:
        value, _, seeds = simulation.adjoint(model, grid, at, gains, trajectory, objective, entry)
        (by_d,) = jax.vjp(model.true_plant, at.plant.d)[1](seeds.at.true)
        return value, by_d, seeds._replace(at=seeds.at._replace(true=None))

    return _in_each(model, at, adjoint, true_d, trajectories)
