"""Learn which problems a function of the design simulates, and at which designs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from adjoint_ccd.runtime.design import shown
from adjoint_ccd.runtime.host import is_traced

Note = tuple[Any, Any]  # a problem and its design
_notes: ContextVar[list[Note] | None] = ContextVar("notes", default=None)


@contextmanager
def watching() -> Iterator[list[Note]]:
    """A list of the simulations in this block and thread, except those under jit or vmap."""
    notes: list[Note] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


def evaluation() -> object | None:
    """What stands for the block of `watching` that this is called in, if there is one."""
    return _notes.get()


def noting(problem: Any, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def call(d: Any) -> Any:
        if (notes := _notes.get()) is not None and not is_traced(d):
            notes.append((problem, shown(d)))
        return function(d)

    return call
