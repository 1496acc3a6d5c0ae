"""Minimize a cost over the design, and say truthfully how that ended."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from adjoint_ccd.arrays import count, positive
from adjoint_ccd.checks.optimum import Quantity, doubts_of_loops, doubts_of_step
from adjoint_ccd.core.design import as_design
from adjoint_ccd.errors import SolveError, warn
from adjoint_ccd.optimization.constraint import Constraint, as_constraints, bounded_start
from adjoint_ccd.optimization.kkt import NEAR, active_limits
from adjoint_ccd.optimization.multistart import best_of, rank, spread_starts
from adjoint_ccd.optimization.optimizers import choose_optimizer
from adjoint_ccd.optimization.program import Point, Program
from adjoint_ccd.optimization.progress import Progress
from adjoint_ccd.optimization.results import Iterate, Optimum
from adjoint_ccd.optimization.search import Search

ARTEFACT = "This optimum may be an artefact of the simulation. "


def optimize(
    objective: Any,
    d0: Any,
    bounds: Any = None,
    constraints: Constraint | Sequence[Constraint] = (),
    *,
    optimizer: str | None = None,
    tolerance: float = 1e-6,
    max_iterations: int = 500,
    progress: bool | Callable[[Iterate], Any] | None = None,
    starts: int = 1,
    seed: int = 0,
) -> Optimum:
    """Find a local minimum from the start d0. Check `.success` of the result.

    Variables, cost and constraints are scaled automatically. The optimizer steps back from a design
    whose analysis fails, and is restarted if it stops short of a minimum or on a saddle.

    An unstable loop, a lost plant, or a constraint that only the error of the time step meets is no
    success. A jump in the loop, or a step or horizon that changes the cost by 5 %, gives a warning.

    Whatever stops the search, such as Ctrl-C, is raised with the best design so far, as an
    `Optimum` in its attribute `best`.

    Args:
        objective: A `Problem`, a `Metric`, or any JAX function of d.
        d0: A vector, or a dict of numbers and arrays. Every function gets d in that form.
        bounds: For a dict, {name: (lower, upper)} of the variables that have any. For a vector,
            (lower, upper), each a number, a vector or None; or `scipy.optimize.Bounds`; or
            a pair for each variable. Two pairs for two variables are (lower, upper) if possible.
        optimizer: By default SciPy's "SLSQP" up to 1,000 free variables, and the limited-memory
            "LSQP" for more. "IPOPT", "SNOPT", "PSQP" and "pyoptsparse:NAME" are pyOptSparse's.
        tolerance: The slope left at a minimum, relative to the cost, per scaled variable.
            All of them add up to at most 1,000 times it. Constraints are met to a hundredth of it.
        progress: A terminal or a notebook gets a bar, and a log a line every ten seconds. True
            logs each iterate, and False shows nothing. A function is called with each iterate.
        starts: The number of searches. All but the first start at random within the bounds. The
            result is the best, and its `optima` is a table of the distinct minima that were found.
        seed: Of those random starts.
    """
    tolerance = positive("tolerance", tolerance)
    max_iterations, starts = count("max_iterations", max_iterations), count("starts", starts)
    form, constraints = as_design("d0", d0), as_constraints(constraints)
    first, lower, upper = bounded_start("d0", form, bounds)
    name = choose_optimizer(optimizer, int((lower < upper).sum()))
    report = progress if isinstance(progress, Progress) else Progress(progress)
    cautions: dict[Optimum, list[str]] = {}  # the warnings of each search's result
    failures = []
    for start in [first, *spread_starts(starts - 1, seed, form, lower, upper)]:
        search = None
        try:
            program = Program(objective, constraints, start, lower, upper, form)
            search = Search(program, tolerance, max_iterations, report)
            result, warnings = _checked(search, name)
            cautions[result] = warnings
            report.close(result.success)
        except BaseException as error:
            report.close(False)
            if search is None and isinstance(error, SolveError):
                failures.append(error)
                continue
            _attach_the_best(error, search, list(cautions))
            raise
    if not cautions:
        raise failures[0]
    for caution in cautions[best := min(cautions, key=rank)]:
        warn(caution)
    return best if starts == 1 else best_of(list(cautions), failures, upper - lower, tolerance)


def _checked(search: Search, optimizer: str) -> tuple[Optimum, list[str]]:
    """The search's result, and the warnings that go with it."""
    (success, message), program, point = search.run(optimizer), search.program, search.point
    doubts = list(doubts_of_loops(point.calls))
    if success and not any(doubt.refutes for doubt in doubts):
        finer = partial(program.values, point.design)
        doubts += doubts_of_step(point.calls, _quantities(program, point), finer)
    refuted = [doubt.message for doubt in doubts if doubt.refutes]
    cautions = [doubt.message for doubt in doubts if not doubt.refutes]
    if success and not refuted:
        cautions = [ARTEFACT + caution for caution in cautions]
        active, said = active_limits(program, point, search.kkt, search.tolerance), [message]
    else:
        success, active, said = False, [], refuted if success else [*refuted, message]
    end, message = search.history[-1], " ".join(said + cautions)
    figures = success, message, program.evaluations, search.history
    return Optimum(end.design, end.cost, *figures, active=active), cautions * success


def _quantities(program: Program, point: Point) -> list[Quantity]:
    sizes, scale = np.abs(point.design), program.scale(point.design)
    effects = abs(point.jacobian) @ np.where(sizes > NEAR * scale, sizes, scale)
    # The entries of a constraint share their largest, as the first rows of a run have none.
    largest = {owner: effects[program.owners == owner].max() for owner in set(program.owners)}
    effects = np.array([largest[owner] for owner in program.owners])
    values = program.signs * point.constraints + program.limits
    sides = program.signs * ~program.equality
    limits = map(Quantity.of_limit, program.labels, values, program.limits, sides, effects)
    return [Quantity.of_cost(point.cost, program.start.cost), *limits]


def _attach_the_best(error: BaseException, search: Search | None, finished: list[Optimum]) -> None:
    which = "best feasible"
    if search and (history := search.history):
        end = search.best_iterate or min(history, key=lambda iterate: iterate.violation)
        which = which if search.best_iterate else "least infeasible"
        message = f"Not converged: stopped by {type(error).__name__}. This is the {which} design."
        history = history if end is history[-1] else [*history, end]
        figures = False, message, search.program.evaluations, history
        finished = [*finished, Optimum(end.design, end.cost, *figures)]
    if finished:
        vars(error)["best"] = best = min(finished, key=rank)
        error.add_note(
            f"The {which} design so far costs {best.cost:.10g}: {best.design}\nIt is in this "
            "exception's `best`: at a prompt or in a notebook, sys.last_value.best."
        )
