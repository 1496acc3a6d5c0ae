"""The H2 and H-infinity norms of a stable system x' = Ax + Bw, z = Cx + Dw, and their adjoints.

A marginal mode is allowed if it is hidden, which means that w does not excite it or z does not see
it. Each adjoint takes the arguments of its solve, then the solve's result, and then the seed on
that result. docs/explanation/theory.md gives the formulas, under "Linear metrics".
"""

from functools import cache, partial

import numpy as np
import scipy.linalg

from adjoint_ccd.arrays import EPS
from adjoint_ccd.errors import SolveError
from adjoint_ccd.matrix import dense
from adjoint_ccd.matrix.gramian import controllability_gramian, damping_shift, gramian, is_settled
from adjoint_ccd.matrix.hidden import circles, is_marginal
from adjoint_ccd.matrix.lyapunov import balanced, one_thread
from adjoint_ccd.matrix.modes import OUTSIDE
from adjoint_ccd.matrix.root import root
from adjoint_ccd.matrix.schur import Matrix, schur_form
from adjoint_ccd.matrix.spectrum import REMEDY, Spectrum, spectrum_of, warn_if_uncertain
from adjoint_ccd.matrix.weights import symmetric

PEAK_TOLERANCE = 1e-10  # The gain at no frequency exceeds the reported peak by this fraction.
# The Hamiltonian matrix needs an inverse that is singular where the level equals the norm of D. If
# that norm is above this fraction of the level, a generalized eigenvalue problem avoids the
# inverse.
SINGULAR_ABOVE = 0.999
# D counts as zero if the noise that it passes, in a band as wide as the loop's, is below this
# fraction of the mean square. Round-off in D passes less.
DIRECT = 1e-20
FREQUENCY_TOLERANCE = 1e-15  # The frequency of a peak is refined to its last digit.
# The response changes little within this fraction of the distance to the nearest pole. The search
# for a peak takes that as its first step.
FIRST_STEP = 0.01
BATCH = 2**16  # Frequencies are solved together up to this many entries, which bounds the memory.


def mean_squares(A: Matrix, B: Matrix, C: Matrix, D: Matrix, V: Matrix, M: Matrix) -> np.ndarray:
    """The diagonal of M C Y C', where the Gramian Y solves AY + YA' + B V B' = 0.

    The sum of that diagonal is the mean of z'Mz under white noise of intensity V. With B = I and D
    = 0, the sum is also the integral of z'Mz from a start x, where V = x x'. For several starts, V
    is the sum of those products.
    """
    with one_thread(len(A)):
        marginal, R = _hidden_modes(spectrum := spectrum_of(A), B, C, V, M), B @ V @ B.T
        Y, correction = controllability_gramian(A, R)
        squares = (M @ C @ Y @ C.T).diagonal()
        if spectrum.is_delicate(~marginal) or not is_settled(Y, correction):
            # The adjoint estimates how far round-off in A, R and C moves the sum of the squares.
            Psi = gramian(spectrum, marginal, weight := C.T @ M @ C, dual=True)[0]
            terms = 2 * abs(A * (Psi @ Y)) + abs(R * Psi) + abs(C.T) @ abs(M) @ abs(C) * abs(Y)
            error = EPS * terms.sum() + abs(np.vdot(weight, correction))
            warn_if_uncertain("cost or variance", np.abs(squares).sum(), error)
    direct = np.abs(M @ D @ V @ D.T).diagonal() * np.abs(spectrum.poles).max()
    if (direct > DIRECT * np.abs(squares)).any():
        raise SolveError(
            "White noise reaches the outputs or the controls directly, so their mean square is "
            "infinite. Filter it through a state of the plant or the controller, or give that "
            "entry of w no noise."
        )
    return squares


def mean_squares_adjoint(
    A: Matrix, B: Matrix, C: Matrix, D: Matrix, V: Matrix, M: Matrix, _: Matrix, seed: np.ndarray
) -> list[Matrix]:
    """df/d(A, B, C, D, V, M), from the adjoint variable Psi of A'Psi + Psi A = -df/dY."""
    with one_thread(len(A)):
        marginal, weight = is_marginal(spectrum := spectrum_of(A)), symmetric(seed[:, None] * M)
        Y = controllability_gramian(A, B @ V @ B.T)[0]
        Psi = gramian(spectrum, marginal, C.T @ weight @ C, dual=True)[0]
        by_system = [2 * Psi @ Y, 2 * Psi @ B @ V, 2 * weight @ C @ Y, np.zeros_like(D)]
        return [*by_system, B.T @ Psi @ B, seed[:, None] * C @ Y @ C.T]


def mean_loss(*arguments: Matrix) -> float:
    """The sum of `mean_squares`, with the same arguments."""
    return mean_squares(*arguments).sum()


def mean_loss_adjoint(
    A: Matrix, B: Matrix, C: Matrix, D: Matrix, V: Matrix, M: Matrix, loss: Matrix, seed: Matrix
) -> list[Matrix]:
    """df/d(A, B, C, D, V, M), from the seed on that sum, which is the seed on each of its terms."""
    return mean_squares_adjoint(A, B, C, D, V, M, loss, np.full(len(M), seed))


def peak(A: Matrix, B: Matrix, C: Matrix, D: Matrix) -> tuple[float, float]:
    """The H-infinity norm, and the frequency at which it is reached, which may be infinite."""
    return weighted_peak(A, B, C, D, np.eye(len(C)))


def peak_adjoint(
    A: Matrix, B: Matrix, C: Matrix, D: Matrix, found: tuple, seed: tuple
) -> list[Matrix]:
    """df/d(A, B, C, D), from the seed on the result of `peak`."""
    return weighted_peak_adjoint(A, B, C, D, np.eye(len(C)), found, seed)[:4]


def weighted_peak(A: Matrix, B: Matrix, C: Matrix, D: Matrix, M: Matrix) -> tuple[float, float]:
    """The H-infinity norm from w to M^1/2 z, and the frequency at which it is reached.

    This is the level-set method of Boyd and Balakrishnan (1990), and of Bruinsma and Steinbuch
    (1990). The gain crosses a given level at the frequencies where a Hamiltonian matrix has
    imaginary eigenvalues. The highest gain between those frequencies is the next level. Round-off
    makes it hard to say which eigenvalues are imaginary, so the frequencies of all of them are
    used. Each level is first raised to the top of its peak, so one Hamiltonian matrix is usually
    enough.
    """
    with one_thread(len(A)):
        half, spectrum = root(M), spectrum_of(A)
        marginal = _hidden_modes(spectrum, B, C, np.eye(B.shape[1]), M)
        is_delicate, C, D = spectrum.is_delicate(~marginal), half @ C, half @ D
        if marginal.any():
            spectrum, B = _without(spectrum, marginal, B)
        system = spectrum, B, C, D

        def highest(frequencies: np.ndarray | float) -> tuple[float, float]:
            frequencies = np.unique(frequencies)
            return max(zip(_gains(*system, frequencies), frequencies, strict=True))

        natural = np.abs(spectrum.poles)
        direct = float(np.linalg.norm(D, 2))  # the gain at an infinite frequency
        best, omega = max(highest(np.hstack([0, natural, 3 * natural.max()])), (direct, np.inf))
        while best > 0:
            level = best * (1 + PEAK_TOLERANCE)
            if 0 < omega < np.inf:
                # The gain is flat at a peak, so its value fixes only half the frequency's digits.
                height, top = highest(_top_of_peak(*system, omega))
                if height >= best * (1 - PEAK_TOLERANCE):
                    best, omega, level = height, top, max(level, height * (1 + PEAK_TOLERANCE))
            crossings = _hamiltonian_poles(*system, level, is_delicate)
            edges = np.unique(np.append(np.abs(crossings.imag), 0))
            between = np.hstack([0, (edges[1:] + edges[:-1]) / 2, np.sqrt(edges[1:] * edges[:-1])])
            if (trial := highest(between))[0] <= level:
                break
            best, omega = trial
        if is_delicate:
            tried = np.unique(np.append(natural, [0, omega if omega < np.inf else 0]))
            responses = (spectrum.response(1j * each, B, C) for each in tried)
            most = max(np.linalg.norm(G + D, 2) + np.linalg.norm(E, 2) for G, E in responses)
            warn_if_uncertain("peak gain or margin", best, float(most) - best)
    return best, omega


def weighted_peak_adjoint(
    A: Matrix, B: Matrix, C: Matrix, D: Matrix, M: Matrix, found: tuple, seed: tuple
) -> list[Matrix]:
    """df/d(A, B, C, D, M), from the seed on the peak gain. The seed on the frequency is ignored.

    The peak is a maximum over the frequency and the direction of the input. So both can be held
    fixed in the derivative. The square of the peak is z^H M z, so its derivative in M is finite
    even where the derivative of M^1/2 is not.
    """
    n, (height, omega) = len(A), found
    with one_thread(n):
        resolvents = [np.zeros((n, n), complex)]
        if omega < np.inf:
            spectrum, points = spectrum_of(A), np.array([1j * omega])
            # The peak may lie on a hidden pole. Then take the mean over a circle round the peak.
            for circle in circles(spectrum, is_marginal(spectrum)):
                if abs(1j * omega - circle.centre) < circle.radius / 2:
                    points = 1j * omega + circle.radius * circle.turns
            resolvents = [spectrum.solve(s, np.eye(n)) for s in points]
        response = np.mean([C @ each @ B for each in resolvents], axis=0) + D
        into = dense.singular_vectors(root(M) @ response)[1]
    z, share = response @ into, seed[0] / height if height > 0 else 0.0
    out = z.conj() @ M
    pairs = [
        (np.append(out @ C @ each, out), np.append(each @ B @ into, into)) for each in resolvents
    ]
    whole = share * np.mean([np.outer(*pair).real for pair in pairs], axis=0)
    by_M = share / 2 * np.outer(z.conj(), z).real
    return [whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:], by_M]


def _hidden_modes(spectrum: Spectrum, B: Matrix, C: Matrix, V: Matrix, M: Matrix) -> np.ndarray:
    """A mask of the marginal poles.

    A `SolveError` is raised if a marginal mode is not hidden, or if any other mode is unstable.
    """
    marginal, poles = is_marginal(spectrum), spectrum.poles
    if (unstable := ~marginal & (poles.real >= 0)).any():
        worst = np.where(unstable, poles.real, -1.0).argmax()
        doubt = f" Round-off may be all that puts the pole there. {REMEDY}"
        raise SolveError(
            f"The closed loop is unstable or marginal, with a pole at {poles[worst]:.4g} (mostly "
            f"its state {spectrum.state_of(poles == poles[worst])}), so it has no cost, peak gain "
            "or margin. Change the gains or the design until loop.poles.real.max() is negative."
            + doubt
            * bool(poles[worst].real <= spectrum.errors[worst])
        )
    for circle in circles(spectrum, marginal):
        if not circle.is_hidden(B, C, V, M):
            raise SolveError(
                f"The closed loop has a marginal mode (mostly its state "
                f"{spectrum.state_of(circle.inside)}) that is both excited and seen, so it is as "
                "good as unstable, and has no cost, peak gain or margin. Change the gains or the "
                "design. If the mode is a conserved quantity, keep the states that store it out of "
                f"Q, and for variances out of the outputs. {OUTSIDE} If the mode is in fact "
                f"stable, it is too slow to tell from round-off. {REMEDY}"
            )
    return marginal


def _without(spectrum: Spectrum, marginal: np.ndarray, B: Matrix) -> tuple[Spectrum, Matrix]:
    """A spectrum and a B with the same response, in which the hidden modes are stable.

    The new B does not reach those modes, so moving their poles changes nothing.
    """
    P, rate = damping_shift(spectrum, marginal)
    P = (spectrum.X @ P @ spectrum.Y).real
    return Spectrum(spectrum.A - rate * P), B - P @ B


def _gains(spectrum: Spectrum, B: Matrix, C: Matrix, D: Matrix, omega: np.ndarray) -> list[float]:
    """The largest singular value of the response, at each frequency in omega."""
    gains, count = [], max(BATCH // B.size, 1)
    for first in range(0, len(omega), count):
        responses = C @ spectrum.solve_each(1j * omega[first : first + count], B) + D
        gains += list(np.linalg.svd(responses, compute_uv=False)[:, 0])
    return gains


def _slope(spectrum: Spectrum, B: Matrix, C: Matrix, D: Matrix, omega: float) -> float:
    """The derivative of the gain with respect to omega."""
    out, into = dense.singular_vectors(C @ (states := spectrum.solve(1j * omega, B)) + D)
    return (out @ C @ spectrum.solve(1j * omega, states @ into[:, None])).item().imag


def _hamiltonian_poles(
    spectrum: Spectrum, B: Matrix, C: Matrix, D: Matrix, level: float, is_delicate: bool
) -> np.ndarray:
    """The eigenvalues of the Hamiltonian matrix for this level of the gain.

    If i omega is among them, then a singular value of the response at omega equals the level.
    """
    A, scale = balanced(spectrum.A * spectrum.units / spectrum.units[:, None])
    scale = scale * spectrum.units
    B, C = B / scale[:, None], C * scale
    even = np.sqrt((np.linalg.norm(C) or 1.0) / (np.linalg.norm(B) or 1.0))
    B, C, D = B * even / np.sqrt(level), C / even / np.sqrt(level), D / level
    states, inputs = dense.block_diagonal(A, -A.T), dense.block_diagonal(B, -C.T)
    outputs = dense.block_diagonal(C, B.T)
    direct = np.block([[D, -np.eye(len(D))], [-np.eye(len(D.T)), D.T]])
    found, is_singular = [], np.linalg.norm(D, 2) > SINGULAR_ABOVE
    if is_delicate or not is_singular:
        H = states - inputs @ np.linalg.solve(direct, outputs)
        found.append(schur_form(H)[0].diagonal() if is_delicate else np.linalg.eigvals(H))
    if is_singular:
        mass = dense.block_diagonal(np.eye(len(states)), np.zeros_like(direct))
        found.append(scipy.linalg.eigvals(np.block([[states, inputs], [outputs, direct]]), mass))
    values = np.concatenate(found)
    return values[np.isfinite(values)]


def _top_of_peak(spectrum: Spectrum, B: Matrix, C: Matrix, D: Matrix, omega: float) -> float:
    """The nearest frequency uphill from omega at which the gain's slope is zero.

    Steps that grow fourfold bracket that frequency, and Brent's method finds it. If no step within
    an octave brackets it, omega is returned.
    """
    slope = cache(partial(_slope, spectrum, B, C, D))
    if sign := np.sign(slope(omega)):
        near = omega
        step = max(FIRST_STEP * np.abs(1j * omega - spectrum.poles).min() / omega, EPS)
        while near * 2 > omega > near / 2:
            far = omega * (1 + min(step, 1)) ** sign
            if sign * slope(far) <= 0:
                return scipy.optimize.brentq(
                    slope, near, far, xtol=FREQUENCY_TOLERANCE * omega, disp=False
                )
            near, step = far, 4 * step
    return omega


def marginal_seed(A: Matrix) -> Matrix:
    """The derivative in A of the sum of p + p^2 / 2 over the marginal poles p.

    Each p is in units of the spectrum's speed. `core/linear_slopes.py` uses this seed to test
    whether the design moves a marginal pole. The square detects a pair that moves along the axis.
    """
    with one_thread(len(A)):
        spectrum = spectrum_of(A)
        P = (spectrum.X @ damping_shift(spectrum, is_marginal(spectrum))[0] @ spectrum.Y).real
        return (P + P @ A / spectrum.speed).T / spectrum.speed
