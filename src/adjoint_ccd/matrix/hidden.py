"""Whether modes on the imaginary axis are hidden: not reached by the input, or not seen.

They are hidden if the response G(s) has no pole there. Its Laurent coefficients are means on a
circle round the place (the trapezoidal rule of Trefethen and Weideman, 2014), so the test needs
no eigenvector, and holds for repeated poles and in any coordinates.
"""

from collections.abc import Iterator

import numpy as np

from adjoint_ccd.arrays import EPS
from adjoint_ccd.matrix.schur import Matrix
from adjoint_ccd.matrix.spectrum import SLACK, Spectrum

RADIUS = 1 / 8  # of the distance to the next pole, whose share in a mean is this to the POINTS
POINTS = 18  # on the circle, which brings that share below round-off
ON_THE_AXIS = 8  # times a pole's error bound: in random coordinates, a zero pole is off by up to 1
WIDEST = 1e-6  # of the speed: round-off parts a double pole by the square root of itself
# A conserved quantity's pole may be unstable by this share of the speed, through entries that
# stand for zero. Such entries may also show it in the response, at this share of the rest.
NEGLIGIBLE = 1e-12
CANCELLED = 1e-13  # of the terms of a quadratic form: what is left where a singular weight is blind


def margins(spectrum: Spectrum) -> np.ndarray:
    """How far from each pole a point may be that round-off cannot tell from it."""
    # The entries of a Jordan block cancel on its diagonal, which leaves more than a last digit.
    is_repeated = np.bincount(spectrum.groups)[spectrum.groups] > 1
    factors = np.where(is_repeated, 2 * SLACK, ON_THE_AXIS)
    return np.minimum(factors * spectrum.errors, WIDEST * spectrum.speed)


def is_marginal(spectrum: Spectrum) -> np.ndarray:
    """For each pole, whether round-off cannot tell it from the imaginary axis."""
    real, margin = spectrum.poles.real, margins(spectrum)
    return (-margin <= real) & (real <= np.maximum(margin, NEGLIGIBLE * spectrum.speed))


def circles(spectrum: Spectrum, chosen: np.ndarray) -> Iterator["Circle"]:
    """Round all the chosen poles, but for those below the real axis."""
    left = chosen & (spectrum.poles.imag >= 0)
    while left.any():
        yield (circle := Circle(spectrum, left.argmax()))
        left &= ~circle.inside


class Circle:
    """Round one pole, and those that round-off cannot tell from it.

    Attributes:
        inside: For each pole, whether it is one of these.
        turns: The points on the unit circle that `centre + radius * turns` puts on this one.
    """

    def __init__(self, spectrum: Spectrum, pole: int | np.intp) -> None:
        self._spectrum, self.centre, margin = spectrum, spectrum.poles[pole], margins(spectrum)
        distances = np.abs(spectrum.poles - self.centre)
        self.inside = distances <= 2 * np.maximum(margin, margin[pole])
        self.radius = RADIUS * distances[~self.inside].min(initial=spectrum.speed)
        if distances[self.inside].max() > RADIUS * self.radius:  # they cannot be set apart
            self.inside, self.radius = distances == 0, RADIUS * distances[distances > 0].min()
        count = POINTS + self.inside.sum()
        self.turns = np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)
        self.points = self.centre + self.radius * self.turns

    def is_hidden(self, B: Matrix, C: Matrix, V: Matrix, M: Matrix) -> bool:
        """For inputs of intensity V, and outputs of weight M."""
        responses = np.array([C @ self._spectrum.solve(s, B) for s in self.points])
        first, error = self._spectrum.response(self.points[0], B, C)
        noise = np.diag(abs(M) @ (SLACK * error) @ abs(V) @ (SLACK * error).T)
        noise = noise + NEGLIGIBLE**2 * np.abs(np.diag(M @ first @ V @ first.conj().T)).sum()
        for k in range(1, self.inside.sum() + 1):
            part = np.tensordot(self.turns**k / len(self.turns), responses, 1)
            cancelled = CANCELLED * np.diag(abs(M) @ abs(part) @ abs(V) @ abs(part).T)
            if (np.abs(np.diag(M @ part @ V @ part.conj().T)) > noise + cancelled).any():
                return False
        return True

    def residue_slopes(self, B: Matrix, C: Matrix, V: Matrix, M: Matrix) -> list[Matrix]:
        """The slopes in A, B, C, V and M of a number that is zero wherever the modes are hidden.

        It is a' M R V b, with R the sum of the Laurent coefficients and with arbitrary vectors a
        and b, as a share of the whole response.
        """
        rng, spectrum = np.random.default_rng(0), self._spectrum
        a, b = (np.exp(2j * np.pi * rng.random(len(each))) for each in (M, V))
        whole, error = spectrum.response(self.points[0], B, C)
        size = (abs(M) @ (abs(whole) + error / np.sqrt(EPS)) @ abs(V)).sum() or 1.0
        shares = sum(self.turns**k for k in range(1, self.inside.sum() + 1)) / len(self.turns)
        slopes = []
        for share, s in zip(shares / size, self.points, strict=True):
            resolvent = spectrum.solve(s, np.eye(len(B)))
            left, right = a @ M @ C @ resolvent, resolvent @ (B @ V @ b)
            pairs = (left, right), (left, V @ b), (a @ M, right), (left @ B, b), (a, C @ right)
            slopes.append([np.outer(share * x, y).real for x, y in pairs])
        return [np.sum(each, axis=0) for each in zip(*slopes, strict=True)]
