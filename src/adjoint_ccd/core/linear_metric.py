"""The metric that reads the linearized loop of an evaluation."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.core.design import add, packed, unpacked
from adjoint_ccd.core.evaluation import Evaluation
from adjoint_ccd.core.linear import LinearLoop, linear_loop, loop_arrays_like
from adjoint_ccd.core.linear_packed import PackedLoop
from adjoint_ccd.core.linear_slopes import require_gradient
from adjoint_ccd.core.model import Model
from adjoint_ccd.core.objectives import as_metric
from adjoint_ccd.core.problem_metrics import ProblemMetric
from adjoint_ccd.core.smoothness import kink_at_rest
from adjoint_ccd.core.tracing import Traced, guarded, trace, trace_if_possible


class LinearMetric(ProblemMetric):
    """`function(loop, d)`.

    The function is run at each call, and is not compiled. The norms that it reads are solved in
    NumPy, so it can catch their errors. It is also traced, for two purposes. The trace gives the
    shape of the value. And the trace is run in place of the function if the function reads a value
    that a user's jit or vmap is tracing.
    """

    NAME, IS_READ_ONCE = "The linear metric", False

    def _of_arrays(self, arrays: Any, d: Any) -> Any:
        return guarded(self.NAME, self._function, design=1)(linear_loop(arrays), d)

    def _trace(self, model: Model, d: Any) -> Traced | None:
        arrays = loop_arrays_like(model, d)
        return trace_if_possible(self.NAME, self._of_arrays, as_metric, loop=arrays, d=d)

    def _shape(self, model: Model, d: Any) -> tuple[int, ...]:
        if (traced := self._traced(model, d)) is None:  # Try again, to raise the reason.
            arrays = loop_arrays_like(model, d := self.problem._joined(d))
            traced = trace(self.NAME, self._of_arrays, as_metric, loop=arrays, d=d)
        return traced.result.shape

    def _value_at(self, evaluation: Evaluation, function: Any) -> Any:
        arrays = jax.tree.map(np.array, evaluation.loop_arrays)
        d = jax.tree.map(jnp.asarray, evaluation.true_d)
        return np.asarray(self._run(function, linear_loop(arrays), d)[0])

    def _gradient_at(self, evaluation: Evaluation, function: Any) -> Callable[[int], tuple]:
        arrays, is_sparse = evaluation.loop_arrays, evaluation.model.settings.is_sparse

        def run(entries: Any, d: Any) -> tuple[Any, dict]:
            loop = linear_loop(entries[0]) if is_sparse else PackedLoop(arrays, entries)
            return self._run(function, loop, d)

        d = jax.tree.map(jnp.asarray, evaluation.true_d)
        value, partials, read = jax.vjp(run, packed(arrays), d, has_aux=True)
        if read and not is_sparse:
            require_gradient(arrays, read, evaluation.d, evaluation.loop_gradient)

        def row(entry: int) -> tuple[Any, Any]:
            unit = np.eye(1, value.size, entry).reshape(value.shape)
            by_entries, by_d = jax.tree.map(np.asarray, partials(unit))
            through_loop = evaluation.loop_gradient(unpacked(arrays, by_entries))
            return np.asarray(value), add(evaluation.in_design(by_d), through_loop)

        return row

    @staticmethod
    def _doubts(evaluation: Evaluation, with_gradient: bool) -> list[str | None]:
        return [kink_at_rest(evaluation)]

    def _run(self, traced: Traced | None, loop: LinearLoop, d: Any) -> tuple[Any, dict]:
        """The value, and the names of the loop's properties that were read, or else "unknown"."""
        if traced and traced.outer_values:
            return traced(loop._matrices, d), {"unknown": None}
        return as_metric(guarded(self.NAME, self._function, design=1)(loop, d)), loop._read
