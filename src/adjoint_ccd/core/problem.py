"""The co-design problem, as users pose it."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from adjoint_ccd.arrays import copied, is_traced, require_finite
from adjoint_ccd.core import summaries
from adjoint_ccd.core.backends.base import Backend
from adjoint_ccd.core.backends.dense import Dense
from adjoint_ccd.core.backends.sparse import Sparse
from adjoint_ccd.core.controllers.base import Controller, frozen
from adjoint_ccd.core.design import as_design, identity, layout, shown
from adjoint_ccd.core.evaluation import Evaluation
from adjoint_ccd.core.linear import LinearLoop, linear_loop
from adjoint_ccd.core.memory import explaining_exhaustion
from adjoint_ccd.core.metric import Metric, require_finite_result
from adjoint_ccd.core.model import Extent, Model
from adjoint_ccd.core.names import Names, as_names
from adjoint_ccd.core.problem_metrics import (
    Cost,
    LinearMetric,
    RunMetric,
    SteadyMetric,
)
from adjoint_ccd.core.reading import read_model
from adjoint_ccd.core.results import Adjoint, Run, completed
from adjoint_ccd.core.settings import Settings, is_numbers
from adjoint_ccd.core.smoothness import doubts_of_run, kink_at_target, warn_of
from adjoint_ccd.core.stages.simulation import require_room
from adjoint_ccd.core.tracing import ReadByName, explaining_reverse_mode, trace
from adjoint_ccd.errors import InputError, SolveError
from adjoint_ccd.matrix.weights import takes_no_R

Objective = Callable[[Run, Any], Any]


class Problem:
    """A plant x' = dynamics(x, u, d), the target that its controller holds, and a cost.

    The cost is the integral of the loss (z - z*)'Q (z - z*) + v'S v, where v = u - u*. By default
    z is the state, the law is LQR's, and the integral is the paper's sum over forward Euler steps.

    The design d is a vector, or a dict of numbers and arrays. Every function of d gets it as it was
    given, and gradients come back in the same form.

    Arrays and the controller are copied when the problem is posed. All functions are read together
    at the first call, and later changes to what they read have no effect: see `replace`.

    Args:
        dynamics: A function written with jax.numpy, or a `StagedDynamics`.
        x_target, u_target: Each entry is a number, a function of d, or `Free(guess)`, and
            `Free(vector)` is many. A passive plant has `u_target=[]`.
        Q, S: Weights on z and v: a matrix, a diagonal, a scalar or a function of d.
        x0: The absolute initial state, one per row if several, or a function of d. The target
            unless given.
        dt, steps: Time step and number of steps. Without them nothing is simulated, and there are
            only steady and linear metrics.
        controller: `LQR()` unless given; or any other `Controller`.
        integrator: "euler", "rk4" or "sdirk2" (implicit, for stiff plants).
        x0_weights: Each case's weight in the cost; equal and adding up to 1 unless given.
        objective: `objective(run, d)`, in jax.numpy, to be the cost in place of the quadratic one.
        w_target: Outside inputs w at the target, with entries as in `x_target`. With it the
            dynamics, `sensor` and `outputs` take (x, u, d, w), and without it (x, u, d).
        disturbance: The absolute w in a simulation: a function of (t, d) or a `Signal`. Several
            cases are rows of its value, or a list of such disturbances.
        noise: The intensity of white noise on w, in the forms of Q. It shapes the Kalman filter
            and the linear metrics, and is not simulated.
        sensor: Gives y, which is all that the controller sees. The state unless given.
        outputs: Gives z. The state unless given.
        finite_horizon: The cost is meant to end at dt * steps, so no check asks for a longer run.
        allow_unstable: The loop may be unstable at its target on purpose, as an oscillator is. No
            check then objects to its growth, or asks for a longer run.
        sparse: True, or the pattern of the Jacobian in x, for a plant with many states. It takes
            a few `outputs`, LQR and "sdirk2", and forms nothing of size n by n.
        mass: M of M x' = dynamics(x, u, d): a matrix, sparse or not, a diagonal, a scalar or a
            function of d.
        names: What tables, plots and errors call the entries of any of x, u, w, y and z, as in
            {"x": ["angle", "rate"], "u": ["torque"]}.
    """

    cost: Metric
    names: Names

    @takes_no_R
    def __init__(
        self,
        dynamics: Callable[..., Any],
        x_target: Any,
        u_target: Any,
        Q: Any,
        S: Any,
        x0: Any = None,
        dt: float | None = None,
        steps: int | None = None,
        *,
        controller: Controller | None = None,
        integrator: str = "euler",
        x0_weights: Any = None,
        objective: Objective | None = None,
        w_target: Any = None,
        disturbance: Any = None,
        noise: Any = None,
        sensor: Callable[..., Any] | None = None,
        outputs: Callable[..., Any] | None = None,
        finite_horizon: bool = False,
        sparse: Any = False,
        mass: Any = None,
        names: Mapping[str, Sequence[str]] | None = None,
        allow_unstable: bool = False,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name != "self"}
        self._arguments = copied(arguments) | {"controller": frozen(controller)}
        self._given_controller, self._settings = controller, Settings(self._arguments)
        for name in ("finite_horizon", "allow_unstable"):
            if not isinstance(arguments[name], bool | np.bool_):
                raise InputError(f"{name} must be True or False, got {arguments[name]!r}.")
        self.finite_horizon, self.allow_unstable = bool(finite_horizon), bool(allow_unstable)
        self.names = as_names(names, self._settings.target.sizes, set(self._settings.given))
        self._backend: Backend = Sparse(self._settings) if self._settings.is_sparse else Dense()
        self._models: dict[Hashable, Model] = {}  # one for each shape of design
        self._latest: Evaluation | None = None
        self.cost = Cost(self, objective or (lambda run, d: run.cost), (getattr, (self, "cost")))

    def __repr__(self) -> str:
        return summaries.problem(self)

    def __getstate__(self) -> dict[str, Any]:
        """All but what is traced and compiled. A copy reads the functions for itself."""
        made = "_settings", "_backend", "_models", "_latest", "cost"
        return {name: value for name, value in vars(self).items() if name not in made}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Problem.__init__(self, **state["_arguments"])
        vars(self).update(state)

    @property
    def dynamics(self) -> Callable[..., Any]:
        return self._arguments["dynamics"]

    @property
    def dt(self) -> float | None:
        return float(self._settings.grid.dt) if self._settings.grid else None

    @property
    def steps(self) -> int | None:
        return self._settings.grid.steps if self._settings.grid else None

    @takes_no_R
    def replace(self, **changes: Any) -> "Problem":
        """The same problem with some arguments changed.

        If only numbers change, it keeps this one's model and compiled code, as long as those fit.
        Otherwise, as with no changes at all, every function and the controller are read anew.
        """
        if unknown := sorted(changes.keys() - self._arguments.keys()):
            raise InputError(f"Problem has no argument {unknown}; it has {list(self._arguments)}.")
        if changes and all(is_numbers(name, value) for name, value in changes.items()):
            twin = Problem(**self._arguments | changes)
            if twin._settings.structure == self._settings.structure:
                twin._models, twin._given_controller = self._models, self._given_controller
                return twin
        return Problem(**self._arguments | {"controller": self._given_controller} | changes)

    def analyze(self, d: Any) -> Run:
        """Simulate the design d: the equilibrium, the controller and the trajectory.

        The signals are NumPy arrays of shape (steps + 1, entries), or (cases, steps + 1, entries).
        """
        with self._evaluating(d, Extent.OBJECTIVE) as evaluation:
            require_room(evaluation.model, evaluation.grid, with_signals=True)
            run = jax.tree.map(
                np.array, evaluation.run(evaluation.model.functions.get("objective"))
            )
            for name in "yz":
                if (rows := getattr(run, name)) is not None:
                    require_finite(f"In the simulation, {name}", rows, SolveError)
            require_finite_result(run.cost)
            warn_of(self.names, doubts_of_run(evaluation, with_gradient=False))
        run = completed(replace(run, cost=float(run.cost), names=self.names))
        run._signals()  # the numbers of readings and outputs must be those of their names
        return run

    def linearize(self, d: Any) -> LinearLoop:
        """The closed loop linearized at the target of the design d: e' = (J + G W) e under LQR."""
        self._require_continuous()
        if is_traced(d):
            raise InputError("problem.linearize has no derivatives. Use problem.linear_metric.")
        with self._evaluating(d, Extent.LOOP) as evaluation:
            loop = linear_loop(jax.tree.map(np.array, evaluation.loop_arrays))
            warn_of(self.names, [kink_at_target(evaluation)])
        loop._names = self.names
        return loop

    def cost_and_gradient(self, d: Any) -> tuple[float, Any]:
        """The cost f, and df/dd in the form of d, from three solves and three adjoints."""
        return self.cost.value_and_gradient(d)

    def adjoint(self, d: Any) -> Adjoint:
        """The three adjoint variables, and each stage's share of the gradient."""
        with self._evaluating(d, Extent.OBJECTIVE) as evaluation:
            objective = evaluation.model.functions.get("objective")
            result = jax.tree.map(np.array, evaluation.adjoint(objective))
            require_finite_result(result.cost, result.gradient)
            warn_of(self.names, doubts_of_run(evaluation, with_gradient=True))
        gradient, shares = shown(result.gradient), shown(result.shares)
        return replace(result, cost=float(result.cost), gradient=gradient, shares=shares)

    def equilibrium(self, d: Any) -> tuple[np.ndarray, np.ndarray]:
        """x* and u* of r(x*, u*, d) = 0, with shapes (n,) and (m,)."""
        with self._evaluating(d, Extent.PLANT) as evaluation:
            return evaluation.model.split(np.array(evaluation.target.at.point))[:2]

    def metric(self, function: Objective) -> Metric:
        """`function(run, d)` as a function of d, for an objective or a constraint."""
        return RunMetric(self, function, (Problem.metric, (self, function)))

    def steady_metric(self, function: Callable[[Any, Any, Any], Any]) -> Metric:
        """`function(x_target, u_target, d)` as a function of d. It needs only the equilibrium."""
        return SteadyMetric(self, function, (Problem.steady_metric, (self, function)))

    def linear_metric(self, function: Callable[[LinearLoop, Any], Any]) -> Metric:
        """`function(loop, d)` as a function of d, with the loop of `linearize`."""
        self._require_continuous()
        return LinearMetric(self, function, (Problem.linear_metric, (self, function)))

    def _require_continuous(self) -> None:
        if (controller := self._settings.controller).period is not None:
            raise InputError(
                f"Linear analysis is in continuous time, but {type(controller).__name__} is a "
                "sampled controller. Simulate it, or analyse a continuous one such as ccd.LQR()."
            )

    def _design(self, d: Any) -> Any:
        if jax.dtypes.canonicalize_dtype(float) != np.float64:
            raise InputError(
                'float64 is switched off. Call jax.config.update("jax_enable_x64", True).'
            )
        return as_design("The design d", d)

    def _model(self, d: Any, needed: Extent) -> Model:
        """The functions as they were first read for a design of this shape, with our numbers."""
        settings, key = self._settings, layout(d)
        if (model := self._models.get(key)) is None:  # of threads that race, all get the first's
            model = self._models.setdefault(key, read_model(settings, self._backend, d, needed))
        if model.extent < needed:
            model = self._models[key] = read_model(settings, self._backend, d, needed)
        if model.settings is settings:
            return model
        return replace(model, settings=settings, numbers=settings.numbers)

    def _evaluation(self, model: Model, d: Any) -> Evaluation:
        """The latest one if it is at this design, so that the cost and the metrics share it.

        An outside model may have been changed since, so with one each call gets its own.
        """
        if model.calls_python:
            return Evaluation(model, d)
        latest = self._latest
        if not (
            latest and latest.model.kernels is model.kernels and identity(latest.d) == identity(d)
        ):
            latest = self._latest = Evaluation(model, d)
        return latest

    @contextmanager
    def _evaluating(self, d: Any, needed: Extent) -> Iterator[Evaluation]:
        if is_traced(d := self._design(d)):
            raise InputError(
                "This method has no derivatives, and gives NumPy arrays. Under jit, grad or vmap, "
                "use problem.cost or a metric of the problem."
            )
        with self._solving():
            yield self._evaluation(self._model(d, needed), d)

    @contextmanager
    def _solving(self) -> Iterator[None]:
        """Around all solves. They run at once, also if a user's jit is tracing the caller."""
        with (
            jax.core.eval_context(),
            self.names.in_errors(),
            explaining_reverse_mode(),
            explaining_exhaustion(),
        ):
            yield


def reads_names(objective: Any, size: int) -> bool:
    """Whether a function of d, or the functions of a problem or a metric, take d for a dict."""
    problem = objective.problem if isinstance(objective, Metric) else objective
    try:
        if isinstance(problem, Problem):
            problem._model(np.ones(size), Extent.LOOP)
        else:
            trace("It", objective, lambda value: None, d=np.ones(size))
    except InputError as error:  # any other is met again at the first analysis
        return isinstance(error, ReadByName)
    return False
