"""The dense back end: full matrices, any controller and integrator, up to thousands of states."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from adjoint_ccd.core.backends.base import Seeds, Target
from adjoint_ccd.core.closed_loop import ClosedLoop, refuse_algebraic_loop
from adjoint_ccd.core.controllers.base import Gains
from adjoint_ccd.core.design import add
from adjoint_ccd.core.kernels import kernel, stepping_kernel
from adjoint_ccd.core.linear import Matrices, loop_matrices, require_finite_loop
from adjoint_ccd.core.model import Model, OperatingPoint
from adjoint_ccd.core.stages import simulation
from adjoint_ccd.errors import SolveError
from adjoint_ccd.matrix import conserved
from adjoint_ccd.matrix.dense import LeastSquares
from adjoint_ccd.matrix.lyapunov import one_thread
from adjoint_ccd.matrix.riccati import Riccati
from adjoint_ccd.matrix.weights import symmetric


class Dense:
    """See `Backend`."""

    integrate = staticmethod(simulation.integrate)
    sweep = staticmethod(simulation.sweep)

    def linearize(self, model: Model, at: OperatingPoint, inner_nearby: Any = None) -> Target:
        guess = None
        if getattr(model.settings.given["dynamics"], "zero_is_none", False):
            zeros = jax.tree.map(
                lambda z: np.zeros(z.shape, z.dtype), model.functions["solve"].result
            )
            guess = zeros if inner_nearby is None else inner_nearby
        return Target(at, *_linearize(model, at, guess))

    def least_squares(self, jacobian: np.ndarray, free: np.ndarray) -> LeastSquares:
        return LeastSquares(jacobian[:, free], row_sizes=abs(jacobian).max(axis=1))

    def solve_riccati(self, model: Model, target: Target) -> "DenseRiccati":
        return DenseRiccati(model, target)


@stepping_kernel
def _linearize(model: Model, at: OperatingPoint, guess: Any) -> tuple[Any, Any, Any]:
    inner = model.inner(at, *model.split(at.point), guess)
    return *model.rate_and_jacobian(at, inner), inner


class GainInputs(NamedTuple):
    """What the gains are made from, or the derivatives of f in these."""

    jacobian: Any
    equations: tuple[Riccati, ...]
    solutions: tuple[Any, ...]  # P of each equation


class DenseRiccati:
    """Each of the controller's equations, solved by `matrix/riccati.py`. See `RiccatiSolution`."""

    solved: Sequence[tuple[Riccati, np.ndarray]]
    mass: Any = None

    def __init__(self, model: Model, target: Target) -> None:
        equations = _equations(model, target.at, target.jacobian)
        if not all(np.isfinite(matrix).all() for matrix in jax.tree.leaves(equations)):
            raise SolveError(
                "The controller's model of the plant is NaN or infinite at this design. If the "
                "controller is sampled, shorten its period. For HInfinity, check the disturbance "
                "matrix. For a controller of your own, check the matrices of its equations."
            )
        solve = model.settings.controller.solve
        solutions = tuple(np.asarray(solve(equation), float) for equation in equations)
        self._model, self._at, self._inner = model, target.at, target.inner
        self._matrices = GainInputs(target.jacobian, equations, solutions)
        self.solved = list(zip(equations, solutions, strict=True))

    def gains(self) -> Gains:
        gains, feedthrough = _gains(self._model, self._at, self._matrices)
        if feedthrough is not None:
            refuse_algebraic_loop(feedthrough)
        return gains

    def gains_adjoint(self, seeds: Seeds) -> tuple[OperatingPoint, GainInputs]:
        direct, by_riccati = _gains_adjoint(self._model, self._at, self._matrices, seeds.gains)
        if seeds.plant is not None:
            by_riccati = by_riccati._replace(jacobian=by_riccati.jacobian + seeds.plant)
        return direct, by_riccati

    def solve_lyapunov(self, seeds: GainInputs) -> tuple[tuple, GainInputs]:
        """Psi of each equation. If the plant conserves something, A and B get more seeds."""
        Psi, by_equations = [], []
        for (equation, P), by_equation, by_P in zip(
            self.solved, seeds.equations, seeds.solutions, strict=True
        ):
            psi, by_A, by_B = conserved.adjoint(equation, P, by_P)
            Psi.append(psi)
            by_equations.append(
                replace(by_equation, A=by_equation.A + by_A, B=by_equation.B + by_B)
            )
        return tuple(Psi), seeds._replace(equations=tuple(by_equations))

    def residual_adjoint(self, Psi: tuple, seeds: GainInputs) -> OperatingPoint:
        if not self.solved and not seeds.jacobian.any():  # then f needs no second derivatives
            return jax.tree.map(np.zeros_like, self._at)
        by_equations = tuple(
            add(seed, _residual_partials(equation, P, psi))
            for (equation, P), psi, seed in zip(self.solved, Psi, seeds.equations, strict=True)
        )
        return _plant_adjoint(self._model, self._at, self._inner, by_equations, seeds.jacobian)

    def linear_loop(self, gains: Gains) -> Matrices:
        matrices = _linear_loop(self._model, self._at, gains, self._matrices.jacobian)
        require_finite_loop(matrices)
        return matrices

    def linear_loop_adjoint(self, gains: Gains, seed: Matrices) -> Seeds:
        return _linear_loop_adjoint(self._model, self._at, gains, self._matrices.jacobian, seed)


def _pose(model: Model, at: OperatingPoint, jacobian: Any) -> tuple[Riccati, ...]:
    return model.functions["equations"](model.linear_plant(at, jacobian), at.d)


def _synthesize(model: Model, at: OperatingPoint, matrices: GainInputs) -> Gains:
    solved = list(zip(matrices.equations, matrices.solutions, strict=True))
    return model.functions["synthesize"](model.linear_plant(at, matrices.jacobian), at.d, solved)


_equations = kernel(_pose)
_linear_loop = kernel(loop_matrices)


@kernel
def _gains(model: Model, at: OperatingPoint, matrices: GainInputs) -> tuple[Gains, Any]:
    """The gains and, with a sensor, the direct feedthrough from the controls to themselves."""
    gains = _synthesize(model, at, matrices)
    if "sensor" not in model.functions:
        return gains, None
    plant = model.linear_plant(at, matrices.jacobian).with_input_disturbance()
    return gains, ClosedLoop.of(model, at, gains).linearized(plant).D[model.size("outputs") :]


@kernel
def _gains_adjoint(model: Model, at: OperatingPoint, matrices: GainInputs, seed: Gains) -> tuple:
    return jax.vjp(lambda *given: _synthesize(model, *given), at, matrices)[1](seed)


def _residual_partials(equation: Riccati, P: np.ndarray, Psi: np.ndarray) -> Riccati:
    """The derivatives of Psi : R in the equation's matrices at fixed P, as in equation (8).

    The gain W is held fixed too, since the residual R is stationary in it.
    """
    with one_thread(len(P)), np.errstate(all="ignore"):  # the gradient is checked at the end
        W, Psi = equation.gain(P), symmetric(Psi)
        by_A = 2 * P @ ((equation.A + equation.B @ W) @ Psi if equation.discrete else Psi)
        by_N = None if equation.N is None else 2 * Psi @ W.T
        return replace(equation, A=by_A, B=by_A @ W.T, Q=Psi, S=W @ Psi @ W.T, N=by_N)


@kernel
def _plant_adjoint(
    model: Model, at: OperatingPoint, inner: Any, by_equations: tuple, by_jacobian: Any
) -> OperatingPoint:
    """Carry the seeds on the equations and on the Jacobian on to d and the target.

    J and G are first derivatives of the dynamics. One reverse pass through them contracts the
    second derivatives with the seeds, and never forms those.
    """

    def linearized(at: OperatingPoint) -> tuple:
        jacobian = model.rate_and_jacobian(at := model.fixing_numbers(at), inner)[1]
        return _pose(model, at, jacobian), jacobian

    return jax.vjp(linearized, at)[1]((by_equations, by_jacobian))[0]


@kernel
def _linear_loop_adjoint(
    model: Model, at: OperatingPoint, gains: Gains, jacobian: Any, seed: Matrices
) -> Seeds:
    return Seeds(
        *jax.vjp(lambda *given: loop_matrices(model, *given), at, gains, jacobian)[1](seed)
    )
