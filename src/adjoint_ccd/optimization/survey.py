"""Look around a stationary design, with a few more analyses: is it a minimum?"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from adjoint_ccd.optimization import verdict
from adjoint_ccd.optimization.piecewise import Face
from adjoint_ccd.optimization.program import TINY, Point, Program

DIRECTIONS = 6  # in which the curvature is measured, at most
CLOSE, FAR = 1e-4, 3e-2  # scaled steps: for the curvature, and in search of a lower cost
ENTRIES = 2_000_000  # of the visited designs; beyond that, an even sample of them stands for all


@dataclass
class Survey:
    """The Lagrangian's curvature along the limits that hold the design, by Lanczos's method.

    Attributes:
        visited: The designs of the search. Symmetry can keep them all on a ridge, so the first
            direction is one in which they never moved.
    """

    program: Program
    point: Point
    visited: list[np.ndarray]
    tolerance: float

    def __post_init__(self) -> None:
        program, point = self.program, self.point
        self._scale, self._kkt = program.scale(point.design), verdict.residuals(program, point)
        self._least = self.tolerance * verdict.yardstick(program, point)
        # In a crowd each variable has less slope, and a step of length one moves it less.
        self._crowd = max(program.free.sum() / verdict.CROWD, 1.0)
        held = np.abs(self._kkt.multipliers) * program.row_slopes(point) > 10 * self._least
        loose = program.free & (self._kkt.weights <= 10 * self._least / self._crowd)
        face = Face(loose, program.unit_normals(point)[held | program.equality])
        self._curvatures, self._axes = self._measure(face)

    @property
    def is_pinned(self) -> bool:
        """The limits leave the design no direction in which to move."""
        return not self._curvatures.size

    def is_settled(self) -> bool:
        """Whether Newton's step is negligible. This serves where the cost is no yardstick.

        It must gain less than a step of `tolerance` in the stiffest direction would lose.
        """
        if self.is_pinned:
            return False
        curvatures, along = np.abs(self._curvatures) + TINY, self._axes.T @ self._kkt.slope
        slopes = np.append(along, np.linalg.norm(self._kkt.slope - self._axes @ along))
        step = slopes / np.append(curvatures, curvatures.min())
        gain = slopes @ step + self._kkt.gaps.sum() + self._kkt.owed
        return (
            gain <= self.tolerance**2 * curvatures.max() and max(abs(step)) ** 2 <= self.tolerance
        )

    def lower(self) -> Point | None:
        """A better design to go on from, either way along the axis of least curvature."""
        if self.is_pinned:
            return None
        stretch = min(np.sqrt(self._crowd), 1 / np.abs(self._axes[:, 0]).max())
        axis, curvature = stretch * self._axes[:, 0], stretch**2 * self._curvatures[0]
        bends_down = curvature * FAR < -2 * self._least  # perhaps only on a narrow ridge
        for length, sign in product([FAR, FAR / 10, FAR / 100] if bends_down else [FAR], (1, -1)):
            if other := self._probe(self._inside(sign * length * axis)):
                change = other.cost - self.point.cost
                change += self._kkt.multipliers @ (other.rows - self.point.rows)
                if change < -length * self._least - 1e-14 * abs(self.point.cost):
                    return other
        return None

    def _measure(self, face: Face) -> tuple[np.ndarray, np.ndarray]:
        size = self._scale.size
        random = face.along(np.random.default_rng(0).normal(size=(DIRECTIONS + 1, size)))
        sample = np.array(self.visited[:: 1 + len(self.visited) * size // ENTRIES])
        moves = face.along((sample - self.point.design) / self._scale)
        direction = random[-1] - np.linalg.pinv(moves, 1e-8) @ (moves @ random[-1])
        axes = products = np.zeros((size, 0))
        for stir in random[: min(face.dimension, DIRECTIONS)] / np.sqrt(self._crowd):
            direction = face.along(direction / (np.linalg.norm(direction) + TINY) + 1e-3 * stir)
            axis = face.along(np.linalg.qr(np.column_stack([axes, direction]))[0][:, -1])
            step = CLOSE * axis
            # What a bound cuts off the step is measured on its inner side.
            ahead, behind = (self._change(self._inside(step) - cut) for cut in (0, step))
            if ahead is None or behind is None:
                break
            direction = face.along(ahead - behind) / CLOSE
            axes = np.column_stack([axes, axis])
            products = np.column_stack([products, direction])
        curvatures, turn = np.linalg.eigh((axes.T @ products + products.T @ axes) / 2)
        return curvatures, axes @ turn

    def _change(self, step: np.ndarray) -> np.ndarray | None:
        """Of the Lagrangian's scaled gradient."""
        if (other := self._probe(step)) is None:
            return None
        return (self._kkt.gradient_at(other) - self._kkt.gradient_at(self.point)) * self._scale

    def _inside(self, step: np.ndarray) -> np.ndarray:
        return np.clip(step, *self.program.room(self.point.design))

    def _probe(self, step: np.ndarray) -> Point | None:
        if np.abs(step).max() < 1e-9 * CLOSE:
            return self.point
        other = self.program.analyze(self.point.design + self._scale * step)
        return other if isinstance(other, Point) else None
