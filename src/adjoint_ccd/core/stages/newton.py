"""Newton's method, for the target (`equilibrium.py`) and for the point of rest (`rest.py`)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from adjoint_ccd.arrays import EPS
from adjoint_ccd.core.backends.base import LeastSquares
from adjoint_ccd.errors import SolveError

# Newton's method doubles its digits at each step, so one step of this relative size is the last.
STEP_TOLERANCE = 1e-10
ROUND_OFF_MARGIN = 10  # a step within so many times its estimated round-off is the last, too
MAX_EVALUATIONS = 300  # of the dynamics; ten are usual, but a far guess or a double root takes many
MAX_HALVINGS = 30  # of one step, which leave 1e-9 of it
SUFFICIENT = 0.9  # of the residual: a step that leaves more is not worth thirty more trials

# Of an equation's residual, relative to its terms. Round-off leaves about 1e-16, and an inner solve
# of the dynamics may leave some digits more.
RESIDUAL_TOLERANCE = 1e-10
# An entry that is zero gives its terms no size. It counts as this fraction of the largest entry.
LEAST_SIZE = 1e-4


class Trial(NamedTuple):
    """The equations at one point."""

    point: np.ndarray  # the unknowns, and the known quantities that the equations also read
    residual: np.ndarray
    jacobian: Any  # in all entries of the point
    inner: Any  # the inner solution of staged dynamics


@dataclass(frozen=True)
class Newton:
    """Damped Gauss-Newton, for at least as many equations as unknowns.

    Least squares needs no choice of equations: where they are consistent, any independent subset
    has the same solution and the same derivative.

    Attributes:
        evaluate: Gives the `Trial` at a point, from that point and an inner solution nearby.
        least_squares: Factors a Jacobian's columns for the unknowns.
        free: The places of the unknowns in a point.
    """

    evaluate: Callable[[np.ndarray, Any], Trial]
    least_squares: Callable[[Any, np.ndarray], LeastSquares]
    free: np.ndarray

    def solve(self, best: Trial) -> tuple[Trial, LeastSquares]:
        """The best point found, and the factors there. The caller checks that it is a solution."""
        free, budget = self.free, iter(range(MAX_EVALUATIONS))
        least_size = EPS * abs(best.point[free]) + np.finfo(float).tiny  # for a root at zero
        errors = EPS * np.sin(np.arange(1, len(best.residual) + 1) ** 2)  # with irregular signs
        while True:
            inverse, point = self.least_squares(best.jacobian, free), best.point
            step = -inverse.solve(best.residual)
            # What each entry of a step is measured by. An entry near zero has only round-off.
            round_off = ROUND_OFF_MARGIN * inverse.solve(errors * (abs(best.jacobian) @ abs(point)))
            size = abs(point[free]) + abs(step) + least_size + abs(round_off) / STEP_TOLERANCE
            if (abs(step) <= STEP_TOLERANCE * size).all():
                best = self._moved(best, step) or best
                return best, self.least_squares(best.jacobian, free)
            if (later := self._damped(best, inverse, step, size, budget)) is None:
                return best, inverse
            best = later

    def _damped(
        self, start: Trial, inverse: LeastSquares, step: Any, size: Any, budget: Iterator
    ) -> Trial | None:
        """Halve the step until the step after it would be shorter. None if no part of it helps.

        That is the monotonicity test of Deuflhard (Newton Methods for Nonlinear Problems, 2004),
        which does not depend on the units of the equations. It can fail for every length if an
        entry is passing through zero. Then the longest step that lowers the residual is taken.
        """
        fallback, enough = None, SUFFICIENT * abs(start.residual).max()
        for halvings, _ in zip(range(MAX_HALVINGS), budget, strict=False):
            if trial := self._moved(start, step / 2**halvings):
                if _length(inverse.solve(trial.residual), size) <= _length(step, size):
                    return trial
                if not fallback and abs(trial.residual).max() < enough:
                    fallback = trial
        return fallback

    def _moved(self, start: Trial, step: np.ndarray) -> Trial | None:
        """The equations after a step in the unknowns, or None if they fail there."""
        point = start.point.copy()
        point[self.free] += step
        try:
            trial = self.evaluate(point, start.inner)
        except SolveError:  # from an outside model
            return None
        return trial if is_finite(trial) else None


def is_solved(trial: Trial) -> Any:
    """Whether each equation holds to a small part of its terms. Leading axes are kept."""
    terms = abs(trial.jacobian) @ sizes(trial.point)
    return (abs(trial.residual) <= RESIDUAL_TOLERANCE * terms).all(axis=-1)


def is_finite(trial: Trial) -> bool:
    return bool(np.isfinite(trial.residual + abs(trial.jacobian).sum(axis=1)).all())


def sizes(point: Any) -> Any:
    """The size of each entry, with a floor for those that are zero."""
    return abs(point) + LEAST_SIZE * abs(point).max(initial=1.0)


def _length(step: np.ndarray, size: np.ndarray) -> float:
    with np.errstate(over="ignore"):
        return float(np.linalg.norm(step / size))
