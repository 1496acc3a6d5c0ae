"""The eigenvalues of a real matrix, and their adjoint.

A complex vector is passed as two real rows: its real parts and its imaginary parts.
"""

import numpy as np

from adjoint_ccd.arrays import EPS
from adjoint_ccd.matrix.hidden import margins
from adjoint_ccd.matrix.lyapunov import one_thread
from adjoint_ccd.matrix.spectrum import (
    SLACK,
    Spectrum,
    invariant_subspace,
    spectrum_of,
    warn_if_uncertain,
)


def poles(A: np.ndarray) -> np.ndarray:
    """The eigenvalues of A, the rightmost first, as an array of shape (2, n).

    If round-off cannot tell several poles apart, each is replaced by their mean. The mean is more
    accurate than any of them, and unlike them it has a derivative. A warning is given if round-off
    may have moved a pole by a noticeable part of its size.
    """
    with one_thread(len(A)):
        values, order = _sorted(spectrum := spectrum_of(A))
    sizes = np.where(values == 0, np.inf, np.abs(values))
    worst = (spectrum.errors / sizes).argmax()
    warn_if_uncertain("poles", sizes[worst], spectrum.errors[worst])
    return np.array([values.real, values.imag])[:, order]


def poles_adjoint(A: np.ndarray, parts: np.ndarray, seed: np.ndarray) -> list[np.ndarray]:
    """df/dA, from the seed on the result of `poles`.

    A change dA moves the sum of a group of equal poles by trace(P dA), where P is their spectral
    projector. Each pole of the group gets an equal share. A simple pole is a group of one.
    """
    with one_thread(len(A)):
        spectrum = spectrum_of(A)
        weights, groups = (seed[0] - 1j * seed[1])[_sorted(spectrum)[1].argsort()], spectrum.groups
        total = np.zeros(A.shape, complex)
        for members in (np.flatnonzero(groups == each) for each in set(groups[weights != 0])):
            right, _, left = invariant_subspace(spectrum.T, members)
            total += weights[members].mean() * (spectrum.X @ right) @ (left @ spectrum.Y)
    return [total.T.real]


def damping(A: np.ndarray) -> float:
    """The least damping ratio -Re(p) / |p| of any pole p. A pole at zero has the ratio 0."""
    return _damping_ratios(*poles(A)).min()


def damping_adjoint(A: np.ndarray, _: np.ndarray, seed: np.ndarray) -> list[np.ndarray]:
    """df/dA, from the seed on the result of `damping`. In a tie, the first pole counts."""
    with one_thread(len(A)):
        values, order = _sorted(spectrum_of(A))
    parts = np.array([values.real, values.imag])[:, order]
    real, imaginary = parts[:, least := _damping_ratios(*parts).argmin()]
    size, by_parts = np.hypot(real, imaginary), np.zeros(parts.shape)
    by_parts[:, least] = imaginary / size**3 * np.array([-imaginary, real]) if size else (-1, 0)
    return poles_adjoint(A, parts, seed * by_parts)


def _damping_ratios(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    sizes = np.hypot(real, imaginary)
    return -real / np.where(sizes > 0, sizes, 1.0)


def is_unstable(A: np.ndarray) -> bool:
    """Whether a pole lies further into the right half plane than round-off explains.

    The round-off includes entries that stand for zero, such as sin(pi), beside the largest pole.
    """
    with one_thread(len(A)):
        spectrum = spectrum_of(A)
    return bool((spectrum.poles.real > SLACK * (spectrum.errors + EPS * spectrum.speed)).any())


def _sorted(spectrum: Spectrum) -> tuple[np.ndarray, np.ndarray]:
    """The poles, and the indices that put the rightmost first.

    A pole within round-off of zero is set to zero. Otherwise its damping ratio would be +1 or -1.
    """
    values = np.where(np.abs(spectrum.poles) <= margins(spectrum), 0, spectrum.poles)
    return values, np.lexsort((-values.imag, -values.real))
