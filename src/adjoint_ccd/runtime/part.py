"""Objects whose numbers enter their programs as arguments, so that new numbers compile nothing."""

from collections.abc import Callable, Hashable
from functools import cached_property, wraps
from typing import Any, ClassVar, Self

import numpy as np

from adjoint_ccd.runtime.compiling import Options
from adjoint_ccd.runtime.program import Program


class Part:
    """A part of a problem. Its attributes stay as they were made.

    Attributes:
        NUMBERS: The names of those that hold pytrees of numbers. All others are its structure.
        plant: Has the dict `programs`. Parts of one plant and one structure share theirs.
    """

    NUMBERS: ClassVar[tuple[str, ...]] = ()
    plant: Any

    @cached_property
    def _numbers(self) -> dict[str, Any]:
        parts = {name: part._numbers for name, part in vars(self).items() if isinstance(part, Part)}
        return parts | {name: getattr(self, name) for name in self.NUMBERS}

    @cached_property
    def _structure(self) -> str:
        names = sorted(vars(self).keys() - {*self.NUMBERS, "_numbers", "_structure"})
        return f"{type(self).__name__}{[_described(vars(self)[name]) for name in names]}"

    def _with(self, numbers: dict[str, Any]) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _numbers=numbers)
        for name, value in numbers.items():
            vars(twin)[name] = value if name in self.NUMBERS else vars(self)[name]._with(value)
        return twin


def program(options: Options, static: int = 0) -> Callable[[Callable], Callable]:
    """Compile a function of a `Part`, then of `static` hashable values, and then of arrays."""

    def decorate(method: Callable) -> Callable:
        @wraps(method)
        def call(part: Part, *args: Any) -> Any:
            fixed, programs = args[:static], part.plant.programs
            if (key := (method, part._structure, *fixed)) not in programs:

                def bound(numbers: dict[str, Any], *arrays: Any) -> Any:
                    return method(part._with(numbers), *fixed, *arrays)

                bound.__name__ = method.__name__
                programs.setdefault(key, Program(bound, options))
            return programs[key](part._numbers, *args[static:])

        return call

    return decorate


def _described(value: Any) -> Hashable:
    """Plain data by value, and all else by its address, which the program keeps from reuse."""
    if isinstance(value, Part):
        return value._structure
    if type(value) in (dict, list, tuple):
        return tuple(map(_described, value.items() if isinstance(value, dict) else value))
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    return repr(value) if isinstance(value, int | str | None) else id(value)
