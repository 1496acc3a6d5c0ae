"""Refuse a run that a conserved quantity holds away from its target, where the cost sees that."""

import numpy as np

from adjoint_ccd.errors import SolveError
from adjoint_ccd.matrix import conserved
from adjoint_ccd.matrix.lyapunov import one_thread
from adjoint_ccd.matrix.marginal import projector
from adjoint_ccd.matrix.modes import OUTSIDE, mostly
from adjoint_ccd.matrix.riccati import Riccati

DRIFT = 0.01  # of the mean loss: what may last where the level is curved, or the steps drift off it


def confirm_level(
    disturbed: bool, equation: Riccati, P: np.ndarray, states: np.ndarray, point: np.ndarray
) -> None:
    """The linearized plant cannot tell: a unit quaternion starts off its flat level, and returns.

    So the run decides. A lasting loss that never changes is refused. One that does change is
    refused if at the end it matters and outweighs the rest, and no disturbance accounts for it.
    """
    with one_thread(n := len(P)):
        if not projector(equation.closed_loop(P), equation.discrete).any():
            return
        loop = conserved.Loop(equation, P)
    floor = abs(loop.weight).max() * np.sum((1e-8 * (abs(point[:n]) / loop.unit + 1e-4)) ** 2)
    for e in states.reshape(-1, *states.shape[-2:])[..., :n] / loop.unit:
        level, rest = abs((e @ loop.lasting * e).sum(axis=1)), e[-1] - loop.marginal @ e[-1]
        mean = abs((e @ loop.weight * e).sum(axis=1)).mean() + floor
        if np.ptp(level) <= 1e-6 * level.max():
            held = level[-1] > 1e-8 * mean
        else:
            held = level[-1] > max(DRIFT * mean, abs(rest @ loop.weight @ rest)) and not disturbed
        if held:
            raise SolveError(
                "The plant cannot be stabilized from this start: a marginal mode "
                f"({mostly(loop.lasting @ e[-1])}) cannot be controlled by the inputs, is left off "
                f"its target, and the cost sees it, so the loss never ends. {OUTSIDE} If it is a "
                "conserved quantity, start with its value at the target, or take Q off the states "
                'that store it. If the steps drift from that value, use "rk4". Otherwise it needs '
                "an input that acts on it."
            )
