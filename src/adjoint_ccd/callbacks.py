"""Call NumPy code from JAX code, whether or not JAX is tracing the arguments."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from adjoint_ccd.arrays import is_traced


def array_like(*shape: int) -> jax.ShapeDtypeStruct:
    """Stands for a float64 array of this shape, where JAX needs no values."""
    return jax.ShapeDtypeStruct(shape, np.float64)


def call_numpy(function: Callable[..., Any], result: Any, *arguments: Any) -> Any:
    """`function(*arguments)` on NumPy arrays. `result` has the shapes of what it returns.

    On plain values this is an ordinary call, so errors arrive as they were raised. Under jit or
    vmap it is a callback, and JAX passes an error's message on in a `JaxRuntimeError`.
    """

    def call(*values: Any) -> Any:
        returned = function(*jax.tree.map(np.asarray, values))
        return jax.tree.map(lambda part: np.asarray(part, np.float64), returned)

    if is_traced(arguments):
        return jax.pure_callback(call, result, *arguments, vmap_method="sequential")
    return call(*arguments)


def with_adjoint(solve: Callable, adjoint: Callable, result: Any, *arrays: Any) -> Any:
    """`solve(*arrays)` in NumPy, as a function for `jax.grad`. `result` has the shapes it returns.

    `adjoint(*arrays, result, seed)` turns the seed df/d(result) into the list of df/d(array).
    Unless there is a jit or vmap around them, both get plain values, also under `jax.grad`.
    """
    if not is_traced(arrays):
        return call_numpy(solve, result, *arrays)

    def forward(*arrays: Any) -> tuple[Any, tuple]:
        found = call_numpy(solve, result, *arrays)
        return found, (*arrays, found)

    def backward(saved: tuple, seed: Any) -> tuple:
        shapes = [array_like(*array.shape) for array in saved[:-1]]
        return tuple(call_numpy(adjoint, shapes, *saved, seed))

    function = jax.custom_vjp(lambda *arrays: forward(*arrays)[0])
    function.defvjp(forward, backward)
    return function(*arrays)


def batch_first(value: Any) -> Any:
    """`value`, with the axis of each enclosing vmap moved to the front.

    JAX assumes that a compiled custom_jvp function and its derivative rule leave those axes in the
    same places. If the function and the rule compute the value in different ways, both must end
    with this call. Otherwise the results of nested vmaps of equal length come back transposed.
    """
    return jax.lax.squeeze(value[None], (0,)) if is_traced(value) else value
