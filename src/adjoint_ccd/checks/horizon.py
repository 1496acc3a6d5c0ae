"""The linearized loop over spans of time, by doubling, which serves an unstable loop too."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from adjoint_ccd.checks.simulation import Simulation
from adjoint_ccd.matrix.lyapunov import balanced, one_thread

DOUBLINGS = 20  # of the horizon, which stand for all time


class Span(NamedTuple):
    """What a span of time does to the state, and its cost as a weight on the first state."""

    transition: np.ndarray
    weight: np.ndarray

    def then(self, later: "Span") -> "Span":
        with one_thread(len(self.weight)), np.errstate(all="ignore"):
            added = self.transition.T @ later.weight @ self.transition
            return Span(later.transition @ self.transition, self.weight + added)

    def times(self, count: int) -> "Span":
        if count == 1:
            return self
        most = self.then(self).times(count // 2)
        return self.then(most) if count % 2 else most

    def cost(self, states: np.ndarray) -> np.ndarray:
        """For each case, summed over its rows of states."""
        with np.errstate(all="ignore"):
            return (states @ self.weight * states).reshape(len(states), -1).sum(axis=1)

    def doublings(self) -> Iterator["Span"]:
        """Once, twice, four times and so on."""
        for _ in range(DOUBLINGS):
            yield self
            self = self.then(self)


def exact_horizon(run: Simulation) -> Span:
    """NaN if the law has no slope at the target. The loss is summed by the trapezoid rule."""
    if not np.isfinite(run.A).all():
        return Span(np.nan * run.loss, np.nan * run.loss)
    dt, hold = run.grid.dt, max(run.grid.hold, 1)
    split = 2 ** int(5 + np.log2(1 + dt * np.abs(balanced(run.A)[0]).sum(axis=1).max()))
    transition = expm(run.A * dt / split)
    step = Span(transition, dt / split * (run.loss + transition.T @ run.loss @ transition) / 2)
    period = step.times(split * hold).then(Span(run.jump, np.zeros_like(run.loss)))
    return period.times(-(-run.grid.steps // hold))
