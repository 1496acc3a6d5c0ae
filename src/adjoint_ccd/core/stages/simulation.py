"""Stage 3: the closed loop in time, its cost, and their adjoint.

The formulas are those of forward Euler under LQR. Another integrator or controller changes only
what one step does. Equation numbers are those of docs/explanation/theory.md.
"""

from functools import partial
from math import prod
from typing import Any

import jax
import jax.numpy as jnp

from adjoint_ccd.core.backends.base import Seeds, Target, Trajectory
from adjoint_ccd.core.case_blocks import Block, blocks_of, joined
from adjoint_ccd.core.closed_loop import ClosedLoop, Signals, each_case, each_row
from adjoint_ccd.core.controllers.base import Gains
from adjoint_ccd.core.design import add
from adjoint_ccd.core.integrators import TimeGrid
from adjoint_ccd.core.kernels import kernel, stepping_kernel
from adjoint_ccd.core.model import Model, OperatingPoint
from adjoint_ccd.core.results import Run
from adjoint_ccd.core.stages.continuation import stretch
from adjoint_ccd.core.stages.divergence import check_run
from adjoint_ccd.core.stages.synthesis import Synthesis
from adjoint_ccd.core.substitutes import with_substitutes
from adjoint_ccd.core.threads import map_on_threads
from adjoint_ccd.core.tracing import Traced

# The rows are read and written in place: a slice or a concatenation would copy them all.
_row = partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
_with_row = partial(jax.lax.dynamic_update_index_in_dim, allow_negative_indices=False)


def solve(model: Model, grid: TimeGrid, target: Target, synthesis: Synthesis) -> Trajectory:
    """Simulate each case, and refuse a run that went wrong."""
    require_room(model, grid, with_signals=False)
    # e[k] = e[k-1] + dt r(x* + e[k-1], u* + W e[k-1], d), equation (4): see `integrate` below
    first = first_states(model, target.at, synthesis.gains)
    trajectory = stretch(model, grid, target, synthesis.gains, first)
    check_run(model, grid, target, synthesis, trajectory.states)
    return trajectory


def value(
    model: Model,
    grid: TimeGrid,
    at: OperatingPoint,
    gains: Gains,
    trajectory: Trajectory,
    objective: Traced | None,
) -> Any:
    """`objective(run, d)`, or the quadratic cost if that is None."""
    if objective is None:
        return _quadratic_cost(model, trajectory.costs)
    return _objective_value(model, grid, objective, at, gains, trajectory.states, trajectory.costs)


def adjoint(
    model: Model,
    grid: TimeGrid,
    at: OperatingPoint,
    gains: Gains,
    trajectory: Trajectory,
    objective: Traced | None,
    entry: int = 0,
    keep_psi: bool = False,
) -> tuple[Any, Any, Seeds]:
    """The value of f, the adjoint variable psi of each step, and df/d(design, target, gains).

    f is this entry of `objective(run, d)`, or the quadratic cost if that is None. psi is as large
    as the trajectory, so it is None unless asked for.
    """
    if objective is None:
        f, by_states = _quadratic_cost(model, trajectory.costs), None
        by_costs, explicit = model.case_weights[..., None], list[Seeds]()
    else:
        f, by_states, by_costs, *explicit = _partials(
            model, grid, at, gains, trajectory.states, trajectory.costs, objective, entry
        )

    def sweep_back(block: Block) -> tuple[Any, Seeds]:
        # lambda[k-1] = (de[k]/de[k-1])' lambda[k] + pf/pe[k-1], equation (6): see `sweep` below
        own = block.part_of(trajectory), *block.seeds_of((by_states, by_costs))
        return model.backend.sweep(block.model, grid, at, gains, *own, keep_psi=keep_psi)

    psi, seeds = zip(*map_on_threads(sweep_back, blocks_of(model)), strict=True)
    return f, joined(model, psi), add(*seeds, *explicit)


def _quadratic_cost(model: Model, costs: Any) -> Any:
    """f = dt sum(e[k]' (Q + W'SW) e[k]), equation (5): the steps' costs, weighted by case."""
    return (model.case_weights * costs.sum(axis=-1)).sum()


@kernel
def first_states(model: Model, at: OperatingPoint, gains: Gains) -> Any:
    return _first_states(ClosedLoop.of(model, at, gains))


@stepping_kernel
def integrate(
    model: Model,
    grid: TimeGrid,
    at: OperatingPoint,
    gains: Gains,
    inner_at_target: Any,
    first: Any,
    steps_before: Any,
) -> Trajectory:
    """The dense back end's time steps, equations (4) and (5), as one compiled loop.

    They start from the states `first`. `steps_before` is zero, unless they continue a run.
    """
    loop = ClosedLoop.of(model, at, gains)

    def simulate(case: Any, first: jax.Array) -> Trajectory:
        def advance(carry: tuple, row: jax.Array) -> tuple[tuple, tuple]:
            (state, guess, states), k = carry, steps_before + row
            inner = loop.inner(_signals(loop, case, (k - 1) * grid.dt, state), guess)
            later, cost = _step(grid, case, k, inner, loop, state)
            cost = cost + _cost_at_end(grid, case, k, loop, later)
            return (later, inner, _with_row(states, later, row, 0)), (cost, inner)

        start = first, inner_at_target, jnp.broadcast_to(first, (grid.steps + 1, len(first)))
        (*_, states), (costs, inner) = jax.lax.scan(
            with_substitutes(advance), start, jnp.arange(1, grid.steps + 1)
        )
        return Trajectory(states, costs, inner)

    return each_case(model, simulate, first)


@stepping_kernel
def sweep(
    model: Model,
    grid: TimeGrid,
    at: OperatingPoint,
    gains: Gains,
    trajectory: Trajectory,
    by_states: Any,
    by_costs: Any,
    keep_psi: bool,
) -> tuple[Any, Seeds]:
    """The dense back end's sweep backward in time, equation (6), in which lambda = -psi.

    Each step is one vector-Jacobian product at the stored state. Besides lambda, it gives that
    step's share of the derivative in all that the loop is made of: d, the target and the gains.

    `by_states` and `by_costs` are the partial derivatives of f. The first is None if it is zero,
    and the second may have one entry for all steps.
    """
    loop, loop_adjoint = jax.vjp(partial(ClosedLoop.of, model), at, gains)

    def sweep_case(case: Any, states: Any, inner: Any, by_states: Any, by_costs: Any) -> tuple:
        def by_state(k: Any) -> Any:
            return jnp.zeros(states.shape[-1]) if by_states is None else _row(by_states, k)

        def step_back(carry: tuple, row: tuple) -> tuple:
            (later, total), (k, inner, by_cost) = carry, row
            # The step's cost reads the state at its end, so that adds to lambda[k] first.
            cost = partial(_cost_at_end, grid, case, k)
            cost_share, by_end = jax.vjp(cost, loop, _row(states, k))[1](by_cost)
            later = later + by_end
            step = partial(_step, grid, case, k, inner)
            step_share, earlier = jax.vjp(step, loop, _row(states, k - 1))[1]((later, by_cost))
            return (earlier + by_state(k - 1), add(total, step_share, cost_share)), later

        last = by_state(grid.steps), jax.tree.map(jnp.zeros_like, loop)
        rows = jnp.arange(1, grid.steps + 1), inner, jnp.broadcast_to(by_costs, grid.steps)
        (first, total), later = jax.lax.scan(with_substitutes(step_back), last, rows, reverse=True)
        return first, jnp.concatenate([first[None], later]), total

    stored = trajectory.states, trajectory.inner, by_states, by_costs
    first, lambdas, shares = each_case(model, sweep_case, *stored)
    by_loop = jax.tree.map(lambda each: each.sum(axis=0), shares) if model.cases else shares
    # e[0] = x0 - x* moves with the target too.
    (through_start,) = jax.vjp(_first_states, loop)[1](first)
    psi = -lambdas[..., : loop.integrated] if keep_psi else None
    return psi, Seeds(*loop_adjoint(add(by_loop, through_start)))


@kernel
def _partials(
    model: Model,
    grid: TimeGrid,
    at: OperatingPoint,
    gains: Gains,
    states: Any,
    costs: Any,
    objective: Traced,
    entry: Any,
) -> tuple[Any, Any, Any, Seeds]:
    """The objective's value, and one entry's partial derivatives in all that a run is made of."""

    def of_run(states: Any, costs: Any, at: OperatingPoint, gains: Gains) -> tuple[Any, Any]:
        return pick(objective(run_of(model, grid, at, gains, states, costs), at.plant.d), entry)

    partials = jax.grad(of_run, argnums=(0, 1, 2, 3), has_aux=True)
    (by_states, by_costs, by_at, by_gains), whole = partials(states, costs, at, gains)
    return whole, by_states, by_costs, Seeds(by_at, by_gains)


def pick(value: Any, entry: Any) -> tuple[Any, Any]:
    """One entry of a metric's value, to differentiate, and the whole value."""
    return value.ravel()[entry] if value.ndim else value, value


def _signals(loop: ClosedLoop, case: Any, t: Any, state: Any) -> Signals:
    return loop.signals(t, state, loop.disturbance(t, case))


def _first_states(loop: ClosedLoop) -> jax.Array:
    """Row 0 of each case. The controller's states start at zero, and a sampled law samples."""

    def first(case: Any, e: Any) -> jax.Array:
        t, state = jnp.zeros(()), jnp.pad(e, (0, loop.integrated + loop.held - len(e)))
        return loop.sampled(t, state, loop.disturbance(t, case))

    return each_case(loop.model, first, loop.model.starts(loop.at))


def _step(
    grid: TimeGrid, case: Any, k: Any, inner: Any, loop: ClosedLoop, state: Any
) -> tuple[jax.Array, Any]:
    """Row k and the cost on the way there, from row k - 1, whose inner solution is known."""
    start, moving, held = (k - 1) * grid.dt, state[: loop.integrated], state[loop.integrated :]

    def signals(t: Any, moved: Any) -> Signals:
        return _signals(loop, case, t, jnp.concatenate([moved, held]))

    def rate(t: Any, moved: Any) -> jax.Array:
        now = signals(t, moved)
        return loop.rate(now, loop.inner(now, inner))

    def loss(t: Any, moved: Any) -> jax.Array:
        return loop.loss(signals(t, moved))

    slope = loop.rate(_signals(loop, case, start, state), inner)
    later, cost = grid.integrator.step(rate, loss, start, moving, slope, grid.dt, loop.target_size)
    if not grid.hold:
        return later, cost
    sample = jax.checkpoint(loop.command, prevent_cse=False)  # or each step stores its work
    held = jax.lax.cond(k % grid.hold == 0, sample, lambda now: now.v, signals(k * grid.dt, later))
    return jnp.concatenate([later, held]), cost


def _cost_at_end(grid: TimeGrid, case: Any, k: Any, loop: ClosedLoop, state: Any) -> jax.Array:
    """The paper's term dt e[k]' (Q + W'SW) e[k]. The other integrators have the cost in a step."""
    if not grid.integrator.loss_at_end:
        return jnp.zeros(())
    return grid.dt * loop.loss(_signals(loop, case, k * grid.dt, state))


def run_of(
    model: Model, grid: TimeGrid, at: OperatingPoint, gains: Gains, states: Any, costs: Any
) -> Run:
    """The absolute signals. y and z are None where they are the state, which saves copying that."""
    loop, (x_target, u_target, _) = ClosedLoop.of(model, at, gains), model.split(at.point)

    def absolute(now: Signals) -> tuple:
        seen = {name: value + loop.observe(name, now) for name, value in loop.at_target.items()}
        return *loop.absolute(now), now.c, seen

    x, u, w, c, seen = each_row(loop, grid, absolute, states)
    return Run(
        cost=_quadratic_cost(model, costs),
        x_target=x_target,
        u_target=u_target,
        P=gains.get("P"),
        W=gains.get("W"),
        t=grid.times,
        x=x,
        u=u,
        accumulated_cost=jnp.cumulative_sum(costs, axis=-1, include_initial=True),
        weights=jnp.asarray(model.case_weights),
        y=seen.get("sensor"),
        z=seen.get("outputs"),
        w=w,
        c=c,
    )


@kernel
def whole_run(model: Model, grid: TimeGrid, at: OperatingPoint, *stored: Any) -> Run:
    """The `Run`, made from the stored gains, states and costs."""
    return run_of(model, grid, at, *stored)


@kernel
def _objective_value(
    model: Model, grid: TimeGrid, objective: Traced, at: OperatingPoint, *stored: Any
) -> Any:
    """The objective of the stored run. Signals that it does not read are not computed."""
    return objective(run_of(model, grid, at, *stored), at.plant.d)


def require_room(model: Model, grid: TimeGrid, with_signals: bool, runs: int = 1) -> None:
    """Check the memory for so many runs, which are all kept."""
    model.settings.require_room(steps=grid.steps, row=runs * stored_row(model, with_signals))


def stored_row(model: Model, with_signals: bool) -> int:
    """The numbers stored for a step: states and inner solutions, and `with_signals` y and z."""
    settings, functions = model.settings, model.functions
    inner = jax.tree.leaves(functions["solve"].result) if "solve" in functions else []
    names = ["controller_states", *(("sensor", "outputs") if with_signals else ())]
    row = settings.n + settings.m + settings.k + sum(each.size for each in inner)
    row += sum(model.size(name) for name in names if name in functions)
    return prod(model.cases) * row
