"""Compile our own programs with options that suit each, and leave the process as it is."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

LOOP = {"xla_cpu_use_fusion_emitters": False}  # the older emitters compile in half the time
ONCE = LOOP | {"xla_backend_optimization_level": 0}  # for a program that runs for a moment


def compiled(function: Callable, options: dict[str, Any]) -> Callable:
    """`jax.jit(function)`, for concrete arguments, with those options that this JAX has."""
    return jax.jit(function, compiler_options=dict(filter(_is_known, options.items())))


@cache
def _is_known(option: tuple[str, Any]) -> bool:
    try:
        jax.jit(lambda: (), compiler_options=dict([option])).lower().compile()
    except Exception:
        return False
    return True
