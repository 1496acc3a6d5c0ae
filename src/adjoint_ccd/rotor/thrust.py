"""The thrust of rotors inside a simulation.

The inflow angles are solved once in each time step, and the thrust's derivatives are found with
them. The simulation stores both, so the adjoint never solves a section again.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from adjoint_ccd.rotor.disk import DISK, Blade, Disk, Flow, Loads
from adjoint_ccd.rotor.roots import follow
from adjoint_ccd.rotor.section import Expansion


class Solution(NamedTuple):
    """The rotors' solution at one time step. It is the z of a `StagedDynamics`."""

    root: Expansion  # about the inflow angles; it is the guess for the next step
    thrust: Any  # N, for each rotor
    partials: Any  # the thrust's derivatives in the motion, and in each section's chord and twist


class RunningRotor:
    """Several rotors that have the same blade, as functions of two arrays.

    `motion` has shape (rotors, 3). A row has a rotor's speed in rad/s, then its axial and its
    edgewise flow in m/s. `shape` has shape (2, stations). Its rows are the chord in m and the twist
    in rad.

    `solve` finds the thrust and its first derivatives. `thrust(motion, shape, solution)` returns
    that stored thrust, and gives JAX the stored derivatives. The sections are evaluated again only
    when JAX asks for second derivatives.
    """

    def __init__(self, disk: Disk, blade: Blade, density: float) -> None:
        self._disk, self._blade, self._density = disk, blade, density
        self._linearize = jax.jit(self._thrust_and_partials)
        self._follow = jax.jit(self._roots)
        self.thrust = jax.custom_jvp(lambda motion, shape, solution: solution.thrust)
        self.thrust.defjvp(self._thrust_jvp)
        self._partials = jax.custom_jvp(lambda motion, shape, solution: solution.partials)
        self._partials.defjvp(self._partials_jvp)

    def solve(self, motion: Any, shape: Any, guess: Solution | None) -> Solution:
        root = self._follow(motion, shape, None if guess is None else guess.root)
        return Solution(root, *self._linearize(root, root.phi, motion, shape))

    def loads(self, motion: Any, shape: Any) -> Loads:
        """All the loads, solved without a guess. Only their first derivatives are exact."""
        root = self._follow(*jax.lax.stop_gradient((motion, shape)), None)
        return self._loads(root, root.phi, motion, *shape)

    def power(self, motion: Any, shape: Any) -> jax.Array:
        return self.loads(motion, shape).power

    def _pose(self, motion: Any, chord: Any, twist: Any) -> tuple[Blade, Flow]:
        blade = self._blade._replace(chord=chord, twist=twist)
        omega, axial, edgewise = motion.T[..., None, None]
        return blade, Flow(omega, axial, edgewise, self._density)

    def _roots(self, motion: Any, shape: Any, guess: Any) -> Expansion:
        return follow(self._disk.airfoil, self._disk.sections(*self._pose(motion, *shape)), guess)

    def _loads(self, airfoil: Any, phi: Any, *posed: Any) -> Loads:
        return self._disk._replace(airfoil=airfoil).loads(*self._pose(*posed), phi)

    def _thrust_and_partials(self, airfoil: Any, phi: Any, motion: Any, shape: Any) -> tuple:
        each = _for_each_section(shape, phi)
        thrust, pull = jax.vjp(lambda *at: self._loads(airfoil, phi, *at).thrust, motion, *each)
        # No rotor depends on another, so one reverse pass gives the derivatives of them all.
        return thrust, pull(jnp.ones_like(thrust))

    def _thrust_jvp(self, primals: tuple, tangents: tuple) -> tuple[Any, Any]:
        by_motion, by_chord, by_twist = self._partials(*primals)
        motion, (chord, twist) = tangents[:2]
        change = (by_motion * motion).sum(-1) + (by_chord * chord + by_twist * twist).sum(DISK)
        return self.thrust(*primals), change

    def _partials_jvp(self, primals: tuple, tangents: tuple) -> tuple[Any, Any]:
        """Second derivatives need the airfoil itself, since the expansion is of first order."""
        motion, shape, solution = primals
        phi = solution.root.phi
        hessian = self._disk.thrust_hessian(*self._pose(motion, *shape), phi)

        # These are linear in motion and shape, so they add no second derivative of their own.
        def inputs(*posed: Any) -> jax.Array:
            return jnp.stack(self._disk.sections(*self._pose(*posed))[:4])

        at = motion, *_for_each_section(shape, phi)
        _, moved = jax.jvp(inputs, at, (tangents[0], *_for_each_section(tangents[1], phi)))
        return self._partials(*primals), jax.vjp(inputs, *at)[1]((hessian * moved).sum(axis=1))


def _for_each_section(shape: Any, phi: Any) -> list[jax.Array]:
    """A copy of chord and twist for each azimuth, so that their derivatives are not summed.

    XLA would not use vector instructions for a computation that ends in so short a sum.
    """
    return [jnp.broadcast_to(row, phi.shape) for row in shape]
