"""The closed loop, stated once. Simulation, linear analysis and all checks use this statement.

In deviations from the target, with the plant's state e and the controller's states c:

    e' = r(x* + e, u* + v, d, w* + w),    v = clip(demand(t, c, y)),    c' = state_rate(t, c, y, v)

The loss is z'Q z + v'S v. A sampled law sets v at each sample, and holds it in between. In a
scenario with unknown entries, the plant gets their true values and all else their nominal values.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.core.controllers.base import Gains, gives, is_state_feedback
from adjoint_ccd.core.design import add
from adjoint_ccd.core.integrators import TimeGrid
from adjoint_ccd.core.linear_plant import LinearPlant, System, times
from adjoint_ccd.core.model import Model, OperatingPoint
from adjoint_ccd.errors import InputError

# A direct feedthrough from the controls to themselves is an algebraic loop if it exceeds this.
# A smaller feedthrough is the round-off of terms that cancel.
FEEDTHROUGH_TOLERANCE = 1e-9


class Signals(NamedTuple):
    """The loop at one instant. All but the time are deviations from the target."""

    t: Any
    e: Any
    c: Any
    v: Any
    w: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ClosedLoop:
    """A plant under its controller at one design. It is made and used inside kernels.

    Its state is one vector: e, then c, and then v if the law is sampled.

    Attributes:
        at_target: y* and z*, by the names "sensor" and "outputs", where those were given.
        limits: On v, or None if the demand needs no clipping.
        Q_diagonal: If given, Q has no other entries.
        linear: If given, this takes the place of the plant.
        origin: If given, the controller's c, y and v count from these values. See `centred_on`.
    """

    model: Model = field(metadata={"static": True})
    at: OperatingPoint
    at_target: dict[str, Any]
    gains: Gains
    limits: tuple[Any, Any] | None
    Q: Any
    S: Any
    Q_diagonal: Any
    linear: LinearPlant | None = None
    origin: tuple[Any, Any, Any] | None = None

    @classmethod
    def of(cls, model: Model, at: OperatingPoint, gains: Gains) -> "ClosedLoop":
        at = model.fixing_numbers(at)
        names = [name for name in ("sensor", "outputs") if name in model.functions]
        at_target: dict = {
            name: model.observe(name, at.d, *model.split(at.point)) for name in names
        }
        controller = model.settings.controller
        # State feedback keeps to the limits by itself, as MPC has to.
        is_clipped = controller.limits is not None and not is_state_feedback(controller)
        limits = model.limits(at) if is_clipped else None
        Q, S = model.weight("Q", at.d), model.weight("S", at.d)
        diagonal = Q.diagonal() if model.has_diagonal_Q else None
        return cls(model, at, at_target, gains, limits, Q, S, diagonal)

    @property
    def integrated(self) -> int:
        """How many of the loop's states have a rate: those of e and c."""
        return self.model.settings.n + self.model.size("controller_states")

    @property
    def held(self) -> int:
        """How many are held between samples: those of v, or none."""
        settings = self.model.settings
        return 0 if settings.controller.period is None else settings.m

    @property
    def target_size(self) -> Any:
        """Its largest entry, and at least 1. The round-off of every deviation goes with this."""
        return jax.lax.stop_gradient(abs(self.at.point).max(initial=1.0))

    @property
    def weight(self) -> jax.Array:
        """The loss as one matrix, on (z, v)."""
        cross = jnp.zeros((len(self.Q), len(self.S)))
        return jnp.block([[self.Q, cross], [cross.T, self.S]])

    def disturbance(self, t: Any, case: Any) -> jax.Array:
        """w - w* of one case."""
        w_target = self.model.split(self.at.point)[2]
        if "disturbance" not in self.model.functions:
            return self.default_disturbance()
        rows = self.model.functions["disturbance"](t, self.at.plant.d).reshape(-1, len(w_target))
        return rows[case if len(rows) > 1 else 0] - w_target

    def default_disturbance(self) -> jax.Array:
        """w - w* where `w_target` has its true value. A free entry keeps its nominal value."""
        x, u, w = self.model.split(self.at.point)
        if self.at.true is None:
            return jnp.zeros_like(w)
        change, free = jnp.pad(self.at.true.w - w, (len(x) + len(u), 0)), self.model.numbers.free
        return self.model.split(change if free is None else change.at[free].set(0.0))[2]

    def signals(self, t: Any, state: Any, w: Any) -> Signals:
        n, end = self.model.settings.n, self.integrated
        now = Signals(t, state[:n], state[n:end], state[end:], w)
        if self.held:
            return now
        # With no algebraic loop, v does not depend on the v at which the sensor is read.
        return now._replace(v=self.command(now._replace(v=jnp.zeros(len(self.S)))))

    def absolute(self, now: Signals) -> tuple[Any, Any, Any]:
        """x, u and w."""
        x, u, w = self.model.split(self.at.point)
        return x + now.e, u + now.v, w + now.w

    def observe(self, name: str, now: Signals) -> jax.Array:
        """y - y* for "sensor", and z - z* for "outputs"."""
        if self.linear:
            return self.linear.observe(name, now.e, now.v, now.w)
        if name not in self.at_target:
            return now.e
        return self.model.observe(name, self.at.plant.d, *self.absolute(now)) - self.at_target[name]

    def command(self, now: Signals) -> jax.Array:
        """The v that the controller gives in answer to these signals."""
        return self.control(now.t, now.c, self.observe("sensor", now))

    def control(self, t: Any, c: Any, y: Any) -> jax.Array:
        if self.origin:
            c0, y0, v0 = self.origin
            return replace(self, origin=None).control(t, c0 + c, y0 + y) - v0
        v = self.model.functions["demand"](self.gains, t, c, y)
        return v if self.limits is None else jnp.clip(v, *self.limits)

    def state_rate(self, t: Any, c: Any, y: Any, v: Any) -> jax.Array:
        """c'."""
        if self.origin:
            c, y, v = add(self.origin, (c, y, v))
        return self.model.functions["state_rate"](self.gains, t, c, y, v) if len(c) else c

    def inner(self, now: Signals, guess: Any = None) -> Any:
        """The inner solution of staged dynamics, which `rate` needs."""
        return self.model.inner(self.at, *self.absolute(now), guess)

    def rate(self, now: Signals, inner: Any) -> jax.Array:
        """e' and c'."""
        if self.linear:
            rate = self.linear.rate(now.e, now.v, now.w)
        else:
            rate = self.model.rate(self.at, *self.absolute(now), inner)
        if not len(now.c):
            return rate
        return jnp.append(rate, self.state_rate(now.t, now.c, self.observe("sensor", now), now.v))

    def loss(self, now: Signals) -> jax.Array:
        z = self.observe("outputs", now)
        Qz = times(self.Q, z) if self.Q_diagonal is None else self.Q_diagonal * z
        return (Qz * z).sum() + (times(self.S, now.v) * now.v).sum()

    def sampled(self, t: Any, state: Any, w: Any) -> jax.Array:
        """The state just after a sample."""
        if not self.held:
            return state
        return jnp.append(state[: self.integrated], self.command(self.signals(t, state, w)))

    def excitation(self, now: Signals) -> jax.Array:
        """What would move the loop if it were at rest: w, and the law's v and c' at c = y = 0."""
        c, y = jnp.zeros_like(now.c), jnp.zeros(self.model.size("sensor"))
        v = self.control(now.t, c, y)
        return jnp.concatenate([now.w, v, self.state_rate(now.t, c, y, v)])

    def on(self, plant: LinearPlant) -> "ClosedLoop":
        """The same controller on the linearized plant, where no limit is reached."""
        return replace(self, linear=plant, limits=None)

    def unclipped(self) -> "ClosedLoop":
        """The loop without limits. A state feedback with a `control` of its own keeps them."""
        controller, gains = self.model.settings.controller, self.gains
        if is_state_feedback(controller) and not gives(controller, "control"):
            gains = gains | {"limits": tuple(np.full((2, len(self.S)), [[-np.inf], [np.inf]]))}
        return replace(self, gains=gains, limits=None)

    def centred_on(self, rest: Signals) -> "ClosedLoop":
        """For linear analysis: the loop whose signals are deviations from a point of rest."""
        at = self.at._replace(point=jnp.concatenate(self.absolute(rest)))
        return replace(self, at=at, origin=(rest.c, self.observe("sensor", rest), rest.v))

    def linearized(self, plant: LinearPlant) -> System:
        """From w to (z, v), at t = 0. Held states have no rate."""
        loop = self.on(plant)

        def respond(state: Any, w: Any) -> tuple[Any, Any]:
            now = loop.signals(jnp.zeros(()), state, w)
            rate = jnp.pad(loop.rate(now, None), (0, self.held))
            return rate, jnp.append(loop.observe("outputs", now), now.v)

        return linearized_at_zero(respond, self.integrated + self.held, plant.E.shape[1])

    def jump(self, plant: LinearPlant) -> jax.Array:
        """The matrix by which a sample changes the linearized loop's state: I if there are none."""
        state, w = jnp.zeros(self.integrated + self.held), jnp.zeros(plant.E.shape[1])
        return jax.jacfwd(self.on(plant).sampled, argnums=1)(jnp.zeros(()), state, w)


def each_case(model: Model, function: Callable, *arguments: Any) -> Any:
    """`function(case, *arguments)`, where these have a leading axis if there are several cases."""
    if not model.cases:
        return function(0, *arguments)
    return jax.vmap(function)(model.case_numbers, *arguments)


def each_row(
    loop: ClosedLoop, grid: TimeGrid, function: Callable[[Signals], Any], states: Any
) -> Any:
    """`function` of the signals at each time of each case."""

    def rows(case: Any, states: Any) -> Any:
        def row(t: Any, state: Any) -> Any:
            return function(loop.signals(t, state, loop.disturbance(t, case)))

        return jax.vmap(row)(grid.times, states)

    return each_case(loop.model, rows, states)


def linearized_at_zero(respond: Callable, states: int, inputs: int) -> System:
    """The system that `respond(state, input) -> (rate, output)` is near zero."""
    both = jax.jacfwd(lambda point: respond(point[:states], point[states:]))
    top, bottom = both(jnp.zeros(states + inputs))
    return System(top[:, :states], top[:, states:], bottom[:, :states], bottom[:, states:])


def refuse_algebraic_loop(feedthrough: np.ndarray) -> None:
    """Raise if a control depends directly on the controls. `feedthrough` has a row for each."""
    if (looped := np.abs(feedthrough) > FEEDTHROUGH_TOLERANCE).any():
        raise InputError(
            f"The loop is algebraic: u[{np.argwhere(looped)[0, 0]}] depends directly on a reading "
            "of the sensor that depends directly on the controls. Break this algebraic loop with "
            "a state: a lag in the actuator or the sensor, or a filter in the controller."
        )
