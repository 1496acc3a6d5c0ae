"""Sines and cosines from polynomials, for the time steps.

XLA calls the C library for each sine, one number at a time. It also takes that call for cheap, and
repeats it wherever the result is used. `with_fast_sines` avoids both. Its results are within two
units of the last place, for any argument.

The argument is reduced to within pi / 4 of zero by the method of Cody and Waite (Software Manual
for the Elementary Functions, 1980), and Taylor series do the rest.
"""

from collections.abc import Callable
from functools import reduce
from math import factorial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jax.extend.core import ClosedJaxpr, JaxprEqn, jaxpr_as_fun

# These add up to pi / 2. The first two have 33 bits, so that their products with a whole number up
# to LARGEST are exact. A larger argument goes to the C library.
HALF_PI = 1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21
LARGEST = 2.0**20

# The series in x^2, from the highest power. Up to pi / 4, they leave out less than 3e-18.
SINE = [(-1) ** k / factorial(2 * k + 1) for k in reversed(range(9))]
COSINE = [(-1) ** k / factorial(2 * k) for k in reversed(range(9))]


def with_fast_sines(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with `sin_cos` for each sine and cosine that is not in a nested jit or loop.

    The result has no derivatives, so take them inside `function`.
    """

    def call(*arguments: Any) -> Any:
        traced, shape = jax.make_jaxpr(function, return_shape=True)(*arguments)
        jaxpr = traced.jaxpr.replace(eqns=list(map(_replaced, traced.jaxpr.eqns)))
        results = jaxpr_as_fun(ClosedJaxpr(jaxpr, traced.consts))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shape), results)

    return call


@custom_vmap
def sin_cos(x: Any) -> tuple[Any, Any]:
    """The sine and the cosine of each entry. XLA does not repeat the branch of a `cond`."""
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
    sine, cosine = rest * _horner(SINE, rest * rest), _horner(COSINE, rest * rest)
    # Add the quarter turns again. From -2 to 2 of them have this sine and cosine.
    turns = quarters - 4 * jnp.round(quarters / 4)
    s, c = turns * (2 - abs(turns)), 1 - abs(turns)
    return sine * c + cosine * s, cosine * c - sine * s


def _horner(coefficients: list[float], x: Any) -> Any:
    return reduce(lambda total, coefficient: total * x + coefficient, coefficients)


_FAST = {
    jax.lax.sin_p: jax.jit(lambda x: sin_cos(x)[0]),
    jax.lax.cos_p: jax.jit(lambda x: sin_cos(x)[1]),
}


def _replaced(equation: JaxprEqn) -> JaxprEqn:
    x: Any = equation.invars[0].aval if equation.primitive in _FAST else None
    if x is None or x.dtype != np.float64:
        return equation
    (call,) = jax.make_jaxpr(_FAST[equation.primitive])(np.zeros(x.shape)).eqns
    return call.replace(invars=equation.invars, outvars=equation.outvars)
