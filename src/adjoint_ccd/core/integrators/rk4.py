"""The classical Runge-Kutta scheme: fourth order in the state and in the cost."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp

from adjoint_ccd.core.integrators.base import Function, Integrator

STAGES = ((0, 1 / 6), (1 / 2, 1 / 3), (1 / 2, 1 / 3), (1, 1 / 6))  # (advance, weight)


def _step(rate: Function, loss: Function, t: Any, e: Any, slope: Any, dt: float) -> tuple[Any, Any]:
    change, integral = slope / 6, loss(t, e) / 6
    for advance, weight in STAGES[1:]:
        stage = t + advance * dt, e + advance * dt * slope
        slope = rate(*stage)
        change, integral = change + weight * slope, integral + weight * loss(*stage)
    return e + dt * change, dt * integral


def _rolled(rate: Function, loss: Function, t: Any, e: Any, _: Any, dt: Any) -> tuple[Any, Any]:
    """The same as a loop. It is slower, but compiles the dynamics once and not four times."""

    def stage(slope: Any, advance: Any) -> tuple[Any, Any]:
        at = t + advance * dt, e + advance * dt * slope
        return (slope := rate(*at)), (slope, loss(*at))

    advances, weights = jnp.array(STAGES).T
    slopes, losses = jax.lax.scan(stage, jnp.zeros_like(e), advances)[1]
    change, integral = ((rows.T * weights).sum(axis=-1) for rows in (slopes, losses))
    return e + dt * change, dt * integral


RK4 = Integrator(_step, order=4, numerator=(1 / 24, 1 / 6, 1 / 2, 1.0, 1.0))
ROLLED = replace(RK4, step=_rolled)
