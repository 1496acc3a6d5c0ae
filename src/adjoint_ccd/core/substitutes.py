"""Replace two kinds of operation in a time step by others that XLA runs faster.

- A sine or cosine comes from `sines.py`. XLA would also take its own for cheap, and compute it anew
  wherever the result is used.
- A product of small matrices becomes a sum of products. XLA merges that with the operations around
  it, which it never does for a matrix product.

The results differ only by round-off.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, jaxpr_as_fun

from adjoint_ccd.callbacks import array_like
from adjoint_ccd.core.linear_plant import LONGEST_FUSED
from adjoint_ccd.core.sines import sin_cos


def with_substitutes(function: Callable[..., Any]) -> Callable[..., Any]:
    """The faster `function`. It cannot be differentiated, so take derivatives inside it."""

    def call(*arguments: Any) -> Any:
        traced, shape = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = jaxpr_as_fun(_rewritten(traced))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shape), results)

    return call


def _rewritten(traced: ClosedJaxpr) -> ClosedJaxpr:
    equations = list(map(_replaced, traced.jaxpr.eqns))
    if all(new is old for new, old in zip(equations, traced.jaxpr.eqns, strict=True)):
        return traced  # JAX is quicker if a nested function that was shared stays so.
    return ClosedJaxpr(traced.jaxpr.replace(eqns=equations), traced.consts)


def _replaced(equation: JaxprEqn) -> JaxprEqn:
    if isinstance(inner := equation.params.get("jaxpr"), ClosedJaxpr):  # a nested jit or scan
        new = _rewritten(inner)
        return (
            equation if new is inner else equation.replace(params=equation.params | {"jaxpr": new})
        )
    if (substitute := _substitute(equation)) is None:
        return equation
    arrays: list = [each.aval for each in equation.invars]
    (call,) = jax.make_jaxpr(jax.jit(substitute))(*(array_like(*a.shape) for a in arrays)).eqns
    return call.replace(invars=equation.invars, outvars=equation.outvars)


def _substitute(equation: JaxprEqn) -> Callable[..., Any] | None:
    substitute = {jax.lax.sin_p: _sine, jax.lax.cos_p: _cosine}.get(equation.primitive)
    arrays: list = [each.aval for each in (*equation.invars, *equation.outvars)]
    if equation.primitive is jax.lax.dot_general_p:
        summed, paired = equation.params["dimension_numbers"]
        is_small = all(
            each.ndim <= 2 and max(each.shape, default=0) <= LONGEST_FUSED for each in arrays
        )
        if is_small and not paired[0]:
            substitute = partial(_sum_of_products, *summed)
    return substitute if substitute and all(each.dtype == np.float64 for each in arrays) else None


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
