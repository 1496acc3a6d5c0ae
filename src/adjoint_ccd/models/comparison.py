"""Compare an outside model's derivatives with differences of its values.

A difference can be off for reasons that are no fault of the model: curvature, a kink, noise, a step
of the wrong scale. Each of those changes with the step. Only a wrong derivative is off by the same
amount at one step after another, so only that is refused.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from adjoint_ccd.errors import Error, InputError

TOLERANCE = 0.01  # of a derivative, which leaves room for partials by finite differences
DIRECTIONS = 16  # in the inputs, and again in the design; more entries than that share them
FIRST_STEP = 1e-4  # like all steps here, relative to the entry, or to 1 if that is zero
# The least mismatch of values that counts, relative to the terms of an output. The second holds
# if it fades at longer steps or the values do not move, as with a loose inner solve.
ROUND_OFF, LOOSE = 1e-6, 1e-3

Function = Callable[[np.ndarray, np.ndarray], np.ndarray]


def compare_derivatives(values: Function, slopes: Function, v: np.ndarray, d: np.ndarray) -> None:
    """Raise an `InputError` if `slopes`, which is [dy/dv, dy/dd], does not belong to `values`.

    It looks at (v, d), and at a point nearby where no term vanishes by accident.
    """
    given, random = np.append(v, d), np.random.default_rng(0)

    def compare_at(point: np.ndarray) -> bool:
        try:
            parts = np.split(point, [v.size])
            base = _Base(values, slopes, v.size, point, values(*parts), slopes(*parts))
        except Error:
            return False  # outside the model's range
        for entries in _groups(v.size, d.size):
            base.compare(entries, random)
        return True

    with np.errstate(all="ignore"):
        compare_at(given)
        any(map(compare_at, _nearby(given, random)))


def _scale(point: np.ndarray) -> np.ndarray:
    return np.where(np.abs(point) > 1e-13, np.abs(point), 1.0)


def _nearby(point: np.ndarray, random: np.random.Generator) -> Iterator[np.ndarray]:
    """First with zeros positive and the rest smaller, which most ranges allow; then other ways."""
    inward = np.where(point > 1e-13, -1.0, 1.0)
    for distance in (0.1, 1e-3):
        for signs in (inward, -inward, 1.0, *random.choice([-1.0, 1.0], (3, point.size))):
            yield point + distance * signs * random.uniform(0.3, 1, point.size) * _scale(point)


def _groups(inputs: int, design: int) -> list[range]:
    """The entries that each direction moves. Their count does not depend on the design's size."""
    groups = [range(i, inputs, DIRECTIONS) for i in range(min(inputs, DIRECTIONS))]
    starts = [inputs + i % design for i in range(DIRECTIONS) if design]
    return groups + [range(start, inputs + design, DIRECTIONS) for start in starts]


@dataclass(frozen=True)
class _Base:
    """The model at a point that joins v and d, from which all steps go one way."""

    values: Function
    slopes: Function
    inputs: int
    point: np.ndarray
    y: np.ndarray
    jacobian: np.ndarray

    def compare(self, entries: range, random: np.random.Generator) -> None:
        weights = random.uniform(0.5, 1, len(entries)) * random.choice([-1, 1], len(entries))
        direction = np.zeros(self.point.size)
        direction[entries] = weights * np.sign(weights[0]) * _scale(self.point)[entries]
        direction *= np.copysign(1, self.point[entries[0]])  # away from zero, if the range allows
        for way in (direction, -direction):
            try:
                difference = self._difference(way, FIRST_STEP)
            except Error:
                continue
            slope, size = _along(self.jacobian, way)
            allowed = TOLERANCE * size + 1e-14 * self._terms / FIRST_STEP
            if (doubted := np.abs(difference - slope) > allowed).any():
                self._try_all_steps(entries, way, doubted)
            return

    @property
    def _terms(self) -> np.ndarray:
        """The size of each output, also where its terms cancel."""
        return np.maximum(np.abs(self.y), (np.abs(self.jacobian) * _scale(self.point)).max(axis=1))

    def _try_all_steps(self, entries: range, way: np.ndarray, doubted: np.ndarray) -> None:
        """From short steps to long ones, with a verdict for each doubted output."""
        # An entry may be tiny by accident, or zero in large units, so its scale is only a guess.
        ordinary = max(0.1, 1e-3 / np.abs(way).max())
        terms = self._terms
        # Whether the error shrank again at a longer step, the last step showed none, and the values
        # did not move at all.
        faded, agreed, stuck = np.zeros((3, len(self.y)), bool)
        # At the longest step that repeated the error of the one before: the mismatch of values,
        # that of slopes, the same relative to the slope, and the slope that was given.
        gap, fault, share, claimed = np.zeros((4, len(self.y)))
        errors: list[np.ndarray] = []
        misses: list[np.ndarray] = []  # of the values; in noise they do not grow with the step
        for step in 10.0 ** np.arange(-7, np.log10(ordinary) + 5.1):
            usual = step <= ordinary
            unsettled = (gap > 0) & ((gap <= LOOSE * terms) | stuck) & ~faded
            open_ = doubted if usual else doubted & unsettled
            if not open_.any():
                break
            try:
                slope, size, doubt = self._mean_slope(way, step)
                error = self._difference(way, step) - slope
            except Error:
                break
            off = np.abs(error)
            if usual:
                agrees = off <= TOLERANCE * size  # noise can do that once, at a short step
                doubted, agreed = doubted & ~(agrees & (agreed | (10 * step > ordinary))), agrees
                faded |= off + doubt < np.abs(fault) / 2
            faded |= open_ & ((off + doubt) / size < share / 2)
            if len(errors) > 1:
                noise = np.max(misses[:-1], axis=0)
                steady = open_ & ~faded & (np.abs(error - errors[-1]) < 0.3 * off)
                steady &= off > np.maximum(TOLERANCE * size + doubt, 30 * noise / step)
                found = off * step, error, off / size, slope
                gap, fault, share, claimed = np.where(steady, found, (gap, fault, share, claimed))
                stuck = claimed + fault == 0  # values that move only at longer steps are rounded
            errors.append(error)
            misses.append(off * step)
        least = np.where(faded | stuck, LOOSE, ROUND_OFF) * terms
        for row in np.flatnonzero(doubted & (gap > least) & ~(faded & stuck)).tolist():
            unit = way[entries[0]]
            raise self._refusal(row, entries, claimed[row] / unit, (claimed + fault)[row] / unit)

    def _difference(self, way: np.ndarray, step: float) -> np.ndarray:
        return (self.values(*np.split(self.point + step * way, [self.inputs])) - self.y) / step

    def _mean_slope(self, way: np.ndarray, step: float) -> tuple[np.ndarray, ...]:
        """By Simpson's rule over the step; its size; and a bound on what the rule misses."""
        points = (np.split(self.point + t * way, [self.inputs]) for t in (step / 2, step))
        jacobians = self.jacobian, *(self.slopes(*point) for point in points)
        first, middle, last = (_along(jacobian, way) for jacobian in jacobians)
        return *(first + 4 * middle + last) / 6, np.abs(first - 2 * middle + last)[0]

    def _refusal(self, row: int, entries: range, claimed: float, found: float) -> InputError:
        name, offset = (
            ("input", 0) if entries[0] < self.inputs else ("design variable", self.inputs)
        )
        numbers = np.array2string(np.array(entries) - offset, threshold=8, separator=", ")
        which = f"a mix of the {name}s {numbers}" if entries[1:] else f"{name} {numbers[1:-1]}"
        v, d = (np.array2string(a, threshold=12) for a in np.split(self.point, [self.inputs]))
        return InputError(
            f"The outside model's derivatives do not match its values: that of output {row} in "
            f"{which} is given as {claimed + 0:.4g}, but differences give {found + 0:.4g}, near "
            f"the inputs {v} and the design {d}. (The inputs of dynamics are x, u and w, joined.) "
            "Look for a wrong factor, unit or sign, entries out of order, or a missing partial. "
            "In OpenMDAO, use check_partials, and give coupled groups a linear solver."
        )


def _along(jacobian: np.ndarray, way: np.ndarray) -> np.ndarray:
    """Each output's slope in this direction, and the size of the terms that make it up."""
    return np.array([jacobian @ way, np.linalg.norm(jacobian * way, axis=1)])
