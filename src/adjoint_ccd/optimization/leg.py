"""One run of an optimizer, on the program as it is scaled at the run's start."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import qr

from adjoint_ccd.errors import SolveError
from adjoint_ccd.optimization.program import TINY, Point, Program
from adjoint_ccd.optimization.verdict import has_vanished

SHORTEST_FIRST_STEP = 3e-2  # in scaled variables; the longest is 1
ASTRAY = 2.0  # a trial that violates a scaled row by more is refused, whatever its cost


class Over(Exception):
    """Ends the optimizer's run."""


class Leg:
    """The program in variables z = (d - start) / scale, with slopes of order one at z = 0.

    An optimizer gets only the rows that are independent there. The leg is over once that set or
    the scale of the cost is out of date.

    Attributes:
        point: The latest accepted iterate.
        accept: Told of each accepted iterate; answers whether that one is enough.
        idle: The latest analyses, none of which beat all before it in either cost or violation.
        failure: The error of the last trial design whose analysis failed.
    """

    def __init__(
        self, program: Program, start: Point, tolerance: float, accept: Callable[[Point], bool]
    ) -> None:
        self.program, self.tolerance, self.accept = program, tolerance, accept
        self.point = self.start = start
        self.failure: SolveError | None = None
        first = _first_step(program, start)
        scale = first * program.scale(start.design)
        slope = np.abs(start.gradient) * scale * program.free
        pressed = np.where(start.gradient > 0, program.lower, program.upper) == start.design
        steepest = np.linalg.norm(slope[~pressed]) or np.linalg.norm(slope)
        # Slopes that far apart break SLSQP's subproblem, so such a variable sits this run out.
        held = (slope > 1e4 * steepest) & ~start.jacobian.any(axis=0)
        self.free = program.free & ~held
        self.scale = scale[self.free]
        self.lower, self.upper = (
            (bound - start.design)[self.free] / self.scale
            for bound in (program.lower, program.upper)
        )
        # The scaled gradient, which is a quasi-Newton method's first step, gets length one.
        self.cost_scale = float(steepest) or abs(start.cost) or 1.0
        self._large = program.row_scale(start)
        self.row_scale = first * self._large
        self.equalities, self.inequalities = self._independent(start)
        self._marks, self.idle = [self._mark(start)], 0
        self._latest: tuple[bytes, Point | None] = np.zeros(self.scale.size).tobytes(), start

    def analyze(self, z: np.ndarray) -> Point | None:
        """None if the analysis fails."""
        if z.tobytes() != self._latest[0]:
            if not np.isfinite(z).all():
                raise Over
            design = self.start.design.copy()
            design[self.free] += self.scale * z
            self.idle += 1
            self._latest = z.tobytes(), self._tried(self.program.analyze(design))
        return self._latest[1]

    def step_to(self, z: np.ndarray) -> None:
        if (point := self.analyze(z)) and not np.array_equal(point.design, self.point.design):
            self.point = point
            if self.accept(point) or self._is_outgrown(point):
                raise Over

    def values(self, trial: Point | None) -> tuple[float, np.ndarray]:
        """The cost and the rows. A trial that failed has a high cost."""
        point = trial or self.point
        cost = (point.cost - self.start.cost) / self.cost_scale
        return cost if trial else cost + 1e6 * (1 + abs(cost)), point.rows / self.row_scale

    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the cost and the rows, at the latest iterate."""
        gradient = self.point.gradient[self.free] * self.scale / self.cost_scale
        return gradient, self._jacobian(self.point)

    def _tried(self, result: Point | SolveError) -> Point | None:
        if not isinstance(result, Point):
            self.failure = result
            return None
        if (mark := self._mark(result))[1] > ASTRAY:
            return None
        if (mark < np.array(self._marks) * [1, 0.99]).any(axis=1).all():
            self._marks, self.idle = [*self._marks, mark], 0
        return result

    def _is_outgrown(self, point: Point) -> bool:
        steep = np.linalg.norm(point.gradient[self.free] * self.scale) > 1e3 * self.cost_scale
        sizes = [rows.size for rows in self._independent(point)]
        changed = sizes != [self.equalities.size, self.inequalities.size]
        return bool(steep) or changed or has_vanished(point, self.start, self.tolerance)

    def _jacobian(self, point: Point) -> np.ndarray:
        return point.jacobian[:, self.free] * self.scale / self.row_scale[:, None]

    def _independent(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The equalities and inequalities whose slopes do not follow from the other equalities'."""
        slopes, rows = self._jacobian(point), np.flatnonzero(self.program.equality)
        Q, R, order = qr(slopes[rows].T, mode="economic", pivoting=True)
        rank = (np.abs(R.diagonal()) > 1e-9).sum()
        rest = slopes - slopes @ Q[:, :rank] @ Q[:, :rank].T
        own, whole = (np.linalg.norm(part, axis=1) for part in (rest, slopes))
        kept = ~self.program.equality & (own >= 1e-9 * whole)
        return np.sort(rows[order[:rank]]), np.flatnonzero(kept)

    def _mark(self, point: Point) -> tuple[float, float]:
        return point.cost, (self.program.excess(point) / self._large).max(initial=0.0)


def _first_step(program: Program, start: Point) -> float:
    """Short if the search is still near a start with little slope, so as to stay in its valley."""
    origin, scale = program.start, program.scale(start.design)
    travelled = np.abs((start.design - origin.design) / scale).max()
    slope = np.linalg.norm(origin.gradient * scale) / (abs(origin.cost) + TINY)
    if slope > 0.1 or program.excess(origin).any():
        return 1.0
    return float(np.clip(max(travelled, 10 * slope), SHORTEST_FIRST_STEP, 1.0))
