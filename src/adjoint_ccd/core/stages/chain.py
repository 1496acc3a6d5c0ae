"""The three solves in order, and their three adjoints in reverse.

Each stage is a compiled program of its own, with the matrix equations and all checks between them
in NumPy. So an error is an ordinary exception, and no program holds a callback that would keep it
out of the cache on disk. Under a user's jit the same code is traced.

A metric ends the chain at the target, at the linear loop or at the simulation. Each of these gives
two functions of d: the value, and the value with its gradient.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.core.controllers.base import gives
from adjoint_ccd.core.linear import (
    LinearLoop,
    Matrices,
    confirm_slopes,
    if_conserved,
    loop_matrices,
)
from adjoint_ccd.core.metric import entry_by_entry, pick
from adjoint_ccd.core.results import Adjoint, Run, completed
from adjoint_ccd.core.stages.closed_loop import ClosedLoop
from adjoint_ccd.core.stages.divergence import Divergence, Evidence
from adjoint_ccd.core.stages.equilibrium import Equilibrium, Linearization
from adjoint_ccd.core.stages.level import confirm_level
from adjoint_ccd.core.stages.recall import Recall
from adjoint_ccd.core.stages.synthesis import Inputs, Synthesis
from adjoint_ccd.core.stages.trajectory import Path, Trajectory
from adjoint_ccd.errors import InputError
from adjoint_ccd.runtime.compiling import LOOP, ONCE
from adjoint_ccd.runtime.host import add, confirmed, is_traced
from adjoint_ccd.runtime.part import Part, program
from adjoint_ccd.runtime.program import Program, planned

Objective = Callable[[Run, Any], Any]
Solution = tuple[Linearization, Inputs, Path]
Functions = tuple[Callable[[Any], Any], Callable[[Any], tuple[Any, Any]]]


class Stages(Part):
    """An `asker` is any value that tells one reader of a solve from another; see `Recall`."""

    def __init__(self, synthesis: Synthesis, trajectory: Trajectory | None) -> None:
        self.plant, self.synthesis, self._trajectory = synthesis.plant, synthesis, trajectory
        _ = self._structure  # fixed here, since what is recalled is no part of it
        self._recall = Recall(self.plant)

    @property
    def equilibrium(self) -> Equilibrium:
        return self.synthesis.equilibrium

    @property
    def trajectory(self) -> Trajectory:
        if self._trajectory is None:
            raise InputError(
                "This needs a simulation, but the problem has no dt and steps. Give them, or use "
                "a linear metric, such as problem.linear_metric(lambda loop, d: loop.cost)."
            )
        return self._trajectory

    def target(self, d: Any, asker: Any = None) -> Linearization:
        """The first solve."""
        return self._recall("target", d, asker, lambda: self.equilibrium.solve(d))

    def design(self, d: Any, asker: Any = None) -> tuple[Linearization, Inputs]:
        """The first two."""
        target = self.target(d, asker)
        return target, self._recall("design", d, asker, lambda: self.synthesis.solve(d, target))

    def solve(self, d: Any, asker: Any = None) -> Solution:
        """All three."""
        design = self.design(d, asker)
        return *design, self._recall("path", d, asker, lambda: self._path(*design))

    def adjoint(self, objective: Objective, solution: Solution, entry: int, whole: bool) -> Adjoint:
        """The three adjoints, for one entry of the objective. Unless `whole`, psi is not kept."""
        target, inputs, path = solution
        value, psi_steps, seeds = self._trajectory_adjoint(objective, whole, inputs, path, entry)
        Psi, (gradient, psi_target, shares) = self._design_adjoint(target, inputs, seeds)
        return Adjoint(
            value, gradient, psi_steps, Psi[0] if len(Psi) == 1 else Psi, psi_target, shares
        )

    def simulated(self, objective: Objective) -> Functions:
        def row(solution: Solution, entry: int) -> tuple[Any, Any]:
            result = self.adjoint(objective, solution, entry, False)
            return result.cost, result.gradient

        def value(d: Any) -> Any:
            return self._value(objective, *self.solve(d, value)[1:])

        def both(d: Any) -> tuple[Any, Any]:
            return entry_by_entry(partial(row, self.solve(d, both)))

        return planned(value), planned(both)

    def steady(self, function: Callable[[Any, Any], Any]) -> Functions:
        """From `function(point, d)`."""
        alone = Program(function, ONCE)
        partials = Program(jax.grad(partial(pick, function), argnums=(1, 2), has_aux=True), ONCE)

        def row(d: Any, target: Linearization, entry: int) -> tuple[Any, Any]:
            (seed, explicit), value = partials(entry, target.point, d)
            return value, add(explicit, self.equilibrium.adjoint(d, target, seed)[1])

        def value(d: Any) -> Any:
            return alone(self.target(d, value).point, d)

        def both(d: Any) -> tuple[Any, Any]:
            return entry_by_entry(partial(row, d, self.target(d, both)))

        return planned(value), planned(both)

    def linearize(self, d: Any, asker: Any = None) -> LinearLoop:
        matrices = planned(partial(self._linear_solve, asker=asker))(d)[2]
        return LinearLoop(matrices if is_traced(matrices) else jax.tree.map(np.array, matrices))

    def linear(self, function: Callable[[LinearLoop, Any], Any]) -> Functions:
        """`function` is not compiled: it solves only what it reads, and raises errors directly."""

        def gradient(target: Linearization, inputs: Inputs, seeds: Matrices) -> Any:
            return self._design_adjoint(target, inputs, self._matrix_seeds(inputs, seeds))[1][0]

        def value(d: Any) -> Any:
            return function(self.linearize(d, value), jax.tree.map(jnp.asarray, d))

        def both(d: Any) -> tuple[Any, Any]:
            def of_matrices(matrices: Matrices, d: Any) -> Any:
                loops.append(LinearLoop(matrices))
                return function(loops[0], d)

            target, inputs, matrices = self._linear_solve(d, both)
            loops: list[LinearLoop] = []
            value, pull = jax.vjp(of_matrices, matrices, jax.tree.map(jnp.asarray, d))
            if loops[0]._norm_was_read:
                value = if_conserved(value, d, matrices, partial(gradient, target, inputs))

            def row(entry: int) -> tuple[Any, Any]:
                seeds, explicit = pull(np.eye(1, value.size, entry).reshape(value.shape))
                return value, add(explicit, gradient(target, inputs, seeds))

            return entry_by_entry(row)

        return value, planned(both, lambda d: gradient(*self._linear_solve(d)))

    @property
    def _divergence(self) -> Divergence:
        return Divergence(self.trajectory, self.plant, self.synthesis.controller)

    def loop(self, inputs: Inputs) -> ClosedLoop:
        return self.synthesis.close(inputs)[0]

    @program(ONCE, static=1)
    def run(self, objective: Objective, inputs: Inputs, path: Path) -> Run:
        return self._run(objective, inputs, path)

    def _linear_solve(self, d: Any, asker: Any = None) -> tuple[Linearization, Inputs, Matrices]:
        target, inputs = self.design(d, asker)
        matrices = self._matrices(inputs)
        return target, inputs, confirmed(matrices, confirm_slopes, matrices.loop)

    @program(ONCE)
    def _matrices(self, inputs: Inputs) -> Matrices:
        return loop_matrices(*self.synthesis.close(inputs), self.synthesis.cases)

    @program(ONCE)
    def _matrix_seeds(self, inputs: Inputs, seeds: Matrices) -> Inputs:
        return jax.vjp(self._matrices, inputs)[1](seeds)[0]

    def _path(self, target: Linearization, inputs: Inputs) -> Path:
        check: Callable[..., None] = self._divergence.confirm
        path, evidence = self._forward(inputs, target.inner)
        rows = confirmed(path[:2], check, path.states, target.point, evidence)
        if gives(self.synthesis.controller, "equation") and inputs.equations:
            check = partial(confirm_level, self.trajectory.cases.disturbed)
            regulator = inputs.equations[0], inputs.solutions[0]
            rows = confirmed(rows, check, *regulator, rows[0], target.point)
        return Path._make((*rows, path.inner))

    @program(LOOP)
    def _forward(self, inputs: Inputs, inner: Any) -> tuple[Path, Evidence]:
        loop, model = self.synthesis.close(inputs)
        path = self.trajectory.solve(loop, inner)
        return path, self._divergence.evidence(loop, model, path.states)

    def _run(self, objective: Objective, inputs: Inputs, path: Path) -> Run:
        run = self.trajectory.run(self.loop(inputs), path.states, path.costs)
        return replace(run, cost=objective(completed(run), inputs.d))

    @program(ONCE, static=1)
    def _value(self, objective: Objective, inputs: Inputs, path: Path) -> jax.Array:
        return self._run(objective, inputs, path).cost

    @program(LOOP, static=2)
    def _trajectory_adjoint(
        self, objective: Objective, whole: bool, inputs: Inputs, path: Path, entry: Any
    ) -> tuple[Any, Any, Inputs]:
        """The value, psi of each step, and the derivatives in this stage's inputs."""

        def value(d: Any, loop: ClosedLoop, states: Any, costs: Any) -> jax.Array:
            return objective(completed(self.trajectory.run(loop, states, costs)), d)

        loop, pull = jax.vjp(self.loop, inputs)
        partials = jax.grad(partial(pick, value, entry), argnums=(0, 1, 2, 3), has_aux=True)
        (by_design, by_loop, *by_path), f = partials(inputs.d, loop, path.states, path.costs)
        psi, through_path = self.trajectory.adjoint(loop, path, tuple(by_path))
        (seeds,) = pull(jax.tree.map(jnp.add, by_loop, through_path))
        return f, psi if whole else None, seeds._replace(d=add(seeds.d, by_design))

    def _design_adjoint(self, target: Linearization, inputs: Inputs, seeds: Inputs) -> tuple:
        """The adjoints of the first two solves."""
        Psi, seeds = self.synthesis.adjoint(inputs, seeds)
        return Psi, self._gradient(inputs, target, Psi, seeds)

    @program(ONCE)
    def _gradient(self, inputs: Inputs, target: Linearization, Psi: tuple, seeds: Inputs) -> tuple:
        share, point_seed = self.synthesis.pull_back(inputs, target.inner, Psi, seeds)
        psi, target_share = self.equilibrium.adjoint(inputs.d, target, point_seed + seeds.point)
        shares = {"trajectory": seeds.d, "riccati": share, "equilibrium": target_share}
        return add(*shares.values()), psi, shares
