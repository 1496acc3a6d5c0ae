"""The co-design problem, as users pose it."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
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
from adjoint_ccd.core.blocks import Task
from adjoint_ccd.core.controllers.base import Controller, frozen
from adjoint_ccd.core.design import as_design, identity, layout, shown
from adjoint_ccd.core.evaluation import Evaluation
from adjoint_ccd.core.linear import LinearLoop, linear_loop
from adjoint_ccd.core.linear_metric import LinearMetric
from adjoint_ccd.core.memory import explaining_exhaustion
from adjoint_ccd.core.metric import Metric, require_finite_result
from adjoint_ccd.core.model import Extent, Model
from adjoint_ccd.core.names import Names, as_names
from adjoint_ccd.core.problem_metrics import (
    Cost,
    RunMetric,
    SteadyMetric,
)
from adjoint_ccd.core.reading import read_model
from adjoint_ccd.core.results import Adjoint, Run, completed
from adjoint_ccd.core.scenario_evaluation import Evaluations
from adjoint_ccd.core.scenario_results import Loops, Runs, with_scenarios
from adjoint_ccd.core.scenarios import Scenarios
from adjoint_ccd.core.settings import Settings, is_numbers
from adjoint_ccd.core.smoothness import kink_at_rest, warn_of, warnings_of_run
from adjoint_ccd.core.stages.simulation import require_room
from adjoint_ccd.core.tracing import NamedDesignError, explaining_reverse_mode, trace
from adjoint_ccd.core.workers import in_each_scenario
from adjoint_ccd.errors import InputError, SolveError
from adjoint_ccd.matrix.weights import takes_no_R

Objective = Callable[[Run, Any], Any]


class Problem:
    r"""A co-design problem: a plant, the target that its controller holds, and a cost.

    The plant has n states x and m controls u, and it depends on the design d:

    .. math:: \dot x = r(x, u, d)

    At each design, the problem finds the target :math:`(x^*, u^*)`, which is an equilibrium of the
    plant. It then designs the controller on the plant linearized there, and simulates the nonlinear
    closed loop from `x0`. The cost f is the integral of the loss over the horizon T, which is
    `dt * steps`:

    .. math:: f = \int_0^T [(z - z^*)^T Q (z - z^*) + v^T S v] dt

    Here :math:`v = u - u^*`. The outputs z are the state, unless you give `outputs`.

    The design d is a vector, or a dict of numbers and arrays (see docs/how-to/named-designs.md).
    Each of your functions gets d in the form that you gave, and gradients come back in that form.
    If there is nothing to design, pass `[]`. Write your functions with `jax.numpy`. Lists and NumPy
    arrays are accepted wherever an array is, and a function may return a column in place of a
    vector. Any consistent set of units will do.

    Arrays and the controller are copied when the problem is made. All functions are read together
    at the first call, so a later change to a global variable that they use has no effect. See
    `replace` and docs/explanation/tracing.md. A problem and its metrics can be pickled and
    deep-copied if its functions can.

    Args:
        dynamics: The function `dynamics(x, u, d)`, which returns the rate r with shape (n,). It may
            also be a `StagedDynamics`.
        x_target: The n states at the target. Each entry is a number, a function of d, or a `Free`
            entry that is solved for.
        u_target: The m controls at the target, with entries as in `x_target`. A passive plant has
            `u_target=[]`. It takes no controller, and `S` is ignored.
        Q: The weight on the outputs. It is a symmetric matrix, a vector for the diagonal, a scalar
            that multiplies the identity, or a function of d that returns one of these.
        S: The weight on the controls, which textbooks call R. It takes the same forms as `Q`, and
            must be positive definite. It may be zero if `Q` weights the controls through `outputs`,
            or if the controller solves no Riccati equation.
        x0: The initial state, with shape (n,), or a function of d that returns it. It is absolute,
            and not a deviation from the target. With shape (cases, n), each row starts a simulation
            of its own, which is called a case. The default is the target.
        dt: The time step, in the unit of time of the dynamics.
        steps: The number of time steps. Without `dt` and `steps` nothing is simulated, and only
            `equilibrium`, `linearize`, `steady_metric` and `linear_metric` are available.
        controller: A `Controller`. The default is `LQR()`.
        integrator: The method that takes the time steps. The default, `"euler"`, is forward Euler,
            of order 1. Its cost is `dt` times the sum of the loss at steps 1 to `steps`, as in the
            paper. `"rk4"` is the classical Runge-Kutta method, of order 4, which allows long steps.
            `"sdirk2"` is an implicit, L-stable method of order 2, for stiff plants. These two
            integrate the loss with their own quadrature.
        x0_weights: The weight of each case in the cost, with shape (cases,). No weight may be
            negative, and the weights are not normalized. The default is 1 / cases for each.
        objective: A function `objective(run, d)` of a `Run` and the design. It returns one number,
            which replaces the quadratic cost.
        w_target: The k outside inputs w at the target, such as the mean wind, with entries as in
            `x_target`. The one vector w carries loads, references and sensor noise. With
            `w_target`, the functions `dynamics`, `sensor` and `outputs` take `(x, u, d, w)`. All
            cases share one target, so a column given here or for `u_target` is one vector.
        disturbance: The absolute value of w during a simulation. It is a `Signal`, or a function of
            `(t, d)` that returns shape (k,). For several cases, give a list of these, a function
            that returns shape (cases, k), or a `Signal` with a leading axis of cases. Case i starts
            from row i of `x0`. A single start or a single disturbance serves all cases. By default
            w stays at `w_target`.
        noise: The intensity V of white noise on w, whose covariance is :math:`V \delta(t)`. It
            takes the same forms as `Q`. It sets the Kalman filter of `LQG` and the noise metrics of
            `LinearLoop`. The noise is not simulated.
        sensor: The function `sensor(x, u, d)`, which returns the readings y. The controller sees
            only y. The default is the whole state.
        outputs: The function `outputs(x, u, d)`, which returns the outputs z that `Q` weights. The
            default is the state. If z depends on u, the Riccati equation gets a cross weight.
        finite_horizon: Set this to True if the cost is meant to end at `dt * steps`. The checks
            then do not ask for a longer run. The default is False.
        sparse: Set this to True for a plant with very many states, or give the sparsity pattern of
            the Jacobian in x as an (n, n) matrix. No dense n by n matrix is then formed. A sparse
            problem needs a few `outputs`, and takes only `LQR` and `"sdirk2"`. The default is
            False. See docs/how-to/large-models.md.
        mass: The mass matrix M of a plant :math:`M \dot x = r(x, u, d)`. It takes the same forms as
            `Q`, and may also be a sparse matrix. It need not be symmetric, but must not be
            singular. The default is the identity.
        names: The names that tables, plots and error messages give to the entries of any of x, u,
            w, y and z. An example is `{"x": ["angle", "rate"], "u": ["torque"]}`.
        allow_unstable: Set this to True if the loop is meant to be unstable at its target, as an
            oscillator is. The checks then accept its growth, and do not ask for a longer run. The
            default is False.
        scenarios: A `Scenarios`, with the conditions over which the design must work. Their entries
            join the design in d, which must then be a dict. The cost is the weighted mean over the
            scenarios, and each other method gives a result for each scenario. See
            docs/how-to/scenarios.md.
        executor: A `concurrent.futures.Executor`, over whose workers the scenarios are spread. The
            results are the same as without it. A pickled or deep-copied problem has no executor.
            See docs/how-to/parallel.md.

    Attributes:
        cost: The cost as a `Metric`. So `problem.cost(d)` is a JAX function, which works under
            `jax.jit`, `jax.grad`, `jax.jvp` and `jax.vmap`.
        names: The names of the signals. Each of `names.x`, `names.u`, `names.w`, `names.y` and
            `names.z` is a tuple of strings, or None if that signal has no names.
        dt: The time step, or None if nothing is simulated.
        steps: The number of time steps, or None if nothing is simulated.
        dynamics: The argument of that name.
        finite_horizon: The argument of that name.
        allow_unstable: The argument of that name.
        scenarios: The argument of that name.

    Raises:
        InputError: An argument is wrong, the arguments do not go together, or the problem would not
            fit in memory. A mistake inside one of your functions is raised at the first call with a
            design.

    Warns:
        ResultWarning: `Q` is indefinite, so the cost can be negative. A problem says this once.

    Examples:
        A tank leaks at the rate :math:`a x`, and the design is a. The controller is to fill the
        tank from empty to the level 1. Over a long horizon, the cost is the solution of the Riccati
        equation, :math:`P = \sqrt{a^2 + 1} - a`.

        >>> import adjoint_ccd as ccd
        >>> problem = ccd.Problem(
        ...     lambda x, u, d: u - d[0] * x,
        ...     x_target=[1], u_target=[ccd.Free(0)], Q=1, S=1,
        ...     x0=[0], dt=0.1, steps=60, integrator="rk4",
        ... )
        >>> print(f"{problem.cost([0.75]):.3f}")
        0.500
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
        scenarios: Scenarios | None = None,
        executor: Executor | None = None,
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
        self._latest: Evaluation | Evaluations | None = None
        cost = Cost(self, objective or (lambda run, d: run.cost))
        self.cost = cost if scenarios is None else cost.mean()
        self.cost._recipe = getattr, (self, "cost")

    def __repr__(self) -> str:
        return summaries.problem(self)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out all traced and compiled code. A copy reads the functions again."""
        made = "_settings", "_backend", "_models", "_latest", "cost"
        state = {name: value for name, value in vars(self).items() if name not in made}
        return state | {"_arguments": self._arguments | {"executor": None}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Problem.__init__(self, **state["_arguments"])
        vars(self).update(state, _arguments=self._arguments)

    @property
    def dynamics(self) -> Callable[..., Any]:
        return self._arguments["dynamics"]

    @property
    def scenarios(self) -> Scenarios | None:
        return self._settings.scenarios

    @property
    def dt(self) -> float | None:
        return float(self._settings.grid.dt) if self._settings.grid else None

    @property
    def steps(self) -> int | None:
        return self._settings.grid.steps if self._settings.grid else None

    @takes_no_R
    def replace(self, **changes: Any) -> "Problem":
        """Make a problem that differs from this problem in some arguments.

        If only numbers, `names`, `scenarios` or `executor` change, the new problem shares this
        problem's functions as they were first read, and so reuses their compiled code. The
        exception is a number that replaces a function, or that changes the shapes that a function
        is given, as new `steps` do for an `objective`.

        After any other change, all functions and the controller's attributes are read again. So
        call `replace()` with no arguments after you change a global variable that a function uses.

        Args:
            **changes: Any arguments of `Problem`, by name.

        Returns:
            A new `Problem`. This problem is not changed.

        Raises:
            InputError: `Problem` has no such argument, or refuses the new value.

        Examples:
            A start twice as far from the target costs four times as much.

            >>> print(f"{problem.replace(x0=[-1]).cost([0.75]):.3f}")
            2.000
        """
        if unknown := sorted(changes.keys() - self._arguments.keys()):
            raise InputError(f"Problem has no argument {unknown}; it has {list(self._arguments)}.")
        if changes and all(is_numbers(name, value) for name, value in changes.items()):
            twin = Problem(**self._arguments | changes)
            if twin._settings.structure == self._settings.structure:
                twin._models, twin._given_controller = self._models, self._given_controller
                return twin
        return Problem(**self._arguments | {"controller": self._given_controller} | changes)

    def analyze(self, d: Any) -> Run | Any:
        """Find the target, design the controller and simulate the closed loop, at one design.

        This method has no derivatives. To differentiate a function of the run, use `metric`.

        Args:
            d: The design, as a vector or a dict.

        Returns:
            A `Run`, which holds NumPy arrays. With scenarios, the result is a tuple with a `Run`
            for each, of the class `~adjoint_ccd.core.scenario_results.Runs`.

        Raises:
            InputError: The problem has no `dt` and `steps`, one of its functions has a mistake, or
                the call is inside `jax.jit`, `jax.grad` or `jax.vmap`.
            SolveError: At this design, no equilibrium was found, the controller cannot be designed,
                or the simulation blows up.

        Warns:
            ResultWarning: The controller is designed on the linearized plant, but the loop has a
                kink or a jump at the target. See docs/how-to/smoothing.md.

        Examples:
            >>> run = problem.analyze([0.75])
            >>> print(run.W.round(3), run.x.shape, run.x[-1].round(2))
            [[-0.5]] (61, 1) [1.]
        """
        runs = self._results(d, Extent.OBJECTIVE, _analysis)
        return with_scenarios(Runs, runs, self.scenarios)

    def linearize(self, d: Any) -> LinearLoop | Any:
        r"""Linearize the closed loop at its target, at one design.

        Nothing is simulated. Under `LQR` the result is :math:`\dot e = (J + G W) e`, where
        :math:`e = x - x^*`. This method has no derivatives. To differentiate a function of the
        linear loop, use `linear_metric`.

        Args:
            d: The design, as a vector or a dict.

        Returns:
            A `LinearLoop`, which gives the poles, norms and margin. With scenarios, the result is a
            tuple with a loop for each, of the class `~adjoint_ccd.core.scenario_results.Loops`.

        Raises:
            InputError: The controller is sampled, one of the problem's functions has a mistake, or
                the call is inside `jax.jit`, `jax.grad` or `jax.vmap`.
            SolveError: At this design, no equilibrium was found, or the controller cannot be
                designed. Or a scenario has no point of rest, or a control is clipped there.

        Warns:
            ResultWarning: The loop has a kink or a jump at the target.

        Examples:
            The tank's pole is :math:`-\sqrt{a^2 + 1}`.

            >>> print(problem.linearize([0.75]).poles.real.round(3))
            [-1.25]
        """
        self._require_continuous()
        if is_traced(d):
            raise InputError("problem.linearize has no derivatives. Use problem.linear_metric.")
        loops = list(map(linear_loop, self._results(d, Extent.LOOP, _loop_arrays)))
        for loop in loops:
            loop._names = self.names
        return with_scenarios(Loops, loops, self.scenarios)

    def cost_and_gradient(self, d: Any) -> tuple[float, Any]:
        r"""Compute the cost f and its gradient df/dd, at one design.

        The gradient comes from one adjoint solve for each of the three stages: the simulation, the
        Riccati equation and the equilibrium. It is the exact derivative of the cost as it is
        computed, with its time steps. See docs/explanation/theory.md.

        Args:
            d: The design, as a vector or a dict.

        Returns:
            The cost as a float, and the gradient in the same form as d.

        Raises:
            InputError: The problem has no `dt` and `steps`, or one of its functions has a mistake.
            SolveError: A stage fails as in `analyze`, or the gradient is NaN or infinite.

        Warns:
            ResultWarning: The run crosses a jump at a time that depends on the design, so the
                gradient is not the slope of the cost. The warning of `analyze` applies too.

        Examples:
            The tank has :math:`dP/da = a / \sqrt{a^2 + 1} - 1`.

            >>> cost, gradient = problem.cost_and_gradient([0.75])
            >>> print(round(cost, 3), gradient.round(3))
            0.5 [-0.4]
        """
        return self.cost.value_and_gradient(d)

    def adjoint(self, d: Any) -> Adjoint | Any:
        """Compute the gradient together with the adjoint variables of the three stages.

        Use this to see where a gradient comes from. It raises and warns as `analyze` and
        `cost_and_gradient` do.

        Args:
            d: The design, as a vector or a dict.

        Returns:
            An `Adjoint`, which holds NumPy arrays. With scenarios, the result is a list with the
            `Adjoint` of each scenario's own cost.

        Examples:
            >>> adjoint = problem.adjoint([0.75])
            >>> print(adjoint.gradient.round(3), sorted(adjoint.shares))
            [-0.4] ['equilibrium', 'riccati', 'trajectory']
        """
        adjoints = self._results(d, Extent.OBJECTIVE, _adjoint)
        return adjoints[0] if self.scenarios is None else adjoints

    def equilibrium(self, d: Any) -> tuple[np.ndarray, np.ndarray]:
        """Solve :math:`r(x^*, u^*, d) = 0` for the `Free` entries of the target.

        No controller is designed. This method has no derivatives. To differentiate a function of
        the target, use `steady_metric`.

        Args:
            d: The design, as a vector or a dict.

        Returns:
            The state and the control at the target, with shapes (n,) and (m,). With scenarios, each
            has a row for each scenario.

        Raises:
            InputError: The dynamics have a mistake, or the call is inside `jax.jit`, `jax.grad` or
                `jax.vmap`.
            SolveError: The target is not an equilibrium, the solve does not converge, or the
                equations do not determine a `Free` entry.

        Examples:
            The inflow makes up for the tank's leak.

            >>> x_target, u_target = problem.equilibrium([0.75])
            >>> print(x_target, u_target.round(3))
            [1.] [0.75]
        """
        points, (n, m, _) = self._results(d, Extent.PLANT, _target), self._settings.target.sizes
        point = np.array(points[0] if self.scenarios is None else points)
        return point[..., :n], point[..., n : n + m]

    def metric(self, function: Objective) -> Metric:
        r"""Turn a function of the simulation into a differentiable function of the design.

        Use the result as an objective or in a `Constraint`. The problem needs `dt` and `steps`.

        Args:
            function: `function(run, d)`, written with `jax.numpy`. It gets a `Run` and the design,
                and returns a real number or array.

        Returns:
            A `Metric`. If the function returns an array, the gradient is its Jacobian.

        Examples:
            The tank's first inflow is :math:`u^* + P = \sqrt{a^2 + 1}`.

            >>> first_inflow = problem.metric(lambda run, d: run.u[0, 0])
            >>> print(f"{first_inflow([0.75]):.3f}")
            1.250
        """
        return RunMetric(self, function)

    def steady_metric(self, function: Callable[[Any, Any, Any], Any]) -> Metric:
        """Turn a function of the target into a differentiable function of the design.

        Only the equilibrium is solved. No controller is designed, and nothing is simulated. In a
        scenario with unknown entries, the target is the nominal one and d has the true values. For
        the state at which the loop then rests, use `LinearLoop.rest`.

        Args:
            function: `function(x_target, u_target, d)`, written with `jax.numpy`. It gets arrays of
                shapes (n,) and (m,) and the design, and returns a real number or array.

        Returns:
            A `Metric`. If the function returns an array, the gradient is its Jacobian.

        Examples:
            >>> power = problem.steady_metric(lambda x, u, d: u[0] ** 2)
            >>> print(f"{power([0.75]):.4f}")
            0.5625
        """
        return SteadyMetric(self, function)

    def linear_metric(self, function: Callable[[LinearLoop, Any], Any]) -> Metric:
        """Turn a function of the linearized loop into a differentiable function of the design.

        Nothing is simulated, so the problem needs no `dt` and `steps`.

        Args:
            function: `function(loop, d)`, written with `jax.numpy`. It gets the `LinearLoop` of
                `linearize` and the design, and returns a real number or array.

        Returns:
            A `Metric`. If the function returns an array, the gradient is its Jacobian.

        Raises:
            InputError: The controller is sampled. Linear analysis is in continuous time.

        Examples:
            >>> decay_rate = problem.linear_metric(lambda loop, d: -loop.poles.real.max())
            >>> print(f"{decay_rate([0.75]):.3f}")
            1.250
        """
        self._require_continuous()
        return LinearMetric(self, function)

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
        d = as_design("The design d", d)
        return d if self.scenarios is None else self.scenarios._design(d)

    def _joined(self, d: Any) -> Any:
        """A design of the shape that the user's functions get, with any scenario's entries."""
        return d if self.scenarios is None else self.scenarios._joined(d, 0)

    def _model(self, d: Any, needed: Extent) -> Model:
        """The functions as first traced for a design of this shape, with this problem's numbers."""
        settings, key = self._settings, layout(d := self._joined(d))
        if (model := self._models.get(key)) is None:  # racing threads all get the first model
            model = self._models.setdefault(key, read_model(settings, self._backend, d, needed))
        if model.extent < needed:
            model = self._models[key] = read_model(settings, self._backend, d, needed)
        if model.settings is settings:
            return model
        return replace(model, settings=settings, numbers=settings.numbers)

    def _new_evaluation(self, model: Model, d: Any) -> Any:
        """An `Evaluation`, or with scenarios their `Evaluations`."""
        return (Evaluation if self.scenarios is None else Evaluations)(model, d)

    def _evaluation(self, model: Model, d: Any) -> Any:
        """Reuse the latest evaluation if it is at this design, so that metrics share their solves.

        An outside model may have been changed since the last call, so its evaluation is not reused.
        """
        if model.calls_python:
            return self._new_evaluation(model, d)
        latest = self._latest
        if not (
            latest and latest.model.kernels is model.kernels and identity(latest.d) == identity(d)
        ):
            latest = self._latest = self._new_evaluation(model, d)
        return latest

    def _each(self, evaluation: Any, task: Task, is_local: bool = False) -> list:
        """The task's result in each scenario. Without scenarios, the list has one result."""
        with self._solving():
            if self.scenarios is None:
                return [task.function(task.subject, evaluation)]
            return in_each_scenario(self, task, evaluation, is_local)

    def _results(self, d: Any, needed: Extent, function: Callable[[Any, Any], Any]) -> list:
        """`function(problem, evaluation)` in each scenario, at a user's design."""
        with self._evaluating(d, needed) as evaluation:
            return self._each(evaluation, Task(function, self, needed))

    @contextmanager
    def _evaluating(self, d: Any, needed: Extent) -> Iterator[Any]:
        if is_traced(d := self._design(d)):
            raise InputError(
                "This method has no derivatives, because it returns NumPy arrays. Inside jax.jit, "
                "jax.grad or jax.vmap, use problem.cost or a metric of the problem."
            )
        with self._solving():
            yield self._evaluation(self._model(d, needed), d)

    @contextmanager
    def _solving(self) -> Iterator[None]:
        """The context of every solve. Solves run at once, even inside a user's `jax.jit`."""
        with (
            jax.core.eval_context(),
            self.names.in_errors(),
            explaining_reverse_mode(),
            explaining_exhaustion(),
        ):
            yield


def _analysis(problem: Problem, evaluation: Evaluation) -> Run:
    model = evaluation.model
    require_room(model, evaluation.grid, with_signals=True, runs=len(problem.scenarios or [0]))
    run = jax.tree.map(np.array, evaluation.run(model.functions.get("objective")))
    for name in "yz":
        if (rows := getattr(run, name)) is not None:
            require_finite(f"In the simulation, {name}", rows, SolveError)
    require_finite_result(run.cost)
    warn_of(problem.names, warnings_of_run(evaluation, with_gradient=False))
    run = completed(replace(run, cost=float(run.cost), names=problem.names))
    run._signals()  # the numbers of readings and outputs must be those of their names
    return run


def _loop_arrays(problem: Problem, evaluation: Evaluation) -> Any:
    arrays = jax.tree.map(np.array, evaluation.loop_arrays)
    warn_of(problem.names, [kink_at_rest(evaluation)])
    return arrays


def _adjoint(problem: Problem, evaluation: Evaluation) -> Adjoint:
    result = jax.tree.map(np.array, evaluation.adjoint(evaluation.model.functions.get("objective")))
    require_finite_result(result.cost, result.gradient)
    warn_of(problem.names, warnings_of_run(evaluation, with_gradient=True))
    gradient, shares = shown(result.gradient), shown(result.shares)
    return replace(result, cost=float(result.cost), gradient=gradient, shares=shares)


def _target(problem: Problem, evaluation: Evaluation) -> np.ndarray:
    return evaluation.nominal.target.at.point


def reads_names(objective: Any, size: int) -> bool:
    """Whether a function of d, or the functions of a problem or a metric, take d for a dict."""
    problem = objective.problem if isinstance(objective, Metric) else objective
    if getattr(problem, "scenarios", None) is not None:
        return True
    try:
        if isinstance(problem, Problem):
            problem._model(np.ones(size), Extent.LOOP)
        else:
            trace("It", objective, lambda value: None, d=np.ones(size))
    except InputError as error:  # any other mistake is raised again at the first analysis
        return isinstance(error, NamedDesignError)
    return False
