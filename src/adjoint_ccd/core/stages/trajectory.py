"""Stage 3: the closed loop in time, its cost, and their adjoint."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from adjoint_ccd.core.cases import Cases
from adjoint_ccd.core.integrators.base import Integrator
from adjoint_ccd.core.results import Run
from adjoint_ccd.core.stages.closed_loop import ClosedLoop, Signals
from adjoint_ccd.errors import InputError
from adjoint_ccd.runtime.fusion import sharing_sines
from adjoint_ccd.runtime.part import Part

MAX_STORED = 10**8  # numbers in a trajectory: 0.8 GB, and a gradient holds a few such arrays
# The rows are read and written in place: a slice or a concatenation would copy them all.
_row = partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
_with_row = partial(jax.lax.dynamic_update_index_in_dim, allow_negative_indices=False)


class Path(NamedTuple):
    """A simulation."""

    states: Any  # rows 0..steps
    costs: Any  # one per step
    inner: Any  # the dynamics' inner solution at the start of each step


@dataclass(frozen=True)
class Trajectory(Part):
    NUMBERS = ("dt",)

    cases: Cases
    integrator: Integrator
    dt: float
    steps: int
    hold: int  # steps per sample; 0 for a continuous law

    def solve(self, loop: ClosedLoop, guess: Any) -> Path:
        """`guess` is the inner solution at the target."""
        n, wiring = loop.wiring.n, loop.wiring
        self.require_room(loop.starts.size // n * (wiring.flowing + wiring.m))

        def simulate(case: Any, first: jax.Array) -> Path:
            def advance(carry: tuple, k: jax.Array) -> tuple[tuple, tuple]:
                state, guess, states = carry
                inner = loop.inner(self.signals(loop, case, (k - 1) * self.dt, state), guess)
                later, cost = self._step(loop, state, (case, k, inner))
                cost = cost + self._end_cost(case, k, loop, later)
                return (later, inner, _with_row(states, later, k, 0)), (cost, inner)

            start = first, guess, jnp.broadcast_to(first, (self.steps + 1, len(first)))
            (*_, states), rows = jax.lax.scan(advance, start, jnp.arange(1, self.steps + 1))
            return Path(states, *rows)

        return each_case(loop, simulate, self.first_states(loop))

    def adjoint(
        self, loop: ClosedLoop, path: Path, seeds: tuple[Any, Any]
    ) -> tuple[jax.Array, ClosedLoop]:
        """psi of each step, and df/d(loop), from the partials of f in the states and the costs.

        With lambda = -psi, the sweep backward in time is
        lambda[k] = (d step/d state)' (lambda[k + 1], cost seed[k]) + state seed[k].
        Each step is one vector-Jacobian product at the stored state and inner solution.
        """

        def back(case: Any, states: Any, by_states: Any, carry: tuple, row: tuple) -> tuple:
            (later, total), (k, inner, cost_seed) = carry, row
            end_cost = partial(self._end_cost, case, k)
            end_share, end_seed = jax.vjp(end_cost, loop, _row(states, k))[1](cost_seed)
            later = later + end_seed
            step = partial(self._step, data=(case, k, inner))
            share, earlier = jax.vjp(step, loop, _row(states, k - 1))[1]((later, cost_seed))
            total = jax.tree.map(lambda a, b, c: a + b + c, total, share, end_share)
            return (earlier + _row(by_states, k - 1), total), later

        def sweep(case: Any, path: Path, seeds: tuple[Any, Any]) -> tuple:
            rows = jnp.arange(1, self.steps + 1), path.inner, seeds[1]
            last = seeds[0][-1], jax.tree.map(jnp.zeros_like, loop)
            step = sharing_sines(partial(back, case, path.states, seeds[0]))
            (first, total), later = jax.lax.scan(step, last, rows, reverse=True)
            return first, jnp.concatenate([first[None], later]), total

        first, totals, share = each_case(loop, sweep, path, seeds)
        if loop.starts.ndim > 1:
            share = jax.tree.map(lambda leaf: leaf.sum(axis=0), share)
        (start_share,) = jax.vjp(self.first_states, loop)[1](first)
        return -totals[..., : loop.wiring.flowing], jax.tree.map(jnp.add, share, start_share)

    def run(self, loop: ClosedLoop, states: Any, costs: Any) -> Run:
        """Its y and z are None where they are the state, which saves copying that."""
        plant, weights = loop.plant, self.cases.weights(loop.starts.shape[:-1])

        def absolute(now: Signals) -> tuple:
            seen = {name: at + loop.observe(name, now) for name, at in plant.observed.items()}
            return *plant.absolute(now.e, now.v, now.w), now.c, seen

        x, u, w, c, seen = self.each_row(loop, absolute, states)
        return Run(
            cost=(weights * costs.sum(axis=-1)).sum(),
            x_target=plant.x,
            u_target=plant.u,
            P=loop.gains.get("P"),
            W=loop.gains.get("W"),
            t=self.dt * jnp.arange(self.steps + 1),
            x=x,
            u=u,
            accumulated_cost=jnp.cumulative_sum(costs, axis=-1, include_initial=True),
            weights=jnp.asarray(weights),
            y=seen.get("sensor"),
            z=seen.get("outputs"),
            w=w,
            c=c,
        )

    def signals(self, loop: ClosedLoop, case: Any, t: Any, state: Any) -> Signals:
        return loop.signals(t, state, self.cases.outside(loop.plant, t, case))

    def first_states(self, loop: ClosedLoop) -> jax.Array:
        def first(case: Any, e: Any) -> jax.Array:
            state = jnp.pad(e, (0, loop.wiring.states + loop.wiring.held))
            t = jnp.zeros(())
            return loop.sampled(t, state, self.cases.outside(loop.plant, t, case))

        return each_case(loop, first, loop.starts)

    def each_row(self, loop: ClosedLoop, function: Callable[[Signals], Any], states: Any) -> Any:
        def rows(case: Any, states: Any) -> Any:
            at = jax.vmap(lambda t, state: function(self.signals(loop, case, t, state)))
            return at(self.dt * jnp.arange(self.steps + 1), states)

        return each_case(loop, rows, states)

    def require_room(self, width: int) -> None:
        """`width` is the count of numbers in one row of all cases."""
        if width * (self.steps + 1) > MAX_STORED:
            raise InputError(
                f"steps = {self.steps} is too large for memory: cases x steps x (states + "
                f"controls) is limited to {MAX_STORED:.0e}, which allows "
                f'{MAX_STORED // width - 1} steps. Try a larger dt with "rk4".'
            )

    def _end_cost(self, case: Any, k: Any, loop: ClosedLoop, state: Any) -> jax.Array:
        if not self.integrator.loss_at_end:
            return jnp.zeros(())
        return self.dt * loop.loss(self.signals(loop, case, k * self.dt, state))

    def _step(self, loop: ClosedLoop, state: Any, data: tuple) -> tuple[jax.Array, Any]:
        """Row k from row k - 1, whose inner solution is known."""
        (case, k, inner), flowing = data, loop.wiring.flowing
        start, held = (k - 1) * self.dt, state[flowing:]

        def at(t: Any, moved: Any) -> Signals:
            return self.signals(loop, case, t, jnp.concatenate([moved, held]))

        def rate(t: Any, moved: Any) -> jax.Array:
            now = at(t, moved)
            return loop.rate(now, loop.inner(now, inner))

        slope = loop.rate(self.signals(loop, case, start, state), inner)
        later, cost = self.integrator.step(
            rate, lambda t, moved: loop.loss(at(t, moved)), start, state[:flowing], slope, self.dt
        )
        if not self.hold:
            return later, cost
        now = at(k * self.dt, later)
        sample = jax.checkpoint(loop.command, prevent_cse=False)  # or each step stores its work
        held = jax.lax.cond(k % self.hold == 0, sample, lambda now: now.v, now)
        return jnp.concatenate([later, held]), cost


def each_case(loop: ClosedLoop, function: Callable, *arguments: Any) -> Any:
    """`function(case, *arguments)`, where these have a leading axis if there are several cases."""
    if loop.starts.ndim == 1:
        return function(0, *arguments)
    return jax.vmap(function)(jnp.arange(len(loop.starts)), *arguments)
