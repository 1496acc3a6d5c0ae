"""A function of the design whose gradient comes from adjoint solves."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.core.names import Names
from adjoint_ccd.core.stages.equilibrium import KINK_REMEDY
from adjoint_ccd.errors import InputError, SolveError
from adjoint_ccd.runtime.design import entry_names, flat, shown
from adjoint_ccd.runtime.guard import reverse_mode
from adjoint_ccd.runtime.host import add, batch_first, confirmed, is_traced
from adjoint_ccd.runtime.inputs import as_array, positive


class Metric:
    """`metric(d)` is a JAX function: jit, grad, jvp and vmap work on it.

    It is compiled already. Outside jit and vmap, a failure raises `ccd.Error`; inside them JAX
    raises its own runtime error, with the same message.

    Its value is a number or an array. Each entry of an array costs one adjoint pass.

    Attributes:
        problem: The `Problem` that it is a metric of.
    """

    def __init__(
        self,
        design: Callable[[Any], Any],
        value: Callable[[Any], Any],
        value_and_gradient: Callable[[Any], tuple[Any, Any]],
        problem: Any = None,
        recipe: tuple[Callable[..., Any], tuple] | None = None,
    ) -> None:
        def checked_value(d: Any) -> jax.Array:
            result = value(d)
            return batch_first(jnp.asarray(confirmed(result, confirm_finite, result)))

        # The recipe is a function and its arguments, which make this metric again from a pickle.
        self.problem, self._recipe = problem, recipe
        self._names: Names = getattr(problem, "names", Names())
        self._design, self._both = design, jax.custom_jvp(value_and_gradient)
        self._both.defjvp(_refuse_second_derivative)
        self._value = jax.custom_jvp(checked_value)
        self._value.defjvp(self._jvp)

    def __call__(self, d: Any) -> jax.Array:
        with self._names.in_errors():
            return self._value(self._design(d))

    def __reduce__(self) -> Any:
        return self._recipe or super().__reduce__()

    def value_and_gradient(self, d: Any) -> tuple[Any, Any]:
        """A float and its gradient in the form of d, from one analysis.

        For an array, it and its Jacobian, whose leading axes are the array's.
        """
        with self._names.in_errors():
            both = self._checked_both(self._design(d))
        return both if is_traced(both) else (shown(both[0]), shown(both[1]))

    def _checked_both(self, d: Any) -> tuple[Any, Any]:
        with reverse_mode():
            both = self._both(d) if is_traced(d) else self._both.fun(d)
        return confirmed(both, confirm_finite, *both)

    def _jvp(self, primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
        with self._names.in_errors():
            value, gradient = self._checked_both(primals[0])
        parts = jax.tree.map(lambda a, b: jnp.tensordot(a, b, b.ndim), gradient, tangents[0])
        return batch_first(value), add(*jax.tree.leaves(parts))


def _refuse_second_derivative(primals: Any, tangents: Any) -> Any:
    raise InputError(
        "Second derivatives of a closed-loop metric are not offered. Take finite differences of "
        "its gradient."
    )


def confirm_finite(value: Any, gradient: Any = 0.0) -> None:
    if (wrong := np.extract(~np.isfinite(value), value)).size:
        raise SolveError(
            f"The objective or metric is {wrong[0]} at this design. Look in it for a division by "
            "zero, an overflow, or a root or logarithm of a negative number."
        )
    if not (finite := np.isfinite(flat(gradient, np.shape(value)))).all():
        first = jax.tree.map(lambda part: part[(0,) * np.ndim(value)], gradient)
        variable = entry_names(first)[np.argwhere(~finite)[0, -1]]
        raise SolveError(
            f"The derivative in {variable} is NaN or infinite, though the value is finite. The "
            "dynamics need finite second derivatives at the target and first ones along the "
            f"trajectory, and a metric needs first ones. {KINK_REMEDY}"
        )


def as_metric(value: Any) -> jax.Array:
    """What a user's metric returned. An array of one entry is a number."""
    array = as_array("The result of an objective or metric", value)
    if not array.size:
        raise InputError("A metric must return at least one number, but it returned none.")
    return jnp.reshape(array, () if array.size == 1 else array.shape)


def scalar(value: Any) -> jax.Array:
    """What a user's objective returned, as one number."""
    if (array := as_metric(value)).ndim:
        raise InputError(
            f"An objective must return one number, got shape {array.shape}. Sum it, or take "
            "ccd.smooth_max of it."
        )
    return array


def pick(function: Callable[..., Any], entry: Any, *arguments: Any) -> tuple[Any, Any]:
    """One entry of a function's value, to differentiate, and the whole value."""
    value = function(*arguments)
    return value.ravel()[entry] if value.ndim else value, value


def entry_by_entry(row: Callable[[int], tuple[Any, Any]]) -> tuple[Any, Any]:
    """The value and its Jacobian, where `row(entry)` gives the value and one entry's gradient."""
    value, first = row(0)
    if not value.ndim:
        return value, first
    rows = [first, *(row(entry)[1] for entry in range(1, value.size))]
    stack = jnp.stack if is_traced(rows) else np.stack
    return value, jax.tree.map(
        lambda *each: stack(each).reshape(value.shape + each[0].shape), *rows
    )


def smooth_max(values: Any, sharpness: float) -> jax.Array:
    """log(sum(exp(sharpness values))) / sharpness, over all entries.

    It is never below the maximum, and at most log(count) / sharpness above it. `sharpness` has the
    inverse unit of the values.
    """
    sharpness = positive("sharpness", sharpness)
    return jax.nn.logsumexp(sharpness * as_array("values", values)) / sharpness
