"""Whether a controller fits the problem that it is given to."""

from typing import Any

from adjoint_ccd.core.controllers.base import Controller, gives, is_state_feedback
from adjoint_ccd.core.controllers.feedback import Passive
from adjoint_ccd.core.controllers.lqr import LQR
from adjoint_ccd.errors import InputError

DEFAULT, NONE = LQR(), Passive()  # one of each, so that problems can share their programs


def chosen(controller: Any, m: int, given: set[str]) -> Controller:
    """The controller of a plant with m controls, in a problem with these arguments."""
    if controller is None:
        controller = DEFAULT if m else NONE
    elif not isinstance(controller, Controller):
        raise InputError(
            "controller must be a ccd.Controller, such as ccd.LQR(), ccd.LQG(), ccd.PID(...) or "
            f"ccd.Feedback(...); got {controller!r}."
        )
    elif not m:
        raise InputError(
            f"With u_target=[] the plant is passive, and {type(controller).__name__} has no "
            "controls to set. Leave the controller out, or give u_target an entry for each."
        )
    name = type(controller).__name__
    if is_state_feedback(controller):
        if not (gives(controller, "equation") or gives(controller, "equations")):
            raise InputError(f"{name} has no law. Give it a method `demand`, or `equation`.")
        if "sensor" in given:
            raise InputError(
                f"{name} needs the whole state, but the problem has a sensor. Use ccd.LQG(), "
                "ccd.PID(...) or ccd.Feedback(...) as the controller, or leave the sensor out."
            )
    if missing := [argument for argument in controller.requires if argument not in given]:
        raise InputError(
            f"{name} needs the problem's {' and '.join(controller.requires)}, but there is no "
            f"{' and no '.join(missing)}. Give them, or choose another controller."
        )
    controller.bounds(m)
    return controller


def steps_per_sample(controller: Controller, dt: float) -> int:
    """0 for a continuous law."""
    if controller.period is None:
        return 0
    hold = max(round(controller.period / dt), 1)
    if abs(hold * dt - controller.period) > 1e-9 * controller.period:
        raise InputError(
            f"The controller's period {controller.period:g} must be a whole number of steps "
            f"dt = {dt:g}. Use dt = {controller.period / hold!r}."
        )
    return hold
