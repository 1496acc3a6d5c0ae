"""Blade element momentum theory for one section of a blade, with a propeller's signs.

The method is Ning's (Using Blade Element Momentum Methods with Gradient-Based Design Optimization,
2021). The only unknown is the inflow angle phi, between the plane of the disk and the air that
meets the section. docs/explanation/rotor.md explains the terms.

The section's forces must equal the momentum that it gives to the air in the ring that it sweeps.
Let s = sin phi and k = solidity / (4 F), where F is Prandtl's loss factor. Let W be the speed of
the air at the section. Then the balances along the axis and round it are

    |s| Vx = W (s |s| - k cn)        Vy = W (cos phi + k ct / |s|)

Eliminating W leaves one equation, whose residual stays finite in hover (Vx = 0) and at phi = 0.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.rotor.airfoil import Airfoil
from adjoint_ccd.rotor.trig import arccos, sin_cos

HOVER = 1e-5  # Below this |Vx| / Vy a section hovers, and its lift alone directs the wake.
SWIRL_FADE = 0.01  # Below this |sin phi|, too little air passes to carry the swirl away.
TINY = 1e-30  # It keeps 1 / |sin phi| finite at phi = 0, and is lost in round-off elsewhere.


class Section(NamedTuple):
    """The flow and the geometry at each section, as arrays that broadcast against each other."""

    Vx: Any  # m/s, the oncoming flow along the axis; positive in climb
    Vy: Any  # m/s, the oncoming flow in the plane of the disk, against the blade's motion
    twist: Any  # rad, from the plane of the disk
    solidity: Any  # the share of the ring that the blades cover: blades * chord / (2 pi r)
    losses: tuple  # the f in Prandtl's factor (2 / pi) arccos(exp(-f / |s|)), for tip and hub


class Balance(NamedTuple):
    """The balance of forces and momentum at an inflow angle phi. A root has zero residual."""

    phi: Any
    residual: Any
    speed: Any  # W in m/s; it has meaning only at a root, where it must be positive
    cn: Any  # the coefficient of the force along the thrust
    ct: Any  # the coefficient of the force against the rotation
    turbulent: Any  # whether Buhl's relation replaces momentum theory


class Terms(NamedTuple):
    """The costly functions of phi: its sine and cosine, the lift and drag, and the loss factor.

    None of them depends on Vx or Vy, so a simulation can use them again in its next time step.
    """

    s: Any
    c: Any
    cl: Any
    cd: Any
    F: Any


class Expansion(NamedTuple):
    """The `Terms` to first order in phi and twist, about one point.

    It can take the place of the airfoil in `balance`. Values and first derivatives at that point
    are then exact, and cost no trigonometry and no spline.
    """

    phi: Any
    twist: Any
    value: Terms
    stored_slopes: tuple  # of cl, cd and F; a simulation stores each of them in every step

    @property
    def slope(self) -> Terms:
        """The derivative in phi."""
        return Terms(self.value.c, -self.value.s, *self.stored_slopes)


@jax.jit
def expand(airfoil: Airfoil, section: Section, phi: Any) -> Expansion:
    """The expansion of the terms about phi."""
    value, slope = jax.jvp(partial(_terms, airfoil, section), (phi,), (jnp.ones_like(phi),))
    return Expansion(phi, section.twist, value, (slope.cl, slope.cd, slope.F))


def _terms(airfoil: Airfoil | Expansion, section: Section, phi: Any) -> Terms:
    if isinstance(airfoil, Expansion):
        # cl and cd depend on twist - phi, and the other terms on phi alone.
        turn = phi - airfoil.phi
        attack = turn - (section.twist - airfoil.twist)
        moves = zip(airfoil.value, airfoil.slope, (turn, turn, attack, attack, turn), strict=True)
        return Terms._make(value + slope * move for value, slope, move in moves)
    s, c = sin_cos(phi)
    F, inverse = jnp.ones_like(phi), 1 / (_sign(phi) * s + TINY)
    for f in section.losses:
        F = F * (2 / np.pi) * arccos(jnp.exp(-f * inverse))
    return Terms(s, c, *airfoil(section.twist - phi), F)


def _sign(phi: Any) -> jax.Array:
    return jax.lax.select(phi < 0, jnp.full_like(phi, -1), jnp.ones_like(phi))


def balance(airfoil: Airfoil | Expansion, section: Section, phi: Any) -> Balance:
    """The balance of each section at the inflow angle phi, which need not be a root."""
    return _balance(section, phi, _terms(airfoil, section, phi))


def residual_and_slope(section: Section, known: Expansion) -> tuple[jax.Array, jax.Array]:
    """The residual and its derivative in phi, at the point of the expansion."""
    at_point = partial(_balance, section, known.phi)
    return jax.jvp(lambda terms: at_point(terms).residual, (known.value,), (known.slope,))


def _balance(section: Section, phi: Any, terms: Terms) -> Balance:
    (Vx, Vy, _, solidity, _), (s, c, cl, cd, F) = section, terms
    cn, ct = cl * c - cd * s, cl * s + cd * c
    sign = _sign(phi)
    size = sign * s
    inverse = 1 / (size + TINY)
    k = solidity / (4 * F)

    # Where a section slows the oncoming flow by a fraction a above 0.4, the wake is turbulent. Then
    # Buhl's empirical relation (NREL/TP-500-36834, 2005) holds. It is solved here for 1 / (1 - a).
    turbulent = (sign * Vx > HOVER * Vy) & (-sign * k * cn > 2 / 3 * s * s)
    square = F * (F - 4 / 3) * s * s - sign * solidity / 2 * cn
    buhl = s * ((5 / 3 - F) * size + jnp.sqrt(jnp.where(turbulent, square, 1.0)))
    axial = jnp.where(turbulent, buhl, s * size - k * cn)

    # Near phi = 0, a cubic that falls to zero replaces 1 / |s|, with the same value and slope where
    # they meet. Otherwise a section at zero lift in hover would carry its air round with it, and
    # feel no drag.
    t = size / SWIRL_FADE
    tangential = c + k * ct * jnp.where(t < 1, t * t * (4 - 3 * t) / SWIRL_FADE, inverse)

    speed = (Vy * Vy + size * Vx * Vx) / (Vy * tangential + Vx * axial)
    return Balance(phi, Vy * axial - Vx * size * tangential, speed, cn, ct, turbulent)


def direction(airfoil: Airfoil, section: Section) -> jax.Array:
    """The sign of phi, which says which way the air passes through the disk.

    The air passes in the direction of the oncoming flow, unless the section is strong enough to
    stop that flow. It is strong enough if its thrust coefficient at phi = 0 is above 2, which is
    the most that Buhl's relation allows. In that case, and in hover, the air goes where the lift
    pushes it.
    """
    Vx, Vy, twist, solidity, _ = section
    cl, _ = airfoil(twist)
    pushed = (solidity * jnp.abs(cl) * Vy**2 > 2 * Vx**2) | (jnp.abs(Vx) <= HOVER * Vy)
    return jnp.where(jnp.where(pushed, cl, Vx) < 0, -1.0, 1.0)
