"""The Lyapunov equation of a loop whose modes are stable or marginal, at any scales."""

import numpy as np
from scipy.linalg import lapack

from adjoint_ccd.matrix.extended import plus_product
from adjoint_ccd.matrix.schur import Matrix
from adjoint_ccd.matrix.spectrum import Spectrum, invariant_subspace
from adjoint_ccd.matrix.weights import symmetric

REFINEMENTS = 4  # at most; each gains as many digits as the first solve had
LARGEST = 100  # states; beyond them a residual in extended precision takes ten times the solve
SETTLED = 1e-10  # of a covariance: after a smaller correction, no more are needed


def damping_shift(spectrum: Spectrum, marginal: np.ndarray) -> tuple[Matrix, float]:
    """The marginal modes' projector P in Schur coordinates, and a rate r.

    T - r P is stable. The rate is the slowest of the others, so that it swamps none of them.
    """
    if not marginal.any():
        return np.zeros(spectrum.T.shape), 0.0
    right, _, left = invariant_subspace(spectrum.T, np.flatnonzero(marginal))
    return right @ left, np.abs(spectrum.poles[~marginal]).min(initial=spectrum.speed)


def gramian(
    spectrum: Spectrum, marginal: np.ndarray, R: Matrix, dual: bool = False
) -> tuple[Matrix, Matrix]:
    """Y of AY + YA' + R = 0, with A' for A if `dual`; and the last correction to it.

    This is Bartels and Stewart's method (1972). Refinement in A's own coordinates gives small
    entries their digits. The block that pairs two marginal modes is singular: that of R is
    ignored, and that of Y is zero.
    """
    A, T, X, inverse = spectrum.A, spectrum.T, spectrum.X, spectrum.Y
    (P, rate), identity = damping_shift(spectrum, marginal), np.eye(len(A))
    if dual:  # The reverse order keeps the transposes upper triangular.
        A, X, inverse = A.T, inverse.T[:, ::-1], X.T[::-1]
        T, P = T.T[::-1, ::-1], P.T[::-1, ::-1]
    damped, into, back = T - rate * P, (identity - P) @ inverse, X @ (identity + P)

    def solve(R: Matrix) -> Matrix:
        rows = _sylvester(damped, T, -into @ R @ inverse.conj().T)
        return symmetric((X @ rows @ back.conj().T).real)

    Y = solve(R := symmetric(R))
    if marginal.any():  # The residual would be that block, and swamp the rest.
        return Y, np.zeros(A.shape)
    residual = A @ Y + Y @ A.T + R
    for _ in range(REFINEMENTS):
        Y = Y + (correction := solve(residual))
        sizes = np.sqrt(np.abs(Y.diagonal()))
        if len(A) > LARGEST or (np.abs(correction) <= SETTLED * np.outer(sizes, sizes)).all():
            break
        residual = plus_product(R, np.hstack([A, Y]), np.vstack([Y, A.T]))
    return Y, correction


def _sylvester(S: Matrix, T: Matrix, C: Matrix) -> Matrix:
    """Z of S Z + Z T* = C, for triangular S and T. LAPACK's would perturb a very slow pole."""
    Z, shifted, conjugate = np.zeros(C.shape, complex), np.array(S, order="F"), T.conj()
    for j in reversed(range(len(T))):
        np.fill_diagonal(shifted, S.diagonal() + conjugate[j, j])
        Z[:, j] = lapack.ztrtrs(shifted, C[:, j] - Z @ conjugate[j])[0]
    return Z
