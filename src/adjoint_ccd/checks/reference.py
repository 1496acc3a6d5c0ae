"""The closed loop integrated with adaptive steps and bounded work, to judge the fixed steps by."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.checks.simulation import Simulation
from adjoint_ccd.checks.spans import exact_horizon
from adjoint_ccd.core.integrators.rk4 import ROLLED
from adjoint_ccd.core.stages.closed_loop import ClosedLoop, Signals
from adjoint_ccd.core.stages.divergence import BLOW_UP
from adjoint_ccd.errors import SolveError
from adjoint_ccd.runtime.compiling import LOOP
from adjoint_ccd.runtime.program import Program, planned

# It may try SPARE steps, and TRIES more for each dt that it has advanced. With none left, as under
# dry friction, it takes a step of dt / SPLIT whatever its error. Past the horizon it gives up
# at ALL_TRIES for each of the problem's steps.
SPARE, TRIES, SPLIT, ALL_TRIES = 3000, 30, 16, 120
MAX_DOUBLINGS = 6  # of the horizon


class Walk(NamedTuple):
    """How far each case has come."""

    t: Any
    state: Any
    cost: Any
    size: Any  # of the deviation that the start and the drive account for
    h: Any  # the next step
    tries: Any
    forced: Any  # steps taken whatever their error


class AdaptiveReference:
    """Compares each step with two of half the length, and stops at each sample and corner.

    Past the horizon, the law's time stands still and w is constant.

    Attributes:
        floor: A cost this small is round-off.
    """

    def __init__(self, run: Simulation, tolerance: float) -> None:
        self._run, self._trajectory = run, run.trajectory
        loop, own = run.loop, run.trajectory.integrator
        self._scheme = own if len(own.denominator) > 1 else ROLLED  # implicit if stiff
        self._rtol = max(min(tolerance, 0.01) / 10 ** (self._scheme.order + 2), 1e-13)
        self._horizon = run.trajectory.dt * run.trajectory.steps
        least = 1e-9 * (1 + np.abs(loop.plant.x).max())  # for a start on the target
        size = np.abs(run.states[..., : loop.wiring.flowing]).max() + least
        least_cost = self._horizon * (np.abs(loop.Q).max() + 1e-100) * least**2
        self.floor = 1e-14 * float(np.abs(run.costs).sum(axis=-1).max() + least_cost)
        zero = np.zeros(len(run.states))
        self.start = Walk(
            zero, run.states[:, 0], zero, zero + size, zero + run.trajectory.dt, zero, zero
        )
        self._advance = planned(Program(jax.vmap(self._walk, (None, None, 0, 0, 0)), LOOP))

    def advance(self, walk: Walk, horizons: int, w: np.ndarray) -> Walk:
        """On to so many horizons, unless it blows up or has no tries left. See `arrived`."""
        walk = self._walks(walk, horizons, w)
        if horizons == 1 and not np.isfinite(walk.state).all():
            raise SolveError(
                f"The adaptive reference failed near t = {walk.t.min():.6g}, where the dynamics "
                "are NaN or too abrupt. The loop may not return to the target: start closer."
            )
        return walk

    def arrived(self, walk: Walk, horizons: int) -> bool:
        return bool((walk.t >= horizons * self._horizon).all() and np.isfinite(walk.cost).all())

    def doublings(self, end: Walk, w: np.ndarray) -> Iterator[Walk]:
        """After 2, 4, 8... horizons under a constant w. The last may not have arrived."""
        for horizons in (2 << k for k in range(MAX_DOUBLINGS)):
            yield (end := self.advance(end, horizons, w))
            if not self.arrived(end, horizons):
                return

    def rest(self, walk: Walk, horizons: int) -> np.ndarray:
        """The linearized loop's cost from there, over so many horizons and their doublings."""
        spans = exact_horizon(self._run).times(horizons).doublings()
        return np.array([self._run.weights @ span.cost(walk.state) for span in spans])

    def lasting(self, walk: Walk) -> np.ndarray:
        """For each case, its cost over one horizon after the last doubling."""
        horizon = exact_horizon(self._run)
        return horizon.cost(walk.state @ horizon.times(2**MAX_DOUBLINGS).transition.T)

    def _walks(self, walk: Walk, horizons: int, w: np.ndarray) -> Walk:
        cases, stop = np.arange(len(w)), float(horizons * self._horizon)
        return jax.tree.map(np.array, self._advance(self._run.loop, stop, cases, w, walk))

    def _walk(self, loop: ClosedLoop, stop: Any, case: Any, w: Any, walk: Walk) -> Walk:
        trajectory, n = self._trajectory, loop.wiring.flowing
        dt, beyond = trajectory.dt, stop > self._horizon
        period, tiny = dt * trajectory.hold, 1e-9 * dt
        corners = jnp.append(trajectory.cases.corners(), jnp.inf)
        pushed = self._run.driven & ~beyond  # perhaps further than the fixed steps have seen

        def signals(t: Any, state: Any) -> Signals:
            t = jnp.minimum(t, self._horizon)
            return loop.signals(
                t, state, jnp.where(beyond, w, trajectory.cases.outside(loop.plant, t, case))
            )

        def goes_on(walk: Walk) -> Any:
            bounded = jnp.abs(walk.state[:n]).max() < BLOW_UP * walk.size
            return (
                (walk.t < stop)
                & bounded
                & (~beyond | (walk.tries < SPARE + ALL_TRIES * trajectory.steps))
            )

        def attempt(walk: Walk) -> Walk:
            t, forced = walk.t, walk.tries >= SPARE + TRIES * walk.t / dt
            sample = period * (jnp.floor((t + tiny) / period) + 1) if period else jnp.inf
            corner = jnp.where(beyond, jnp.inf, corners[jnp.searchsorted(corners, t + tiny)])
            h = jnp.where(forced, dt / SPLIT, jnp.where(pushed, jnp.minimum(walk.h, dt), walk.h))
            end = jnp.minimum(jnp.minimum(t + h, sample), corner)
            end = jnp.where(end > stop - tiny, stop, end)
            moved, cost, error = self._step(loop, signals, walk, end - t)
            state = walk.state.at[:n].set(moved)
            if period:
                held = loop.command(signals(end, state))
                state = jnp.where(end > sample - tiny, state.at[n:].set(held), state)
            size = jnp.where(pushed, jnp.maximum(walk.size, jnp.abs(moved).max()), walk.size)
            later = Walk(end, state, walk.cost + cost, size, *walk[4:])
            walk = jax.tree.map(partial(jnp.where, (error <= 1) | forced), later, walk)
            change = jnp.clip(0.8 * jnp.nan_to_num(error, nan=1e9) ** -0.2, 0.1, 5.0)
            h = jnp.maximum((end - t) * change, jnp.where(error <= 1, h / 2, tiny))
            return walk._replace(
                h=h, tries=walk.tries + 1, forced=walk.forced + (forced & (error > 1))
            )

        return jax.lax.while_loop(goes_on, attempt, walk)

    def _step(self, loop: ClosedLoop, signals: Any, walk: Walk, h: Any) -> tuple[Any, Any, Any]:
        """The integrated states after two half steps, their cost, and the error over its limit."""
        n = loop.wiring.flowing

        def at(t: Any, moved: Any) -> Signals:
            return signals(t, walk.state.at[:n].set(moved))

        def rate(t: Any, moved: Any) -> Any:
            return loop.rate(now := at(t, moved), loop.inner(now, self._run.target.inner))

        def loss(t: Any, moved: Any) -> Any:
            """And the state's integral, which shows if stages cancel across a jump in the rate."""
            return jnp.append(loop.loss(at(t, moved)), moved - walk.state[:n])

        def part(last: Any, share: Any) -> tuple[Any, Any]:
            t, first = walk.t + share[0] * h, jnp.where(share[0] > 0, last, walk.state[:n])
            moved, cost = self._scheme.step(rate, loss, t, first, rate(t, first), share[1] * h)
            return moved, (moved, cost)

        # As a loop over (start, length), so that the dynamics are compiled for one step only.
        shares = jnp.array([[0, 1], [0, 0.5], [0.5, 0.5]])
        _, ((whole, _, moved), costs) = jax.lax.scan(part, walk.state[:n], shares)
        cost, gap = costs[1, 0] + costs[2, 0], costs[1] + costs[2] - costs[0]
        errors = jnp.append(
            (abs(moved - whole) + 1e-3 * abs(gap[1:]) / h) / (abs(moved) + 1e-3 * walk.size),
            gap[0] / (abs(walk.cost + cost) + 1e10 * self.floor),
        )
        return moved, cost, jnp.abs(errors).max() / (2**self._scheme.order - 1) / self._rtol
