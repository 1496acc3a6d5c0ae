"""Sine, cosine and arccosine from polynomials, which are faster here than JAX's functions.

On a CPU, JAX's compiler XLA calls the C library for each of these functions, one number at a time.
A polynomial runs on the processor's vector instructions instead. The results are accurate to
float64 round-off over the ranges that a blade section needs.

Each function ends in a division or a square root on purpose. XLA stores the result of such an
operation, but it computes a cheaper expression again wherever the result is used.
"""

from math import comb, factorial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from adjoint_ccd.arrays import horner

# The Padé approximant of exp(ix) of order 11 is p / conj(p), for a polynomial p in ix. These are
# the coefficients of p in x: the even powers form its real part, and the odd ones its imaginary.
_PADE = [(-1) ** (n // 2) * comb(11, n) / comb(22, n) / factorial(n) for n in range(12)]

# The Taylor series of arccos(1 - y)^2 / y. Chebyshev economization shortens it from 49 terms to 19,
# for y from 0 to 1.
_SERIES = Polynomial([2 ** (n + 1) / (n**2 * comb(2 * n, n)) for n in range(1, 50)])
_SHORT = _SERIES.convert(kind=Chebyshev, domain=np.array([0, 1])).truncate(19)
_ARCCOS = _SHORT.convert(kind=Polynomial).coef.tolist()


@jax.custom_jvp
@jax.jit
def sin_cos(x: Any) -> tuple[Any, Any]:
    """The sine and the cosine of x, for x from -pi to pi."""
    real, imaginary = horner(_PADE[::2], x * x), x * horner(_PADE[1::2], x * x)
    square = real * real + imaginary * imaginary
    return 2 * real * imaginary / square, (real - imaginary) * (real + imaginary) / square


@sin_cos.defjvp
def _sin_cos_jvp(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    s, c = sin_cos(*primals)
    return (s, c), (c * tangents[0], -s * tangents[0])


@jax.custom_jvp
@jax.jit
def arccos(x: Any) -> Any:
    """The arccosine of x, for x from 0 to 1."""
    y = 1 - x
    return jnp.sqrt(y * horner(_ARCCOS, y))


@arccos.defjvp
def _arccos_jvp(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    (x,), (dx,) = primals, tangents
    return arccos(x), -dx * jax.lax.rsqrt((1 - x) * (1 + x))
