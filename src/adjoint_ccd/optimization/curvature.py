"""A Hessian in limited memory, and the quadratic program that it poses."""

from collections import deque

import numpy as np

from adjoint_ccd.optimization.piecewise import Face, Limits
from adjoint_ccd.optimization.program import TINY

PAIRS = 20  # of a step and its change of slope
ROUNDS = 2  # of work on one quadratic program
FADE = 0.9  # of what earlier steps tell of the diagonal


class Curvature:
    """BFGS updates of a diagonal, in Byrd, Nocedal and Schnabel's compact form.

    Attributes:
        stiffness: How many times stiffer than the mean each variable seems, and at least 1.
        scale: The unit of each variable in which the diagonal is the identity. `minimize` works
            in these units.
    """

    def __init__(self, gradient: np.ndarray) -> None:
        self._pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=PAIRS)
        self._moves, self._changes = np.zeros((2, gradient.size))
        self._vectors, self._middle = np.zeros((0, gradient.size)), np.zeros((0, 0))
        self.stiffness = _above_the_mean(np.abs(gradient))
        self.scale = (self.stiffness * (np.linalg.norm(gradient / self.stiffness) or 1.0)) ** -0.5

    def learn(self, step: np.ndarray, change: np.ndarray) -> None:
        """From a step, and the change that it made in the Lagrangian's gradient."""
        step, change = np.array([step, change]) / np.abs(step).max()
        self._moves = FADE * self._moves + step**2 / (step @ step)
        self._changes = FADE * self._changes + change**2 / (step @ step)
        expected = self._times(step / self.scale) / self.scale
        bend, thought = step @ change, step @ expected
        if thought <= 0:  # by round-off
            return
        if bend < 0.2 * thought:  # Powell's damping keeps the matrix positive definite
            change = expected + 0.8 * thought / (thought - bend) * (change - expected)
            bend = 0.2 * thought
        self._pairs.append((step / np.sqrt(bend), change / np.sqrt(bend)))
        ratios = self._changes / (self._moves + self._moves.mean())
        self.stiffness = stiffness = _above_the_mean(np.sqrt(ratios))
        squared = (change * (step != 0)) @ (change / stiffness) / (step @ (step * stiffness))
        self.scale = (stiffness * np.sqrt(squared)) ** -0.5
        steps, changes = (np.array(part) for part in zip(*self._pairs, strict=True))
        lower = np.tril(steps @ changes.T, -1)
        steps /= self.scale
        self._vectors = np.vstack([steps, changes * self.scale])
        self._middle = np.block([[steps @ steps.T, lower], [lower.T, -np.eye(len(lower))]])

    def minimize(
        self, gradient: np.ndarray, limits: Limits, step: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From a step within the limits, nearly the best one; and the rows' multipliers.

        A step down the slope finds the limits that hold, and Newton's step follows them.
        """

        def model(step: np.ndarray) -> float:
            return float(step @ (gradient + self._times(step) / 2))

        for _ in range(ROUNDS):
            aim, multipliers = limits.nearest(step - (slope := gradient + self._times(step)))
            way = aim - step
            fall, rise = -slope @ way, way @ self._times(way)
            step = aim if 2 * fall >= rise else step + way * max(fall, 0.0) / (abs(rise) + TINY)
            loose = (limits.lower < aim) & (aim < limits.upper)
            held = limits.equality | (multipliers > 0)
            face, along = Face(loose, limits.jacobian[held]), limits.holding(step, held, ~loose)
            slope, vectors = face.along(gradient + self._times(step)), face.along(self._vectors)
            newton = slope + _solve(self._middle - vectors @ vectors.T, vectors @ slope) @ vectors
            trials = (along.nearest(step - newton / 4**i)[0] for i in range(5))
            level = model(step)
            step = next((trial for trial in trials if model(trial) < level), step)
        return step, limits.nearest(step - gradient - self._times(step))[1]

    def _times(self, step: np.ndarray) -> np.ndarray:
        return step - _solve(self._middle, self._vectors @ step) @ self._vectors


def _above_the_mean(sizes: np.ndarray) -> np.ndarray:
    return np.maximum(sizes / (sizes.mean() + TINY), 1.0)


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrix, vector)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(matrix, vector)[0]
