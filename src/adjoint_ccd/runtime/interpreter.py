"""Keep two habits of CPython from slowing JAX's tracing, by about a tenth each."""

import gc
from collections.abc import Callable
from typing import Any


def unhindered(function: Callable[[], Any]) -> Any:
    """`function()`, with no search for garbage meanwhile. Tracing leaves little of it."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        return _with_room(function)
    finally:
        if enabled:
            gc.enable()


def _with_room(function: Callable[[], Any]) -> Any:
    return function()


# Frames live in blocks of 16 kB, and each call across the end of one asks the system for memory and
# gives it back. A frame this large gets a block of 2 MB, in whose other half all deeper ones fit.
_with_room.__code__ = _with_room.__code__.replace(co_stacksize=2**17)
