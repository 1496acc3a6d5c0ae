"""Any law that its user writes down, and none at all."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp

from adjoint_ccd.core.controllers.base import Controller, Gains, Solved
from adjoint_ccd.core.model import Model
from adjoint_ccd.errors import InputError
from adjoint_ccd.runtime.guard import guarded, refuse_missing_entries
from adjoint_ccd.runtime.inputs import as_array, count

LAW = "Feedback's law"


@dataclass(frozen=True)
class Feedback(Controller):
    """`law(t, c, y, d)` gives `(c_rate, v)`, and u = u* + v is clipped to `limits`.

    y is the sensor's deviation from the target. c has `states` entries, which start at zero. Gains
    are entries of d. A law that ignores y is open-loop control. Linear analysis takes the law's
    slopes at t = 0.
    """

    law: Callable[[Any, Any, Any, Any], tuple[Any, Any]]
    states: int = 0
    limits: tuple[Any, Any] | None = None

    def __post_init__(self) -> None:
        guarded(LAW, self.law)
        if self.states != 0:
            count("states", self.states)

    def synthesize(self, model: Model, d: Any, solved: Solved) -> Gains:
        name = f"{LAW}, with states={self.states},"
        refuse_missing_entries(name, self.law, t=(), c=int(self.states), y=len(model.C), d=d)
        return {"d": d}

    def state_count(self, model: Model) -> int:
        return int(self.states)

    def demand(self, gains: Gains, t: Any, c: Any, y: Any) -> Any:
        return self._both(t, c, y, gains["d"])[1]

    def state_rate(self, gains: Gains, t: Any, c: Any, y: Any, v: Any) -> Any:
        return self._both(t, c, y, gains["d"])[0]

    def _both(self, t: Any, c: Any, y: Any, d: Any) -> Any:
        result = guarded(LAW, self.law)(t, c, y, d)
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise InputError(f"{LAW} must return a pair (c_rate, v); with no states, (c, v).")
        rate = as_array("c_rate", 0 if result[0] is None else result[0])
        if not self.states and rate.ndim and rate.size:
            raise InputError(
                f"{LAW} returns a c_rate of shape {rate.shape}, but states is 0. Give their "
                "number, or return (c, v)."
            )
        return result


class Passive(Controller):
    """The controller of a plant that has no controls."""

    def demand(self, gains: Gains, t: Any, c: Any, y: Any) -> Any:
        return jnp.zeros(0)
