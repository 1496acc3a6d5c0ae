"""Blade element momentum theory of one section, in propeller signs (after Ning, 2021).

With s = sin phi and k = solidity / (4 F), the section's loads equal the momentum that its annulus
gives to the air when the oncoming flow and the speed W at the blade are related by

    |s| Vx = W (s |s| - k cn)        Vy = W (cos phi + k ct / |s|)

The residual is what is left once W is eliminated. It is regular at Vx = 0 and at phi = 0.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.rotor.airfoil import Airfoil
from adjoint_ccd.rotor.trig import arccos, sin_cos

HOVER = 1e-5  # |Vx| / Vy below which the inflow has no say in the direction of the wake
SWIRL_FADE = 0.01  # |sin phi| below which too little air passes to carry the swirl away


class Section(NamedTuple):
    """Arrays that broadcast against each other."""

    Vx: Any  # oncoming flow along the axis, positive in climb
    Vy: Any  # and in the plane of the disk
    twist: Any
    solidity: Any  # B chord / (2 pi r)
    losses: tuple  # f of each Prandtl factor (2 / pi) arccos(exp(-f / |s|))


class Balance(NamedTuple):
    phi: Any
    residual: Any
    speed: Any  # W; it has meaning only at a root, and must be positive
    cn: Any
    ct: Any
    turbulent: Any  # whether Buhl's relation stands in for momentum theory


class Terms(NamedTuple):
    """The costly functions of phi. None depends on the flow, so they outlast a time step."""

    s: Any
    c: Any
    cl: Any
    cd: Any
    F: Any


class Expansion(NamedTuple):
    """The terms to first order in phi and twist, about one point. It stands in for an airfoil."""

    phi: Any
    twist: Any
    value: Terms
    slope: Terms  # in phi


@jax.jit
def expand(airfoil: Airfoil, section: Section, phi: Any) -> Expansion:
    value, slope = jax.jvp(partial(_terms, airfoil, section), (phi,), (jnp.ones_like(phi),))
    return Expansion(phi, section.twist, value, slope)


def _terms(airfoil: Airfoil | Expansion, section: Section, phi: Any) -> Terms:
    if isinstance(airfoil, Expansion):
        turn = phi - airfoil.phi
        attack = turn - (section.twist - airfoil.twist)
        moves = zip(airfoil.value, airfoil.slope, (turn, turn, attack, attack, turn), strict=True)
        return Terms._make(value + slope * move for value, slope, move in moves)
    s, c = sin_cos(phi)
    F, inverse = jnp.ones_like(phi), 1 / (_sign(phi) * s + 1e-30)
    for f in section.losses:
        F = F * (2 / np.pi) * arccos(jnp.exp(-f * inverse))
    return Terms(s, c, *airfoil(section.twist - phi), F)


def _sign(phi: Any) -> jax.Array:
    return jax.lax.select(phi < 0, jnp.full_like(phi, -1), jnp.ones_like(phi))


def balance(airfoil: Airfoil | Expansion, section: Section, phi: Any) -> Balance:
    return _balance(section, phi, _terms(airfoil, section, phi))


def residual_and_slope(section: Section, known: Expansion) -> tuple[jax.Array, jax.Array]:
    """At the point of the expansion."""
    at_point = partial(_balance, section, known.phi)
    return jax.jvp(lambda terms: at_point(terms).residual, (known.value,), (known.slope,))


def _balance(section: Section, phi: Any, terms: Terms) -> Balance:
    (Vx, Vy, _, solidity, _), (s, c, cl, cd, F) = section, terms
    cn, ct = cl * c - cd * s, cl * s + cd * c
    sign = _sign(phi)
    size = sign * s
    inverse = 1 / (size + 1e-30)
    k = solidity / (4 * F)

    # Past an axial induction of 0.4 the wake is turbulent. Buhl's relation, solved for 1 / (1 - a).
    turbulent = (sign * Vx > HOVER * Vy) & (-sign * k * cn > 2 / 3 * s * s)
    square = F * (F - 4 / 3) * s * s - sign * solidity / 2 * cn
    buhl = s * ((5 / 3 - F) * size + jnp.sqrt(jnp.where(turbulent, square, 1.0)))
    axial = jnp.where(turbulent, buhl, s * size - k * cn)

    # Without the fade, a section at zero lift in hover would drag its air round and feel no drag.
    t = size / SWIRL_FADE
    tangential = c + k * ct * jnp.where(t < 1, t * t * (4 - 3 * t) / SWIRL_FADE, inverse)

    speed = (Vy * Vy + size * Vx * Vx) / (Vy * tangential + Vx * axial)
    return Balance(phi, Vy * axial - Vx * size * tangential, speed, cn, ct, turbulent)


def direction(airfoil: Airfoil, section: Section) -> jax.Array:
    """The sign of phi: which way the air passes through the disk.

    It goes with the inflow, unless the section can stop that: its thrust coefficient with no flow
    through it is above 2, the most that Buhl's relation allows. Then it goes where it is pushed.
    """
    Vx, Vy, twist, solidity, _ = section
    cl, _ = airfoil(twist)
    pushed = (solidity * jnp.abs(cl) * Vy**2 > 2 * Vx**2) | (jnp.abs(Vx) <= HOVER * Vy)
    return jnp.where(jnp.where(pushed, cl, Vx) < 0, -1.0, 1.0)
