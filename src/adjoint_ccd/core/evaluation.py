"""One problem at one design: the three solves in order, and their three adjoints in reverse.

This is the method of the paper. Each stage needs only the stages before it, so the adjoint of the
whole problem splits into one small adjoint for each stage. The code is laid out in
docs/explanation/architecture.md.
"""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from threading import Lock
from typing import Any

import jax
import numpy as np

from adjoint_ccd.core.backends.base import Seeds, Target, Trajectory
from adjoint_ccd.core.case_blocks import Block, blocks_of
from adjoint_ccd.core.design import add
from adjoint_ccd.core.integrators import TimeGrid
from adjoint_ccd.core.model import Model, OperatingPoint
from adjoint_ccd.core.results import Adjoint, Run
from adjoint_ccd.core.stages import continuation, equilibrium, simulation, synthesis
from adjoint_ccd.core.stages.synthesis import Synthesis
from adjoint_ccd.core.threads import map_on_threads
from adjoint_ccd.core.tracing import Traced
from adjoint_ccd.errors import SolveError

Simulated = tuple[Model, TimeGrid, OperatingPoint, Any, Trajectory]  # what stage 3 works from


class Evaluation:
    """Each stage is solved when it is first asked for, and then kept for all who ask again.

    An `objective` is a traced function of (run, d), or None for the quadratic cost. The subclasses
    in `scenario_evaluation.py` serve a problem with scenarios.
    """

    # We avoid `cached_property`. In Python 3.11 all objects would share its lock, and a
    # problem whose weight is a metric of another problem could wait for itself.
    _target: Target | None = None
    _synthesis: Synthesis | None = None
    _trajectory: Trajectory | None = None
    _loop_arrays: Any = None
    _with_half_steps: "Evaluation | None" = None

    def __init__(self, model: Model, d: Any) -> None:
        self.model, self.d = model, d
        self.true_d = d  # what the user's metrics get as d
        self._all_cases_lock = Lock()  # so that only one block's thread simulates all cases

    @property
    def nominal(self) -> "Evaluation":
        """The evaluation of the plant that the controller is designed for."""
        return self

    def in_design(self, by_d: Any) -> Any:
        """The gradient in `d`, from the gradient in `true_d`."""
        return by_d

    def in_problem(self, evaluations: Any) -> "Evaluation":
        """What corresponds to this evaluation, in the result of `Problem._evaluation`."""
        return evaluations

    def at_design(self, d: Any) -> "Evaluation":
        return Evaluation(self.model, d)

    @property
    def grid(self) -> TimeGrid:
        return self.model.settings.simulation_grid()

    @property
    def target(self) -> Target:
        """Solve 1: r(x*, u*, d) = 0."""
        if self._target is None:
            self._target = equilibrium.solve(self.model, self.d)
        return self._target

    @property
    def synthesis(self) -> Synthesis:
        """Solve 2: the Riccati equation, and the gain W."""
        if self._synthesis is None:
            self._synthesis = synthesis.solve(self.model, self.target)
        return self._synthesis

    @property
    def trajectory(self) -> Trajectory:
        """Solve 3: the closed loop in time."""
        if self._trajectory is None:
            self._trajectory = simulation.solve(self.model, self.grid, self.target, self.synthesis)
        return self._trajectory

    def value_and_gradient(self, objective: Traced | None, entry: int) -> tuple[Any, Any]:
        """The objective's value, and the gradient of one of its entries, by the three adjoints."""
        value, _, seeds = self._over_cases(
            objective, lambda run: simulation.adjoint(*run, objective, entry)
        )
        return value, self.gradient(seeds)

    def gradient(self, seeds: Seeds) -> Any:
        """df/dd from the derivatives of f in the controller, by the adjoints of solves 2 and 1."""
        _, direct, through_riccati = synthesis.adjoint(self.synthesis, seeds)
        _, gradient = equilibrium.adjoint(self.model, self.target, add(direct, through_riccati))
        return gradient

    def adjoint(self, objective: Traced | None) -> Adjoint:
        """The same three adjoints, with their variables and each one's share of the gradient."""
        value, psi_steps, seeds = simulation.adjoint(*self._run, objective, keep_psi=True)
        shares, Psi, psi = self.shares(seeds)
        return Adjoint(value, add(*shares.values()), psi_steps, Psi, psi, shares)

    def shares(self, seeds: Seeds) -> tuple[dict[str, Any], Any, Any]:
        """`gradient` in a part for each stage, and the adjoint variables of solves 2 and 1."""
        model, target = self.model, self.target
        Psi, direct, through_riccati = synthesis.adjoint(self.synthesis, seeds)
        zero = self.zero_seed()
        parts = {
            "trajectory": direct._replace(point=zero.point),
            "riccati": through_riccati._replace(point=zero.point),
            "equilibrium": zero._replace(point=direct.point + through_riccati.point),
        }
        solved = {name: equilibrium.adjoint(model, target, seed) for name, seed in parts.items()}
        shares = {name: share for name, (_, share) in solved.items()}
        psi, mass = solved["equilibrium"][0], self.synthesis.riccati.mass
        return shares, Psi[0] if len(Psi) == 1 else Psi, psi if mass is None else psi @ mass

    def value(self, objective: Traced | None) -> Any:
        return self._over_cases(objective, lambda run: simulation.value(*run, objective))

    def run(self, objective: Traced | None) -> Run:
        *given, trajectory = self._run
        signals = simulation.whole_run(*given, trajectory.states, trajectory.costs)
        return replace(signals, cost=self.value(objective))

    def of_block(self, block: Block) -> "Evaluation":
        """The evaluation of one block of the cases. It shares all that is solved here."""
        if block.cases is None:
            return self
        given, trajectory = (self.grid, self.target, self.synthesis), None
        if self._trajectory is None:
            with suppress(SolveError):  # A doubtful run is judged together with all other cases.
                trajectory = simulation.solve(block.model, *given)
        if trajectory is None:
            with self._all_cases_lock:
                trajectory = block.part_of(self.trajectory)
        part = copy(self)
        part.model, part._trajectory = block.model, trajectory
        return part

    def _over_cases(self, objective: Traced | None, function: Callable[[Simulated], Any]) -> Any:
        """`function` of the run of all cases.

        The quadratic cost is a sum over the cases, so it is found block by block. Each block's
        trajectory is then dropped, and the memory does not grow with the cases.
        """
        if objective is not None:
            return function(self._run)
        blocks = blocks_of(self.model)
        return add(*map_on_threads(lambda block: function(self.of_block(block)._run), blocks))

    @property
    def loop_arrays(self) -> Any:
        """What linear analysis reads. It takes the place of solve 3."""
        if self._loop_arrays is None:
            self._loop_arrays = self.synthesis.riccati.linear_loop(self.synthesis.gains)
        return self._loop_arrays

    def loop_gradient(self, seed: Any) -> Any:
        """df/dd from the derivatives of f in `loop_arrays`."""
        return self.gradient(self.synthesis.riccati.linear_loop_adjoint(self.synthesis.gains, seed))

    @property
    def with_half_steps(self) -> "Evaluation":
        """The same design, simulated with half the time step. This gives no gradients."""
        if self._with_half_steps is None:
            first = simulation.first_states(self.model, self.target.at, self.synthesis.gains)
            given = self.model, self.grid, self.target, self.synthesis.gains, first
            twin = copy(self)
            twin._trajectory = continuation.with_half_steps(*given)
            self._with_half_steps = twin
        return self._with_half_steps

    def zero_seed(self) -> OperatingPoint:
        return jax.tree.map(np.zeros_like, self.target.at)

    @property
    def _run(self) -> Simulated:
        trajectory = self.trajectory
        return self.model, self.grid, self.target.at, self.synthesis.gains, trajectory
