"""What a time-stepping scheme must provide."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from adjoint_ccd.matrix import dense

Function = Callable[[Any, Any], Any]  # of time and state


@dataclass(frozen=True)
class Integrator:
    """A one-step scheme. Its discrete adjoint is the transposed derivative of `step`.

    Attributes:
        step: `step(rate, loss, t, e, slope, dt)` gives the next state, and the integral of `loss`
            over the step. `slope` is `rate(t, e)`.
        order: Of the error in the state and in the cost.
        numerator, denominator: The stability function, as coefficients from the highest power.
        loss_at_end: Add dt times the loss at the next state, which is the paper's rule. It is kept
            out of `step` so that the adjoint variables are the paper's.
    """

    step: Callable[[Function, Function, Any, Any, Any, float], tuple[Any, Any]]
    order: int
    numerator: tuple[float, ...]
    denominator: tuple[float, ...] = (1.0,)
    loss_at_end: bool = False

    def transition(self, A: np.ndarray, dt: float) -> np.ndarray:
        """The matrix of one step on e' = A e."""

        def polynomial(coefficients: tuple[float, ...]) -> np.ndarray:
            total = coefficients[0] * identity
            for coefficient in coefficients[1:]:
                total = dt * A @ total + coefficient * identity
            return total

        identity = np.eye(len(A))
        return dense.solve(polynomial(self.denominator), polynomial(self.numerator))
