"""The Lyapunov equation of a loop whose modes are stable or marginal, at any time scales."""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from adjoint_ccd.matrix.extended import plus_product
from adjoint_ccd.matrix.hidden import is_marginal
from adjoint_ccd.matrix.schur import Matrix
from adjoint_ccd.matrix.spectrum import Spectrum, invariant_subspace, spectrum_of
from adjoint_ccd.matrix.weights import symmetric

REFINEMENTS = 4  # steps at most. Each gains about as many digits as the first solve had.
# With more states than this, only one step of refinement is taken, in float64. A residual in
# extended precision would take ten times as long as the solve.
LARGEST = 100
# Refinement ends when each correction is below this fraction of sqrt(Y[i, i] Y[j, j]). The error
# that is left is smaller still.
SETTLED = 1e-10
BY_COLUMNS_ABOVE = 100  # states, from which LAPACK's Sylvester solver is the slower of the two


def damping_shift(spectrum: Spectrum, marginal: np.ndarray) -> tuple[Matrix, float]:
    """The marginal modes' spectral projector P in Schur coordinates, and a rate r.

    The matrix T - r P is stable. The rate is the size of the slowest of the other poles, so that
    the shift swamps none of those poles.
    """
    if not marginal.any():
        return np.zeros(spectrum.T.shape), 0.0
    right, _, left = invariant_subspace(spectrum.T, np.flatnonzero(marginal))
    return right @ left, np.abs(spectrum.poles[~marginal]).min(initial=spectrum.speed)


def controllability_gramian(A: Matrix, R: Matrix) -> tuple[Matrix, Matrix]:
    """`gramian` of A and R. The last two are cached, as a cost and its adjoint both need it."""
    return _remembered(np.array([A, R], float).tobytes(), len(A))


@lru_cache(maxsize=2)
def _remembered(entries: bytes, size: int) -> tuple[Matrix, Matrix]:
    A, R = np.frombuffer(entries).reshape(2, size, size)
    return gramian(spectrum := spectrum_of(A), is_marginal(spectrum), R)


def gramian(
    spectrum: Spectrum, marginal: np.ndarray, R: Matrix, dual: bool = False
) -> tuple[Matrix, Matrix]:
    """Solve AY + YA' + R = 0, and return Y with its last correction, which estimates its error.

    If `dual` is true, A' takes the place of A. This is the method of Bartels and Stewart (1972).
    Iterative refinement in the original coordinates then makes the small entries of Y accurate.

    `marginal` is a mask of the marginal poles. The equation is singular in the block that pairs two
    of their modes. That block of R is ignored, and that block of Y is zero.
    """
    A, T, X, inverse = spectrum.A, spectrum.T, spectrum.X, spectrum.Y
    P, rate = damping_shift(spectrum, marginal)
    if dual:  # Reversing the order of the states keeps the transposed T upper triangular.
        A, X, inverse = A.T, inverse.T[:, ::-1], X.T[::-1]
        T, P = T.T[::-1, ::-1], P.T[::-1, ::-1]
    damped, into, back = T, inverse, X
    if has_marginal := marginal.any():
        damped, into, back = T - rate * P, inverse - P @ inverse, X + X @ P

    def solve(R: Matrix) -> Matrix:
        rows = _sylvester(damped, T, -into @ R @ inverse.conj().T)
        return symmetric((X @ rows @ back.conj().T).real)

    Y = solve(R := symmetric(R))
    if has_marginal:  # Do not refine, since the ignored block would swamp the residual.
        return Y, np.zeros(A.shape)
    residual = A @ Y + Y @ A.T + R
    for _ in range(REFINEMENTS):
        Y = Y + (correction := solve(residual))
        if len(A) > LARGEST or is_settled(Y, correction):
            break
        residual = plus_product(R, np.hstack([A, Y]), np.vstack([Y, A.T]))
    return Y, correction


def is_settled(Y: Matrix, correction: Matrix) -> bool:
    sizes = np.sqrt(np.abs(Y.diagonal()))
    return bool((np.abs(correction) <= SETTLED * sizes[:, None] * sizes).all())


def _sylvester(S: Matrix, T: Matrix, C: Matrix) -> Matrix:
    """Solve S Z + Z T^H = C, where S and T are upper triangular and T^H is the conjugate transpose.

    LAPACK's solver perturbs a pole that is very slow beside the largest entry, and reports that it
    did. Such an equation is solved column by column instead, and so is a large one, for which that
    is quicker.
    """
    if len(T) <= BY_COLUMNS_ABOVE:
        Z, scale, is_perturbed = lapack.ztrsyl(S, T, C, tranb="C")
        if scale == 1 and not is_perturbed:
            return Z
    Z, shifted, conjugate = np.zeros(C.shape, complex), np.array(S, order="F"), T.conj()
    for j in reversed(range(len(T))):
        np.fill_diagonal(shifted, S.diagonal() + conjugate[j, j])
        Z[:, j] = lapack.ztrtrs(shifted, C[:, j] - Z @ conjugate[j])[0]
    return Z
