"""A function of time that is given by samples."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.arrays import as_array, is_traced, require_finite
from adjoint_ccd.errors import InputError

SLACK = 1e-9  # of the span, for round-off in the first and last time


class Signal:
    """Samples joined by straight lines. `signal(t)` is a JAX function, and NaN outside the times.

    Args:
        times: Strictly increasing.
        values: A number or a row for each time. Several cases are stacked along a leading axis,
            as (cases, times, entries). Inside a function of d, the values may depend on d.
    """

    def __init__(self, times: Any, values: Any) -> None:
        self.times, values = _increasing(times), as_array("A signal's values", values)
        # Times in float32 or float16 reach the horizon only to their own last digit.
        given, ends = np.asarray(times).dtype, self.times[[0, -1]]
        digit = float(np.finfo(given).eps) if given.kind == "f" else 0.0
        self._span = ends + [-1, 1] * (SLACK * np.ptp(ends) + digit * np.abs(ends))
        if not is_traced(values):
            require_finite("A signal's values", values)
        axes = [
            i for i in range(max(values.ndim - 1, 1)) if values.shape[i:][:1] == self.times.shape
        ]
        if values.ndim > 3 or not axes:
            raise InputError(
                f"A signal needs a number or a row for each of its {len(self.times)} times, or "
                f"shape (cases, {len(self.times)}, entries); got values of shape {values.shape}."
            )
        if len(axes) > 1:
            raise InputError(
                f"A signal's values of shape {values.shape} have as many cases as times, so the "
                "two could be mixed up. Give a list with one ccd.Signal for each case."
            )
        # As JAX arrays they enter a kernel once, however often it calls the signal.
        self._table = jnp.asarray(self.times), jnp.asarray(values.swapaxes(0, axes[0]))

    def __call__(self, t: Any, d: Any = None) -> jax.Array:
        """The value at t. It takes d so that it can stand wherever a disturbance function does."""
        (times, rows), t = self._table, jnp.asarray(t)
        i = jnp.clip(jnp.searchsorted(times, t, side="right"), 1, len(times) - 1)
        share = jnp.where(self.covers(t), (t - times[i - 1]) / (times[i] - times[i - 1]), jnp.nan)
        share = share.reshape(t.shape + (1,) * (rows.ndim - 1))
        return rows[i - 1] + share * (rows[i] - rows[i - 1])

    def covers(self, t: Any) -> Any:
        return (self._span[0] <= t) & (t <= self._span[1])


def _increasing(given: Any) -> np.ndarray:
    # Under jit even a constant jnp.linspace is traced, and its order could not be checked.
    if is_traced(given):
        raise InputError("A signal's times must be fixed. Make them with NumPy, and not from d.")
    times = as_array("A signal's times", given)
    if times.ndim != 1 or len(times) < 2:
        raise InputError(f"A signal needs a vector of two or more times, got shape {times.shape}.")
    require_finite("A signal's times", times)
    if (unsorted := np.diff(times) <= 0).any():
        i = unsorted.argmax()
        raise InputError(
            f"A signal's times must be sorted and strictly increasing, but {times[i + 1]:g} "
            f"follows {times[i]:g} (sample {i + 1}). Sort them; a jump needs two different times."
        )
    return times
