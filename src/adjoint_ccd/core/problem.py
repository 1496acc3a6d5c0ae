"""The co-design problem, as users pose it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from adjoint_ccd.core.cases import Cases
from adjoint_ccd.core.controllers.base import Controller, gives
from adjoint_ccd.core.controllers.choice import chosen, steps_per_sample
from adjoint_ccd.core.integrators import INTEGRATORS
from adjoint_ccd.core.linear import LinearLoop
from adjoint_ccd.core.metric import Metric, as_metric, confirm_finite, scalar
from adjoint_ccd.core.names import Names, as_names
from adjoint_ccd.core.plant import Plant
from adjoint_ccd.core.results import Adjoint, Run, completed
from adjoint_ccd.core.sparse.chain import SparseStages
from adjoint_ccd.core.sparse.equilibrium import SparseEquilibrium
from adjoint_ccd.core.sparse.fit import require_dense_room, require_sparse_fit
from adjoint_ccd.core.sparse.plant import SparsePlant
from adjoint_ccd.core.sparse.synthesis import SparseSynthesis
from adjoint_ccd.core.stages.chain import Functions, Objective, Stages
from adjoint_ccd.core.stages.equilibrium import Equilibrium, target_entries
from adjoint_ccd.core.stages.synthesis import Synthesis
from adjoint_ccd.core.stages.trajectory import Trajectory
from adjoint_ccd.core.watch import noting
from adjoint_ccd.core.weights import Weights
from adjoint_ccd.errors import InputError, SolveError
from adjoint_ccd.presentation import summaries
from adjoint_ccd.runtime.design import as_design, layout, shown
from adjoint_ccd.runtime.guard import (
    ReadByName,
    guarded,
    refuse_missing_entries,
    reverse_mode,
    takes_no_R,
)
from adjoint_ccd.runtime.host import confirmed, is_traced
from adjoint_ccd.runtime.inputs import count, positive, require_finite
from adjoint_ccd.runtime.program import planned

NEEDS = [  # an argument, and one that it means nothing without
    ("noise", "w_target"),
    ("disturbance", "w_target"),
    ("dt", "steps"),
    ("steps", "dt"),
    ("objective", "dt"),
]
DENSE: Any = Equilibrium, Synthesis, Stages
SPARSE: Any = SparseEquilibrium, SparseSynthesis, SparseStages
NUMERIC = "x_target", "u_target", "w_target", "Q", "S", "noise", "x0", "x0_weights", "dt", "steps"


class Problem:
    """A plant x' = dynamics(x, u, d), the target that its controller holds, and a cost.

    The cost is the integral of the loss (z - z*)'Q (z - z*) + v'S v, where v = u - u*. By default
    z is the state, the law is LQR's, and the integral is the paper's sum over forward Euler steps.

    The design d is a vector, or a dict of numbers and arrays. Every function of d gets it as it was
    given, and gradients come back in the same form.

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
        sparse: True, or the pattern of the Jacobian in x, for a plant with many states. It takes
            a few `outputs`, LQR and "sdirk2", and forms nothing of size n by n.
        mass: M of M x' = dynamics(x, u, d): a matrix, sparse or not, a diagonal, a scalar or a
            function of d.
        names: What tables, plots and errors call the entries of any of x, u, w, y and z, as in
            {"x": ["angle", "rate"], "u": ["torque"]}.
    """

    cost: Metric
    names: Names
    _stages: Stages
    _plant: Plant
    _parent: "Problem"  # only while `replace` makes it
    _objective: Objective
    _layouts: set[Hashable]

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
    ) -> None:
        self._arguments = {name: value for name, value in locals().items() if name != "self"}
        given = {name for name, value in self._arguments.items() if value is not None}
        x, u = target_entries("x_target", x_target, least=1), target_entries("u_target", u_target)
        w = [] if w_target is None else target_entries("w_target", w_target, least=1)
        for name, needed in NEEDS:
            if name in given and needed not in given:
                raise InputError(f"{name} needs {needed} as well. Give both, or neither.")
        if not isinstance(integrator, str) or integrator not in INTEGRATORS:
            raise InputError(f"integrator must be one of {list(INTEGRATORS)}, got {integrator!r}.")
        if not isinstance(finite_horizon, bool | np.bool_):
            raise InputError(f"finite_horizon must be True or False, got {finite_horizon!r}.")
        self.finite_horizon = bool(finite_horizon)
        sizes, parent = (len(x), len(u), len(w)), vars(self).pop("_parent", None)
        self.names = as_names(names, sizes, given)
        pattern = bool(sparse) if isinstance(sparse, bool | np.bool_ | None) else sparse
        if pattern is False:
            require_dense_room(len(x))
        else:
            require_sparse_fit(self._arguments, *sizes[1:])
        if parent and sizes == (parent._plant.n, parent._plant.m, parent._plant.k):
            plant = parent._plant
            self._objective, self._layouts = parent._objective, set(parent._layouts)
        else:
            if pattern is False:
                plant = Plant(dynamics, sensor, outputs, *sizes, mass)
            else:
                plant = SparsePlant(dynamics, outputs, *sizes, mass, pattern)
            self._objective = _returning(
                scalar, "objective", objective or (lambda run, d: run.cost)
            )
            self._layouts = set()
        controller = chosen(controller, plant.m, given)
        weights = Weights(plant, Q, S, noise, inverts_S=gives(controller, "equation"))
        cases, trajectory = Cases(plant, x0, disturbance, x0_weights), None
        if "dt" in given:
            dt, steps = positive("dt", dt), count("steps", steps)
            hold = steps_per_sample(controller, dt)
            trajectory = Trajectory(cases, INTEGRATORS[integrator], dt, steps, hold)
            trajectory.require_room(int(np.prod(cases.known)) * (plant.n + plant.m))
            cases.require_cover(dt * steps)
        equilibrium, synthesis, stages = DENSE if pattern is False else SPARSE
        designed = synthesis(equilibrium(plant, x + u + w), controller, weights, cases)
        self._plant, self._stages = plant, stages(designed, trajectory)
        self.cost = self._metric(self._simulated(self._objective), getattr, "cost")

    def __repr__(self) -> str:
        return summaries.problem(self)

    def __getstate__(self) -> dict[str, Any]:
        """All but what is compiled. A copy compiles for itself."""
        made = "_plant", "_stages", "_objective", "_layouts", "cost"
        return {name: value for name, value in vars(self).items() if name not in made}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Problem.__init__(self, **state["_arguments"])
        vars(self).update(state)

    @property
    def dynamics(self) -> Callable[..., Any]:
        return self._arguments["dynamics"]

    @property
    def dt(self) -> float | None:
        return None if self._arguments["dt"] is None else self._stages.trajectory.dt

    @property
    def steps(self) -> int | None:
        return None if self._arguments["steps"] is None else self._stages.trajectory.steps

    @takes_no_R
    def replace(self, **changes: Any) -> "Problem":
        """The same problem with some arguments changed.

        If only numbers change, it runs this one's programs. Otherwise all functions are read anew.
        """
        if unknown := sorted(changes.keys() - self._arguments.keys()):
            raise InputError(f"Problem has no argument {unknown}; it has {list(self._arguments)}.")
        twin = object.__new__(Problem)
        if changes and all(_is_numbers(name, value) for name, value in changes.items()):
            twin._parent = self
        Problem.__init__(twin, **self._arguments | changes)
        return twin

    def analyze(self, d: Any) -> Run:
        """Equilibrium, controller and trajectory at the design d, as NumPy arrays."""
        stages, objective = self._stages, self._objective
        solve = planned(lambda d: stages.run(objective, *stages.solve(d)[1:]))
        with self.names.in_errors():
            run = jax.tree.map(np.array, solve(self._design(d)))
            cost = confirmed(float(run.cost), _confirm_run, run)
        run = completed(replace(run, cost=cost, names=self.names))
        run._signals()  # the numbers of readings and outputs must be those of their names
        return run

    def linearize(self, d: Any) -> LinearLoop:
        """The loop at the target of the design d, as NumPy arrays."""
        self._require_continuous()
        if is_traced(d):
            raise InputError("problem.linearize has no derivatives. Use problem.linear_metric.")
        with self.names.in_errors():
            loop = self._stages.linearize(self._design(d))
        loop._names = self.names
        return loop

    def cost_and_gradient(self, d: Any) -> tuple[float, Any]:
        """The cost, and its gradient in the form of d."""
        return self.cost.value_and_gradient(d)

    def adjoint(self, d: Any) -> Adjoint:
        """The three adjoint variables, and each stage's share of the gradient."""
        stages = self._stages
        solve = planned(lambda d: stages.adjoint(self._objective, stages.solve(d), 0, True))
        with self.names.in_errors(), reverse_mode():
            result = jax.tree.map(np.array, solve(self._design(d)))
        cost = confirmed(float(result.cost), confirm_finite, result.cost, result.gradient)
        shares = shown(result.shares)
        return replace(result, cost=cost, gradient=shown(result.gradient), shares=shares)

    def equilibrium(self, d: Any) -> tuple[np.ndarray, np.ndarray]:
        """The target state and control at the design d."""
        with self.names.in_errors():
            point = planned(self._stages.target)(self._design(d)).point
        return self._plant.split(np.array(point))[:2]

    def metric(self, function: Objective) -> Metric:
        """`function(run, d)` as a function of d, for an objective or a constraint."""
        call = _returning(as_metric, "The metric", function)
        return self._metric(self._simulated(call), Problem.metric, function)

    def steady_metric(self, function: Callable[[Any, Any, Any], Any]) -> Metric:
        """`function(x_target, u_target, d)` as a function of d. It needs only the equilibrium."""
        call, split = _returning(as_metric, "The steady metric", function), self._plant.split
        functions = self._stages.steady(lambda point, d: call(*split(point)[:2], d))
        return self._metric(functions, Problem.steady_metric, function)

    def linear_metric(self, function: Callable[[LinearLoop, Any], Any]) -> Metric:
        """`function(loop, d)` as a function of d, with the loop of `linearize`."""
        self._require_continuous()
        call = _returning(as_metric, "The linear metric", function)
        return self._metric(self._stages.linear(call), Problem.linear_metric, function)

    def _metric(self, functions: Functions, maker: Callable[..., Any], given: Any) -> Metric:
        return Metric(self._design, *functions, problem=self, recipe=(maker, (self, given)))

    def _simulated(self, objective: Objective) -> Functions:
        value, both = self._stages.simulated(objective)
        return value, noting(self, both)

    def _require_continuous(self) -> None:
        if (controller := self._stages.synthesis.controller).period is not None:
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
        if layout(d) not in self._layouts:
            self._plant.probe(d)
            self._stages.equilibrium.probe(d)
            self._layouts.add(layout(d))
        return d


def reads_names(objective: Any, size: int) -> bool:
    """Whether a function of d, or the plant or target of a problem or metric, takes a dict."""
    try:
        if isinstance(objective, Problem | Metric):
            objective._design(np.ones(size))
        else:
            refuse_missing_entries("It", objective, d=np.ones(size))
    except InputError as error:  # any other is met again at the first analysis
        return isinstance(error, ReadByName)
    return False


def _is_numbers(name: str, value: Any) -> bool:
    entries = value if isinstance(value, list | tuple) else [value]
    return name in (*NUMERIC, "names") and not any(
        callable(getattr(each, "guess", each)) for each in entries
    )


def _returning(convert: Callable[[Any], Any], name: str, function: Any) -> Callable[..., Any]:
    call = guarded(name, function)
    return lambda *arguments: convert(call(*arguments))


def _confirm_run(run: Run) -> None:
    for name in "yz":
        if (rows := getattr(run, name)) is not None:
            require_finite(f"In the simulation, {name}", rows, SolveError)
    confirm_finite(run.cost)
