"""The trade-off between closed-loop cost and a steady metric, by the epsilon-constraint method."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from adjoint_ccd.arrays import as_array
from adjoint_ccd.core.design import as_design, flat, like, shown
from adjoint_ccd.core.functions_of_design import linearized
from adjoint_ccd.core.objectives import scalar
from adjoint_ccd.errors import InputError, SolveError
from adjoint_ccd.optimization.constraint import Constraint, as_constraints, bounded_start
from adjoint_ccd.optimization.optimize import optimize
from adjoint_ccd.optimization.progress import Progress
from adjoint_ccd.optimization.results import Front, Iterate, Optimum, ParetoPoint


def pareto(
    problem: Any,
    steady_metric: Any,
    epsilons: Any,
    d0: Any,
    bounds: Any = None,
    constraints: Constraint | Sequence[Constraint] = (),
    *,
    anchor: Any = None,
    **options: Any,
) -> Front:
    """Minimize the metric, then for each epsilon the cost with metric <= least + epsilon |least|.

    The first point is the sequential design, epsilon 0, whose history holds the metric as its cost.
    The others follow in the order given. Each starts from the first, so none depends on the rest.
    Whatever stops them, such as Ctrl-C, is raised with the finished points in its `front`.

    Args:
        problem: The cost: a `Problem`, a `Metric` or a JAX function of d.
        steady_metric: Usually `problem.steady_metric(...)`; any JAX function of d will do.
        anchor: The design of least metric, if it is already known. It is taken on trust.
        options: Passed on to `optimize`.
    """
    epsilons = as_array("epsilons", epsilons).ravel()
    if not (np.isfinite(epsilons) & (epsilons >= 0)).all():
        raise InputError(f"epsilons must be fractions >= 0, as 0.03 for 3 %; got {epsilons}.")
    constraints, relaxed = as_constraints(constraints), epsilons[epsilons > 0].tolist()
    label, start = ("d0", d0) if anchor is None else ("anchor", anchor)
    start = as_design(label, start)
    if isinstance(d0, Mapping) and not isinstance(start, Mapping):  # as a CSV holds it
        start = like(d0, start)
    inside, *limits = bounded_start(label, start, bounds)
    # Read once: from another start, two pairs could be read the other way.
    bounds = bounds if isinstance(start, Mapping) else Bounds(*limits)

    def least_of(objective: Any, d: Any, more: list[Constraint], title: str) -> Optimum:
        progress = Progress(options.get("progress"), f"{title}, ")
        given: Any = options | {"progress": progress}
        return optimize(objective, d, bounds, constraints + more, **given)

    if anchor is None:
        first = least_of(steady_metric, start, [], "least metric")
        if not first.success:
            raise SolveError(f"The least steady metric was not found. {first.message}")
    else:
        first = _given(steady_metric, shown(like(start, inside)))
    least = first.cost
    if least == 0 and epsilons.any():
        raise InputError(
            "The least steady metric is 0, so a fraction epsilon of it allows nothing. Add a "
            "constant to the metric."
        )
    cost = _value("the objective", problem, first.design)
    points = Front([ParetoPoint(**vars(first) | {"cost": cost}, epsilon=0.0, metric=least)])
    try:
        for i, epsilon in enumerate(relaxed, 1):
            limit = Constraint(steady_metric, None, least + epsilon * abs(least), "steady metric")
            title = f"epsilon {epsilon:g} ({i}/{len(relaxed)})"
            best = least_of(problem, first.design, [limit], title)
            metric = _value("the steady metric", steady_metric, best.design)
            points.append(ParetoPoint(**vars(best), epsilon=epsilon, metric=metric))
    except BaseException as error:
        vars(error)["front"] = points
        error.add_note(f"The {len(points)} finished points are in this exception's `front`.")
        raise
    return points


def _given(steady_metric: Any, design: Any) -> Optimum:
    least = _value("the steady metric", steady_metric, design)
    return Optimum(design, least, True, "Given as the anchor.", 0, [Iterate(design, least, 0.0)])


def _value(label: str, function: Any, design: Any) -> float:
    """Through the programs that the optimizations use, so that nothing more is compiled."""
    return float(scalar(linearized(label, function, as_design("d", design))(flat(design), {})[0]))
