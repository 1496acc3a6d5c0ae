"""The paper's quadrotor: state (x, y, theta, vx, vy, omega), and two rotor speeds in rad/s.

The design is the blade: its twists in radians, then its chords over the tip radius.
"""

from dataclasses import fields
from inspect import signature
from typing import Any

import numpy as np

from adjoint_ccd.core.problem import Problem
from adjoint_ccd.core.stages.equilibrium import Free
from adjoint_ccd.errors import InputError
from adjoint_ccd.plants.quadrotor_model import Model
from adjoint_ccd.rotor.polar import Polar
from adjoint_ccd.runtime.compiling import ONCE
from adjoint_ccd.runtime.guard import refuse_R
from adjoint_ccd.runtime.inputs import as_array
from adjoint_ccd.runtime.program import Program
from adjoint_ccd.study import Study, Variable

LOOP = {"x0": (1.0, 1.0, 0.1, 0.5, 0.3, 0.05), "Q": 1.0, "S": 0.01, "dt": 0.05, "steps": 200}
SHAPE_SETTINGS = ("spline", "radius", "elements", "control_points")  # all that a blade table needs


def problem(
    polar: Polar | None = None,
    spline: str = "bspline",
    arm: float = 0.159,
    dt: float = 0.05,
    steps: int = 200,
    **settings: Any,
) -> Problem:
    """Recover hover at the origin from a disturbed start.

    Args:
        polar: The project's NACA 0012 unless given. As in the paper it is resampled at 50 angles,
            7.3 degrees apart; `polar_points=None` keeps its own.
        spline: "bspline", or "akima" as in the authors' code.
        settings: mass, inertia, drag, gravity, density, radius, elements, control_points, inflow,
            polar_points, backend; and x0, Q, S and the options of `Problem`.
    """
    return _pose(*_split(polar=polar, spline=spline, arm=arm, dt=dt, steps=steps, **settings))


def study(**settings: Any) -> Study:
    """The blade's design for cost against hover power. It takes the arguments of `problem`."""
    model, options = _split(**settings)
    posed, n = _pose(model, options), model.control_points
    twist_bounds = np.radians([5.0, 40.0]) if model.spline == "akima" else (None, None)
    twist = np.radians(np.linspace(28.6242, 7.9522, n))
    return Study(
        posed,
        variables={
            "twist": Variable(twist, twist_bounds[0], twist_bounds[1], "rad"),
            "chord": Variable(np.linspace(0.35, 0.05, n), 0.05, 0.35, "R"),
        },
        steady_metric=posed.steady_metric(model.power),
        metric_name="hover_power_w",
        states=["x", "y", "theta", "vx", "vy", "omega"],
        controls=["Omega1", "Omega2"],
    )


def blade_table(d: Any, **settings: Any) -> dict[str, np.ndarray]:
    """Radius, chord and twist at the elements. It takes the arguments of `problem`."""
    model, _ = _split(**settings)
    chord, twist = shape = np.array(Program(model.shape, ONCE)(as_array("The design d", d)))
    if not np.isfinite(shape).all():
        raise InputError("The design must be finite, and give a positive chord at every element.")
    return {"radius_m": model.radii, "chord_m": chord, "twist_deg": np.degrees(twist)}


def _split(**settings: Any) -> tuple[Model, dict[str, Any]]:
    """The model, and the arguments that are left for `Problem`."""
    refuse_R(settings)
    own = [field.name for field in fields(Model)]
    known = own + list(signature(Problem).parameters)[3:]
    if unknown := [name for name in settings if name not in known]:
        raise InputError(f"The quadrotor has no setting {unknown[0]!r}. It has {', '.join(known)}.")
    return Model(**{name: settings.pop(name) for name in own if name in settings}), LOOP | settings


def _pose(model: Model, options: dict[str, Any]) -> Problem:
    return Problem(model.dynamics(), [0.0] * 6, [Free(model.hover_guess())] * 2, **options)
