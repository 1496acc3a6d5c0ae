"""One step of "sdirk2" by sparse factors, and its adjoint."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.core.integrators.sdirk2 import GAMMA, MAX_ITERATIONS
from adjoint_ccd.core.stages.closed_loop import ClosedLoop, Signals
from adjoint_ccd.matrix.factors import Factors, updated
from adjoint_ccd.runtime.compiling import LOOP
from adjoint_ccd.runtime.part import program

REACH = (1 - GAMMA) / GAMMA  # of the first stage's change, in the second stage's base
SHARES = 1 - GAMMA, GAMMA  # of the two stages' losses in the cost
TOLERANCE, NOISE = 1e-10, 1e-7  # of a stage; in a very stiff plant, round-off may leave the second
MEMORY = 9  # steps, from which a stage is foretold
WORTH = 40  # solves, which cost about as much as factoring does


class Stuck(Exception):
    """An implicit stage has no solution nearby."""


class Stepper:
    """Each stage solves M (y - base) = h rate(y), and its adjoint a system with the transpose.

    Both iterate on exact residuals, with the factors of M - h J from some earlier state and the
    feedback as an update of low rank. So old factors cost time, but no accuracy. One stepper
    goes either forward or back.

    Args:
        stages: Holds the programs.
        w: Constant outside inputs in place of the disturbance.
    """

    def __init__(
        self, stages: Any, loop: ClosedLoop, mass: Any, dt: float, case: int, w: Any = None
    ) -> None:
        self._stages, self._loop, self._dt = stages, loop, dt
        self._mass, self._mass_T = mass, mass.T
        self._given, self._h = (stages, loop, case, w), GAMMA * dt
        self._wasted, self._round_off = np.inf, 1e-3 * np.abs(loop.plant.x)
        self._tolerance, self._rate = TOLERANCE, 1.0  # the latest rate, which is trusted ever less
        self._errors: list[deque] = [deque(maxlen=MEMORY), deque(maxlen=MEMORY)]

    def step(self, t: float, e: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The first stage, the next state and the cost."""
        early, end = t + self._h, t + self._dt
        first = self._stage(0, early, e, e)
        second = self._stage(1, end, e + REACH * (first - e), first)
        losses = _losses(*self._given, (early, first), (end, second))
        return first, second, self._dt * float(np.dot(SHARES, losses))

    def back(
        self, t: float, first: Any, second: Any, later: Any, cost_seed: float, total: ClosedLoop
    ) -> tuple[np.ndarray, list[np.ndarray], ClosedLoop]:
        """From df/d(next state): df/de, each stage's multiplier, and `total` plus df/d(loop)."""

        def multiplier(stage: int, t: float, y: Any, seed: Any, total: Any) -> tuple:
            def residual(mu: np.ndarray) -> np.ndarray:
                pulled = _by_state(*self._given, t, y, self._h * mu, loss_seed)
                return seed + np.asarray(pulled) - mass @ mu

            loss_seed = self._dt * cost_seed * SHARES[stage]
            mu = self._predicted(stage, residual, np.zeros(len(y)), t, y)
            return mu, _by_loop(*self._given, t, y, self._h * mu, loss_seed, total)

        mass = self._mass_T
        last, total = multiplier(1, t + self._dt, second, later, total)
        before, total = multiplier(0, t + self._h, first, REACH * (mass @ last), total)
        return mass @ (before + (1 - REACH) * last), [before, last], total

    def _stage(self, stage: int, t: float, base: np.ndarray, guess: np.ndarray) -> np.ndarray:
        def residual(y: np.ndarray) -> np.ndarray:
            return self._h * np.asarray(_rate(*self._given, t, y)) - self._mass @ (y - base)

        root = self._predicted(stage, residual, guess, t, None)
        self._round_off = np.maximum(self._round_off, 1e-4 * abs(root).max())
        return root

    def _predicted(self, stage: int, residual: Any, guess: Any, t: float, state: Any) -> np.ndarray:
        """The root. The guess's errors follow a recurrence, more or less, which gives the next."""
        errors, start = self._errors[stage], guess
        if len(errors) > 2:
            *earlier, last = (error[:: 1 + len(guess) // 300] for error in errors)
            shares = np.linalg.lstsq(np.transpose(earlier), last, 1e-11)[0]
            expected = sum(
                share * error for share, error in zip(shares, list(errors)[1:], strict=True)
            )
            is_near = abs(expected - errors[-1]).max() < abs(errors[-1]).max() / 2
            start = guess + expected if is_near or state is not None else guess
        errors.append((root := self._root(residual, start, t, state)) - guess)
        return root

    def _root(self, residual: Callable, y: np.ndarray, t: float, state: Any) -> np.ndarray:
        """Newton's method with lazy factors. With a `state`, for the adjoint's system there.

        Each step must shrink the next one, so that the root is not one of another branch.
        """
        floor = (self._round_off if state is None else 0.0) + 1e-200
        for renewals in range(MAX_ITERATIONS):
            if renewals or self._wasted > WORTH:
                self._factor(t, y if state is None else state, state is not None)
            solve = self._solve
            step = solve(residual(y))
            for count in range(WORTH):
                heights, fresh = abs(y) + abs(step), renewals and not count
                scale = heights + 1e-2 * heights.max() + floor
                size, self._rate = (abs(step) / scale).max(), self._rate**0.95
                if size < NOISE and size * self._rate < self._tolerance:
                    return y + step
                for fraction in 0.5 ** np.arange(25 if fresh and size > NOISE else 1):
                    after = solve(residual(y + fraction * step))
                    if (rate := (abs(after) / scale).max() / size) < 1:
                        break
                self._rate = np.clip(np.nan_to_num(rate, nan=1.0), 1e-6, 1.0)
                if fresh and size <= NOISE and rate < 10:  # what is left is round-off
                    self._tolerance = max(self._tolerance, 3 * rate * size)
                    return y + step
                if fresh and state is None and rate >= 0.5 and abs(step).max() < 1e-11:
                    # On the target, y is a small difference of large numbers.
                    self._round_off = self._round_off + abs(step).max() / TOLERANCE
                    return y + step
                if fresh and not rate < 1:
                    raise Stuck
                if rate < 1:
                    y, step, self._wasted = y + fraction * step, after, self._wasted + (count > 0)
                if not rate < 0.5:
                    break
                if size * rate**2 < self._tolerance:
                    return y + step
        raise Stuck

    def _factor(self, t: float, y: np.ndarray, back: bool) -> None:
        plant, h = self._stages.plant, self._h
        point, W = map(np.asarray, _point(*self._given, t, y))
        jacobian = plant.linearize(self._loop.plant.d, point).jacobian
        U = -h * jacobian[:, plant.n : plant.n + plant.m].toarray()
        matrix, sides = self._mass - h * jacobian[:, : plant.n], (W.T, U) if back else (U, W.T)
        try:  # SuperLU is quicker to solve with the transpose
            solve = partial(Factors(matrix if back else matrix.T).solve, transposed=True)
            self._solve, self._wasted = updated(solve, *sides), 0
        except np.linalg.LinAlgError:
            raise Stuck from None


def _signals(stages: Any, loop: ClosedLoop, case: Any, w: Any, t: Any, y: Any) -> Signals:
    return stages.trajectory.signals(loop, case, t, y) if w is None else loop.signals(t, y, w)


def _rate_and_loss(stages: Any, loop: ClosedLoop, *instant: Any) -> tuple[jax.Array, jax.Array]:
    now = _signals(stages, loop, *instant)
    return loop.rate(now, loop.inner(now)), loop.loss(now)


@program(LOOP)
def _rate(stages: Any, *given: Any) -> jax.Array:
    """M e'."""
    return _rate_and_loss(stages, *given)[0]


@program(LOOP)
def _losses(stages: Any, loop: ClosedLoop, case: Any, w: Any, *instants: Any) -> list:
    return [loop.loss(_signals(stages, loop, case, w, *instant)) for instant in instants]


@program(LOOP)
def _point(stages: Any, loop: ClosedLoop, *instant: Any) -> tuple[jax.Array, jax.Array]:
    """(x, u, w), and dv/de: the rows of W whose controls are within their limits."""
    now = _signals(stages, loop, *instant)
    slope = jax.jacrev(lambda e: loop.command(now._replace(e=e)))(now.e)
    return jnp.concatenate(loop.plant.absolute(now.e, now.v, now.w)), slope


@program(LOOP)
def _by_state(stages: Any, loop: Any, case: Any, w: Any, t: Any, y: Any, *seeds: Any) -> jax.Array:
    return jax.vjp(partial(_rate_and_loss, stages, loop, case, w, t), y)[1](seeds)[0]


@program(LOOP)
def _by_loop(stages: Any, loop: ClosedLoop, case: Any, w: Any, t: Any, y: Any, *rest: Any) -> Any:
    *seeds, total = rest
    (share,) = jax.vjp(lambda loop: _rate_and_loss(stages, loop, case, w, t, y), loop)[1](
        tuple(seeds)
    )
    return jax.tree.map(jnp.add, total, share)
