"""Our own `jax.jit`, which makes the first call short.

Each program has options of its own and is kept on disk. While one compiles, the next is traced.
Under a user's jit or vmap a program is an ordinary jitted function. Otherwise its small results are
NumPy arrays.
"""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from operator import attrgetter
from threading import Timer
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.runtime import compiling
from adjoint_ccd.runtime.host import is_traced
from adjoint_ccd.runtime.interpreter import unhindered
from adjoint_ccd.runtime.packing import Packing

PATIENCE = 3.0  # seconds before a compilation is announced
NOTICE = "adjoint-ccd: compiling the model. Later calls will be fast."

# What the first program that is missing does, to start all those that will follow it.
_rehearsal: ContextVar[Callable[[], None] | None] = ContextVar("rehearsal", default=None)
_rehearsing = ContextVar("rehearsing", default=False)


class Build(NamedTuple):
    """A program for arguments of one structure and size."""

    code: Future
    given: Packing
    returned: Packing
    shapes: list  # of the results
    tree: Any  # and their structure


class Program:
    """A compiled function of pytrees of arrays.

    Attributes:
        calls_python: Some build of it does, so the same arguments may give other results.
    """

    def __init__(self, function: Callable[..., Any], options: compiling.Options) -> None:
        self._function, self._jitted, self._options = function, jax.jit(function), options
        self._builds: dict[Any, Build | None] = {}
        self.calls_python = False

    def __call__(self, *args: Any) -> Any:
        leaves, tree = jax.tree.flatten(args)
        if (is_traced(leaves) and not _rehearsing.get()) or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return self._jitted(*args)
        leaves = [leaf if hasattr(leaf, "dtype") else np.asarray(leaf) for leaf in leaves]
        key = tree, *map(attrgetter("shape", "dtype"), leaves)
        if not (build := self._builds.get(key) or self._missing(key)):
            return self._jitted(*args)
        if _rehearsing.get():
            return build.tree.unflatten(jax.pure_callback(_never, build.shapes))
        small, *large = build.code.result()(*build.given.pack(leaves, np))
        return build.tree.unflatten(build.returned.unpack(np.asarray(small), *large))

    def _missing(self, key: tuple) -> Build | None:
        if rehearse := _rehearsal.get():
            rehearse()
        if key not in self._builds:
            self._builds[key] = self._start(*key)
        return self._builds[key]

    def _start(self, tree: Any, *types: tuple) -> Build | None:
        """None if the function holds a value that a jit or vmap around it is tracing."""

        def flat(*packed: Any) -> list:
            results = self._function(*tree.unflatten(given.unpack(*packed)))
            results, shown = jax.tree.flatten(jax.tree.map(jnp.asarray, results))
            outputs[:] = [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in results], shown
            return Packing(results).pack(results, jnp)

        given = Packing([jax.ShapeDtypeStruct(*each) for each in types])
        outputs: list = []
        flat.__name__ = getattr(self._function, "__name__", "program")
        with _holding(_rehearsing, False), _holding(_rehearsal, None):
            traced = jax.jit(flat).trace(*given.types)
        if len(traced.jaxpr.in_avals) > len(given.types):
            self.calls_python = True
            return None
        code, calls_python = compiling.start(traced.lower(), self._options)
        self.calls_python |= calls_python
        return Build(code, given, Packing(outputs[0]), *outputs)


def planned(function: Callable[..., Any], plan: Callable[..., Any] | None = None) -> Callable:
    """`function`, whose programs compile side by side if any is missing.

    They are found by tracing `plan`, which is the function itself unless given.
    """

    def call(*args: Any) -> Any:
        def rehearse() -> None:
            _rehearsal.set(None)
            notices.append(Timer(PATIENCE, _announce))
            notices[0].start()
            # The real call meets any error again, and in its turn.
            with _holding(_rehearsing, True), suppress(Exception):
                unhindered(lambda: jax.eval_shape(partial(plan or function), *args))

        if _rehearsing.get() or _rehearsal.get():
            return function(*args)
        notices: list[Timer] = []
        token = _rehearsal.set(rehearse)
        try:
            return function(*args)
        finally:
            _rehearsal.reset(token)
            for notice in notices:
                notice.cancel()

    return call


@contextmanager
def _holding(variable: ContextVar, value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def _announce() -> None:
    with suppress(AttributeError, OSError, ValueError):  # there may be no stream, or a closed one
        if sys.stderr.isatty():
            print(NOTICE, file=sys.stderr, flush=True)


def _never() -> None:
    raise AssertionError("A rehearsal is only traced.")
