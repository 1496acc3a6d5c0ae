"""Stage 2: the controller's Riccati equations on the linearized plant, and their adjoints."""

from dataclasses import replace
from inspect import signature
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.core.cases import Cases
from adjoint_ccd.core.controllers.base import Controller, gives, is_state_feedback
from adjoint_ccd.core.model import Model
from adjoint_ccd.core.plant import AboutTarget, Plant
from adjoint_ccd.core.stages.closed_loop import ClosedLoop, Wiring, refuse_algebraic_loop
from adjoint_ccd.core.stages.equilibrium import KINK_REMEDY, Equilibrium, Linearization
from adjoint_ccd.core.weights import Weights
from adjoint_ccd.errors import InputError, SolveError
from adjoint_ccd.matrix import conserved
from adjoint_ccd.matrix.riccati import Riccati
from adjoint_ccd.runtime.compiling import ONCE
from adjoint_ccd.runtime.guard import guarded, reads
from adjoint_ccd.runtime.host import confirmed, is_traced, on_host
from adjoint_ccd.runtime.inputs import lacking_definiteness, require_finite, symmetric
from adjoint_ccd.runtime.part import Part, program


class Inputs(NamedTuple):
    """What the closed loop depends on, each treated as independent of the others."""

    d: Any
    point: Any
    jacobian: Any
    equations: tuple[Riccati, ...]
    solutions: tuple[Any, ...]


class Synthesis(Part):
    plant: Plant

    def __init__(
        self, equilibrium: Equilibrium, controller: Controller, weights: Weights, cases: Cases
    ) -> None:
        self.equilibrium, self.plant = equilibrium, equilibrium.plant
        self.controller, self.weights, self.cases = controller, weights, cases

    def solve(self, d: Any, target: Linearization) -> Inputs:
        """P of each of the controller's equations."""
        equations, evidence = self._posed(d, target.point, target.jacobian)
        point, equations = confirmed(
            (target.point, equations), self._confirm, target.point, equations, evidence
        )
        solutions = tuple(on_host(self.controller.solve, each.A.shape, each) for each in equations)
        inputs = Inputs(d, point, target.jacobian, equations, solutions)
        if is_state_feedback(self.controller):
            return inputs
        return confirmed(inputs, self._confirm_law, *self._gains_and_echo(inputs))

    def adjoint(self, inputs: Inputs, seeds: Inputs) -> tuple[tuple[Any, ...], Inputs]:
        """Psi of each equation, by one Lyapunov solve, and the seeds with what that adds."""
        Psi, by_equations = [], []
        for each, P, by_each, by_P in zip(*inputs[3:], *seeds[3:], strict=True):
            shapes = [P.shape, each.A.shape, each.B.shape]
            psi, by_A, by_B = on_host(conserved.adjoint, shapes, each, P, by_P)
            if is_traced(by_A) or by_A.any():
                by_each = replace(by_each, A=by_each.A + by_A, B=by_each.B + by_B)
            Psi.append(psi)
            by_equations.append(by_each)
        return tuple(Psi), seeds._replace(equations=tuple(by_equations))

    def pull_back(self, inputs: Inputs, inner: Any, Psi: tuple, seeds: Inputs) -> tuple[Any, Any]:
        """Carry Psi, and the seeds on the linearized plant, back to d and to the target.

        This contracts the second derivatives of the dynamics, the sensor and the outputs with
        those seeds, without ever forming them.
        """

        def pose(d: Any, point: Any) -> tuple:
            jacobian = self.equilibrium.linearize(point, self.plant.prepare(d), inner).jacobian
            equations = self._equations(self.model(d, point, jacobian), d)
            residuals = map(Riccati.residual, equations, inputs.solutions)
            return tuple(residuals), equations, jacobian

        return jax.vjp(pose, inputs.d, inputs.point)[1]((Psi, seeds.equations, seeds.jacobian))

    def model(self, d: Any, point: Any, jacobian: Any) -> Model:
        plant = self.plant
        x, u, w = plant.split(point)

        def slopes(name: str) -> tuple[Any, Any, Any]:
            if name not in plant.observers:
                return plant.split(jnp.eye(plant.n, len(point)))
            return plant.split(
                jax.jacfwd(lambda at: plant.observe(name, *plant.split(at), d))(point)
            )

        outputs = C, D, _ = slopes("outputs")
        weights = self.weights(d, len(C))
        Q, S, N = symmetric(weights["Q"]), symmetric(weights["S"]), None
        if "outputs" in plant.observers:
            if reads(lambda u: plant.observe("outputs", x, u, w, d), u):
                self._require_cross_weight()
                S, N = S + symmetric(D.T @ Q @ D), C.T @ Q @ D
            Q = symmetric(C.T @ Q @ C)
        lower, upper = self.controller.bounds(plant.m)
        matrices = *plant.split(jacobian), *slopes("sensor")
        return Model(*matrices, outputs, Q, S, N, weights.get("noise"), (lower - u, upper - u))

    def close(self, inputs: Inputs) -> tuple[ClosedLoop, Model]:
        """The loop that the solved equations give, and the linearized plant."""
        d, controller, model = inputs.d, self.controller, self.model(*inputs[:3])
        solved = list(zip(inputs.equations, inputs.solutions, strict=True))
        name = f"{type(controller).__name__}.synthesize"
        if not isinstance(gains := guarded(name, controller.synthesize)(model, d, solved), dict):
            raise InputError(f"{name} must return a dict of arrays, got {gains!r}.")
        gains = jax.tree.map(lambda gain: jnp.asarray(gain, float), gains)
        plant = AboutTarget.at(self.plant, d, inputs.point)
        weights = self.weights(d, len(model.outputs[0]))
        wiring = Wiring(controller, model.n, controller.state_count(model), model.m)
        # State feedback's `control` keeps to the limits by itself.
        clipped = controller.limits is not None and not is_state_feedback(controller)
        limits, starts = model.limits if clipped else None, self.cases.starts(plant)
        return ClosedLoop(wiring, plant, gains, limits, weights["Q"], weights["S"], starts), model

    def _equations(self, model: Model, d: Any) -> tuple[Riccati, ...]:
        name = f"{type(self.controller).__name__}.equations"
        given = guarded(name, self.controller.equations)(model, d)
        equations = tuple(given) if isinstance(given, list | tuple) else (given,)
        if not all(isinstance(equation, Riccati) for equation in equations):
            raise InputError(f"{name} must return a list of ccd.Riccati(...), got {given!r}.")
        return jax.tree.map(lambda matrix: jnp.asarray(matrix, float), equations)

    @program(ONCE)
    def _posed(self, d: Any, point: Any, jacobian: Any) -> tuple[tuple, dict]:
        """The equations, and all else that is confirmed before they are solved."""
        model, plant = self.model(d, point, jacobian), AboutTarget.at(self.plant, d, point)
        weights = self.weights(d, len(model.outputs[0]))
        slopes = {"sensor": (model.C, model.D, model.F), "outputs": model.outputs}
        inverts_S = "outputs" in plant.observed and gives(self.controller, "equation")
        return self._equations(model, d), {
            "weights": {name: weights[name] for name in self.weights.moving},
            "starts": self.cases.starts(plant),
            "observed": {name: (value, slopes[name]) for name, value in plant.observed.items()},
            "S": model.S if inverts_S else None,
        }

    @program(ONCE)
    def _gains_and_echo(self, inputs: Inputs) -> tuple[Any, Any]:
        loop, model = self.close(inputs)
        return loop.gains, loop.linearized(model.pushed()).D[len(loop.Q) :]

    def _confirm(self, point: Any, equations: tuple[Riccati, ...], evidence: dict) -> None:
        self.weights.confirm(evidence["weights"])
        require_finite("x0(d)", evidence["starts"], SolveError)
        for name, (value, slopes) in evidence["observed"].items():
            require_finite(f"At the target, {name}", value, SolveError)
            if not all(np.isfinite(matrix).all() for matrix in slopes):
                raise SolveError(
                    f"A derivative of the {name} is NaN or infinite at the target. {KINK_REMEDY}"
                )
        if evidence["S"] is not None and (fault := lacking_definiteness(evidence["S"])):
            raise SolveError(
                f"The weight on the controls, S with what Q puts on them through the outputs, must "
                f"be positive definite, but is {fault}. Give every control a positive weight in S."
            )
        if not all(np.isfinite(matrix).all() for matrix in jax.tree.leaves(equations)):
            raise SolveError(
                "The controller's model of the plant is NaN or infinite at this design. Shorten "
                "its period, or check its disturbance matrix."
            )
        if self.controller.limits is not None:
            self._confirm_within_limits(self.plant.split(point)[1])

    def _confirm_within_limits(self, u: np.ndarray) -> None:
        lower, upper = self.controller.bounds(len(u))
        if not ((lower < u) & (u < upper)).all():
            raise SolveError(
                f"The control that holds the target, {u}, is not strictly within the limits "
                f"{lower} to {upper}. Widen them: they are absolute, not deviations."
            )

    def _confirm_law(self, gains: dict, echo: np.ndarray) -> None:
        self.controller.confirm(gains)
        refuse_algebraic_loop(echo)

    def _require_cross_weight(self) -> None:
        try:
            signature(self.controller.equation).bind_partial(N=None)
        except TypeError:
            raise InputError(
                f"The outputs depend on the controls, which gives a cross weight N, but the method "
                f"equation of {type(self.controller).__name__} takes none. Give it an argument "
                "N=None, and pass that on to ccd.Riccati."
            ) from None
