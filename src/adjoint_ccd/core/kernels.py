"""Kernels: the numerical parts of the stages, which `jax.jit` compiles.

A kernel is a JAX function of a `Model` and of arrays. It is called with NumPy arrays and returns
NumPy arrays, so all the code around it is plain Python, which checks results and raises errors.
Called from inside another kernel, it simply becomes a part of that one.
"""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, wraps
from typing import Any, TypeVar

import jax
import numpy as np

from adjoint_ccd.core.cache import use_disk_cache
from adjoint_ccd.core.reports import Failures, listening

Function = TypeVar("Function", bound=Callable[..., Any])

# These shorten the compilation and leave our loops as fast. They apply to our kernels alone.
COMPILER_OPTIONS: dict[str, Any] = {
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_prefer_vector_width": 512,  # fewer operations to unroll, where the processor has it
    "xla_cpu_use_fusion_emitters": False,  # JAX 0.10's older code generator takes half the time
}
# Optimized machine code takes longer to compile. It is worth that for the steps of a simulation or
# of Newton's method, and for arrays with more entries than this. Other kernels run only briefly.
LARGE = 10_000
PATIENCE = 2.0  # seconds of compiling, after which a terminal is told what the wait is for
NOTICE = "adjoint-ccd: compiling the model. Later calls will be fast."


def kernel(function: Function, runs_often: bool = False) -> Function:
    """Compile `function(model, *arrays, **options)`, once for each model and choice of options."""

    @wraps(function)
    def call(model: Any, *arrays: Any, **options: Any) -> Any:
        if model.kernels is None:
            return function(model, *arrays, **options)
        return model.kernels.run(function, runs_often, model, arrays, options)

    return call  # type: ignore[return-value]


def stepping_kernel(function: Function) -> Function:
    """A kernel that steps through time, or runs at each step of a solve, and so is optimized."""
    return kernel(function, runs_often=True)


class Kernels:
    """All that has been compiled from one model. It is freed together with the model."""

    def __init__(self) -> None:
        self._compiled: dict[tuple, Callable[..., Any]] = {}
        self._seconds, self._announced = 0.0, False

    def run(
        self, function: Callable, runs_often: bool, model: Any, arrays: tuple, options: dict
    ) -> Any:
        arguments = model.functions, model.numbers, *arrays
        optimized = runs_often or model.largest_array > LARGE or _has_large_array(arrays)
        if (key := (function, optimized, *options.items())) in self._compiled:
            return _call(self._compiled[key], arguments)

        # The model's numbers are arguments, so that `Problem.replace` can give it others.
        def with_model(functions: Any, numbers: Any, *arrays: Any) -> Any:
            # JAX's caches may keep this model, so it must not hold on to the compiled code.
            given = replace(model, functions=functions, numbers=numbers, kernels=None)
            return function(given, *arrays, **options)

        use_disk_cache()
        self._announce_a_long_wait()
        with_model.__name__, start = function.__name__, time.monotonic()
        level = {"xla_backend_optimization_level": int(optimized)}
        self._compiled[key] = jax.jit(with_model, compiler_options=_known_options() | level)
        results = _call(self._compiled[key], arguments)
        self._seconds += time.monotonic() - start
        return results

    def _announce_a_long_wait(self) -> None:
        if self._seconds > PATIENCE and not self._announced:
            self._announced = True
            with suppress(AttributeError, OSError, ValueError):  # the stream may be gone or closed
                if sys.stderr.isatty():
                    print(NOTICE, file=sys.stderr, flush=True)


def _has_large_array(arrays: tuple) -> bool:
    return any(getattr(array, "size", 1) > LARGE for array in jax.tree.leaves(arrays))


def _call(compiled: Callable[..., Any], arguments: tuple) -> Any:
    """The results in NumPy. If they are NaN because an outside model failed, raise its error."""
    with listening(Failures()) as failures:
        results = jax.tree.map(np.asarray, compiled(*arguments))
    if failures and any(np.isnan(array).any() for array in jax.tree.leaves(results)):
        raise failures[0]
    return results


@cache
def _known_options() -> dict[str, Any]:
    """XLA drops options from version to version, and refuses one that it does not know."""
    known = {}
    for name, value in COMPILER_OPTIONS.items():
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: ()).lower().compile({name: value})
            known[name] = value
    return known
