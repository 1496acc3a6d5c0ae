"""The sine and the cosine from polynomials, to within two units of the last place.

XLA calls the C library for each sine, one number at a time, while a polynomial runs on the
processor's vector instructions. The argument is reduced to within pi / 4 of zero by the method of
Cody and Waite (Software Manual for the Elementary Functions, 1980), and Taylor series do the rest.
"""

from math import factorial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

from adjoint_ccd.arrays import horner

# These add up to pi / 2. The first two have 33 bits, so that their products with a whole number up
# to LARGEST are exact. A larger argument goes to the C library.
HALF_PI = 1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21
LARGEST = 2.0**20

# The series in x^2. Up to pi / 4, they leave out less than 3e-18.
SINE = [(-1) ** k / factorial(2 * k + 1) for k in range(9)]
COSINE = [(-1) ** k / factorial(2 * k) for k in range(9)]


@custom_vmap
def sin_cos(x: Any) -> tuple[Any, Any]:
    """The sine and the cosine of each entry. It has no derivative rule."""
    return jax.lax.cond((abs(x) > LARGEST).any(), _by_library, _by_series, x)


@sin_cos.def_vmap
def _with_one_branch(size: int, is_mapped: list, x: Any) -> tuple:
    """A plain vmap would run both branches."""
    return sin_cos(x), (True, True)


def _by_library(x: Any) -> tuple[Any, Any]:
    return jnp.sin(x), jnp.cos(x)


def _by_series(x: Any) -> tuple[Any, Any]:
    quarters = jnp.round(x * (2 / np.pi))
    rest = x - quarters * HALF_PI[0] - quarters * HALF_PI[1] - quarters * HALF_PI[2]
    sine, cosine = rest * horner(SINE, rest * rest), horner(COSINE, rest * rest)
    # Add the quarter turns again. From -2 to 2 of them have this sine and cosine.
    turns = quarters - 4 * jnp.round(quarters / 4)
    s, c = turns * (2 - abs(turns)), 1 - abs(turns)
    return sine * c + cosine * s, cosine * c - sine * s
