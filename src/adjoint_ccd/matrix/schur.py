"""A Schur form that is accurate in any units of the states, and at each time scale.

The error of the QR algorithm is machine epsilon times the matrix's norm. That error swamps a slow
pole, and also the small entries that fix the poles of a companion matrix. So the matrix is split
into blocks of states that act on one another. Each block is balanced, and the slow part of each
block is decoupled and computed again by itself.
"""

import numpy as np
import scipy.linalg

from adjoint_ccd.matrix import dense

Matrix = np.ndarray
# A pole below this fraction of its block's largest pole is slow. The QR algorithm gives a slow pole
# fewer than eleven correct digits.
SLOW = 1e-5
GAP = 2.0  # Slow and fast modes are decoupled only where their poles differ by this factor or more.
BALANCING_STEPS = 30  # Newton steps at most. A companion matrix of order 40 takes about ten.
# A factor common to all units changes nothing, and a factor on a group of states that is barely
# coupled to the others changes next to nothing. Levenberg's damping keeps the Newton steps out of
# such directions. A chain of 100 states has none with a singular value below this.
DAMPING = 1e-4


def schur_form(A: Matrix) -> tuple[Matrix, Matrix, Matrix, np.ndarray]:
    """Factor A = X T Y, where T is complex and upper triangular, and Y is the inverse of X.

    The result is (T, X, Y, labels), where `labels` gives the block that each pole belongs to. X
    includes the scaling, so it is not unitary.
    """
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
    """The groups of states that act on one another, ordered to make A block upper triangular.

    These are the strongly connected components of the graph of A.
    """
    reads = ((A != 0) | np.eye(len(A), dtype=bool)).astype(np.float32)
    for _ in range(len(A).bit_length()):  # Each product doubles the length of the paths.
        reads = np.sign(reads @ reads)
    firsts = (reads * reads.T).argmax(axis=1)
    order = sorted(set(firsts.tolist()), key=lambda state: -reads[state].sum())
    return [np.flatnonzero(firsts == state) for state in order]


def _balancing(A: Matrix) -> np.ndarray:
    """Scale factors, in powers of two, that give each row the norm of its column (Osborne, 1960).

    LAPACK stops as soon as no single state is off by a factor of two. Along a chain of states those
    factors multiply. So Newton's method continues from LAPACK's result, in the logarithms of the
    norms.

    The norms include the diagonal, so that entries far below it are left as they are. Balancing
    those would only amplify round-off (James, Langou and Lowery, On matrix balancing and
    eigenvector computation, 2014).
    """
    logs, sizes = np.log2(scipy.linalg.lapack.dgebal(A, scale=1, permute=0)[3]), np.abs(A)
    if len(A) <= 2:
        return 2.0**logs
    identity = np.eye(len(A))
    for _ in range(BALANCING_STEPS):
        scaled = sizes * 2.0 ** (logs - logs[:, None])
        rows, columns = scaled.sum(axis=1), scaled.sum(axis=0)
        slopes = 2 * identity - scaled / rows[:, None] - (scaled / columns).T
        damped = slopes.T @ slopes + DAMPING**2 * identity
        step = dense.solve(damped, np.log2(rows / columns) @ slopes)
        # The slopes hold only nearby, so no entry may change by more than a factor of 2^4.
        logs += (step - step.mean()) / max(np.abs(step - step[:, None])[sizes > 0].max() / 4, 1)
        if np.ptp(step) < 1:
            break
    return 2.0 ** np.round(logs)


def _by_time_scale(A: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Factor one block as A = X T Y, with T in real Schur form.

    If the block has slow poles, it is split at the widest gap in their sizes. The transformation of
    Chang (1972) decouples the slow modes from the fast modes, and each part is factored in turn.
    """
    if len(A) == 1:
        return A, np.eye(1), np.eye(1)
    T, U, _ = dense.schur(A)
    sizes = np.sort(np.abs(_complex_poles(T)))
    if sizes[0] >= SLOW * sizes[-1]:
        return T, U, U.T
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
    # Two Newton steps refine the decoupling. Their plain products keep the digits of small entries.
    for _ in range(2):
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
    """The eigenvalues of a real Schur form. Each block [[a, b], [c, a]] holds a complex pair."""
    omega = np.sqrt(np.abs(T.diagonal(1) * T.diagonal(-1)))
    poles = T.diagonal().astype(complex)
    poles.imag[:-1] += omega
    poles.imag[1:] -= omega
    return poles


def _complex_form(T: Matrix, X: Matrix, Y: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Turn a real Schur form into a complex one.

    Unlike `scipy.linalg.rsf2csf`, this keeps the two poles of a pair exactly conjugate.
    """
    poles, i = _complex_poles(T), np.flatnonzero(T.diagonal(-1))
    length, turn = np.hypot(T[i, i + 1], poles[i].imag), np.eye(len(T), dtype=complex)
    turn[i, i] = turn[i + 1, i + 1] = T[i, i + 1] / length
    turn[i, i + 1] = turn[i + 1, i] = 1j * poles[i].imag / length
    return np.triu(turn.conj() @ T @ turn, 1) + np.diag(poles), X @ turn, turn.conj() @ Y
