"""Our own line-search SQP method (Nocedal and Wright, algorithm 18.3), for what SciPy's cannot do.

It takes many variables under constraints, and it follows kinks. BFGS does that if its line search
asks for the weak Wolfe conditions, and so steps across them (Lewis and Overton 2013).
"""

from typing import NamedTuple

import numpy as np

from adjoint_ccd.optimization.hessians import DenseBFGS, LimitedBFGS
from adjoint_ccd.optimization.program import ROUND_OFF, TINY
from adjoint_ccd.optimization.projection import Polyhedron, violation
from adjoint_ccd.optimization.scaling import ScaledProgram, Stop, Values

DENSE = 200  # variables at most, for a dense Hessian; it needs about as many steps to learn
ARMIJO, WOLFE = 1e-4, 0.5  # the usual constants of sufficient decrease and of curvature
DAMPING = 0.2  # Powell's: an update leaves at least this share of the curvature along its step
MAX_TRIALS = 20  # along one step
CONSISTENT = 1e-3  # of the violation: linearized constraints that leave more contradict each other


def run_sqp(program: ScaledProgram, iterations: int) -> None:
    """It stops where the linearized constraints contradict, and leaves those to the restoration."""
    here, size = program.evaluate(np.zeros(program.size)), program.size
    hessian = DenseBFGS(size) if size <= DENSE else LimitedBFGS(size)
    penalties = np.zeros(here.constraints.size)
    for _ in range(iterations):
        room = program.lower - here.z, program.upper - here.z
        limits = Polyhedron(here.constraints, here.jacobian, program.equality, *room)
        # Each step of many variables would unsettle a few stiff ones, which then never converge.
        step, multipliers = hessian.solve(here.gradient - program.ignored, limits)
        before, after = (limits.violation(each).max(initial=0.0) for each in (0 * step, step))
        if after > CONSISTENT * before + program.tolerance:
            raise Stop
        needed = 1.5 * np.abs(multipliers)  # for the step to lower the merit function
        penalties = np.maximum(needed, (penalties + needed) / 2)
        search = LineSearch(program, here, limits, step, multipliers, penalties)
        there = search.run()
        moved, change = there.z - here.z, search.slope(there) - search.slope(here)
        expected = hessian.times(moved)
        if not (believed := moved @ expected) > 0:
            raise Stop
        if (found := moved @ change) < DAMPING * believed and not search.is_curved(there):
            change = expected + (1 - DAMPING) * believed / (believed - found) * (change - expected)
        hessian.update(moved, change)
        program.accept(here := there)


class LineSearch(NamedTuple):
    """On the l1 merit function: the cost, plus each constraint's violation times its penalty."""

    program: ScaledProgram
    start: Values
    limits: Polyhedron
    step: np.ndarray
    multipliers: np.ndarray
    penalties: np.ndarray

    def run(self) -> Values:
        """Stretch or shorten the step, and then bisect between a `short` and a `long` length."""
        program, start, step = self.program, self.start, self.step
        rate = min((start.gradient - program.ignored) @ step - self.penalty(start), 0.0)
        noise = ROUND_OFF * abs(program.point.cost) / program.cost_scale
        short, long, longest, length = 0.0, np.inf, self.longest(), 1.0
        best, correction = None, 0 * step
        for number in range(MAX_TRIALS):
            trial = program.evaluate(start.z + length * (step + length * correction))
            rise = trial.cost + self.penalty(trial) - start.cost - self.penalty(start)
            rise -= program.ignored @ (trial.z - start.z)
            only_violates = trial.point and not number and rise - self.penalty(trial) < rate / 2
            if trial.point and rise <= ARMIJO * length * rate + noise:
                best, short = trial, length
                if self.is_curved(trial) or length >= longest:
                    break
            elif only_violates and (correction := self.correction(trial)).any():
                continue
            else:
                long = length
            if long == np.inf:
                length = min(4 * length, longest)
            elif best:
                length = (short + long) / 2
            else:  # the minimum of a parabola, within the usual safeguards
                length *= np.clip(-length * rate / (2 * (rise - length * rate) + TINY), 0.25, 0.5)
        if best is None:
            raise Stop
        return best

    def penalty(self, at: Values) -> float:
        return self.penalties @ violation(at.constraints, self.limits.equality)

    def slope(self, at: Values) -> np.ndarray:
        """The gradient of the Lagrangian."""
        return at.gradient - self.program.ignored + self.multipliers @ at.jacobian

    def is_curved(self, at: Values) -> bool:
        """The weak Wolfe condition, under which the update needs no damping."""
        before, after = (self.slope(each) @ (at.z - self.start.z) for each in (self.start, at))
        return bool(after > before + (1 - WOLFE) * abs(before))

    def longest(self) -> float:
        """The step may be stretched only if no constraint or bound has shaped it."""
        room = np.where(self.step > 0, self.limits.upper, self.limits.lower)
        if self.multipliers.any():
            return 1.0
        return max((abs(room) / (abs(self.step) + TINY))[self.step != 0].min(initial=np.inf), 1.0)

    def correction(self, trial: Values) -> np.ndarray:
        """Of second order, back to constraints that curve away from a good step (section 15.6)."""
        missed = trial.constraints - self.limits.jacobian @ self.step
        back = self.limits._replace(values=missed).project(self.step)[0] - self.step
        return back if back @ back < self.step @ self.step else 0 * back
