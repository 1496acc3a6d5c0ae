"""The trade-off between closed-loop cost and a steady metric, by the epsilon-constraint method."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from adjoint_ccd.core.metric import scalar
from adjoint_ccd.errors import InputError, SolveError
from adjoint_ccd.optimization.constraint import Constraint, as_constraints, bounded_start
from adjoint_ccd.optimization.optimize import optimize
from adjoint_ccd.optimization.program import linearized
from adjoint_ccd.optimization.results import Iterate, Optimum, ParetoPoint
from adjoint_ccd.runtime.inputs import as_array


def pareto(
    problem: Any,
    steady_metric: Any,
    epsilons: Any,
    d0: Any,
    bounds: Any = None,
    constraints: Sequence[Constraint] = (),
    *,
    anchor: Any = None,
    **options: Any,
) -> list[ParetoPoint]:
    """Minimize the metric, then for each epsilon the cost with metric <= least + epsilon |least|.

    The first point is the sequential design, epsilon 0, whose history holds the metric as its cost.
    The others follow in the order given. Each starts from the first, so none depends on the rest.

    Args:
        problem: The cost: a `Problem`, a `Metric` or a JAX function of d.
        steady_metric: Usually `problem.steady_metric(...)`; any JAX function of d will do.
        anchor: The design of least metric, if it is already known. It is taken on trust.
        options: Passed on to `optimize`.
    """
    epsilons = as_array("epsilons", epsilons).ravel()
    if not (np.isfinite(epsilons) & (epsilons >= 0)).all():
        raise InputError(f"epsilons must be fractions >= 0, as 0.03 for 3 %; got {epsilons}.")
    constraints = as_constraints(constraints)
    # Read once: from another start, two pairs could be read the other way.
    bounds = Bounds(
        *bounded_start(*(("d0", d0) if anchor is None else ("anchor", anchor)), bounds)[1:]
    )
    if anchor is None:
        first = optimize(steady_metric, d0, bounds, constraints, **options)
        if not first.success:
            raise SolveError(f"The least steady metric was not found. {first.message}")
    else:
        first = _given(steady_metric, bounded_start("anchor", anchor, bounds)[0])
    least = first.cost
    if least == 0 and epsilons.any():
        raise InputError(
            "The least steady metric is 0, so a fraction epsilon of it allows nothing. Add a "
            "constant to the metric."
        )
    cost = _value("the objective", problem, first.design)
    points = [ParetoPoint(**vars(first) | {"cost": cost}, epsilon=0.0, metric=least)]
    for epsilon in epsilons[epsilons > 0].tolist():
        limit = Constraint(steady_metric, upper=least + epsilon * abs(least), name="steady metric")
        best = optimize(problem, first.design, bounds, [*constraints, limit], **options)
        metric = _value("the steady metric", steady_metric, best.design)
        points.append(ParetoPoint(**vars(best), epsilon=epsilon, metric=metric))
    return points


def _given(steady_metric: Any, design: np.ndarray) -> Optimum:
    least = _value("the steady metric", steady_metric, design)
    return Optimum(design, least, True, "Given as the anchor.", 0, [Iterate(design, least, 0.0)])


def _value(label: str, function: Any, design: np.ndarray) -> float:
    """Through the programs that the optimizations use, so that nothing more is compiled."""
    return float(scalar(linearized(label, function, design.size)(design)[0]))
