"""Hand a leg to an optimizer: SciPy's SLSQP, or one of pyOptSparse."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from adjoint_ccd.optimization.leg import Leg, Over
from adjoint_ccd.optimization.optimizers import STEP_BACK_ON_FLAG, pyoptsparse_settings

# SLSQP's line search stops just short of a kink, so it never learns the slope beyond, and jams.
# A discount on each trial's cost lets a step cross. It grows by this share of the tolerance.
LENIENCE = 1e-2
PATIENCE = 15  # idle analyses; SLSQP itself never gives up on constraints that contradict
LOG_FILES = ("IFILE", "output_file", "filename", "Print file", "Summary file")  # options


def run_slsqp(leg: Leg, iterations: int) -> None:
    discount = 0.0

    def cost(z: np.ndarray) -> float:
        nonlocal discount
        if leg.idle >= PATIENCE:
            raise Over
        discount += LENIENCE * leg.tolerance * abs(leg.point.cost) / leg.cost_scale
        return leg.values(leg.analyze(z))[0] - discount

    def gradient(z: np.ndarray) -> np.ndarray:
        if leg.analyze(z) is None:
            raise Over
        leg.step_to(z)  # SLSQP asks for the gradient where it accepts a step
        return leg.slopes()[0]

    constraints = [
        {
            "type": kind,
            "fun": lambda z, rows: -leg.values(leg.analyze(z))[1][rows],
            "jac": lambda z, rows: -leg.slopes()[1][rows],
            "args": (rows,),
        }
        for kind, rows in (("eq", leg.equalities), ("ineq", leg.inequalities))
        if rows.size
    ]
    with suppress(Over):
        end = minimize(
            cost,
            np.zeros(leg.scale.size),
            method="SLSQP",
            jac=gradient,
            bounds=Bounds(leg.lower, leg.upper),
            constraints=constraints,
            options={"ftol": 1e-15, "maxiter": iterations},
        )
        leg.step_to(end.x)


def run_pyoptsparse(name: str, leg: Leg, iterations: int) -> None:
    """No exception passes its compiled optimizers. After one, they see failures until they stop."""
    import pyoptsparse

    groups = {"equalities": leg.equalities, "inequalities": leg.inequalities}
    groups = {key: rows for key, rows in groups.items() if rows.size}
    raised: list[BaseException] = []

    def attempt(function: Callable[[np.ndarray], Any], variables: dict) -> Any:
        try:
            return None if raised else function(np.array(variables["z"], float))
        except (Exception, KeyboardInterrupt) as error:
            raised.append(error)

    def values(variables: dict) -> tuple[dict, bool]:
        trial = attempt(leg.analyze, variables)
        cost, rows = leg.values(trial)
        result = {"cost": cost} | {key: rows[group] for key, group in groups.items()}
        return result, trial is None and name in STEP_BACK_ON_FLAG

    def slopes(variables: dict, _: dict) -> tuple[dict, bool]:
        attempt(leg.step_to, variables)
        gradient, jacobian = leg.slopes()
        result = {key: {"z": jacobian[group]} for key, group in groups.items()}
        return {"cost": {"z": gradient}} | result, False

    problem = pyoptsparse.Optimization("leg", values)
    lower, upper = (
        [b if np.isfinite(b) else None for b in side] for side in (leg.lower, leg.upper)
    )
    problem.addVarGroup("z", len(lower), value=0.0, lower=lower, upper=upper)
    problem.addObj("cost")
    for key, rows in groups.items():
        problem.addConGroup(key, rows.size, lower=0.0 if key == "equalities" else None, upper=0.0)
    optimizer = getattr(pyoptsparse, name)(
        options=pyoptsparse_settings(name, leg.tolerance, iterations)
    )
    # It writes logs, and casts a failed trial's NaN to integer.
    with TemporaryDirectory() as folder, np.errstate(invalid="ignore"):
        for option in LOG_FILES:
            if option in optimizer.defaultOptions:
                optimizer.setOption(option, str(Path(folder, option)))
        attempt(leg.step_to, optimizer(problem, sens=slopes).xStar)
    if raised and not isinstance(raised[0], Over):
        raise raised[0]
