"""Minimize a cost over the design, and say truthfully how that ended."""

import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from adjoint_ccd.checks.optimum import doubts
from adjoint_ccd.errors import InputError, warn
from adjoint_ccd.optimization.constraint import Constraint, as_constraints, bounded_start
from adjoint_ccd.optimization.drivers import run_pyoptsparse, run_slsqp
from adjoint_ccd.optimization.lsqp import run_lsqp
from adjoint_ccd.optimization.optimizers import PREFIX, choose_optimizer
from adjoint_ccd.optimization.program import Program
from adjoint_ccd.optimization.results import Iterate, Optimum
from adjoint_ccd.optimization.search import Search
from adjoint_ccd.runtime.inputs import count, positive

QUIET_SECONDS = 10.0
DRIVERS = {"SLSQP": run_slsqp, "LSQP": run_lsqp}  # the others are pyOptSparse's


def optimize(
    objective: Any,
    d0: Any,
    bounds: Any = None,
    constraints: Sequence[Constraint] = (),
    *,
    optimizer: str | None = None,
    tolerance: float = 1e-6,
    max_iterations: int = 500,
    progress: bool | Callable[[Iterate], Any] | None = None,
) -> Optimum:
    """Find a local minimum from the start d0. Check `.success` of the result.

    Variables, cost and constraints are scaled automatically. The optimizer steps back from a design
    whose analysis fails, and is restarted if it stops short of a minimum or on a saddle. The
    simulation at the optimum is checked: a lost plant is no success, and a time step or a horizon
    that changes the cost by over 5 % gives a `ResultWarning`.

    Args:
        objective: A `Problem`, a `Metric`, or any JAX function of d.
        bounds: (lower, upper), each a number, a vector or None; or `scipy.optimize.Bounds`; or
            a pair for each variable. Two pairs for two variables are (lower, upper) if possible.
        optimizer: By default SciPy's "SLSQP" up to 1,000 free variables, and the limited-memory
            "LSQP" for more. "IPOPT", "SNOPT", "PSQP" and "pyoptsparse:NAME" are pyOptSparse's.
        tolerance: The slope left at a minimum, relative to the cost, per scaled variable.
            All of them add up to at most 1,000 times it. Constraints are met to a hundredth of it.
        progress: True prints each iterate to stderr and False none; by default one is printed
            every ten seconds. A function is called with each iterate.
    """
    tolerance = positive("tolerance", tolerance)
    max_iterations = count("max_iterations", max_iterations)
    start, lower, upper = bounded_start("d0", d0, bounds)
    name, report = choose_optimizer(optimizer, int((lower < upper).sum())), _reporter(progress)
    program = Program(objective, as_constraints(constraints), start, lower, upper)
    search = Search(program, tolerance, max_iterations, report)
    drive = DRIVERS.get(name) or partial(run_pyoptsparse, name.removeprefix(PREFIX))
    success, message = search.run(drive)
    for doubt, lost in doubts(search.point.simulated):
        if lost:
            success, message = False, f"{doubt} {message * (not success)}".strip()
        elif success:
            warn(caution := f"This optimum may be an artefact of the simulation. {doubt}")
            message += f" {caution}"
    end = search.history[-1]
    return Optimum(end.design, end.cost, success, message, program.evaluations, search.history)


def _reporter(progress: Any) -> Callable[[Iterate], Any]:
    if callable(progress):
        return progress
    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False, None or a function, got {progress!r}.")
    pause = {True: 0.0, None: QUIET_SECONDS, False: np.inf}[progress]
    number, last = 0, time.monotonic()

    def report(iterate: Iterate) -> None:
        nonlocal number, last
        if time.monotonic() - last >= pause:
            line = (
                f"iteration {number}: cost {iterate.cost:.10g}, violation {iterate.violation:.2g}"
            )
            print(line, file=sys.stderr, flush=True)
            last = time.monotonic()
        number += 1

    return report
