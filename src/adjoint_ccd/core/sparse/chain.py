"""The same three solves and adjoints, for a plant with many states.

Only products with the user's functions are compiled. NumPy drives them, since the rank and the
factors differ from design to design. Under a user's jit, a whole metric is one callback.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.core.metric import Metric, pick
from adjoint_ccd.core.results import Adjoint, Run
from adjoint_ccd.core.sparse.equilibrium import Target
from adjoint_ccd.core.sparse.results import LowRankLoop, without_P
from adjoint_ccd.core.sparse.synthesis import SparseSynthesis
from adjoint_ccd.core.sparse.trajectory import simulate, sweep
from adjoint_ccd.core.stages.chain import Functions, Objective, Stages
from adjoint_ccd.core.stages.closed_loop import ClosedLoop
from adjoint_ccd.core.stages.synthesis import Inputs
from adjoint_ccd.core.stages.trajectory import Path
from adjoint_ccd.runtime.compiling import ONCE
from adjoint_ccd.runtime.host import add, is_traced, on_host
from adjoint_ccd.runtime.part import program


class SparseStages(Stages):
    synthesis: SparseSynthesis

    def design(self, d: Any, asker: Any = None) -> tuple[Any, Inputs]:
        target: Any = self.target(d, asker)
        return self._recall("design", d, asker, lambda: self.synthesis.regulated(d, target))

    def adjoint(self, objective: Objective, solution: Any, entry: int, whole: bool) -> Adjoint:
        target, inputs, path = solution
        loop = self.closed(inputs)
        value, (explicit, by_loop, *by_path) = self._partials(objective, inputs, loop, path, entry)
        psi, by_loop, by_mass = sweep(self, loop, target.mass, path, by_loop, *by_path)
        seeds = self._input_seeds(inputs, by_loop)
        Psi, pairs = (), []
        if self.plant.m:
            Psi, pairs = target.regulator.gain_adjoint(np.asarray(seeds.solutions[0]))
        seeds = seeds._replace(d=add(seeds.d, explicit, by_mass))
        gradient, psi_target, shares = self._through_design(target, inputs, pairs, seeds)
        return Adjoint(value, gradient, psi if whole else None, Psi, psi_target, shares)

    def simulated(self, objective: Objective) -> Functions:
        def like(d: Any) -> jax.Array:
            n, m, steps = self.plant.n, self.plant.m, self.trajectory.steps
            inputs = Inputs(d, self.equilibrium._given(d), None, (), (jnp.zeros((m, n)),))
            cases = self.loop(inputs).starts.shape[:-1]
            path = Path(jnp.zeros((*cases, steps + 1, n)), jnp.zeros((*cases, steps)), None)
            return self._value(objective, inputs, path)

        return _on_host(super().simulated(objective), like)

    def steady(self, function: Callable[[Any, Any], Any]) -> Functions:
        return _on_host(super().steady(function), lambda d: function(self.equilibrium._given(d), d))

    def linearize(self, d: Any, asker: Any = None) -> LowRankLoop:
        design = self.design(d, asker)
        return LowRankLoop(lambda: self._cost(*design))

    def linear(self, function: Callable[[Any, Any], Any]) -> Functions:
        def cost_alone(d: Any) -> Any:
            return self._cost(*self.design(d, cost_alone))

        def cost_and_gradient(d: Any) -> tuple[Any, Any]:
            design = self.design(d, cost_and_gradient)
            return self._cost(*design), self._cost_gradient(*design)

        def value(d: Any) -> Any:
            return function(LowRankLoop(partial(cost, d)), jax.tree.map(jnp.asarray, d))

        def both(d: Any) -> tuple[Any, Any]:
            twice = jax.jacrev(lambda d: (value(d),) * 2, has_aux=True)
            return twice(jax.tree.map(jnp.asarray, d))[::-1]

        cost = Metric(lambda d: d, *_on_host((cost_alone, cost_and_gradient), lambda d: 0.0))
        return value, both

    @program(ONCE)
    def closed(self, inputs: Inputs) -> ClosedLoop:
        return self.loop(inputs)

    def _path(self, target: Any, inputs: Inputs) -> Path:
        return simulate(self, self.closed(inputs), target)

    def _run(self, objective: Objective, inputs: Inputs, path: Path) -> Run:
        return super()._run(lambda run, d: objective(without_P(run), d), inputs, path)

    def _starts(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray, ClosedLoop]:
        loop = jax.tree.map(np.asarray, self.closed(inputs))
        weights = self.synthesis.cases.weights(loop.starts.shape[:-1])
        return np.atleast_2d(loop.starts), np.atleast_1d(weights), loop

    def _cost(self, target: Target, inputs: Inputs) -> Any:
        starts, weights, _ = self._starts(inputs)
        return weights @ target.regulator.cost_to_go(starts)

    def _cost_gradient(self, target: Target, inputs: Inputs) -> Any:
        starts, weights, loop = self._starts(inputs)
        pairs = target.regulator.cost_adjoint(starts, weights)
        by_starts = target.regulator.times_X(pairs[0].rate) @ target.mass
        by_loop = replace(
            jax.tree.map(np.zeros_like, loop), starts=by_starts.reshape(loop.starts.shape)
        )
        return self._through_design(target, inputs, pairs, self._input_seeds(inputs, by_loop))[0]

    def _through_design(self, target: Any, inputs: Inputs, pairs: list, seeds: Inputs) -> tuple:
        share, by_point = self.synthesis.contracted(target.regulator, inputs, pairs)
        psi, target_share = self.equilibrium.adjoint(
            inputs.d, target, by_point + np.asarray(seeds.point)
        )
        shares = {"trajectory": seeds.d, "riccati": share, "equilibrium": target_share}
        return add(*shares.values()), psi @ target.mass, shares

    @program(ONCE, static=1)
    def _partials(
        self, objective: Objective, inputs: Inputs, loop: ClosedLoop, path: Path, entry: Any
    ) -> tuple[Any, tuple]:
        def value(d: Any, loop: ClosedLoop, states: Any, costs: Any) -> jax.Array:
            return objective(without_P(self.trajectory.run(loop, states, costs)), d)

        partials = jax.grad(partial(pick, value, entry), argnums=(0, 1, 2, 3), has_aux=True)
        return partials(inputs.d, loop, path.states, path.costs)[::-1]

    @program(ONCE)
    def _input_seeds(self, inputs: Inputs, by_loop: ClosedLoop) -> Inputs:
        pull = jax.vjp(lambda inputs: jax.tree.leaves(self.loop(inputs)), inputs)[1]
        return pull(jax.tree.leaves(by_loop))[0]


def _on_host(functions: Functions, like: Callable[[Any], Any]) -> Functions:
    """The same for a d that may be traced. `like(d)` has the shape of the value."""

    def shape(d: Any) -> tuple[int, ...]:
        return jax.eval_shape(like, d).shape

    def value(d: Any) -> Any:
        return on_host(functions[0], shape(d) if is_traced(d) else (), d)

    def both(d: Any) -> Any:
        own, (parts, tree) = shape(d) if is_traced(d) else (), jax.tree.flatten(d)
        shapes = [own, *(own + part.shape for part in parts)]
        value, *gradient = on_host(lambda d: jax.tree.leaves(functions[1](d)), shapes, d)
        return value, jax.tree.unflatten(tree, gradient)

    return value, both
