"""The paper's body and blade, on motors.

The state is the paper's, then the speeds of the two rotor pairs and their motors' torques. The
controls are the torques that are asked for, and w is the wind along x and y.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.core.dynamics import StagedDynamics
from adjoint_ccd.plants.quadrotor_model import BLADES, HUB, Model
from adjoint_ccd.rotor.fitted import FittedRotor

SECTION_AREA = 0.0822  # of the NACA 0012, over the square of its chord
SPEEDS, TORQUES = slice(6, 8), slice(8, 10)
FAILURE = (
    "A rotor left the range of its fitted loads: it descends into its own wake, or turns too "
    "slowly for the wind. Lower the wind or the epsilons, or raise the motors' current limit."
)


@dataclass(frozen=True)
class Vehicle:
    """config.yaml gives the units. The design begins with the blade."""

    model: Model
    kv: float
    resistance: float
    idle_current: float
    current_limit: float
    lag: float
    inertia: float
    blade_density: float

    @cached_property
    def rotor(self) -> FittedRotor:
        return FittedRotor(self.model.rotor, self.model.radius)

    @property
    def torque_constant(self) -> float:
        return 30 / (np.pi * self.kv)

    def dynamics(self) -> StagedDynamics:
        _ = self.rotor  # built here, and not while JAX traces
        return StagedDynamics(self._rate, self._prepare, failure=FAILURE, smooth=True)

    def currents(self, x: Any) -> Any:
        """Of each pair's motors in A, for states along the last axis."""
        return x[..., TORQUES] / self.torque_constant

    def power(self, x: Any) -> Any:
        """Electrical power of the four motors in W. Braking gives some back."""
        each = x[..., TORQUES] * x[..., SPEEDS] + self.resistance * self.currents(x) ** 2
        return 2 * each.sum(axis=-1)

    def shape(self, d: Any) -> jax.Array:
        return self.model.shape(d[: 2 * self.model.control_points])

    def rotor_inertia(self, chord: Any) -> Any:
        """Of one motor with its solid blades in kg m^2, from the chord at the elements."""
        moment = (chord**2 * self.model.radii**2).mean() * (1 - HUB) * self.model.radius
        return self.inertia + BLADES * self.blade_density * SECTION_AREA * moment

    def _prepare(self, d: Any) -> tuple:
        shape = self.shape(d)
        return self.rotor.fit(shape), self.rotor_inertia(shape[0])

    def _rate(self, x: Any, u: Any, prepared: tuple, _: Any, w: Any) -> jax.Array:
        fitted, inertia = prepared
        in_air = jnp.concatenate([x[:3], x[3:5] - w, x[5:6]])
        thrust, load = self.rotor.loads(self.model.motions(in_air, x[SPEEDS]), fitted)
        spare = x[TORQUES] - load - self.torque_constant * self.idle_current
        body = self.model.body(in_air, thrust)[3:]
        return jnp.concatenate([x[3:6], body, spare / inertia, (u - x[TORQUES]) / self.lag])
