"""Turn users' arguments into checked float64 arrays and numbers. Each error names its argument."""

from collections.abc import Sequence
from copy import deepcopy
from datetime import date, time, timedelta
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.errors import Error, InputError

EPS = float(np.finfo(np.float64).eps)  # the spacing of float64 numbers next to 1


def is_traced(values: Any) -> bool:
    """Whether JAX is tracing any array in this pytree, as under jit, grad or vmap."""
    return any(issubclass(kind, jax.core.Tracer) for kind in {*map(type, jax.tree.leaves(values))})


def copied(value: Any) -> Any:
    """Copy the arrays and lists in a value, so that the user's later changes have no effect."""
    if type(value) in (list, tuple):
        return type(value)(map(copied, value))
    if type(value) is dict:
        return {name: copied(each) for name, each in value.items()}
    is_array = isinstance(value, Sequence) or hasattr(value, "__array__") or hasattr(value, "nnz")
    return deepcopy(value) if is_array and not isinstance(value, jax.Array) else value


def copy_attributes(record: Any) -> None:
    """Give an object copies of the arrays that it was made from, also if it is frozen."""
    vars(record).update(copied(dict(vars(record))))


def as_array(name: str, value: Any) -> Any:
    """A float64 copy of the value. It is a NumPy array unless the value is traced."""
    if isinstance(value, jax.core.Tracer) and value.dtype == np.float64 and not value.weak_type:
        return value  # Outside a jit, even a conversion that changes nothing takes JAX long.
    refuse_masked(name, value)
    try:
        array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a regular array of real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        _refuse_clock_times(name, array)
        raise InputError(f"{name} must hold only real numbers, got {value!r}.")
    return array.astype(np.float64)


def refuse_masked(name: str, value: Any) -> None:
    """Refuse masked entries, since NumPy would drop the mask and use the numbers under it."""
    leaves = jax.tree.leaves(value)
    has_mask = any(issubclass(kind, np.ma.MaskedArray) for kind in {*map(type, leaves)})
    if has_mask and any(map(np.ma.is_masked, leaves)):
        raise InputError(
            f"{name} has masked entries, which hold no values. Leave those samples out, or put "
            "numbers in their place."
        )


def _refuse_clock_times(name: str, array: Any) -> None:
    """Refuse time stamps and durations, since only the user knows the model's unit of time."""
    kinds = date, time, timedelta, np.datetime64, np.timedelta64
    if array.dtype.kind in "mM" or any(isinstance(each, kinds) for each in array.flat):
        raise InputError(
            f"{name} must be plain numbers, not time stamps or durations. Give seconds from the "
            'start, or the unit of time of your model: (t - t[0]) / np.timedelta64(1, "s").'
        )


def as_vector(name: str, value: Any, size: int | None = None, remedy: str = "") -> Any:
    """What a user's function returned, as a JAX vector. It may be a column, or one number."""
    vector = jnp.atleast_1d(as_array(f"The result of {name[0].lower()}{name[1:]}", value))
    if vector.shape[1:] not in {(), (1,)} or size not in (None, len(vector)):
        wanted = "a vector" if size is None else f"shape ({size},)"
        raise InputError(f"{name} must return {wanted}{remedy}; got shape {vector.shape}.")
    return vector.ravel()


def require_finite(name: str, array: np.ndarray, error: type[Error] = InputError) -> None:
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0].tolist() or ""
        raise error(f"{name}{where} is NaN or infinite. Give finite numbers.")


def positive(name: str, value: Any) -> float:
    refuse_masked(name, value)
    if isinstance(value, timedelta) or getattr(value, "shape", None) == ():
        _refuse_clock_times(name, np.asarray(value))
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive, finite number, got {value!r}.")
    return float(value)


def count(name: str, value: Any) -> int:
    number = positive(name, value)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, got {value!r}. Round it first.")
    return int(number)


def as_seed(seed: Any) -> int:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more; got {seed!r}.")
    return int(seed)


def horner(coefficients: list[float], x: Any) -> Any:
    """The polynomial at x by Horner's rule. The constant term is the first coefficient."""
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = jax.lax.add(jax.lax.mul(total, x), coefficient)
    return total
