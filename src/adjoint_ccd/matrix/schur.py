"""A Schur form that is accurate in any units of the states, and at each time scale.

The QR algorithm errs by eps times the matrix's norm. That swamps a slow pole, and the small
entries that fix the poles of a companion matrix. So the matrix is split into the blocks that
feedback ties together, each block is balanced, and its slow part is computed again on its own.
"""

import numpy as np
import scipy.linalg

from adjoint_ccd.matrix import dense
from adjoint_ccd.matrix.lyapunov import balancing

Matrix = np.ndarray
SLOW = 1e-5  # of a block's largest pole: QR leaves a smaller one under eleven digits
GAP = 2.0  # the least ratio of two poles' sizes at which their modes are set apart
BALANCING_STEPS = 30  # a companion matrix of order 40 takes about ten
DAMPING = 1e-4  # on those steps, since a common factor in all units changes nothing


def schur_form(A: Matrix) -> tuple[Matrix, Matrix, Matrix, np.ndarray]:
    """Complex T, X and Y = X^-1 of A = X T Y, and a label of the block that each pole is from."""
    X, Y, labels = np.zeros(A.shape), np.zeros(A.shape), np.zeros(len(A), int)
    inner, end = np.zeros(A.shape), 0
    for label, states in enumerate(_irreducible_blocks(A)):
        place, block = slice(end, end := end + len(states)), A[states][:, states]
        scale = _balancing(block)
        inner[place, place], right, left = _by_time_scale(block * scale / scale[:, None])
        X[states, place], Y[place, states] = scale[:, None] * right, left / scale
        labels[place] = label
    T = np.where(labels[:, None] < labels, Y @ A @ X, inner)
    return *_complex_form(T, X, Y), labels


def _irreducible_blocks(A: Matrix) -> list[np.ndarray]:
    """The states that act on one another, in an order that makes A block upper triangular."""
    reads = ((A != 0) | np.eye(len(A), dtype=bool)).astype(np.float32)
    for _ in range(len(A).bit_length()):  # each product doubles the length of the paths
        reads = np.sign(reads @ reads)
    firsts = (reads * reads.T).argmax(axis=1)
    order = sorted(set(firsts.tolist()), key=lambda state: -reads[state].sum())
    return [np.flatnonzero(firsts == state) for state in order]


def _balancing(A: Matrix) -> np.ndarray:
    """Powers of two that give each row the norm of its column (Osborne, 1960).

    LAPACK stops once no single state is off by a factor of two. Along a chain of states those
    factors multiply. So Newton's method goes on from there, in the logarithms of the norms.
    """
    if len(A) <= 2:
        return balancing(A)
    logs, sizes, identity = np.log2(balancing(A)), np.abs(A - np.diag(A.diagonal())), np.eye(len(A))
    for _ in range(BALANCING_STEPS):
        scaled = sizes * 2.0 ** (logs - logs[:, None])
        rows, columns = scaled.sum(axis=1), scaled.sum(axis=0)
        slopes = (2 + DAMPING) * identity - scaled / rows[:, None] - (scaled / columns).T
        step = dense.solve(slopes, np.log2(rows / columns))
        # No entry changes by more than a factor of 16, beyond which the slopes do not hold.
        logs += (step - step.mean()) / max(np.abs(step - step[:, None])[sizes > 0].max() / 4, 1)
        if np.ptp(step) < 1:
            break
    return 2.0 ** np.round(logs)


def _by_time_scale(A: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Real T, X and Y. Slow modes are decoupled from fast ones by Chang's transformation (1972)."""
    if len(A) == 1:
        return A, np.eye(1), np.eye(1)
    T, U, _ = dense.schur(A)
    sizes = np.sort(np.abs(_complex_poles(T)))
    gaps = sizes[1:] / np.maximum(sizes[:-1], SLOW**2 * sizes[-1] or 1.0)
    gaps *= sizes[:-1] < SLOW * sizes[-1]
    if gaps.max() < GAP:
        return T, U, U.T
    cut = sizes[gaps.argmax() + 1] / np.sqrt(GAP)
    select = np.abs(_complex_poles(T)) < cut
    _, X, _, _, count, _, _, fault = scipy.linalg.lapack.dtrsen(select, T, U, job="N")
    if fault:
        return T, U, U.T
    slow, fast, Y = slice(count), slice(count, None), X.T.copy()
    for _ in range(2):  # Newton's method, on products in which small entries keep their digits
        Y += (np.eye(len(A)) - Y @ X) @ Y
        M = Y @ A @ X
        Z = scipy.linalg.solve_sylvester(M[fast, fast], -M[slow, slow], -M[fast, slow])
        X[:, slow] += X[:, fast] @ Z
        Y[fast] -= Z @ Y[slow]
    M = Y @ A @ X
    parts = _by_time_scale(M[slow, slow]), _by_time_scale(M[fast, fast])
    T, right, left = (scipy.linalg.block_diag(*pair) for pair in zip(*parts, strict=True))
    T[slow, fast] = (left @ M @ right)[slow, fast]
    return T, X @ right, left @ Y


def _complex_poles(T: Matrix) -> np.ndarray:
    """Those of a real Schur form, whose blocks [[a, b], [c, a]] each hold a pair."""
    omega = np.sqrt(np.abs(T.diagonal(1) * T.diagonal(-1)))
    return T.diagonal() + 1j * (np.append(omega, 0) - np.append(0, omega))


def _complex_form(T: Matrix, X: Matrix, Y: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Unlike `scipy.linalg.rsf2csf`, this leaves the poles of a pair exactly conjugate."""
    poles, i = _complex_poles(T), np.flatnonzero(T.diagonal(-1))
    length, turn = np.hypot(T[i, i + 1], poles[i].imag), np.eye(len(T), dtype=complex)
    turn[i, i] = turn[i + 1, i + 1] = T[i, i + 1] / length
    turn[i, i + 1] = turn[i + 1, i] = 1j * poles[i].imag / length
    return np.triu(turn.conj() @ T @ turn, 1) + np.diag(poles), X @ turn, turn.conj() @ Y
