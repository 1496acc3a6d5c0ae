"""Set the modes on the stability boundary apart from the others, by their spectral projector."""

import numpy as np
import scipy.linalg

from adjoint_ccd.arrays import EPS
from adjoint_ccd.matrix.dense import eigenvalues
from adjoint_ccd.matrix.modes import margin
from adjoint_ccd.matrix.riccati import MARGIN_LIMIT
from adjoint_ccd.matrix.weights import symmetric

Matrix = np.ndarray
WIDEST = 1e-6  # of `speed`: round-off parts a double pole by the square root of itself


def speed(A: Matrix) -> float:
    """The norm of A in the best units of the states, or 1 if that is zero."""
    return float(np.abs(np.linalg.eigvals(np.abs(A))).max()) or 1.0


def evened(A: Matrix) -> tuple[Matrix, np.ndarray]:
    """diag(s)^-1 A diag(s) with no entry far above A's speed, and s.

    Full balancing would go on to blow up the round-off in a conserved state's row or column.
    """
    sizes = np.abs(A) + speed(A) * np.eye(len(A))
    scale = scipy.linalg.lapack.dgebal(sizes, scale=1, permute=0)[3]
    return A * scale / scale[:, None], scale


def is_stable(A: Matrix, discrete: bool = False) -> bool:
    poles = eigenvalues(A)
    return margin(poles, discrete).min() > MARGIN_LIMIT * np.abs(poles).max()


def projector(A: Matrix, discrete: bool = False) -> Matrix:
    """Onto the modes that round-off cannot tell from the boundary. It is zero if A is stable."""
    if is_stable(A, discrete):
        return np.zeros_like(A)
    A, scale = evened(A)
    values, left, right = scipy.linalg.eig(A, left=True)
    overlap = np.abs((left.conj() * right).sum(axis=0))
    doubt = speed(A) * np.minimum(MARGIN_LIMIT / np.maximum(overlap, EPS), WIDEST)
    distances = np.abs(margin(values, discrete))
    if not (marginal := distances <= doubt).any():
        return np.zeros_like(A)
    T, U = scipy.linalg.schur(A, output="complex")
    nearest = np.abs(margin(T.diagonal(), discrete)).argsort().argsort()
    count = (distances <= distances[marginal].max()).sum()
    onto = _spectral_projector(T, U, nearest < count).real
    return np.where(abs(onto) > 20 * EPS * abs(onto).max(), onto, 0.0) * scale[:, None] / scale


def damped(A: Matrix, marginal: Matrix, discrete: bool = False, rate: float = 0.0) -> Matrix:
    """A with the modes of this projector made stable, and the others as they are."""
    return A - (A @ marginal / 2 if discrete else (rate or speed(A)) * marginal)


def lyapunov(A: Matrix, marginal: Matrix, C: Matrix, discrete: bool = False) -> Matrix:
    """The symmetric X of `apply_lyapunov(A, X, discrete) = C`, but for the block that pairs two
    marginal modes. That block is singular: C's is ignored, and X's is zero.
    """
    (A, scale), identity = evened(A), np.eye(len(A))
    both, marginal = np.outer(scale, scale), marginal * scale / scale[:, None]
    C = (identity - marginal).T @ (symmetric(C) * both)
    if discrete:
        inverse = np.linalg.inv(A + identity)
        A, C = (A - identity) @ inverse, 2 * inverse.T @ C @ inverse
    rows = scipy.linalg.solve_sylvester(damped(A, marginal).T, A, C)
    return symmetric(rows @ (identity + marginal)) / both


def _spectral_projector(T: np.ndarray, U: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Onto the invariant subspace of the chosen poles on the diagonal of a complex Schur form."""
    if (count := chosen.sum()) == len(T):
        return np.eye(count)
    T, U, *_ = scipy.linalg.lapack.ztrsen(chosen, T, U, job="N")
    blocks = T[:count, :count], T[count:, count:], T[:count, count:]
    coupling, scale, _ = scipy.linalg.lapack.ztrsyl(*blocks, isgn=-1)
    return U[:, :count] @ np.hstack([np.eye(count), coupling / scale]) @ U.conj().T
