"""The Riccati equation of a plant that conserves a quantity, and its adjoint.

No control moves a conserved quantity, so no solution is stabilizing. The solution found here
stabilizes all other modes. For each value of the quantity, it brings the plant to the state of rest
that has the least loss. That loss never decays, and is called the lasting loss here. It is the
residual of the equation, and it is zero if the cost does not see the quantity.

docs/explanation/conserved-quantities.md derives the formulas.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from adjoint_ccd.errors import SolveError
from adjoint_ccd.matrix import riccati
from adjoint_ccd.matrix.lyapunov import one_thread
from adjoint_ccd.matrix.marginal import Matrix, damped, is_stable, lyapunov, projector, speed
from adjoint_ccd.matrix.modes import OUTSIDE, mostly
from adjoint_ccd.matrix.riccati import RESIDUAL_LIMIT, Riccati
from adjoint_ccd.matrix.weights import symmetric

# A matrix product below this fraction of the product of the absolute values is round-off.
ROUND_OFF = 1e-12
# Round-off in the projector may put this fraction of df/dP along a conserved quantity. More than
# that means that f really reads P there.
UNREAD = 1e-6
NEWTON_STEPS = 4  # The first nearly removes the leak, and each further step doubles the digits.

# The next four tolerances serve `require_return`.
# A lasting loss counts as constant if it varies by less than this fraction of itself. A linear
# invariant changes only by the round-off of many steps.
CONSTANT = 1e-6
NEGLIGIBLE = 1e-8  # A start that is typed with eight digits may leave this relative offset or loss.
LEAST_SIZE = 1e-4  # The size given to a state whose target is zero, in the units of `Loop`.
# This fraction of the mean loss may remain at the end of a run if the invariant is curved, or if
# the time steps drift off it.
DRIFT = 0.01


def solve(equation: Riccati) -> Matrix:
    """The stabilizing solution if it exists, and otherwise the solution that the module describes.

    The marginal modes that no input reaches get artificial damping, called a leak. The equation
    with the leak is an ordinary one, and Newton's method then removes the leak. If the result
    cannot be confirmed, the ordinary solver's error is raised.
    """
    try:
        return riccati.solve(equation)
    except SolveError as error:
        refusal = error
    with (
        one_thread(len(equation.A)),
        np.errstate(all="ignore"),
        suppress(np.linalg.LinAlgError, ValueError),
    ):
        equation, unit = _scaled(equation)
        if (unreached := _unreached(equation)).any():
            leaking = damped(equation.A, unreached, equation.discrete, _rate(equation))
            # An error from here names what is wrong with the other modes.
            P = _without_leak(equation, riccati.solve(replace(equation, A=leaking)))
            if Loop(equation, P).is_solved():
                return P / np.outer(unit, unit)
    raise refusal


def adjoint(equation: Riccati, P: Matrix, seed: Matrix) -> list[Matrix]:
    """The adjoint variable Psi for the seed df/dP, and two further seeds, on A and on B.

    Those two seeds are zero unless there is a lasting loss. They account for the change in the
    residual when the design changes which combination of the states is conserved.
    """
    with one_thread(len(P)):
        closed, discrete = equation.closed_loop(P), equation.discrete
        if not projector(closed, discrete).any():
            return [riccati.adjoint(closed, discrete, seed), 0 * equation.A, 0 * equation.B]
        loop = Loop(equation, P)
        both, marginal = np.outer(loop.unit, loop.unit), loop.marginal
        seed = symmetric(seed) / both
        read = abs(marginal @ seed @ marginal.T * loop.lasting).sum()
        if read > UNREAD * abs(seed).sum() * abs(loop.weight).max():
            raise SolveError(
                "The objective or metric reads P along a conserved quantity that the cost sees. "
                "In that direction P is not a cost, and has no derivative. Read W instead, or "
                "take Q off the states that store the quantity."
            )
        Psi = lyapunov(loop.closed.T, marginal.T, -seed, discrete)
        shifted = damped(loop.closed, marginal, discrete) - discrete * np.eye(len(P))
        by_closed = 2 * np.linalg.solve(shifted, Psi @ loop.lasting).T
        by_closed *= loop.unit / loop.unit[:, None]
        return [Psi * both, by_closed, by_closed @ equation.gain(P).T]


def require_return(
    equation: Riccati, P: Matrix, states: np.ndarray, point: np.ndarray, is_disturbed: bool
) -> None:
    """Refuse a run that a conserved quantity holds off its target, if the cost sees that quantity.

    A linear test gives false alarms where the invariant is curved, as a quaternion's norm is. So
    this function tests the simulated `states`. A lasting loss that is constant is refused unless it
    is negligible. A lasting loss that changes is refused only if the run has no disturbance, and
    the loss at the end exceeds both DRIFT of the mean loss and the loss that is still decaying.
    """
    with one_thread(n := len(P)):
        if not projector(equation.closed_loop(P), equation.discrete).any():
            return
        loop = Loop(equation, P)
    on_target = NEGLIGIBLE * (abs(point[:n]) / loop.unit + LEAST_SIZE)
    floor = abs(loop.weight).max() * np.sum(on_target**2)
    for e in states.reshape(-1, *states.shape[-2:])[..., :n] / loop.unit:
        lasting, decaying = abs((e @ loop.lasting * e).sum(axis=1)), e[-1] - loop.marginal @ e[-1]
        mean = abs((e @ loop.weight * e).sum(axis=1)).mean() + floor
        if np.ptp(lasting) <= CONSTANT * lasting.max():
            is_held = lasting[-1] > NEGLIGIBLE * mean
        else:
            allowed = max(DRIFT * mean, abs(decaying @ loop.weight @ decaying))
            is_held = lasting[-1] > allowed and not is_disturbed
        if is_held:
            raise SolveError(
                "The plant cannot be stabilized from this start: a marginal mode "
                f"({mostly(loop.lasting @ e[-1])}) cannot be controlled by the inputs, is left off "
                f"its target, and the cost sees it, so the loss never ends. {OUTSIDE} If the mode "
                "is a conserved quantity, start with the value that it has at the target, or take "
                "Q off the states that store it. If the time steps drift from that value, use "
                'integrator="rk4". Otherwise add an input that acts on the mode.'
            )


class Loop:
    """The closed loop of a solved equation, in the scaled state e / unit.

    Attributes:
        unit: The unit of each state, from `_scaled`.
        closed: The closed loop's state matrix, A + BW.
        marginal: The spectral projector onto the closed loop's marginal modes.
        weight: The matrix of the loss, Q + W'SW + NW + W'N'.
        lasting: The part of `weight` that acts on the marginal modes, and so never decays. Entries
            that are only round-off are set to zero.
    """

    def __init__(self, equation: Riccati, P: Matrix) -> None:
        self._equation, self.unit = equation, unit = _scaled(equation)
        self._P = P = P * np.outer(unit, unit)
        W, self.closed = equation.gain(P), equation.closed_loop(P)
        cross = 0 if equation.N is None else 2 * equation.N @ W
        self.weight = weight = symmetric(equation.Q + W.T @ equation.S @ W + cross)
        self.marginal = onto = projector(self.closed, equation.discrete)
        lasting, terms = onto.T @ weight @ onto, abs(onto.T) @ abs(weight) @ abs(onto)
        self.lasting = np.where(abs(lasting) > ROUND_OFF * terms, lasting, 0.0)

    def is_solved(self) -> bool:
        """Whether P is the solution that the module describes.

        There must be marginal modes, and all other modes must be stable. The residual must equal
        the lasting loss. Neither the closed loop's motion nor an input may change that loss.
        """
        equation, P, discrete = self._equation, self._P, self._equation.discrete
        left = equation.residual(P) - self.marginal.T @ self.weight @ self.marginal
        terms = equation.terms(P, equation.gain(P))
        moves = np.hstack([self.closed - discrete * np.eye(len(P)), _inputs(equation)])
        size = abs(self.lasting).max() + ROUND_OFF * abs(self.weight).max()
        return bool(
            is_stable(damped(self.closed, self.marginal, discrete), discrete)
            and self.marginal.any()
            and np.linalg.norm(left) <= RESIDUAL_LIMIT * sum(map(np.linalg.norm, terms))
            and abs(self.lasting @ moves).max() <= RESIDUAL_LIMIT * size * abs(moves).max()
        )

    def leak(self) -> Matrix:
        """A matrix that damps the marginal modes that the cost does not see, when it is added to A.

        It is for continuous time, and is in the original units of the states.
        """
        modes = np.linalg.svd(self.marginal)[0][:, : round(self.marginal.trace())]
        values, mixes = np.linalg.eigh(modes.T @ self.weight @ modes)
        unseen = modes @ mixes[:, abs(values) <= ROUND_OFF * abs(self.weight).max()]
        leak = -speed(self.closed) * unseen @ unseen.T @ self.marginal
        return leak * self.unit[:, None] / self.unit


def _inputs(equation: Riccati) -> Matrix:
    """B, with each control scaled so that its weight in S is one."""
    return equation.B / np.sqrt(abs(equation.S.diagonal()))


def _rate(equation: Riccati) -> float:
    """An estimate of how fast the closed loop is, from the entries of the Hamiltonian matrix."""
    flow, B = equation.A - equation.discrete * np.eye(len(equation.A)), _inputs(equation)
    rate = speed(np.block([[flow, B @ B.T], [equation.Q, flow.T]]))
    return min(rate, 1.0) if equation.discrete else rate


def _scaled(equation: Riccati) -> tuple[Riccati, np.ndarray]:
    """The equation in units that make the states comparable in size, and those units.

    Only in such units can a small entry be told from round-off. One unit of a weighted state gives
    a loss of one. The unit of any other state is how far the controls and the other states drive it
    in the time 1 / rate. All units are rounded to powers of two.
    """
    (A, B, Q), rate = (equation.A, equation.B, equation.Q), _rate(equation)
    flow, push = abs(A - np.diag(A.diagonal())), abs(_inputs(equation)).sum(axis=1)
    weights = abs(Q.diagonal())
    unit: np.ndarray = np.where(weights > 0, weights, np.inf) ** -0.5
    for _ in A:
        unit = np.where(unit > 0, unit, (flow @ unit + push) / rate)
    unit = 2.0 ** np.round(np.log2(np.where(unit > 0, unit, 1.0)))
    row, N = unit[:, None], equation.N
    changes = {"A": A * unit / row, "B": B / row, "Q": Q * unit * row}
    return replace(equation, **changes, N=None if N is None else N * row), unit


def _unreached(equation: Riccati) -> Matrix:
    """The projector onto the marginal modes that no input reaches.

    A random gain moves every pole that the inputs reach. So the poles that stay marginal under such
    a gain are the ones wanted.
    """
    sizes = abs(equation.B).max(axis=0)
    B = _rate(equation) * equation.B / np.where(sizes > 0, sizes, 1.0)
    gain = np.random.default_rng(0).normal(size=B.T.shape)
    return projector(equation.A + B @ gain, equation.discrete)


def _without_leak(equation: Riccati, P: Matrix) -> Matrix:
    """Turn the P of the plant with a leak into the P of the true plant, by Newton's method.

    P is already right for the states in which the conserved quantity is zero. Each step also sets
    the block of P that pairs two marginal modes to zero.
    """
    for _ in range(NEWTON_STEPS):
        closed = equation.closed_loop(P)
        marginal = projector(closed, equation.discrete)
        P = P - lyapunov(closed, marginal, equation.residual(P), equation.discrete)
        P = symmetric(P - marginal.T @ P @ marginal)
    affects_cost = equation.Q.any(axis=0) | (
        False if equation.N is None else equation.N.any(axis=1)
    )
    for _ in P:  # A state with no path to the cost must get no gain, not even from round-off.
        affects_cost |= equation.A[affects_cost].any(axis=0)
    return np.where(np.outer(affects_cost, affects_cost), P, 0.0)
