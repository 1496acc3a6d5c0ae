"""The whole rotor: the flow at each section, the sums of the loads, and where theory holds."""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.rotor.curvature import reduced_hessian
from adjoint_ccd.rotor.roots import at_root
from adjoint_ccd.rotor.section import Section, balance

SLOW_DESCENT = 0.25  # The vortex ring state begins at this fraction of the induced speed in hover.
DISK = (-2, -1)  # the array axes of azimuth and station; an axis before them counts rotors
LEAST_GAP = 1e-12  # A station this close to hub or tip, relative to the radius, lies on it.


class State(IntEnum):
    r"""The state of the flow at a blade section, which says how its loads were computed.

    `Rotor.analyze` gives one of these integers for each section, in `loads.state`. The model has no
    loads for the last three states. `Rotor.analyze` then raises `SolveError`, or gives NaN loads
    under a JAX transformation. docs/explanation/rotor.md explains the states.

    The values run from 0 to 6, in the order of this list.

    Attributes:
        MOMENTUM: Momentum theory holds, as in hover, climb and edgewise flow.
        TURBULENT_WAKE: The section slows the oncoming flow by more than 40 %, so Buhl's
            empirical relation replaces momentum theory.
        SLOW_DESCENT: The rotor moves into its wake at less than a quarter of the speed that it
            gives to the air in hover, :math:`v_h = \sqrt{T / (2 \rho \pi R^2)}`. The solution for
            hover is continued.
        UNLOADED: The loads are zero. The station lies on the hub or the tip, and the loss there
            is switched on. Or the section is at rest in still air.
        VORTEX_RING: The rotor moves into its wake faster than in slow descent.
        REVERSED_FLOW: The edgewise flow overtakes the section, and meets it from behind.
        NO_ROOT: No inflow angle balances the section's forces with the air's momentum.

    Examples:
        >>> import numpy as np
        >>> from adjoint_ccd.rotor import State
        >>> state = np.array([3, 0, 0, 1, 3])  # as in a row of loads.state
        >>> print(State(state[0]).name, (state == State.MOMENTUM).sum())
        UNLOADED 2
    """

    MOMENTUM = 0
    TURBULENT_WAKE = 1
    SLOW_DESCENT = 2
    UNLOADED = 3
    VORTEX_RING = 4
    REVERSED_FLOW = 5
    NO_ROOT = 6


class Blade(NamedTuple):
    """A rotor's geometry, in metres and radians. The first three have an entry for each station."""

    radius: Any
    chord: Any
    twist: Any
    hub_radius: Any
    tip_radius: Any
    blades: Any


class Flow(NamedTuple):
    """The operating point, in the units of `Rotor.analyze`."""

    omega: Any
    axial: Any
    edgewise: Any
    density: Any


class Loads(NamedTuple):
    """Three totals in N, N m and W, then five arrays of shape (azimuths, stations)."""

    thrust: Any
    torque: Any
    power: Any
    normal: Any  # N/m on one blade, along the thrust
    tangential: Any  # N/m on one blade, against the rotation
    phi: Any  # inflow angle
    alpha: Any  # angle of attack
    state: Any  # a `State`


class Disk(NamedTuple):
    """How a rotor is modelled: its airfoil, the azimuths that are averaged, and the losses.

    An azimuth is a position of the blade round the axis.
    """

    airfoil: Any  # an `Airfoil`, or the `Expansion` about the roots
    sines: Any  # of the azimuths
    weights: Any  # of the azimuths in the average; they add up to 1
    tip_loss: bool = True
    hub_loss: bool = True

    def sections(self, blade: Blade, flow: Flow) -> Section:
        return self._sections(blade, flow)[0]

    def _sections(self, blade: Blade, flow: Flow) -> tuple[Section, Any]:
        """The sections, and a mask of those that carry a load.

        An unloaded section gets made-up finite values, so that it puts no NaN into a derivative.
        """
        r = blade.radius
        Vy = flow.omega * r + flow.edgewise * self.sines[:, None]
        gaps = [blade.tip_radius / r - 1] * self.tip_loss
        if self.hub_loss:
            gaps.append(r / blade.hub_radius - 1)
        loaded = (Vy != 0) | (flow.axial != 0)
        Vy = jnp.where(loaded, Vy, 1.0)
        for gap in gaps:
            loaded &= gap > LEAST_GAP
        losses = tuple(blade.blades / 2 * jnp.where(gap > LEAST_GAP, gap, 1.0) for gap in gaps)
        solidity = blade.blades * blade.chord / (2 * np.pi * r)
        Vx = jnp.broadcast_to(flow.axial, Vy.shape)
        return Section(Vx, Vy, blade.twist, solidity, losses), loaded

    def loads(self, blade: Blade, flow: Flow, phi: Any) -> Loads:
        """The loads at the roots phi. Their derivatives include how the roots move."""
        section, loaded = self._sections(blade, flow)
        root = at_root(self.airfoil, section, jnp.where(loaded, phi, 0.5))
        force = jnp.where(loaded, flow.density / 2 * root.speed**2 * blade.chord, 0.0)
        normal, tangential = force * root.cn, force * root.ct
        widths = self._widths(blade)

        # By momentum theory, the square of the induced speed in hover is thrust / (2 density area).
        # The thrust here is the sum of the loads' sizes, so that it is positive at any pitch.
        found = root.speed > 0
        gross = jnp.where(found, widths * jnp.abs(normal), 0.0).sum(DISK, keepdims=True)
        hover_square = gross / (2 * flow.density * np.pi * blade.tip_radius**2)
        against = flow.axial * phi < 0
        state = root.turbulent.astype(jnp.int32)
        for condition, name in (  # a later state overrides an earlier one
            (against, State.SLOW_DESCENT),
            (against & (flow.axial**2 > SLOW_DESCENT**2 * hover_square), State.VORTEX_RING),
            (~found, State.NO_ROOT),
            (section.Vy < 0, State.REVERSED_FLOW),
            (~loaded, State.UNLOADED),
        ):
            state = jnp.where(condition, name.value, state)

        # A factor of NaN makes the derivatives NaN too, which selecting a NaN would not.
        valid = jnp.where(state < State.VORTEX_RING.value, 1.0, jnp.nan)
        normal, tangential = valid * normal, valid * tangential
        torque = (widths * blade.radius * tangential).sum(DISK)
        phi = valid * jnp.where(loaded, root.phi, jnp.arctan2(*jax.lax.stop_gradient(section[:2])))
        totals = (widths * normal).sum(DISK), torque, torque * jnp.reshape(flow.omega, torque.shape)
        return Loads(*totals, normal, tangential, phi, blade.twist - phi, state)

    def thrust_hessian(self, blade: Blade, flow: Flow, phi: Any) -> jax.Array:
        """The thrust's second derivatives in each section's Vx, Vy, twist and solidity.

        They are taken at the roots phi, and have the shape (4, 4, *phi.shape).
        """
        section, loaded = self._sections(blade, flow)
        phi = at_root(self.airfoil, section, jnp.where(loaded, phi, 0.5)).phi

        def load_and_residual(phi: Any, Vx: Any, Vy: Any, twist: Any, solidity: Any) -> tuple:
            there = balance(self.airfoil, Section(Vx, Vy, twist, solidity, section.losses), phi)
            return there.speed**2 * solidity * there.cn, there.residual

        hessian = reduced_hessian(load_and_residual, *jnp.broadcast_arrays(phi, *section[:4]))
        area = 2 * np.pi * blade.radius * self._widths(blade) / blade.blades  # of a section's ring
        return jnp.where(loaded, flow.density / 2 * area * hessian, 0.0)

    def _widths(self, blade: Blade) -> jax.Array:
        """The weights of the trapezoid rule over all blades, with zero load at hub and tip."""
        edges = jnp.hstack([blade.hub_radius, blade.radius, blade.tip_radius])
        return blade.blades * self.weights[:, None] * (edges[2:] - edges[:-2]) / 2
