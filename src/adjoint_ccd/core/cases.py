"""What sets the loop in motion: starts and disturbances, and each case's weight in the cost."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.core.plant import AboutTarget, Plant
from adjoint_ccd.core.signal import Signal
from adjoint_ccd.errors import InputError
from adjoint_ccd.runtime.guard import at_design, guarded, refuse_missing_entries
from adjoint_ccd.runtime.inputs import as_array, require_finite
from adjoint_ccd.runtime.part import Part


class Cases(Part):
    """Start i goes with disturbance i. A single one of either serves all cases.

    One case has shape (), and several have shape (cases,).

    Attributes:
        known: That shape, as far as it is known without a design.
    """

    NUMBERS = "_x0", "_weights"

    def __init__(self, plant: Plant, x0: Any, disturbance: Any, weights: Any) -> None:
        self._n, self._k = plant.n, plant.k
        self.disturbed, self._listed = (
            disturbance is not None,
            isinstance(disturbance, list | tuple),
        )
        self._sources = list(disturbance) if self._listed else [disturbance] * self.disturbed
        if self.disturbed and not (self._sources and all(map(callable, self._sources))):
            raise InputError(
                "disturbance must be a function of (t, d), a ccd.Signal(times, values), or a list "
                f"of them; got {disturbance!r}."
            )
        self._weights = None if weights is None else _checked_weights(weights)
        starts: tuple = ()
        if x0 is not None and not callable(x0):
            require_finite("x0", x0 := self._as_starts(as_array("x0", x0)))
            starts = x0.shape[:-1]
        self._x0: Any = None if callable(x0) else x0
        self._x0_of: Any = x0 if callable(x0) else None
        fixed = all(isinstance(source, Signal) for source in self._sources)
        self.known = self._shape(starts, np.zeros(0)) if fixed and not callable(x0) else starts

    def starts(self, plant: AboutTarget) -> jax.Array:
        """x0 - x* of each case."""
        for source in self._sources:
            refuse_missing_entries("disturbance", source, t=(), d=plant.d)
        given = self._x0 if self._x0_of is None else self._x0_of
        x0 = plant.x if given is None else self._as_starts(at_design("x0", given, plant.d))
        return jnp.broadcast_to(x0 - plant.x, (*self._shape(x0.shape[:-1], plant.d), self._n))

    def outside(self, plant: AboutTarget, t: Any, case: Any) -> jax.Array:
        """w - w* of one case."""
        if not self.disturbed:
            return jnp.zeros(self._k)
        rows = self._absolute(t, plant.d).reshape(-1, self._k)
        return rows[case if len(rows) > 1 else 0] - plant.w

    def weights(self, shape: tuple[int, ...]) -> Any:
        return np.ones(shape) / np.prod(shape) if self._weights is None else self._weights

    def corners(self) -> np.ndarray:
        """The times at which a signal has a sample."""
        times = [signal.times for signal in self._sources if isinstance(signal, Signal)]
        return np.unique(np.hstack([[], *times]))

    def require_cover(self, horizon: float) -> None:
        for signal in self._sources:
            if isinstance(signal, Signal) and not (signal.covers(0) and signal.covers(horizon)):
                raise InputError(
                    f"The disturbance's signal starts at t = {signal.times[0]:g} and ends at t = "
                    f"{signal.times[-1]:g}, but must cover the horizon, from 0 to dt steps = "
                    f"{horizon:g}. Add samples, or take fewer steps."
                )

    def _absolute(self, t: Any, d: Any) -> jax.Array:
        values = [as_array("disturbance", guarded("disturbance", f)(t, d)) for f in self._sources]
        values = [jnp.atleast_1d(value) for value in values]
        for value in values:
            if value.shape[-1] != self._k or value.ndim > 2 - self._listed or not value.size:
                raise InputError(
                    f"disturbance must give shape ({self._k},) at each time, like w_target, or a "
                    f"row for each case unless it is in a list; got shape {value.shape}."
                )
        return jnp.stack(values) if self._listed else values[0]

    def _as_starts(self, x0: Any) -> Any:
        if (x0.shape or (1,))[-1] != self._n or x0.ndim > 2 or not x0.size:
            raise InputError(
                f"x0 must have shape {(self._n,)}, got shape {x0.shape}. It needs an entry for "
                "each one of x_target, and with several starts a row for each."
            )
        return x0.reshape(*x0.shape[:-1], self._n)

    def _shape(self, starts: tuple[int, ...], d: Any) -> tuple[int, ...]:
        pushes: Any = jax.eval_shape(self._absolute, 0.0, d).shape[:-1] if self.disturbed else ()
        try:
            shape = np.broadcast_shapes(starts, pushes)
        except ValueError:
            raise InputError(
                f"x0 has {starts[0]} starts and disturbance has {pushes[0]} cases. They go in "
                "pairs: give as many of each, or a single one of either."
            ) from None
        if self._weights is not None and self._weights.shape != shape:
            raise InputError(
                f"x0_weights must have shape {shape}, with a weight for each case of x0 and "
                f"disturbance; got shape {self._weights.shape}."
            )
        return shape


def _checked_weights(given: Any) -> np.ndarray:
    weights = as_array("x0_weights", given)
    if weights.ndim > 1 or not 0 < weights.sum() < np.inf or (weights < 0).any():
        raise InputError(
            "x0_weights needs one finite, non-negative weight for each case, not all zero; got "
            f"weights {weights}."
        )
    return weights
