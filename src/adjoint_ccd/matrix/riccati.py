"""The algebraic Riccati equation, continuous or discrete, with its solver and adjoint in NumPy.

docs/explanation/solvers.md describes how a solution is found and confirmed. Equation numbers are
those of docs/explanation/theory.md.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.linalg

from adjoint_ccd.arrays import EPS
from adjoint_ccd.errors import SolveError
from adjoint_ccd.matrix import dense
from adjoint_ccd.matrix.extended import plus_product
from adjoint_ccd.matrix.lyapunov import Lyapunov, balancing, one_thread
from adjoint_ccd.matrix.modes import explain_modes, margin
from adjoint_ccd.matrix.weights import is_indefinite, symmetric

# The largest residual that is accepted, relative to the equation's terms. Newton's method normally
# goes on to round-off, which is far below this limit.
RESIDUAL_LIMIT = 1e-9
# A pole counts as marginal if its distance from the stability boundary is below this fraction of
# the largest pole. Float64 gives such a distance four digits at most.
MARGIN_LIMIT = 1e-12
MAX_REFINEMENTS = 50  # Newton steps. From the Schur method's P, one or two reach round-off.
# Far from the solution, a Newton step may raise the residual before it falls. So every step is
# taken while the relative residual is above this value.
FAR = 1e-6
CONVERGED = 4 * EPS  # A relative residual this small is the round-off of adding the terms.
SAFETY = 100  # A quantity within this many times its estimated round-off may be zero.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Riccati:
    """The matrices of one algebraic Riccati equation.

    A `Controller` returns a `Riccati` to say which equation it needs. The `Problem` then solves
    that equation, and differentiates the solution. The class only holds the matrices, and neither
    checks nor converts them. To solve an equation by itself, call `solve_care` or `solve_dare`.

    In continuous time, the equation for :math:`P` and the gain :math:`W` are

    .. math:: A^T P + P A + (P B + N) W + Q = 0,

    .. math:: W = -S^{-1} (B^T P + N^T).

    In discrete time, they are

    .. math:: A^T P A - P + (A^T P B + N) W + Q = 0,

    .. math:: W = -(S + B^T P B)^{-1} (B^T P A + N^T).

    The feedback is :math:`u = W x`, so :math:`W` is the negative of the textbook gain :math:`K`.

    Attributes:
        A: The state matrix, of shape (n, n). Each matrix is a 2-D array of NumPy or JAX.
        B: The input matrix, of shape (n, m). With m = 0, the equation is a Lyapunov equation.
        Q: The symmetric weight on the states, of shape (n, n).
        S: The symmetric weight on the controls, of shape (m, m), which textbooks call R. It must be
            invertible. It may be indefinite, as it is for `HInfinity`.
        discrete: Whether the equation is in discrete time. The default is False.
        N: The cross weight, of shape (n, m). The default, None, stands for zero.
        estimator: Whether the equation is that of a Kalman filter. This changes only the error
            messages, which then speak of sensors and noise. The default is False.

    Examples:
        For A = 1, B = 1, Q = 3 and S = 1, the equation is :math:`2 P - P^2 + 3 = 0`.

        >>> import numpy as np
        >>> import adjoint_ccd as ccd
        >>> one = np.eye(1)
        >>> equation = ccd.Riccati(A=one, B=one, Q=3 * one, S=one)
        >>> P = ccd.solve_care(equation.A, equation.B, equation.Q, equation.S)
        >>> print(P.round(6))
        [[3.]]
    """

    A: Any
    B: Any
    Q: Any
    S: Any
    discrete: bool = field(default=False, metadata={"static": True})
    N: Any = None
    estimator: bool = field(default=False, metadata={"static": True})

    def control_weight(self, P: Any) -> Any:
        """The matrix that the gain inverts: S, or S + B'PB in discrete time."""
        return self.S + self.B.T @ P @ self.B if self.discrete else self.S

    def coupling(self, P: Any) -> Any:
        """The other factor of the gain: B'P + N', or B'PA + N' in discrete time."""
        coupling = self.B.T @ P @ self.A if self.discrete else self.B.T @ P
        return coupling if self.N is None else coupling + self.N.T

    def gain(self, P: Any) -> Any:
        """The feedback gain that belongs to a solution of the equation.

        In continuous time the gain is :math:`W = -S^{-1} (B^T P + N^T)`, and the class gives the
        formula for discrete time. The closed loop is :math:`A + B W`. The `lqr` functions of MATLAB
        and python-control return :math:`K = -W` instead. JAX can differentiate this method.

        Args:
            P: The solution, an array of shape (n, n).

        Returns:
            The gain W of :math:`u = W x`, of shape (m, n), in units of control per unit of state.

        Raises:
            numpy.linalg.LinAlgError: The matrix to invert is singular. With JAX arrays nothing is
                raised, and the gain is NaN or infinite.

        Examples:
            The gain moves the pole of the class's example from 1 to -2.

            >>> W = equation.gain(P)
            >>> print(W.round(6), (equation.A + equation.B @ W).round(6))
            [[-3.]] [[-2.]]
        """
        coupling = self.coupling(P)
        solve: Any = dense.solve if isinstance(coupling, np.ndarray) else jax.numpy.linalg.solve
        return -solve(self.control_weight(P), coupling)

    def closed_loop(self, P: Any) -> Any:
        """The closed loop's state matrix, A + BW."""
        return self.A + self.B @ self.gain(P)

    def terms(self, P: Any, W: Any) -> tuple[Any, ...]:
        """The matrices that add up to the residual. Their sizes are the scale of its round-off."""
        AP, cross = self.A.T @ P, () if self.N is None else (self.N @ W,)
        if self.discrete:
            return AP @ self.A, -P, AP @ self.B @ W, self.Q, *cross
        return AP, AP.T, P @ self.B @ W, self.Q, *cross

    def residual(self, P: Any) -> Any:
        """The left side of the equation, which is zero at a solution."""
        return symmetric(sum(self.terms(P, self.gain(P))))


def solve(equation: Riccati) -> np.ndarray:
    """Solve equation (2) for the stabilizing P, and confirm its residual and its stability.

    If no solution can be confirmed, the `SolveError` names the mode that is to blame, where the
    Popov-Belevitch-Hautus tests find such a mode.
    """
    with one_thread(len(equation.A)), np.errstate(all="ignore"):
        reason = ""
        for guess in (_pencil_guess,) if equation.discrete else (_schur_guess, _pencil_guess):
            try:
                return _refine(equation, symmetric(guess(equation)))
            except SolveError as error:
                reason = reason or str(error)
            except (np.linalg.LinAlgError, ValueError, scipy.linalg.LinAlgWarning):
                continue
        A, Q = _without_cross_weight(equation)
        cause = explain_modes(A, equation.B, Q, equation.discrete, equation.estimator)
    reason = reason or (
        "The Riccati equation has no stabilizing solution: its Hamiltonian has eigenvalues on "
        "the stability boundary. Make Q positive definite, or rescale the states."
    )
    if is_indefinite(equation.Q):
        reason += " The likely cause: Q is indefinite, so the cost may have no lower bound."
    if equation.estimator:
        reason = (
            "The Kalman filter's Riccati equation has no stabilizing solution that float64 can "
            "confirm. Put more noise on the plant's slowest modes, add a sensor that sees them, "
            "or rescale the states."
        )
    raise SolveError(cause or reason)


def adjoint(closed: np.ndarray, discrete: bool, seed: np.ndarray) -> np.ndarray:
    """Solve (A + BW) Psi + Psi (A + BW)' = -df/dP, equation (7), for the adjoint variable Psi.

    `closed` is A + BW, and `seed` is df/dP. In discrete time the left side is
    (A + BW) Psi (A + BW)' - Psi.
    """
    with one_thread(len(closed)):
        return symmetric(Lyapunov(closed.T, discrete).solve(-seed))


def _without_cross_weight(equation: Riccati) -> tuple[np.ndarray, np.ndarray]:
    """The A and Q of an equation that has the same solution P, but no cross weight N.

    An entry of the new Q that cancels to round-off is set to zero.
    """
    if equation.N is None:
        return equation.A, equation.Q
    shift = dense.solve(equation.S, equation.N.T)
    Q = symmetric(equation.Q - equation.N @ shift)
    cancelled = np.abs(Q) <= SAFETY * EPS * np.abs(equation.Q)
    return equation.A - equation.B @ shift, np.where(cancelled, 0.0, Q)


def _schur_guess(equation: Riccati) -> np.ndarray:
    """A first P by the Schur method of Laub (1979), in continuous time.

    The stable invariant subspace of the Hamiltonian matrix H gives P. H is balanced first. Each
    state and its costate get reciprocal factors, so that H stays Hamiltonian.
    """
    (A, Q), B, n = _without_cross_weight(equation), equation.B, len(equation.A)
    H = np.empty((2 * n, 2 * n))
    H[:n, :n], H[:n, n:], H[n:, :n], H[n:, n:] = A, -B @ dense.solve(equation.S, B.T), -Q, -A.T
    both = balancing(np.asarray_chkfinite(H))
    half = 2.0 ** np.rint(np.log2(both[:n] / both[n:]) / 2)
    scale = np.concatenate([half, 1 / half])
    _, U, stable = dense.schur(H * scale / scale[:, None], lambda real, _: real < 0)
    if stable != n:
        raise np.linalg.LinAlgError("eigenvalues on the imaginary axis")
    return dense.solve(U[:n, :n].T, U[n:, :n].T) / (half[:, None] * half)


def _pencil_guess(equation: Riccati) -> np.ndarray:
    """A first P by SciPy's QZ method (Van Dooren, 1981), which is slower but does not invert S."""
    qz = scipy.linalg.solve_discrete_are if equation.discrete else scipy.linalg.solve_continuous_are
    return qz(equation.A, equation.B, equation.Q, equation.S, s=equation.N)


class _Iterate(NamedTuple):
    """One P of Newton's method, with all that is computed from it."""

    P: np.ndarray
    closed: np.ndarray  # A + BW
    terms: np.ndarray  # stacked
    residual: np.ndarray
    error: float  # the norm of the residual, relative to those of its terms


def _refine(equation: Riccati, P: np.ndarray) -> np.ndarray:
    """Improve P by Newton's method (Kleinman, 1968), and then accept it or raise a `SolveError`.

    Each step solves one Lyapunov equation. The steps end when they fail to halve the residual.
    """
    best = _iterate(equation, P)
    for _ in range(MAX_REFINEMENTS):
        lyapunov = Lyapunov(np.asarray_chkfinite(best.closed), equation.discrete)
        trial = _iterate(equation, best.P - symmetric(lyapunov.solve(best.residual)))
        gained = trial.error < best.error / 2 or best.error > FAR
        if gained or trial.error < best.error:
            best = trial
        if not gained or best.error < CONVERGED:
            break
    _confirm_stable(equation, best, lyapunov)
    if not best.error <= RESIDUAL_LIMIT:
        raise SolveError(
            "The Riccati equation has no stabilizing solution that float64 can confirm: a relative "
            f"residual of {best.error:.1e} is left, above the limit of {RESIDUAL_LIMIT:.0e}. "
            "Rescale the states and controls, or bring the weights in Q and S closer in size."
        )
    return best.P


def _iterate(equation: Riccati, P: np.ndarray) -> _Iterate:
    coupling, weight = equation.coupling(P), equation.control_weight(P)
    W = -dense.solve(weight, coupling)
    closed = equation.A + equation.B @ W
    if np.count_nonzero(weight) > np.count_nonzero(weight.diagonal()):
        # One refinement in extended precision keeps the condition of S out of the residual.
        W -= dense.solve(weight, plus_product(coupling, weight, W))
    terms = np.array(equation.terms(P, W))
    residual = symmetric(terms.sum(axis=0))
    total = sum(np.vdot(term, term) ** 0.5 for term in terms)
    error = np.vdot(residual, residual) ** 0.5 / total if total else 0.0
    return _Iterate(P, closed, terms, residual, float(error))


def _confirm_stable(equation: Riccati, solution: _Iterate, lyapunov: Lyapunov) -> None:
    """Require a stable closed loop, which stays stable if P moves by SAFETY times its round-off.

    `noise` is the round-off in each entry of the residual. A diagonal matrix of its row sums bounds
    that round-off, and the Lyapunov equation turns this bound into a bound on P. The row sums
    depend on the units of the states, but the bound is valid in any units. So the test need pass in
    only one of two sets: the given units, or the units in which P has a unit diagonal.
    """
    P, noise = solution.P, EPS * np.abs(solution.terms).sum(axis=0)
    poles = dense.eigenvalues(solution.closed)
    least, margins = MARGIN_LIMIT * np.abs(poles).max(), margin(poles, equation.discrete)

    def holds(unit: np.ndarray) -> bool:
        uncertainty = lyapunov.solve(-np.diag(noise @ (1 / unit) * unit))
        shaken = dense.eigenvalues(equation.closed_loop(P - SAFETY * uncertainty))
        return margin(shaken, equation.discrete).min() > least

    from_P = np.sqrt(np.abs(P.diagonal()))
    if margins.min() <= least or not (holds(np.ones(len(P))) or (from_P.all() and holds(from_P))):
        raise SolveError(
            "The Riccati equation has no stabilizing solution that float64 can confirm: the "
            f"closed-loop pole at {poles[margins.argmin()]:.3g} is unstable or marginal. Weight "
            "that mode more in Q, or give the controls more authority over it."
        )
