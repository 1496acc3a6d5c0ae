"""The shifts s of a low-rank iteration, and the factors of A + s E."""

from copy import copy
from functools import partial
from typing import Any

import numpy as np

from adjoint_ccd.matrix.factors import Factors, Solve

NEAR = 0.3  # a shift that leaves this share of a mode serves for it, and saves factoring anew
KEPT = 24  # factors


class Pencil:
    """Two sparse matrices.

    Attributes:
        least: How near the imaginary axis a shift may be.
    """

    def __init__(self, A: Any, E: Any) -> None:
        self.A, self.E, self._radius = A, E, _radius(A, E)
        self.least = 1e-14 * self._radius
        self._factors: dict[complex, Factors] = {}
        self._flipped = False

    def transposed(self) -> "Pencil":
        """It starts with these factors, and leaves them as they are."""
        twin = copy(self)
        twin.A, twin.E, twin._flipped = self.A.T, self.E.T, not self._flipped
        twin._factors = dict(self._factors)
        return twin

    def strongest_pole(self, K: Any, B: Any, R: Any, basis: Any, quadratic: bool) -> complex:
        """The closed-loop pole that adds most to X, in the equation projected onto the basis."""
        lengths = np.sqrt((gram := basis.T @ basis).diagonal()) + 1e-100
        squares, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
        Q = basis @ (axes[:, (kept := squares > 1e-13)] / np.outer(lengths, squares[kept] ** 0.5))
        inverse = np.linalg.pinv((self.E @ Q).T @ Q)
        b, r, size = inverse @ (Q.T @ B), Q.T @ R, np.linalg.norm(R)
        a = inverse @ ((self.A @ Q).T @ Q) - b @ (K.T @ Q)
        b, r = quadratic * size * b, r / size
        poles, vectors = np.linalg.eig(np.block([[a, -b @ b.T], [-r @ r.T, -a.T]]))
        x, y = np.split(vectors, 2)
        added = (abs(y) ** 2).sum(axis=0) / (abs((x.conj() * y).sum(axis=0)) + 1e-300)
        return complex(poles[np.where(poles.real < self.least, added, -1.0).argmax()])

    def least_served(self, shifts: list[complex]) -> complex:
        """Where these shifts leave most of a mode, on the real axis up to the fastest pole.

        This is for when projections mislead, as the stiffness of a beam makes them do.
        """
        taken = np.array(shifts)[:, None]
        places = -np.geomspace(np.quantile(abs(taken), 0.1), self._radius, 100)
        left = np.log(abs((places - taken) / (places + taken.conj())) + 1e-2).sum(axis=0)
        return complex(places[left.argmax()])

    def shifted(self, pole: complex) -> tuple[complex, Solve]:
        """A shift near the pole, and what solves with A + shift E."""
        # Not on it: LQR mirrors an unstable pole, and there the matrix is singular.
        real = min(-1.03 * abs(pole.real), -self.least)
        shift = complex(real, abs(pole.imag) if abs(pole.imag) > -0.1 * real else 0.0)
        left = {old: abs((shift - old) / (shift + old.conjugate())) for old in self._factors}
        if min(left.values(), default=1.0) < NEAR:
            factors = self._factors.pop(shift := min(left, key=left.__getitem__))
        else:
            matrix = self.A + (shift if shift.imag else real) * self.E
            factors = Factors(matrix.T if self._flipped else matrix)
        self._factors = dict([*self._factors.items(), (shift, factors)][-KEPT:])
        return shift, partial(factors.solve, transposed=self._flipped)


def _radius(A: Any, E: Any) -> float:
    """About the size of the fastest pole, by the power method with E lumped."""
    lumped, v = abs(E).sum(axis=1), np.random.default_rng(0).normal(size=A.shape[0])
    growth = []
    for _ in range(8):
        v = A @ v / lumped
        growth.append(np.linalg.norm(v) + 1e-100)
        v /= growth[-1]
    return max(3 * float(np.sqrt(growth[-1] * growth[-2])), 1e-30)
