"""What optimizations return."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Iterate:
    """An accepted design. `violation` is that of the worst constraint, in its own units."""

    design: np.ndarray
    cost: float
    violation: float


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where an optimization ended.

    Attributes:
        success: Whether the design is a feasible local minimum. `message` says why not.
        evaluations: Designs analysed, each with its gradients; failed trials count.
        history: The accepted iterates, from the start to `design`.
    """

    design: np.ndarray
    cost: float
    success: bool
    message: str
    evaluations: int
    history: list[Iterate] = field(repr=False)


@dataclass(frozen=True, eq=False)
class ParetoPoint(Optimum):
    """The least cost with the steady `metric` at most a fraction `epsilon` above its least."""

    epsilon: float
    metric: float
