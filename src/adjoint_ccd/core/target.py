"""The target (x*, u*, w*) as users give it: each entry is a number, a function of d, or `Free`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from adjoint_ccd.arrays import as_array, copy_attributes, require_finite
from adjoint_ccd.errors import InputError


@dataclass(frozen=True)
class Free:
    """A target entry that is solved for, starting from `guess` (a number or a function of d).

    A vector of guesses stands for that many entries.
    """

    guess: Any = 0.0

    def __post_init__(self) -> None:
        copy_attributes(self)


class TargetEntries:
    """The entries of x_target, u_target and w_target, joined into one vector.

    Attributes:
        sizes: The numbers n, m and k of states, controls and outside inputs.
        free: The places of the entries that are solved for.
        numbers: Each entry or its guess, and zero where a function gives that.
        functions: Each function of d, with the places of the entries that it gives.
        rows: For "u" and "w", the number of rows if it was given in several that differ.
    """

    def __init__(self, x_target: Any, u_target: Any, w_target: Any) -> None:
        x, u = _entries("x_target", x_target, least=1), _entries("u_target", u_target, least=0)
        w = [] if w_target is None else _entries("w_target", w_target, least=1)
        self.sizes, entries = (len(x), len(u), len(w)), x + u + w
        rows = {"u": _rows("u_target", u_target), "w": _rows("w_target", w_target)}
        self.rows = {symbol: count for symbol, count in rows.items() if count > 1}
        self.free = np.flatnonzero([isinstance(entry, Free) for entry in entries])
        if (excess := len(self.free) - len(x)) > 0:
            raise InputError(
                f"Too many unknowns: the target has {len(self.free)} Free entries, but there are "
                f"only {len(x)} equations. Give a number for {excess} or more."
            )
        self.numbers = np.zeros(len(entries))
        functions: dict[int, tuple[Callable, list[int]]] = {}
        for i, entry in enumerate(entries):
            value = entry.guess if isinstance(entry, Free) else entry
            if callable(value):
                functions.setdefault(id(value), (value, []))[1].append(i)
            else:
                self.numbers[i] = value if isinstance(value, float) else self.as_entry(i, value)
        self.functions = list(functions.values())
        for i in np.flatnonzero(~np.isfinite(self.numbers)).tolist():
            require_finite(self.name(i), self.numbers[i])

    def name(self, i: Any) -> str:
        """Such as u_target[0]."""
        n, m, _ = self.sizes
        symbol, first = ("x", 0) if i < n else ("u", n) if i < n + m else ("w", n + m)
        return f"{symbol}_target[{i - first}]"

    def as_entry(self, i: int, value: Any) -> Any:
        array = as_array(self.name(i), value)
        if array.size != 1:
            raise InputError(
                f"{self.name(i)} must be one number, got shape {array.shape}. A target is one "
                "vector, which all cases share."
            )
        return array.reshape(())


def _entries(name: str, target: Any, least: int) -> list:
    if getattr(target, "ndim", None) == 2:  # A loop over a data frame would give its headings.
        target = np.asanyarray(target)
    if isinstance(target, Free) or getattr(target, "ndim", None) == 0 or np.isscalar(target):
        target = [target]
    is_list = hasattr(target, "__len__")
    entries = [each for entry in target for each in _one_by_one(name, entry)] if is_list else []
    if not is_list or len(entries) < least:
        raise InputError(
            f"{name} must be a list of {'one or more ' * least}entries, each a number, a "
            f"ccd.Free(guess) or a function of d; got {target!r}."
        )
    return entries


def _rows(name: str, target: Any) -> int:
    """How many rows it has, or 0 if it has none or they are all the same."""
    if isinstance(target, list | tuple) and len(target) == 1 and isinstance(target[0], Free):
        target = target[0]
    try:
        table = as_array(name, target.guess if isinstance(target, Free) else target)
    except InputError:  # it has functions or free entries, which cannot stand in rows
        return 0
    return len(table) if table.ndim > 1 and (table != table[:1]).any() else 0


def _one_by_one(name: str, entry: Any) -> list:
    if isinstance(entry, Free) and not callable(entry.guess) and np.iterable(entry.guess):
        return list(map(Free, as_array(f"The guess in {name}", entry.guess).ravel().tolist()))
    return [entry]
