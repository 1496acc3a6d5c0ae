"""Warn of kinks and jumps in the two places where the method needs a smooth loop.

- The linearization needs a unique slope at the target. On a kink, JAX gives the slope of one side.
- The adjoint differentiates each time step as if no jump were near. If the run crosses a jump, the
  gradient lacks the effect of crossing it earlier or later. A kink along the run does no harm.

Both tests rest on one fact: as an interval shrinks, the change of a continuous function over it
shrinks too, and a jump does not. They run only on a model that has switches (`switches.py`).
"""

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.core.batch import Batch
from adjoint_ccd.core.case_blocks import Block, blocks_of
from adjoint_ccd.core.closed_loop import ClosedLoop, Signals, each_case
from adjoint_ccd.core.controllers.base import Gains
from adjoint_ccd.core.design import flat, like
from adjoint_ccd.core.evaluation import Evaluation
from adjoint_ccd.core.integrators import INTEGRATORS, TimeGrid
from adjoint_ccd.core.kernels import kernel, stepping_kernel
from adjoint_ccd.core.model import Model, OperatingPoint
from adjoint_ccd.core.names import Names
from adjoint_ccd.core.scenario_evaluation import UncertainEvaluation
from adjoint_ccd.core.stages.newton import sizes
from adjoint_ccd.core.substitutes import with_substitutes
from adjoint_ccd.core.switches import Switches
from adjoint_ccd.core.threads import map_on_threads
from adjoint_ccd.errors import SolveError, warn

# The distances from the target at which its two sides are compared, relative to its entries. They
# are far inside any smoothing that a simulation could resolve, and far outside round-off.
NEAR, FAR = 1e-9, 1e-7
# Slopes that differ by less than this share are one slope, as where rounded coefficients join the
# pieces of a fit. Round-off in large terms that cancel leaves less, too.
SMALLEST_KINK = 1e-6
# A jump by less than this share of a signal's peak in the run changes the gradient about as little.
SMALLEST_JUMP = 1e-4
# A signal that is only round-off has no peak to go by. So its peak is taken with the states moved
# by this share of their sizes, which gives it the size of its terms.
BLUR = 1e-4
# A step is cut into quarters so many times. That leaves 1e-12 of it, over which even a cube root
# changes by less than SMALLEST_JUMP.
QUARTERINGS = 20
# The relative change of the design that shows whether a jump moves with it.
NUDGE = 1e-5

SEE_GUIDE = "See docs/how-to/smoothing.md."


def warnings_of_run(evaluation: Evaluation, with_gradient: bool) -> list[str | None]:
    """The text of each warning about a run, or None where the warning does not apply.

    A kink at the target matters only if the gains come from a Riccati equation, because the
    simulation uses the linearization nowhere else.
    """
    return [
        kink_at_target(evaluation) if evaluation.model.solves_riccati else None,
        jump_along_run(evaluation) if with_gradient else None,
    ]


def warn_of(names: Names, messages: list[str | None]) -> None:
    for message in filter(None, messages):
        warn(names.in_text(message))


def kink_at_target(evaluation: Evaluation) -> str | None:
    """A warning, if the loop that the controller is designed for has no single linearization."""
    if evaluation.model.switches < Switches.KINKS:
        return None
    return _kink("The target lies on a", evaluation.nominal, 0.0)


def kink_at_rest(evaluation: Evaluation) -> str | None:
    """A warning, if the loop of linear analysis has no single linearization."""
    if not isinstance(evaluation, UncertainEvaluation):
        return kink_at_target(evaluation)
    if evaluation.model.switches < Switches.KINKS:
        return None
    in_gains = kink_at_target(evaluation) if evaluation.model.solves_riccati else None
    return in_gains or _kink("The point of rest lies on a", evaluation, evaluation.rest.state)


def _kink(opening: str, evaluation: Evaluation, state: Any) -> str | None:
    model, target, gains = evaluation.model, evaluation.target, evaluation.synthesis.gains
    values, slopes = _beside(model, target.at, gains, target.inner, state)
    steepest = abs(slopes).max(axis=0)
    for kind, sides, least in (
        ("jump", values, steepest * FAR * sizes(target.at.point).max()),
        ("kink", slopes, steepest * SMALLEST_KINK),
    ):
        near, far = abs(sides[::2] - sides[1::2])
        if (persists := (near > far / 2) & (near > least)).any():
            return (
                f"{opening} {kind} of {_name(model, persists.argmax())}, so the loop "
                "is not differentiable there. It was linearized on one side, and its gains, poles "
                "and norms do not hold on the other. Smooth the switch (abs, sign, maximum, where "
                f"or a table's corner), or move the target off it. {SEE_GUIDE}"
            )
    return None


def jump_along_run(evaluation: Evaluation) -> str | None:
    """A warning, if the run crosses a jump at a time that depends on the design.

    A jump at a fixed time, such as a step in the disturbance, leaves the gradient exact.
    """
    model, d = evaluation.model, evaluation.d
    if model.switches < Switches.JUMPS:
        return None
    entries = flat(d)
    nudged = like(d, entries + NUDGE * np.where(entries, entries, 1.0) * _irregular(entries.size))
    search = partial(_moving_jump, evaluation, evaluation.at_design(nudged))
    return next(filter(None, map_on_threads(search, blocks_of(model))), None)


def _moving_jump(evaluation: Evaluation, nudged: Evaluation, block: Block) -> str | None:
    model, jumps = block.model, _jumps_of(evaluation.of_block(block))
    if not (harmful := jumps.signal >= 0).any():
        return None
    with suppress(SolveError):  # At the edge of what can be solved, any jump may be one that moves.
        harmful &= jumps.place != _jumps_of(nudged.of_block(block)).place
    if not harmful.any():
        return None
    *case, step, _ = first = tuple(np.argwhere(harmful)[0])
    time = (step + jumps.place[first]) * evaluation.grid.dt
    return (
        f"The run{f' of case {model.case_numbers[case[0]]}' if case else ''} crosses a jump in "
        f"{_name(model, jumps.signal[first])} at t = {time:.4g}. The gradient leaves out how that "
        "time moves with the design, so it is not the slope of the result, and may even have the "
        "wrong sign. Smooth the jump over several time steps, as jnp.tanh(v / width) does for "
        "jnp.sign(v). " + SEE_GUIDE
    )


def is_plainly_smooth(batch: Batch, with_gradient: bool) -> bool:
    """Whether `warnings_of_run` would have no warning for any scenario of a batch."""
    model, nominal = batch.model, batch.nominal
    if model.solves_riccati and kink_at_target(nominal):
        return False
    if not with_gradient or model.switches < Switches.JUMPS:
        return True
    (targets, runs), gains = batch.solved, nominal.synthesis.gains
    jumps = _find_jumps_in_each(model, batch.grid, targets.at, gains, targets.inner, runs.states)
    return (jumps.signal < 0).all()


class Jumps(NamedTuple):
    """What was found on each line that was searched, with shape (*cases, steps, lines)."""

    signal: Any  # the first entry of `_response` that jumps, or -1
    place: Any  # of the jump, as a fraction of the step


def _jumps_of(evaluation: Evaluation) -> Jumps:
    target, gains, states = (
        evaluation.target,
        evaluation.synthesis.gains,
        evaluation.trajectory.states,
    )
    return _find_jumps(evaluation.model, evaluation.grid, target.at, gains, target.inner, states)


def _response(loop: ClosedLoop, inner: Any, now: Signals) -> jax.Array:
    """All that the loop computes at an instant, with causes before effects: w, v, e', c' and z."""
    model = loop.model
    v = loop.command(now) if loop.held and model.law_switches else now.v
    z = loop.observe("outputs", now) if "outputs" in model.functions else jnp.zeros(0)
    return jnp.concatenate([now.w, v, loop.rate(now, loop.inner(now, inner)), z])


def _name(model: Model, entry: int) -> str:
    """Of an entry of `_response`."""
    n, m, k = model.settings.target.sizes
    for name, size in (
        ("the disturbance w[{}]", k),
        ("the controller's law for u[{}]", m),
        ("the dynamics of x[{}]", n),
        ("the controller's rate c'[{}]", model.size("controller_states")),
    ):
        if entry < size:
            return name.format(entry)
        entry -= size
    return f"the output z[{entry}]"


def _irregular(*shape: int) -> np.ndarray:
    """Numbers of size 1/2 to 1, with no pattern that a plant's symmetry could cancel."""
    random = np.random.default_rng(0)
    return random.uniform(0.5, 1.0, shape) * random.choice([-1, 1], shape)


@kernel
def _beside(model: Model, at: OperatingPoint, gains: Gains, inner: Any, state: Any) -> tuple:
    """The response, and its slope in one direction, NEAR and FAR on both sides of a state."""
    loop, (x, _, w) = ClosedLoop.of(model, at, gains), model.split(sizes(at.point))
    states = loop.integrated + loop.held

    def respond(point: Any) -> Any:
        moved = state + point[:states], loop.default_disturbance() + point[states:]
        return _response(loop, inner, loop.signals(jnp.zeros(()), *moved))

    direction = _irregular(states + len(w))
    size = jnp.concatenate([x, jnp.full(states - len(x), x.min()), w])
    points = jnp.outer(jnp.array([NEAR, -NEAR, FAR, -FAR]), size * direction)
    return jax.vmap(lambda point: jax.jvp(respond, (point,), (direction,)))(points)


@stepping_kernel
def _find_jumps(
    model: Model, grid: TimeGrid, at: OperatingPoint, gains: Gains, inner: Any, states: Any
) -> Jumps:
    """Search the straight line from each row of the run to the next."""
    loop = ClosedLoop.of(model, at, gains)
    before_rates = model.settings.k + model.settings.m  # entries of the response

    def search_case(case: Any, states: Any) -> Jumps:
        @with_substitutes
        def respond(t: Any, state: Any) -> Any:
            return _response(loop, inner, loop.signals(t, state, loop.disturbance(t, case)))

        x_target = model.split(at.point)[0]
        size = sizes(abs(states).max(axis=0).at[: len(x_target)].add(abs(x_target)))
        blur = BLUR * size * _irregular(len(size))

        def raise_peaks(k: Any, peaks: Any) -> Any:
            both = jax.vmap(respond, (None, 0))(
                k * grid.dt, states[k] + jnp.stack([0 * blur, blur])
            )
            return jnp.fmax(peaks, jnp.fmax(*abs(both)))

        zeros = jnp.zeros(jax.eval_shape(respond, grid.dt, blur).shape)
        peaks = jax.lax.fori_loop(0, grid.steps, raise_peaks, zeros)
        least = SMALLEST_JUMP * peaks + np.finfo(float).tiny

        def search_step(k: Any) -> Jumps:
            t, start, changes = k * grid.dt, states[k], (states[k + 1] - states[k])[None]
            if grid.integrator is INTEGRATORS["rk4"]:
                # Its stages can cross a jump and cancel, so that no row ever does: friction sticks
                # that way. The line along the first stage's slope passes them.
                rate = respond(t, start)[before_rates : before_rates + loop.integrated]
                changes = jnp.vstack([changes, jnp.pad(grid.dt * rate, (0, loop.held))])

            def search_line(change: Any) -> Jumps:
                return _quarter(lambda s: respond(t + s * grid.dt, start + s * change) / least)

            return jax.lax.map(search_line, changes)

        return jax.lax.map(search_step, jnp.arange(grid.steps))

    return each_case(model, search_case, states)


@stepping_kernel
def _find_jumps_in_each(model: Model, grid: TimeGrid, at: Any, gains: Gains, *rows: Any) -> Jumps:
    return jax.vmap(lambda at, *row: _find_jumps(model, grid, at, gains, *row))(at, *rows)


def _quarter(function: Any) -> Jumps:
    """Close in on a jump of more than 1 in a vector function on the interval from 0 to 1.

    Of an interval's four quarters, the one whose change differs most from their mean is kept. On a
    smooth stretch that difference shrinks 16-fold each time, and across a kink 4-fold. The search
    ends when it is below 1, which on most steps is at once.
    """

    def narrow(state: tuple) -> tuple:
        count, start, _ = state
        edges = start + 0.25 ** (count + 1) * jnp.arange(5)
        changes = jnp.diff(jax.vmap(function)(edges), axis=0)
        excess = abs(changes - changes.mean(axis=0))
        worst = excess.max(axis=1).argmax()
        jumping = excess[worst] > 1
        return count + 1, edges[worst], jnp.where(jumping.any(), jumping.argmax(), -1)

    def goes_on(state: tuple) -> Any:
        count, _, signal = state
        return (count < QUARTERINGS) & (signal >= 0)

    _, place, signal = jax.lax.while_loop(goes_on, narrow, (0, 0.0, 0))
    return Jumps(signal, place)
