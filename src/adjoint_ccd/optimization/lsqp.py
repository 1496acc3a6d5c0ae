"""Sequential quadratic programming in limited memory, for many variables and few constraints."""

from contextlib import suppress

import numpy as np

from adjoint_ccd.optimization import verdict
from adjoint_ccd.optimization.curvature import Curvature
from adjoint_ccd.optimization.leg import Leg, Over
from adjoint_ccd.optimization.piecewise import Limits
from adjoint_ccd.optimization.program import TINY

TRIALS = 12  # along one step
PATIENCE = 40  # idle analyses
STIFF = 10  # times the mean


def run_lsqp(leg: Leg, iterations: int) -> None:
    """It stops where the linearized constraints contradict, and leaves those to the restoration."""
    run = _Run(leg)
    with suppress(Over):
        for _ in range(iterations):
            run.iterate()


class _Run:
    def __init__(self, leg: Leg) -> None:
        self.leg, self.z = leg, np.zeros(leg.scale.size)
        self.curvature = Curvature(leg.slopes()[0])
        self.kept = np.append(leg.equalities, leg.inequalities)
        self.equality, self.penalties = leg.program.equality[self.kept], np.zeros(self.kept.size)

    def iterate(self) -> None:
        leg, z, scale = self.leg, self.z, self.curvature.scale
        (gradient, jacobian), rows = leg.slopes(), leg.values(leg.point)[1][self.kept]
        slopes = jacobian[self.kept] * scale
        lengths = np.where(slopes.any(axis=1), np.linalg.norm(slopes, axis=1), 1.0)
        room = ((bound - z) / scale for bound in (leg.lower, leg.upper))
        limits = Limits(rows / lengths, slopes / lengths[:, None], self.equality, *room)
        step = limits.nearest(0 * z)[0]
        before, after = (limits.excess(way).max(initial=0.0) for way in (0 * z, step))
        if leg.idle >= PATIENCE or after > 1e-3 * before + 1e-9:
            raise Over
        tilt = self._tilt()
        step, weights = self.curvature.minimize((gradient - tilt) * scale, limits, step)
        multipliers = weights / lengths
        needed = 1.5 * np.abs(multipliers)
        self.penalties = np.maximum(needed, (self.penalties + needed) / 2)
        self.z = self._line_search(step, limits, lengths, tilt)
        if np.array_equal(self.z, z):
            raise Over
        leg.step_to(self.z)
        new_gradient, new_jacobian = leg.slopes()
        change = new_gradient - gradient + multipliers @ (new_jacobian - jacobian)[self.kept]
        self.curvature.learn(self.z - z, change)

    def _tilt(self) -> np.ndarray:
        """The slopes to ignore, once only stiff variables are short of the tolerance.

        Each step of the others unsettles these, which would else be the last by far to converge.
        """
        leg, program, stiff = self.leg, self.leg.program, self.curvature.stiffness > STIFF
        if not stiff.any():
            return 0 * self.z
        least = 0.9 * leg.tolerance * verdict.yardstick(program, leg.point)
        slope = verdict.residuals(program, leg.point).slope[leg.free] * ~stiff
        if np.abs(slope).max() > 2 * least or np.abs(slope).sum() > verdict.CROWD * least:
            return 0 * self.z
        units = leg.scale / program.scale(leg.point.design)[leg.free] / leg.cost_scale
        return slope * (np.abs(slope) < least) * units

    def _line_search(
        self, step: np.ndarray, limits: Limits, lengths: np.ndarray, tilt: np.ndarray
    ) -> np.ndarray:
        """A design along the step that lowers the cost plus the penalties for violation."""
        leg, z, scale = self.leg, self.z, self.curvature.scale
        cost, rows = leg.values(leg.point)
        merit, descent = cost + self._owed(rows), (leg.slopes()[0] - tilt) @ (scale * step)
        rate = min(descent - self._owed(rows), 0.0)
        noise = 1e-14 * abs(leg.point.cost) / leg.cost_scale
        length, bend = 1.0, 0 * step
        for number in range(TRIALS):
            trial = np.clip(z + scale * length * (step + length * bend), leg.lower, leg.upper)
            cost, rows = leg.values(point := leg.analyze(trial))
            rise = cost + self._owed(rows) - tilt @ (trial - z) - merit
            if point and rise <= 1e-4 * length * rate + noise:
                return trial
            if point and not number and rise - self._owed(rows) < rate / 2:
                # The constraints curve away from a good step, so bend it back to them.
                missed = rows[self.kept] / lengths - limits.jacobian @ step
                back = limits._replace(rows=missed).nearest(step)[0] - step
                if back @ back < step @ step:
                    bend = back
                    continue
            length *= np.clip(-length * rate / (2 * (rise - length * rate) + TINY), 0.1, 0.5)
        raise Over

    def _owed(self, rows: np.ndarray) -> float:
        rows = rows[self.kept]
        return self.penalties @ np.where(self.equality, np.abs(rows), np.maximum(rows, 0.0))
