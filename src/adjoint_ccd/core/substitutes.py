"""Replace three kinds of operation in a time step by others that XLA runs faster.

- A sine or cosine comes from `sines.py`. XLA would also take its own for cheap, and compute it anew
  wherever the result is used.
- A small linear solve comes from `elimination.py`.
- A product of small matrices becomes a sum of products. XLA merges that with the operations around
  it, which it never does for a matrix product.

The results differ only by round-off.
"""

from collections.abc import Callable
from functools import partial
from operator import is_
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, jaxpr_as_fun

from adjoint_ccd.callbacks import array_like
from adjoint_ccd.core import elimination
from adjoint_ccd.core.linear_plant import LONGEST_FUSED
from adjoint_ccd.core.sines import sin_cos


def with_substitutes(function: Callable[..., Any]) -> Callable[..., Any]:
    """The faster `function`. It cannot be differentiated, so take derivatives inside it."""
    if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return function  # A user is debugging, and nothing is compiled.

    def call(*arguments: Any) -> Any:
        traced, shape = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = jaxpr_as_fun(_rewritten(traced))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shape), results)

    return call


def _rewritten(traced: Any) -> Any:
    """A traced function with its substitutes. What has none stays the same object."""
    if not isinstance(traced, ClosedJaxpr):
        return traced
    equations = list(map(_replaced, traced.jaxpr.eqns))
    if all(map(is_, equations, traced.jaxpr.eqns)):
        return traced
    return ClosedJaxpr(traced.jaxpr.replace(eqns=equations), traced.consts)


def _replaced(equation: JaxprEqn) -> JaxprEqn:
    given: list = [each.aval for each in equation.invars]
    if (substitute := _substitute(equation, given)) and all(a.dtype == np.float64 for a in given):
        (call,) = jax.make_jaxpr(jax.jit(substitute))(*(array_like(*a.shape) for a in given)).eqns
        return call.replace(invars=equation.invars, outvars=equation.outvars)
    # The parameters of a nested jit, a loop or a branch hold further traced functions.
    old, form = jax.tree.flatten(equation.params)
    new = list(map(_rewritten, old))
    is_same = all(map(is_, new, old))
    return equation if is_same else equation.replace(params=jax.tree.unflatten(form, new))


def _substitute(equation: JaxprEqn, given: list) -> Callable[..., Any] | None:
    """What replaces this operation on arrays of the `given` shapes, if anything."""
    shapes, options, linalg = [each.shape for each in given], equation.params, jax.lax.linalg
    match equation.primitive:
        case jax.lax.sin_p:
            return _sine
        case jax.lax.cos_p:
            return _cosine
        case jax.lax.dot_general_p if all(_is_small(each, LONGEST_FUSED) for each in shapes):
            summed, paired = options["dimension_numbers"]
            is_plain = not paired[0] and options["preferred_element_type"] in (None, np.float64)
            return partial(_sum_of_products, *summed) if is_plain else None
        case linalg.lu_p if _can_eliminate(shapes[0]):
            return elimination.lu
        case linalg.cholesky_p if _can_eliminate(shapes[0]):
            return elimination.cholesky
        case linalg.triangular_solve_p if _can_eliminate(shapes[0]):
            return partial(elimination.triangular_solve, **options)
    return None


def _is_small(shape: tuple[int, ...], longest: int) -> bool:
    return len(shape) <= 2 and max(shape, default=0) <= longest


def _can_eliminate(shape: tuple[int, ...]) -> bool:
    return _is_small(shape, elimination.LARGEST) and shape[0] == shape[1] > 0


def _sine(x: Any) -> Any:
    return sin_cos(x)[0]


def _cosine(x: Any) -> Any:
    return sin_cos(x)[1]


def _sum_of_products(axes_of_a: tuple, axes_of_b: tuple, a: Any, b: Any) -> Any:
    """`jnp.tensordot(a, b, (axes_of_a, axes_of_b))`."""
    summed = tuple(range(len(axes_of_a)))
    a, b = jnp.moveaxis(a, axes_of_a, summed), jnp.moveaxis(b, axes_of_b, summed)
    kept_of_a, kept_of_b = range(len(summed), a.ndim), range(a.ndim, a.ndim + b.ndim - len(summed))
    return (jnp.expand_dims(a, kept_of_b) * jnp.expand_dims(b, kept_of_a)).sum(axis=summed)
