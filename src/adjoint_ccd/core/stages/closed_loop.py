"""The closed loop, stated once. Simulation, linear analysis and all checks use this statement."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.core.controllers.base import Controller, Gains
from adjoint_ccd.core.model import Model, System, times
from adjoint_ccd.errors import InputError
from adjoint_ccd.runtime.guard import guarded
from adjoint_ccd.runtime.inputs import as_vector


class Signals(NamedTuple):
    """The loop at one instant. All but the time are deviations from the target."""

    t: Any
    e: Any
    c: Any
    v: Any
    w: Any


@dataclass(frozen=True, eq=False)
class Wiring:
    """What no design changes: the controller, and the sizes of e, c and v."""

    controller: Controller
    n: int
    states: int
    m: int

    @property
    def flowing(self) -> int:
        """How many of the loop's states are integrated. The others are held."""
        return self.n + self.states

    @property
    def held(self) -> int:
        return 0 if self.controller.period is None else self.m


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ClosedLoop:
    """A plant under its controller at one design. A state is e, c and, if the law is sampled, v.

    Attributes:
        plant: `AboutTarget`, or its linear twin `Model`.
        limits: On v, or None.
        starts: The first e, in a row for each case if there are several.
    """

    wiring: Wiring = field(metadata={"static": True})
    plant: Any
    gains: Gains
    limits: tuple[Any, Any] | None
    Q: Any
    S: Any
    starts: Any

    @property
    def weight(self) -> jax.Array:
        """The loss as one matrix, on (z, v)."""
        cross = jnp.zeros((len(self.Q), len(self.S)))
        return jnp.block([[self.Q, cross], [cross.T, self.S]])

    def signals(self, t: Any, state: Any, w: Any) -> Signals:
        n, flowing = self.wiring.n, self.wiring.flowing
        now = Signals(t, state[:n], state[n:flowing], state[flowing:], w)
        if self.wiring.held:
            return now
        # With no algebraic loop, v does not depend on the v at which the sensor is read.
        return now._replace(v=self.command(now._replace(v=jnp.zeros(self.wiring.m))))

    def observe(self, name: str, now: Signals) -> jax.Array:
        return self.plant.observe(name, now.e, now.v, now.w)

    def command(self, now: Signals) -> jax.Array:
        """The v that the controller gives in answer to these signals."""
        return self.control(now.t, now.c, self.observe("sensor", now))

    def inner(self, now: Signals, guess: Any = None) -> Any:
        return self.plant.inner(now.e, now.v, now.w, guess)

    def rate(self, now: Signals, inner: Any) -> jax.Array:
        """e' and c'."""
        rate = self.plant.rate(now.e, now.v, now.w, inner)
        if not self.wiring.states:
            return rate
        return jnp.append(rate, self.state_rate(now.t, now.c, self.observe("sensor", now), now.v))

    def loss(self, now: Signals) -> jax.Array:
        z = self.observe("outputs", now)
        return (times(self.Q, z) * z).sum() + (times(self.S, now.v) * now.v).sum()

    def sampled(self, t: Any, state: Any, w: Any) -> jax.Array:
        """The state just after a sample."""
        if not self.wiring.held:
            return state
        return jnp.append(state[: self.wiring.flowing], self.command(self.signals(t, state, w)))

    def control(self, t: Any, c: Any, y: Any) -> jax.Array:
        v = self._ask("demand", self.wiring.m, "v like u_target", t, c, y)
        return v if self.limits is None else jnp.clip(v, *self.limits)

    def state_rate(self, t: Any, c: Any, y: Any, v: Any) -> jax.Array:
        if not self.wiring.states:
            return jnp.zeros(0)
        return self._ask("state_rate", self.wiring.states, "c_rate like its states", t, c, y, v)

    def _ask(self, method: str, size: int, what: str, *arguments: Any) -> jax.Array:
        controller = self.wiring.controller
        name = f"The controller {type(controller).__name__}"
        value = guarded(name, getattr(controller, method))(self.gains, *arguments)
        return as_vector(name, value, size, f" for {what}")

    def about(self, model: Model) -> "ClosedLoop":
        """The same controller on the linearized plant, where no limit is reached."""
        return replace(self, plant=model, limits=None)

    def linearized(self, model: Model) -> System:
        """From w to (z, v), at t = 0. Held states have no rate."""
        loop, held = self.about(model), self.wiring.held

        def respond(state: Any, w: Any) -> tuple[Any, Any]:
            now = loop.signals(jnp.zeros(()), state, w)
            rate = jnp.pad(loop.rate(now, None), (0, held))
            return rate, jnp.append(loop.observe("outputs", now), now.v)

        return slopes(respond, self.wiring.flowing + held, model.E.shape[1])

    def jump(self, model: Model) -> jax.Array:
        """What a sample does to the linearized loop's state: nothing, if the law is continuous."""
        state, w = jnp.zeros(self.wiring.flowing + self.wiring.held), jnp.zeros(model.E.shape[1])
        return jax.jacfwd(self.about(model).sampled, argnums=1)(jnp.zeros(()), state, w)


def slopes(respond: Any, states: int, inputs: int) -> System:
    """The system that `respond(state, input) -> (rate, output)` is near zero."""
    both = jax.jacfwd(lambda point: respond(point[:states], point[states:]))
    top, bottom = both(jnp.zeros(states + inputs))
    return System(top[:, :states], top[:, states:], bottom[:, :states], bottom[:, states:])


def refuse_algebraic_loop(echo: np.ndarray) -> None:
    """`echo` has a row for each control: how it answers, at once, to the controls themselves."""
    if (looped := np.abs(echo) > 1e-9).any():
        raise InputError(
            f"The loop is algebraic: u[{np.argwhere(looped)[0, 0]}] depends directly on a reading "
            "of the sensor that depends directly on the controls. Break this algebraic loop with "
            "a state: a lag in the actuator or the sensor, or a filter in the controller."
        )
