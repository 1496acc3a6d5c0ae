"""One problem at one design in each of its scenarios.

Solves 1 and 2 use the values that the controller assumes, so scenarios with the same known entries
share them. Solve 3 runs the true plant. The gradient has a part through each.
"""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from adjoint_ccd.core.backends.base import Seeds, Target
from adjoint_ccd.core.batching import Batching
from adjoint_ccd.core.controllers.choice import needs_dense
from adjoint_ccd.core.design import Named, add
from adjoint_ccd.core.evaluation import Evaluation
from adjoint_ccd.core.kernels import kernel
from adjoint_ccd.core.model import Extent, Model, TruePlant
from adjoint_ccd.core.stages import rest, simulation
from adjoint_ccd.core.stages.synthesis import Synthesis

# The solves of the first scenarios are kept for other metrics at the same design, up to this many
# bytes. The later scenarios are solved anew for each metric, so that memory stays bounded.
KEPT_BYTES = 64 * 2**20
# What an evaluation holds besides its trajectory: square matrices of the size of the loop's state,
# and the bytes of Python's and JAX's records.
MATRICES, OVERHEAD = 20, 30_000


class ScenarioEvaluation(Evaluation):
    """One scenario, in which the controller knows every entry. See `Evaluation`.

    Attributes:
        d: The design alone. All gradients have its form.
        true_d: The design, joined with the scenario's entries.
        nominal: The evaluation with the entries that the controller assumes.
    """

    def __init__(self, nominal: Evaluation, d: Named, true_d: Named, scenario: int) -> None:
        super().__init__(nominal.model, d)
        self._nominal, self.true_d, self.scenario = nominal, true_d, scenario

    @property
    def nominal(self) -> Evaluation:
        return self._nominal

    @property
    def target(self) -> Target:
        return self.nominal.target

    @property
    def synthesis(self) -> Synthesis:
        return self.nominal.synthesis

    @property
    def loop_arrays(self) -> Any:
        return self.nominal.loop_arrays

    def in_design(self, by_d: Mapping) -> Named:
        return Named({name: by_d[name] for name in self.d})

    def gradient(self, seeds: Seeds) -> Any:
        return self.in_design(self.nominal.gradient(seeds))

    def shares(self, seeds: Seeds) -> tuple[dict[str, Any], Any, Any]:
        shares, Psi, psi = self.nominal.shares(seeds)
        return {name: self.in_design(share) for name, share in shares.items()}, Psi, psi

    def in_problem(self, evaluations: Any) -> Evaluation:
        return evaluations[self.scenario]

    def at_design(self, d: Any) -> Evaluation:
        return Evaluations(self.model, d)[self.scenario]


class UncertainEvaluation(ScenarioEvaluation):
    """One scenario, in which the plant is not the one that the controller was designed for."""

    _rest: rest.Rest | None = None

    @property
    def target(self) -> Target:
        """The nominal target, with the true plant's rate and Jacobian there."""
        if self._target is None:
            at = self.nominal.target.at._replace(true=_true_plant(self.model, self.true_d))
            self._target = self.model.backend.linearize(self.model, at)
        return self._target

    @property
    def rest(self) -> rest.Rest:
        """One more solve, for linear analysis: where the true loop comes to rest."""
        if self.model.settings.is_sparse:
            raise needs_dense(
                "Linear analysis with unknown entries", "problem.cost or problem.metric"
            )
        if self._rest is None:
            self._rest = rest.solve(self.model, self.target.at, self.synthesis.gains)
        return self._rest

    @property
    def loop_arrays(self) -> Any:
        return self.rest.matrices

    def loop_gradient(self, seed: Any) -> Any:
        given = self.target.at, self.synthesis.gains, self.rest
        return self.gradient(rest.adjoint(self.model, *given, seed))

    def gradient(self, seeds: Seeds) -> Any:
        through_plant, seeds = self._split(seeds)
        return add(through_plant, super().gradient(seeds))

    def shares(self, seeds: Seeds) -> tuple[dict[str, Any], Any, Any]:
        through_plant, seeds = self._split(seeds)
        shares, Psi, psi = super().shares(seeds)
        return shares | {"trajectory": add(shares["trajectory"], through_plant)}, Psi, psi

    def _split(self, seeds: Seeds) -> tuple[Any, Seeds]:
        """The gradient through the true plant, and the seeds that are left for the nominal one."""
        by_d = _true_plant_adjoint(self.model, self.true_d, seeds.at.true)
        return self.in_design(by_d), seeds._replace(at=seeds.at._replace(true=None))


@kernel
def _true_plant(model: Model, d: Any) -> TruePlant:
    return model.true_plant(d)


@kernel
def _true_plant_adjoint(model: Model, d: Any, seed: Any) -> Any:
    return jax.vjp(model.true_plant, d)[1](seed)[0]


class Evaluations:
    """The evaluation of each scenario at one design. Each is made when it is asked for.

    Attributes:
        order: The scenarios' numbers, such that those which share a synthesis follow each other.
    """

    def __init__(self, model: Model, d: Any) -> None:
        self.model, self.d, self._scenarios = model, d, model.settings.scenarios
        self._groups = self._scenarios._groups
        self.order = np.argsort(self._groups, kind="stable")
        self._room = KEPT_BYTES // _bytes_of_one(model)
        self._kept: dict[int, ScenarioEvaluation] = {}
        self._latest: ScenarioEvaluation | None = None
        self.batching = Batching(model, d, _bytes_of_one(model))

    def __getitem__(self, i: int) -> ScenarioEvaluation:
        if (evaluation := self._kept.get(i)) is None:
            scenarios, latest = self._scenarios, self._latest
            if latest and self._groups[latest.scenario] == self._groups[i]:
                nominal = latest.nominal
            else:
                nominal = Evaluation(self.model, scenarios._joined(self.d, i, is_true=False))
            kind = UncertainEvaluation if scenarios._nominal else ScenarioEvaluation
            evaluation = kind(nominal, self.d, scenarios._joined(self.d, i), i)
            if len(self._kept) < self._room:
                self._kept[i] = evaluation
        self._latest = evaluation
        return evaluation


def _bytes_of_one(model: Model) -> int:
    numbers, grid = MATRICES * model.settings.n**2, model.settings.grid
    if grid and model.extent >= Extent.LOOP:
        numbers += (grid.steps + 1) * simulation.stored_row(model, with_signals=False)
    return OVERHEAD + 8 * numbers
