"""Look around a stationary design, with a few more analyses: is it a minimum?"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import null_space

from adjoint_ccd.optimization import verdict
from adjoint_ccd.optimization.program import TINY, Point, Program

DIRECTIONS = 6  # in which the curvature is measured, at most
CLOSE, FAR = 1e-4, 3e-2  # scaled steps: for the curvature, and in search of a lower cost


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
        held = self._kkt.normals[self._kkt.weights > 10 * self._least]
        fixed = (
            program.unit_normals(point)[program.equality],
            np.eye(len(self._scale))[~program.free],
        )
        self._curvatures, self._axes = self._measure(null_space(np.vstack([held, *fixed]), 1e-9))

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
        bends_down = self._curvatures[0] * FAR < -2 * self._least  # perhaps only on a narrow ridge
        for length, sign in product([FAR, FAR / 10, FAR / 100] if bends_down else [FAR], (1, -1)):
            if other := self._probe(self._inside(sign * length * self._axes[:, 0])):
                change = other.cost - self.point.cost
                change += self._kkt.multipliers @ (other.rows - self.point.rows)
                if change < -length * self._least - 1e-14 * abs(self.point.cost):
                    return other
        return None

    def _measure(self, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        random = np.random.default_rng(0).normal(size=(DIRECTIONS + 1, basis.shape[1]))
        moves = (np.array(self.visited) - self.point.design) / self._scale @ basis
        direction = random[-1] - np.linalg.pinv(moves, 1e-8) @ moves @ random[-1]
        axes = products = np.zeros((basis.shape[1], 0))
        for stir in random[: min(basis.shape[1], DIRECTIONS)]:
            direction = direction / (np.linalg.norm(direction) + TINY) + 1e-3 * stir
            wider = np.linalg.qr(np.column_stack([axes, direction]))[0]
            step = CLOSE * basis @ wider[:, -1]
            # What a bound cuts off the step is measured on its inner side.
            ahead, behind = (self._change(self._inside(step) - cut) for cut in (0, step))
            if ahead is None or behind is None:
                break
            direction = (ahead - behind) @ basis / CLOSE
            axes = np.column_stack([axes, wider[:, -1]])
            products = np.column_stack([products, direction])
        curvatures, turn = np.linalg.eigh((axes.T @ products + products.T @ axes) / 2)
        return curvatures, basis @ axes @ turn

    def _change(self, step: np.ndarray) -> np.ndarray | None:
        """Of the Lagrangian's scaled gradient."""
        if (other := self._probe(step)) is None:
            return None
        return (self._kkt.gradient_at(other) - self._kkt.gradient_at(self.point)) * self._scale

    def _inside(self, step: np.ndarray) -> np.ndarray:
        program, design = self.program, self.point.design
        return np.clip(step, *((b - design) / self._scale for b in (program.lower, program.upper)))

    def _probe(self, step: np.ndarray) -> Point | None:
        if np.abs(step).max() < 1e-9 * CLOSE:
            return self.point
        other = self.program.analyze(self.point.design + self._scale * step)
        return other if isinstance(other, Point) else None
