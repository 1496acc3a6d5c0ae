"""A `map` that uses all cores, for blocks of runs. Compiled code runs without Python's lock."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

# Each thread holds a block in memory, and they take turns at the Python between the kernels.
MOST_THREADS = 8


def map_on_threads(function: Callable[[Any], Any], items: Iterable) -> list:
    """The results in order, or the first error in order. So they do not depend on the threads."""

    def in_float64(item: Any) -> Any:
        with jax.enable_x64(True):  # A user may have turned it on for the calling thread alone.
            return function(item)

    items = list(items)
    results = list(map(function, items[:1]))  # The first one compiles, for all threads.
    if (threads := min(len(items) - 1, _cores(), MOST_THREADS)) < 2:
        return results + list(map(function, items[1:]))
    with ThreadPoolExecutor(threads) as pool:
        return results + list(pool.map(in_float64, items[1:]))


def _cores() -> int:
    """How many this process may use. Only Linux can tell that from how many there are."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
