"""Refuse a simulation that blew up, and say why it did."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import expm

from adjoint_ccd.core.controllers.base import Controller, is_state_feedback
from adjoint_ccd.core.model import Model
from adjoint_ccd.core.plant import Plant
from adjoint_ccd.core.stages.closed_loop import ClosedLoop, Signals, refuse_algebraic_loop
from adjoint_ccd.core.stages.trajectory import Trajectory
from adjoint_ccd.errors import SolveError
from adjoint_ccd.matrix import dense
from adjoint_ccd.matrix.lyapunov import one_thread

BLOW_UP = 1e4  # times the deviation that the start and the drive account for
NUMERICAL_GROWTH = 10.0  # of a mode over the horizon, beyond what it should grow
UNSTABLE = (
    "the plant is unstable at the target, or the start is too far from it. Change the design, or "
    "start closer."
)


class Evidence(NamedTuple):
    """What the verdict needs besides the states. An entry is None where it does not apply."""

    flow: Any  # the linearized loop's matrix
    jump: Any  # and that of a sample
    P: Any  # the cost to go, if only the start moves the loop
    drive: Any  # otherwise, `drive` in each row
    echo: Any  # the share of each control that answers to the controls, in any row


def drive(loop: ClosedLoop, now: Signals) -> jax.Array:
    """What moves a loop that is at rest: w, and whatever the law does on its own."""
    c, y = jnp.zeros_like(now.c), jnp.zeros_like(loop.observe("sensor", now))
    v = loop.control(now.t, c, y)
    return jnp.concatenate([now.w, v, loop.state_rate(now.t, c, y, v)])


@dataclass(frozen=True)
class Divergence:
    trajectory: Trajectory
    plant: Plant
    controller: Controller

    def evidence(self, loop: ClosedLoop, model: Model, states: Any) -> Evidence:
        trajectory, flow = self.trajectory, loop.linearized(model).A
        jump = P = drives = echo = None
        if trajectory.hold:
            jump = loop.jump(model)
        elif "sensor" in self.plant.observers and self.plant.m:

            def answer(now: Signals) -> tuple[Any, Any]:
                return jax.jvp(lambda v: loop.command(now._replace(v=v)), (now.v,), (now.v,))

            v, change = map(jnp.abs, trajectory.each_row(loop, answer, states))
            rows = tuple(range(v.ndim - 1))
            echo = jnp.nanmax(change, axis=rows) / (jnp.nanmax(v, axis=rows) + 1e-100)
        if is_state_feedback(self.controller) and not trajectory.cases.disturbed:
            P = loop.gains.get("P")
        if P is None:
            drives = trajectory.each_row(loop, lambda now: drive(loop, now), states)
        return Evidence(flow, jump, P, drives, echo)

    def confirm(self, states: np.ndarray, point: np.ndarray, evidence: Evidence) -> None:
        dt, steps = self.trajectory.dt, self.trajectory.steps
        if evidence.echo is not None:
            refuse_algebraic_loop(evidence.echo[:, None])
        if evidence.P is None:
            self._confirm_drive(evidence.drive)
            bad_rows = _runaway_row(states, evidence.drive)
        else:
            bad_rows = _escape_row(states, point[: self.plant.n], evidence.P)
        row, growth = int(bad_rows.min()), self._log_growth(evidence, 1)
        if row > steps and growth * steps < np.log(NUMERICAL_GROWTH):
            return
        true = max(self._log_growth(evidence, None), 0.0)
        if row > steps:
            if (growth - true) * steps < np.log(NUMERICAL_GROWTH):
                return
            row = int(np.ceil(np.log(NUMERICAL_GROWTH) / (growth - true)))
        when = self._when(bad_rows, row)
        if (growth - true) * row > np.log(2):
            raise SolveError(f"{when}: {self._step_is_too_large(evidence, growth, true)}")
        if true * row > np.log(2):
            raise SolveError(
                f"{when}: the closed loop is unstable at the target, with a mode that grows at the "
                f"rate {true / dt:.4g}. Change the gains or the design; see loop.poles of "
                "problem.linearize(d)."
            )
        path = states[bad_rows.argmin()] if bad_rows.ndim else states
        raise SolveError(f"{when}: {self._is_too_far(path, row)}")

    def confirm_bounded(self, states: np.ndarray, drives: np.ndarray) -> None:
        """The verdict where the modes are not known, and the steps make none of them grow."""
        self._confirm_drive(drives)
        bad_rows = _runaway_row(states, drives)
        if (row := int(bad_rows.min())) <= self.trajectory.steps:
            path = states[bad_rows.argmin()] if bad_rows.ndim else states
            cause = self._is_too_far(path, row) if self.plant.m else UNSTABLE
            raise SolveError(f"{self._when(bad_rows, row)}: {cause}")

    def _when(self, bad_rows: np.ndarray, row: int) -> str:
        dt, steps = self.trajectory.dt, self.trajectory.steps
        which = f" from start {bad_rows.argmin()}" if bad_rows.ndim else ""
        return f"The trajectory{which} blows up at t = {row * dt:.6g} (step {row} of {steps})"

    def _confirm_drive(self, drives: np.ndarray) -> None:
        if len(wrong := np.argwhere(~np.isfinite(drives))):
            *_, row, entry = wrong[0]
            what = f"disturbance w[{entry}]" if entry < self.plant.k else "controller's law"
            raise SolveError(
                f"The {what} is NaN or infinite at t = {row * self.trajectory.dt:.6g}. Correct it; "
                "a ccd.Signal is NaN beyond its ends, so it must cover the horizon."
            )

    def _step_is_too_large(self, evidence: Evidence, growth: float, true: float) -> str:
        dt, steps = self.trajectory.dt, self.trajectory.steps

        def is_faithful(split: int) -> bool:
            return (self._log_growth(evidence, split) * split - true) * steps < 0.1

        # The first division that is enough, then one more to keep clear of the boundary.
        split = 2 * next(filter(is_faithful, (2**k for k in range(1, 40))), 2**40)
        return (
            "the time step is too large for the closed-loop poles, and each step multiplies a mode "
            f"by {np.exp(growth):.6g}. Use dt = {dt / split:.6g} with {steps * split} steps, or "
            'integrator="sdirk2".'
        )

    def _is_too_far(self, path: np.ndarray, row: int) -> str:
        push = "disturbance or the " * self.trajectory.cases.disturbed + "start x0"
        if np.isfinite(path[row]).all():
            cause = f"the {push} is too far from the target for this controller"
        else:
            last = np.array2string(path[max(row - 1, 0), : self.plant.n], precision=4, threshold=12)
            failure = self.plant.dynamics.failure or "The dynamics or an inner solve failed there."
            cause = (
                f"the step from x - x_target = {last} gave NaN or infinity. {failure} The {push} "
                "may be too far from the target"
            )
        limits = ", widen the limits" if self.controller.limits is not None else ""
        return (
            f"{cause}. No mode grows this fast near the target, so start closer{limits} or retune "
            "the controller. A smaller dt helps only if the plant is much faster away from the "
            "target."
        )

    def _log_growth(self, evidence: Evidence, split: int | None) -> float:
        """Growth per step of the linearized loop: with the step dt / split, or exact for None."""
        trajectory, flow = self.trajectory, evidence.flow
        if not all(np.isfinite(matrix).all() for matrix in evidence[:2] if matrix is not None):
            return 0.0  # a law with no slope at the target, of which nothing can be said
        dt, hold = trajectory.dt / (split or 1), trajectory.hold * (split or 1)
        with one_thread(len(flow)), np.errstate(all="ignore"):
            if split is None and not hold:
                return float(np.linalg.eigvals(flow).real.max() * dt)
            step = trajectory.integrator.transition(flow, dt) if split else expm(flow * dt)
            period = np.linalg.matrix_power(step, hold) @ evidence.jump if hold else step
            if not np.isfinite(period).all():
                period, hold = step, 1
            return float(np.log(np.abs(dense.eigenvalues(period)).max()) / max(hold, 1))


def _escape_row(states: np.ndarray, x_target: np.ndarray, P: np.ndarray) -> np.ndarray:
    """For each start, the first row that is not finite or has blown up; steps + 1 if none.

    The yardstick is the start, with the states weighted by the diagonal of P. That tells nothing
    of the units of a state that the cost hardly sees, so alone such a state must also run away.
    """
    weight = np.abs(P.diagonal())
    rows = _beyond_start(states, x_target, weight + 1e-6 * weight.max() + 1e-100)
    if rows.min() == states.shape[-2]:
        return rows
    seen = _beyond_start(states, x_target, weight + 1e-100)
    running = _runaway_row(states, np.zeros((*states.shape[:-1], 0)))
    return np.where(np.minimum(seen, running) < states.shape[-2], rows, states.shape[-2])


def _beyond_start(states: np.ndarray, x_target: np.ndarray, weight: np.ndarray) -> np.ndarray:
    floor = weight @ (1e-9 * (1 + np.abs(x_target))) ** 2  # for a start on the target
    weight = np.append(weight, np.zeros(states.shape[-1] - len(weight)))  # a held NaN still shows
    with np.errstate(all="ignore"):
        limit = BLOW_UP**2 * (states[..., :1, :] ** 2 @ weight + floor)
        if np.maximum(states.max(), -states.min()) ** 2 * weight.sum() <= limit.min():
            return np.full(states.shape[:-2], states.shape[-2])  # the usual case, found quickly
        return _first_false(states**2 @ weight <= limit)


def _runaway_row(states: np.ndarray, drives: np.ndarray) -> np.ndarray:
    """The same where the start is no yardstick, or nothing tells the states' units.

    The yardstick is then the run itself, up to a quarter of the way from where the drive has
    reached half its height to the end. To count, the run must still be growing tenfold in the last
    such quarter. A response to the drive does neither, whatever its units.
    """
    rows, heights = states.shape[-2], np.abs(drives)
    full = (heights >= heights.max(axis=-2, keepdims=True) / 2).argmax(axis=-2)
    full = full.max(axis=-1, initial=0, keepdims=True)
    quarter = np.maximum((rows - full) // 4, 10)
    size = np.abs(states).max(axis=-1)
    reached = np.fmax.accumulate(size, axis=-1)
    early, late = (
        np.take_along_axis(reached, np.clip(row, 0, rows - 1), axis=-1)
        for row in (full + quarter, rows - 1 - quarter)
    )
    running = (reached[..., -1:] / 10 > late) & (early > 1e-12)
    return _first_false(np.isfinite(size) & ~(running & (size / BLOW_UP > early)))


def _first_false(good: np.ndarray) -> np.ndarray:
    return np.where(good.all(axis=-1), good.shape[-1], good.argmin(axis=-1))
