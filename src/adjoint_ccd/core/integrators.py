"""The schemes that step the closed loop in time, and the grid of times that they step over."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

Function = Callable[[Any, Any], Any]  # of time and state


@dataclass(frozen=True)
class Integrator:
    """A one-step scheme. Its discrete adjoint is the transposed derivative of `step`.

    Attributes:
        step: `step(rate, loss, t, e, slope, dt, size)` gives the next state, and the integral of
            `loss` over the step. `slope` is `rate(t, e)`. Only an implicit scheme needs `size`,
            that of the target which e is a deviation from.
        order: Of the error in the state and in the cost.
        numerator, denominator: The stability function, as coefficients from the highest power.
        loss_at_end: Add dt times the loss at the next state, which is the paper's rule. It is kept
            out of `step` so that the adjoint variables are the paper's.
    """

    step: Callable[..., tuple[Any, Any]]
    order: int
    numerator: tuple[float, ...]
    denominator: tuple[float, ...] = (1.0,)
    loss_at_end: bool = False

    def transition(self, A: np.ndarray, dt: float) -> np.ndarray:
        """The matrix of one step on e' = A e. A may have leading axes."""

        def polynomial(coefficients: tuple[float, ...]) -> np.ndarray:
            total = coefficients[0] * identity
            for coefficient in coefficients[1:]:
                total = dt * A @ total + coefficient * identity
            return total

        identity = np.eye(A.shape[-1])
        return np.linalg.solve(polynomial(self.denominator), polynomial(self.numerator))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TimeGrid:
    """`steps` steps of length `dt`. A sampled law holds its control for `hold` of them, else 0."""

    dt: Any
    steps: int = field(metadata={"static": True})
    hold: int = field(metadata={"static": True})
    integrator: Integrator = field(metadata={"static": True})

    @property
    def times(self) -> Any:
        return self.dt * jnp.arange(self.steps + 1)


def _euler(
    rate: Function, loss: Function, t: Any, e: Any, slope: Any, dt: Any, *_: Any
) -> tuple[Any, Any]:
    """Forward Euler, the paper's scheme: e[k] = e[k-1] + dt r, equation (4)."""
    return e + dt * slope, 0.0


RK4_STAGES = ((0, 1 / 6), (1 / 2, 1 / 3), (1 / 2, 1 / 3), (1, 1 / 6))  # (advance, weight)


def _rk4(
    rate: Function, loss: Function, t: Any, e: Any, slope: Any, dt: Any, *_: Any
) -> tuple[Any, Any]:
    """The classical scheme of Runge and Kutta, for the state and for the cost alike."""
    change, integral = slope / 6, loss(t, e) / 6
    for advance, weight in RK4_STAGES[1:]:
        stage = t + advance * dt, e + advance * dt * slope
        slope = rate(*stage)
        change, integral = change + weight * slope, integral + weight * loss(*stage)
    return e + dt * change, dt * integral


def _rk4_loop(
    rate: Function, loss: Function, t: Any, e: Any, slope: Any, dt: Any, *_: Any
) -> tuple[Any, Any]:
    """The same as a loop. It is slower, but compiles the dynamics once and not four times."""

    def stage(slope: Any, advance: Any) -> tuple[Any, Any]:
        at = t + advance * dt, e + advance * dt * slope
        return (slope := rate(*at)), (slope, loss(*at))

    advances, weights = jnp.array(RK4_STAGES).T
    slopes, losses = jax.lax.scan(stage, jnp.zeros_like(e), advances)[1]
    change, integral = ((rows.T * weights).sum(axis=-1) for rows in (slopes, losses))
    return e + dt * change, dt * integral


GAMMA = 1 - 0.5**0.5  # the value that makes SDIRK2 both second order and L-stable
MAX_NEWTON_STEPS = 50  # for one implicit stage; one that converges needs fewer than ten
# Newton's method doubles its digits at each step, so a step below STAGE_TOLERANCE of an entry
# leaves only round-off. An entry near zero is measured by STAGE_FLOOR of the largest.
STAGE_TOLERANCE, STAGE_FLOOR = 1e-10, 1e-13
# Near the target, a deviation is a small difference of large states. Steps that no longer halve,
# below this share of the target's size, are the round-off of those states.
STAGE_ROUND_OFF = 1e-11


def _sdirk2(
    rate: Function, loss: Function, t: Any, e: Any, _: Any, dt: Any, size: Any = 1.0
) -> tuple[Any, Any]:
    """The two-stage diagonally implicit scheme of Alexander (1977), for stiff plants."""
    early, end, h = t + GAMMA * dt, t + dt, GAMMA * dt
    first = _implicit_stage(partial(rate, early), e, e, h, size)
    base = e + (1 - GAMMA) / GAMMA * (first - e)
    second = _implicit_stage(partial(rate, end), base, first, h, size)
    return second, dt * ((1 - GAMMA) * loss(early, first) + GAMMA * loss(end, second))


def _implicit_stage(rate: Callable, base: Any, guess: Any, h: Any, size: Any) -> Any:
    """The root of y - base - h rate(y), differentiated implicitly. NaN if there is none nearby.

    This is not `jax.lax.custom_root`: in JAX 0.12 that differentiates `rate` outside nested vmaps,
    which can transpose the results of a user's own derivative rule (see `callbacks.batch_first`).
    """
    residual, inputs = jax.closure_convert(lambda y: y - base - h * rate(y), guess)
    fixed, guess = jax.lax.stop_gradient((inputs, guess))
    root = _newton(lambda y: residual(y, *fixed), guess, STAGE_ROUND_OFF * size)
    # One more Newton step, in which only the inputs move, has the root's first derivatives.
    jacobian = jax.jacfwd(residual)(root, *fixed)
    return root - jnp.linalg.solve(jacobian, residual(root, *inputs))


def _newton(residual: Callable, guess: Any, round_off: Any) -> Any:
    def iterate(state: tuple) -> tuple:
        y, previous, _, count = state
        jacobian, value = jax.jacfwd(lambda y: (residual(y),) * 2, has_aux=True)(y)
        step = jnp.linalg.solve(jacobian, value)
        size = jnp.abs(step).max()
        stalled = (size >= previous / 2) & (size < round_off)
        allowed = STAGE_TOLERANCE * jnp.abs(y) + STAGE_FLOOR * jnp.abs(y).max()
        done = (jnp.abs(step) <= allowed).all() | stalled | jnp.isnan(size)
        return y - step, size, done, count + 1

    def goes_on(state: tuple) -> Any:
        *_, done, count = state
        return ~done & (count < MAX_NEWTON_STEPS)

    y, _, done, _ = jax.lax.while_loop(goes_on, iterate, (guess, jnp.inf, False, 0))
    return jnp.where(done, y, jnp.nan)


INTEGRATORS = {
    "euler": Integrator(_euler, order=1, numerator=(1.0, 1.0), loss_at_end=True),
    "rk4": Integrator(_rk4, order=4, numerator=(1 / 24, 1 / 6, 1 / 2, 1.0, 1.0)),
    "sdirk2": Integrator(
        _sdirk2, order=2, numerator=(1 - 2 * GAMMA, 1.0), denominator=(GAMMA**2, -2 * GAMMA, 1.0)
    ),
}
RK4_LOOP = replace(INTEGRATORS["rk4"], step=_rk4_loop)
