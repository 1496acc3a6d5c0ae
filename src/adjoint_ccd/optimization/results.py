"""What optimizations return."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from adjoint_ccd.core import summaries

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Iterate:
    """An accepted design. `violation` is that of the worst constraint, in its own units."""

    design: Any
    cost: float
    violation: float


class Limit(NamedTuple):
    """A "bound" or "constraint" that holds an optimum on its "lower" or "upper" side.

    `gain` is the fall in the cost per unit by which `value` is relaxed, to first order. An equality
    or a fixed variable has the side on which the cost falls.
    """

    name: str
    kind: str
    side: str
    value: float
    gain: float


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """Where an optimization ended.

    Attributes:
        design: A vector or a dict, as the start was.
        success: Whether the design is a feasible local minimum. `message` says why not.
        evaluations: Designs analysed, each with its gradients; failed trials count.
        history: The accepted iterates, from the start to `design`.
        active: The limits that hold the design, if it is a minimum.
        optima: After several starts, a DataFrame of the distinct minima, the best first: the
            `cost`, how many `starts` led there, and the design. After one start, None.
    """

    design: Any
    cost: float
    success: bool
    message: str
    evaluations: int
    history: list[Iterate]
    active: list[Limit] = field(default_factory=list, kw_only=True)
    optima: "pd.DataFrame | None" = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return summaries.optimum(self)

    def plot(self, ax: Any = None, **line: Any) -> "np.ndarray":
        """The cost, any violation and the variables at each iterate. See `Run.plot`."""
        from adjoint_ccd.presentation import display

        return display.history(self, ax, line)


@dataclass(frozen=True, eq=False, repr=False)
class ParetoPoint(Optimum):
    """The least cost with the steady `metric` at most a fraction `epsilon` above its least."""

    epsilon: float
    metric: float


class Front(list[ParetoPoint]):
    """The points of a Pareto front, from epsilon 0."""

    def __repr__(self) -> str:
        return summaries.front(self)

    def plot(self, ax: "Axes | None" = None, **line: Any) -> "Axes":
        """The steady metric against the cost. A point that did not converge is a cross."""
        from adjoint_ccd.presentation import display

        return display.front(self, ax, line)
