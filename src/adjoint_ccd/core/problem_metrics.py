"""The metrics of a problem. Those that read the linear loop are in `linear_metric.py`."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from math import prod
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from adjoint_ccd.arrays import is_traced
from adjoint_ccd.callbacks import array_like, call_numpy
from adjoint_ccd.core.batch import Batch
from adjoint_ccd.core.blocks import Task
from adjoint_ccd.core.design import layout, shown
from adjoint_ccd.core.evaluation import Evaluation
from adjoint_ccd.core.kernels import kernel
from adjoint_ccd.core.metric import Metric, require_finite_result
from adjoint_ccd.core.model import Extent, Model
from adjoint_ccd.core.objectives import as_metric, trace_function_of_run
from adjoint_ccd.core.reports import MetricCall, Recording, current_recording
from adjoint_ccd.core.smoothness import is_plainly_smooth, warn_of, warnings_of_run
from adjoint_ccd.core.stages import equilibrium
from adjoint_ccd.core.stages.simulation import pick, require_room
from adjoint_ccd.core.tracing import Traced, require_function, trace
from adjoint_ccd.errors import InputError, SolveError

if TYPE_CHECKING:
    from adjoint_ccd.core.problem import Problem


class ProblemMetric(Metric):
    """What the three kinds share. A subclass gives `_trace`, `_value_at` and `_gradient_at`."""

    NAME: str  # of the user's function, in error messages
    EXTENT = Extent.LOOP
    IS_READ_ONCE = True  # The trace is run in place of the function.

    def __init__(self, problem: "Problem", function: Any) -> None:
        require_function(self.NAME, function)
        value, both = partial(self._call, False), partial(self._call, True)
        super().__init__(self._read, value, both, problem, (type(self), (problem, function)))
        self._function, self._scenarios = function, problem.scenarios
        self._traces: dict[Hashable, Traced | None] = {}

    def _evaluate_anew(self, shared: dict, d: Any, with_gradient: bool) -> Any:
        return self._call(with_gradient, self._read(d), shared)

    def _trace(self, model: Model, d: Any) -> Traced | None:
        """The user's function, for designs of the shape of d."""
        raise NotImplementedError

    def _value_at(self, evaluation: Evaluation, function: Any) -> Any:
        raise NotImplementedError

    def _gradient_at(self, evaluation: Evaluation, function: Any) -> Callable[[int], tuple]:
        """A function of an entry, which gives the whole value and that entry's gradient."""
        raise NotImplementedError

    @staticmethod
    def _doubts(evaluation: Evaluation, with_gradient: bool) -> list[str | None]:
        """The warnings of `smoothness.py` for this kind of metric. None stands for no warning."""
        return []

    def _model(self, d: Any) -> Model:
        return self.problem._model(d, self.EXTENT)

    def _read(self, d: Any) -> Any:
        """The design as arrays. All functions are traced here, if its shape is new."""
        self._traced(self._model(d := self.problem._design(d)), d)
        return d

    def _traced(self, model: Model, d: Any) -> Traced | None:
        if (key := layout(d)) not in self._traces:
            self._traces.setdefault(key, self._trace(model, self.problem._joined(d)))
        return self._traces[key]

    def _current_trace(self, model: Model, d: Any) -> Traced | None:
        """The trace of what a call would run now."""
        if self.IS_READ_ONCE:
            return self._traced(model, d)
        return self._trace(model, self.problem._joined(d))

    def _shape(self, model: Model, d: Any) -> tuple[int, ...]:
        """Of the value in one scenario."""
        function = self._traced(model, d)
        return () if function is None else function.result.shape

    def _call(self, with_gradient: bool, d: Any, shared: dict | None = None) -> Any:
        """The value, perhaps with its gradient. Under a user's jit or vmap this is a callback."""
        model, problem = self._model(d), self.problem
        traces = model.functions, self._traced(model, d)

        def solve(d: Any, functions: dict, function: Any) -> Any:
            if jax.tree.leaves((functions, function)):  # They read values that only now are known.
                evaluation = problem._new_evaluation(replace(model, functions=functions), d)
                return self._evaluate(with_gradient, evaluation, None, function)
            evaluation = problem._evaluation(model, jax.tree.map(np.array, d))
            return self._evaluate(with_gradient, evaluation, None)

        if is_traced((d, traces)):
            rows = () if self._scenarios is None else (len(self._scenarios),)
            value = array_like(*rows, *self._shape(model, d))
            gradient = jax.tree.map(lambda part: array_like(*value.shape, *part.shape), d)
            result = (value, gradient) if with_gradient else value
            return call_numpy(solve, result, d, *_as_constants(traces))
        shared = {} if shared is None else shared
        if problem not in shared or shared[problem].model.extent < self.EXTENT:
            shared[problem] = problem._evaluation(model, d)
        return self._evaluate(with_gradient, shared[problem], current_recording())

    def _evaluate(
        self, with_gradient: bool, evaluation: Any, recording: Recording | None, own: Any = None
    ) -> Any:
        """The result, with a row for each scenario if there are any.

        `own` replaces the metric's trace if that reads values from a user's jit or vmap.
        """
        halves_steps = bool(recording and recording.halves_steps) and isinstance(self, RunMetric)
        options = with_gradient, halves_steps, recording is None, own
        task = Task(partial(ProblemMetric._evaluate_one, *options), self, self.EXTENT)
        if isinstance(self, RunMetric) and not (halves_steps or own):
            task = task._replace(in_batch=partial(_in_batch, with_gradient, recording is None))
        is_local = bool(jax.tree.leaves((own, evaluation.model.functions)))
        results = self.problem._each(evaluation, task, is_local)
        if recording:
            recording.calls.append(MetricCall(self, shown(evaluation.d)))
        if self._scenarios is None:
            return results[0]
        return jax.tree.map(lambda *rows: np.array(rows), *results)

    @staticmethod
    def _evaluate_one(
        with_gradient: bool,
        halves_steps: bool,
        warns: bool,
        own: Traced | None,
        metric: "ProblemMetric",
        evaluation: Evaluation,
    ) -> Any:
        function = own or metric._traced(evaluation.model, evaluation.d)
        evaluation = evaluation.with_half_steps if halves_steps else evaluation
        if with_gradient:
            result = _with_gradient(metric._gradient_at(evaluation, function))
            require_finite_result(*result)
        else:
            require_finite_result(result := metric._value_at(evaluation, function))
        if warns:
            warn_of(metric.problem.names, metric._doubts(evaluation, with_gradient))
        return result


def _in_batch(with_gradient: bool, warns: bool, metric: "RunMetric", batch: Batch) -> Any:
    """What `_evaluate_one` gives in each scenario of a batch, unless it would raise or warn."""
    function = metric._traced(batch.model, batch.d)
    if function and not function.operations.can_vmap:
        raise SolveError("The metric has to take the scenarios one at a time.")
    require_room(batch.model, batch.grid, with_signals=function is not None, runs=batch.size)
    if with_gradient:
        result: Any = _with_gradient(partial(batch.value_and_gradient, function), lead=1)
    else:
        result = batch.value(function)
    is_finite = all(np.isfinite(array).all() for array in jax.tree.leaves(result))
    if not is_finite or (warns and not is_plainly_smooth(batch, with_gradient)):
        raise SolveError("A scenario of the batch needs a closer look.")
    return result


def _with_gradient(row: Callable[[int], tuple], lead: int = 0) -> tuple[Any, Any]:
    """The value and its Jacobian, from one adjoint pass for each entry. See `_gradient_at`.

    The arrays of a batch have one leading axis, which is kept.
    """
    value, gradient = row(0)
    if value.ndim == lead:
        return value, gradient

    def stacked(*parts: np.ndarray) -> np.ndarray:
        return np.stack(parts, lead).reshape(value.shape + parts[0].shape[lead:])

    others = (row(entry)[1] for entry in range(1, prod(value.shape[lead:])))
    return value, jax.tree.map(stacked, gradient, *others)


@jax.custom_jvp
def _as_constants(functions: Any) -> Any:
    return functions


@_as_constants.defjvp
def _refuse_derivative(primals: Any, tangents: Any) -> Any:
    raise InputError(
        "A metric has a gradient only in the design, but one of its functions reads another value "
        "that is being differentiated. Make that value a design variable."
    )


class RunMetric(ProblemMetric):
    """`function(run, d)`."""

    NAME = "The metric"

    def _trace(self, model: Model, d: Any) -> Traced | None:
        return trace_function_of_run(self.NAME, self._function, as_metric, model, d)

    def _value_at(self, evaluation: Evaluation, function: Any) -> Any:
        require_room(evaluation.model, evaluation.grid, with_signals=function is not None)
        return evaluation.value(function)

    def _gradient_at(self, evaluation: Evaluation, function: Any) -> Callable[[int], tuple]:
        require_room(evaluation.model, evaluation.grid, with_signals=function is not None)
        return partial(evaluation.value_and_gradient, function)

    @staticmethod
    def _doubts(evaluation: Evaluation, with_gradient: bool) -> list[str | None]:
        return warnings_of_run(evaluation, with_gradient)


class Cost(RunMetric):
    """The problem's own objective, which is a part of its model, or else the quadratic cost."""

    NAME, EXTENT = "objective", Extent.OBJECTIVE

    def _traced(self, model: Model, d: Any) -> Traced | None:
        model.settings.simulation_grid()
        return model.functions.get("objective")


class SteadyMetric(ProblemMetric):
    """`function(x_target, u_target, d)`."""

    NAME, EXTENT = "The steady metric", Extent.PLANT

    def _trace(self, model: Model, d: Any) -> Traced:
        x, u = array_like(model.settings.n), array_like(model.settings.m)
        return trace(self.NAME, self._function, as_metric, x_target=x, u_target=u, d=d)

    def _value_at(self, evaluation: Evaluation, function: Any) -> Any:
        point = evaluation.nominal.target.at.point
        return _steady_value(evaluation.model, function, point, evaluation.true_d)

    def _gradient_at(self, evaluation: Evaluation, function: Any) -> Callable[[int], tuple]:
        model, target = evaluation.model, evaluation.nominal.target

        def row(entry: int) -> tuple[Any, Any]:
            (by_point, by_d), value = _steady_partials(
                model, function, target.at.point, evaluation.true_d, entry
            )
            seed = evaluation.nominal.zero_seed()._replace(d=by_d, point=by_point)
            return value, evaluation.in_design(equilibrium.adjoint(model, target, seed)[1])

        return row


@kernel
def _steady_value(model: Model, function: Traced, point: Any, d: Any) -> Any:
    return function(*model.split(point)[:2], d)


@kernel
def _steady_partials(model: Model, function: Traced, point: Any, d: Any, entry: Any) -> tuple:
    def value(point: Any, d: Any) -> tuple[Any, Any]:
        return pick(function(*model.split(point)[:2], d), entry)

    return jax.grad(value, argnums=(0, 1), has_aux=True)(point, d)
