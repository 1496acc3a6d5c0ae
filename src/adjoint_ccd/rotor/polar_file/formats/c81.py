"""Reads C81 files, which hold a grid over angle and Mach number for each coefficient.

A title ends in six counts of two digits: the Mach numbers and the angles of lift, drag and moment.
Each grid is a record of Mach numbers, then a record for each angle. Fields are seven characters
wide, and a record goes on in the next line after nine values.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from adjoint_ccd.errors import InputError
from adjoint_ccd.rotor.polar_file.lines import Line, is_numeric, to_number
from adjoint_ccd.rotor.polar_file.table import Table

_COUNTS = [re.compile(r"([ \d]\d)" * 6 + "$"), re.compile(r"[\s,]+(\d{1,3})" * 6 + "$")]
_FIELD, _PER_LINE = 7, 9
_HIGHEST_MACH = 30  # beyond re-entry, so larger numbers are angles or counts
_REMEDY = "Restore the file, or correct the six counts at the end of its title."


class _Grid(NamedTuple):
    mach: np.ndarray
    alpha: np.ndarray
    values: np.ndarray
    lines: list[int]

    def at(self, mach: float, alpha: np.ndarray) -> np.ndarray:
        """Linear between entries, as the format is meant to be used."""
        return np.interp(alpha, self.alpha, [np.interp(mach, self.mach, v) for v in self.values])


def read(lines: list[Line]) -> list[Table]:
    """A table for each Mach number of the lift that the drag covers."""
    tables = []
    for start, (title, below) in enumerate(pairwise(lines), start=1):
        if counts := _counts(title, below):
            rest = (line for line in lines[start:] if not line.is_comment)
            lift, drag = _grid(rest, "lift", *counts[:2]), _grid(rest, "drag", *counts[2:4])
            if (after := next(rest, None)) and not _is_mach_line(after, counts[4]):
                raise InputError(
                    f"its C81 drag table does not end at line {after.number}. {_REMEDY}"
                )
            covered = [m for m in lift.mach if drag.mach[0] <= m <= drag.mach[-1]]
            if not covered:
                raise InputError("its C81 lift and drag share no Mach number. Add one to both.")
            tables += [_table(lift, drag, mach) for mach in covered]
    return tables


def _counts(title: Line, below: Line) -> list[int] | None:
    if "." in title.text and all(map(is_numeric, title.cells)):
        return None  # the digits of a row
    for pattern in _COUNTS:
        if found := pattern.search(title.text[-40:]):
            counts = [int(count) for count in found.groups()]
            if min(counts[:4]) > 0 and _is_mach_line(below, counts[0]):
                return counts
    return None


def _is_mach_line(line: Line, count: int) -> bool:
    mach = _numbers(line)
    ascending = all(0 <= low < high < _HIGHEST_MACH for low, high in pairwise(mach))
    return len(mach) in (count, min(count, _PER_LINE)) and ascending


def _numbers(line: Line) -> list[float]:
    """The line's values, by their fields where they run together. Empty if it holds other text."""
    fields = [line.text[i : i + _FIELD].strip() for i in range(0, len(line.text), _FIELD)]
    for cells in (line.cells, fields):
        values = [to_number(cell) for cell in cells if cell]
        if None not in values:
            return [value for value in values if value is not None]
    return []


def _record(lines: Iterator[Line], name: str, size: int) -> tuple[int, list[float]]:
    values: list[float] = []
    for line in lines:
        values += (more := _numbers(line))
        if not more or len(values) > size or not np.isfinite(more).all():
            raise InputError(
                f"line {line.number} does not fit its C81 {name} table, where a record of {size} "
                f"numbers is due. {_REMEDY}"
            )
        if len(values) == size:
            return line.number, values
    raise InputError(f"it ends within its C81 {name} table. {_REMEDY}")


def _grid(lines: Iterator[Line], name: str, machs: int, angles: int) -> _Grid:
    mach = np.array(_record(lines, name, machs)[1])
    records = [_record(lines, name, machs + 1) for _ in range(angles)]
    table = np.array([values for _, values in records])
    if (np.diff(mach) <= 0).any() or (np.diff(table[:, 0]) <= 0).any():
        raise InputError(
            f"the angles and Mach numbers of its C81 {name} table, which ends on line "
            f"{records[-1][0]}, must ascend. Sort them, and delete any that repeat."
        )
    return _Grid(mach, table[:, 0], table[:, 1:], [number for number, _ in records])


def _table(lift: _Grid, drag: _Grid, mach: float) -> Table:
    """A row at each angle of either grid, as far as both reach."""
    low, high = max(lift.alpha[0], drag.alpha[0]), min(lift.alpha[-1], drag.alpha[-1])
    if low > high:
        raise InputError("its C81 lift and drag share no angles. Extend one of the two tables.")
    alpha = np.unique(np.clip(np.concatenate([lift.alpha, drag.alpha]), low, high))
    numbers = np.take(lift.lines, np.searchsorted(lift.alpha, alpha))
    rows = zip(numbers, alpha, lift.at(mach, alpha), drag.at(mach, alpha), strict=True)
    lines = [Line(number, "", [str(value) for value in values]) for number, *values in rows]
    return Table(lines, conditions={"Mach": mach}, unit="deg")
