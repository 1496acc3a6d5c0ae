"""The eigenvalues of a real matrix, and their adjoint. Complex vectors travel as two real rows."""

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
    """Real and imaginary parts, the rightmost pole first. It warns if round-off decides them.

    Poles that round-off cannot tell apart are each given as their mean. That is more accurate
    than any of them, and unlike them it has a derivative.
    """
    with one_thread(len(A)):
        values, order = _sorted(spectrum := spectrum_of(A))
    sizes = np.where(values == 0, np.inf, np.abs(values))
    worst = (spectrum.errors / sizes).argmax()
    warn_if_uncertain("poles", sizes[worst], spectrum.errors[worst])
    return np.array([values.real, values.imag])[:, order]


def poles_adjoint(A: np.ndarray, parts: np.ndarray, seed: np.ndarray) -> list[np.ndarray]:
    """df/dA. A pole moves by trace(projector dA), divided among those that coincide with it."""
    with one_thread(len(A)):
        spectrum = spectrum_of(A)
        weights, groups = (seed[0] - 1j * seed[1])[_sorted(spectrum)[1].argsort()], spectrum.groups
        total = np.zeros(A.shape, complex)
        for members in (np.flatnonzero(groups == each) for each in set(groups[weights != 0])):
            right, _, left = invariant_subspace(spectrum.T, members)
            total += weights[members].mean() * (spectrum.X @ right) @ (left @ spectrum.Y)
    return [total.T.real]


def is_unstable(A: np.ndarray) -> bool:
    """Whether a pole lies in the right half plane by more than round-off explains.

    That includes an entry that stands for zero, such as sin(pi), beside the largest pole.
    """
    with one_thread(len(A)):
        spectrum = spectrum_of(A)
    return bool((spectrum.poles.real > SLACK * (spectrum.errors + EPS * spectrum.speed)).any())


def _sorted(spectrum: Spectrum) -> tuple[np.ndarray, np.ndarray]:
    """The poles and their order. Round-off would give a pole at zero the damping +1 or -1."""
    values = np.where(np.abs(spectrum.poles) <= margins(spectrum), 0, spectrum.poles)
    return values, np.lexsort((-values.imag, -values.real))
