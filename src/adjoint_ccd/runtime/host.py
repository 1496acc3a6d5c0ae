"""Run NumPy code on values that may be traced."""

from collections.abc import Callable
from itertools import count
from typing import Any
from weakref import WeakValueDictionary

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.errors import Error

# The bits of a NaN, mapped to the error that it stands for. Only whoever holds that NaN can reach
# the error, and an entry lasts only while the error's owner keeps it.
_meanings: WeakValueDictionary[int, Error] = WeakValueDictionary()
_unused_nans = count(0x7FF8_CCD0_0000_0000)


def is_traced(values: Any) -> bool:
    return any(issubclass(kind, jax.core.Tracer) for kind in {*map(type, jax.tree.leaves(values))})


def add(*terms: Any) -> Any:
    """The sum of pytrees. Outside a trace it is NumPy's, since JAX would compile one."""
    terms = terms if is_traced(terms) else jax.tree.map(np.asarray, terms)
    return jax.tree.map(lambda first, *rest: sum(rest, first), *terms)


def on_host(function: Callable[..., Any], shape: tuple[int, ...] | list, *args: Any) -> Any:
    """`function(*args)` on NumPy arrays, giving a float array of this shape, or a list of them.

    On concrete values it is a plain call, so errors arrive as they were raised. Under jit or vmap
    it is a callback, and JAX passes the error's message on in a JaxRuntimeError.
    """
    shapes = shape if isinstance(shape, list) else [shape]

    def call(*values: Any) -> list[np.ndarray]:
        result = function(*jax.tree.map(np.asarray, values))
        return [np.asarray(part, np.float64) for part in (result if shapes is shape else [result])]

    if is_traced(args):
        like = [jax.ShapeDtypeStruct(each, np.float64) for each in shapes]
        results = jax.pure_callback(call, like, *args, vmap_method="sequential")
    else:
        results = call(*args)
    return results if shapes is shape else results[0]


def with_adjoint(solve: Callable, adjoint: Callable, shape: tuple[int, ...], *args: Any) -> Any:
    """`on_host(solve, shape, *args)`, with first derivatives in reverse mode.

    `adjoint(*args, result, seed)` turns df/d(result) into df/d(each argument). Unless there is a
    jit or vmap around them, both see concrete values, also while they are being differentiated.
    """
    if not is_traced(args):
        return on_host(solve, shape, *args)

    def forward(*args: Any) -> tuple[Any, tuple]:
        result = jnp.asarray(on_host(solve, shape, *args))
        return result, (*args, result)

    def backward(saved: tuple, seed: Any) -> tuple:
        shapes = [arg.shape for arg in saved[:-1]]
        return tuple(map(jnp.asarray, on_host(adjoint, shapes, *saved, seed)))

    function = jax.custom_vjp(lambda *args: forward(*args)[0])
    function.defvjp(forward, backward)
    return function(*args)


def batch_first(value: Any) -> Any:
    """`value`, with the axis of each enclosing vmap moved to the front.

    JAX takes it on trust that a compiled custom_jvp function and its rule leave those axes in the
    same places. If the two compute the value in different ways, both must end with this, or nested
    vmaps of equal length come back transposed.
    """
    return jax.lax.squeeze(value[None], (0,)) if is_traced(value) else value


def as_nan(error: Error) -> np.float64:
    """A NaN that stands for this error, for as long as the caller keeps the error alive.

    No exception can leave compiled code intact. But arithmetic hands on the spare bits of a NaN, so
    this one reaches the results of the call that failed and no others, on whatever thread it ran.
    """
    _meanings[bits := next(_unused_nans)] = error
    return np.uint64(bits).view(np.float64)


def confirmed(value: Any, check: Callable[..., None], *args: Any) -> Any:
    """`value`, once `check(*args)` has not raised. It depends on the check, so jit keeps it.

    If the check fails on a NaN from `as_nan`, the error behind that NaN is raised instead.
    """

    def zero(*values: Any) -> float:
        try:
            check(*values)
        except Error:
            if (cause := _first_cause(values)) is None:
                raise
            raise cause from cause.__cause__
        return 0.0

    token = on_host(zero, (), *args)
    return jax.tree.map(lambda leaf: leaf + token, value) if is_traced(token) else value


def _first_cause(values: Any) -> Error | None:
    nans = [leaf[np.isnan(leaf)] for leaf in jax.tree.leaves(values) if leaf.dtype == np.float64]
    patterns = np.unique(np.abs(np.concatenate([[], *nans])).view(np.uint64))
    return next(filter(None, map(_meanings.get, patterns.tolist())), None)
