"""Reads an airfoil polar from the files that airfoil and rotor programs write.

The text is cut into `lines`. The first of the `formats` that finds its signature there gives the
file's tables, each as a `table.Table`; `plain` reads any other file. One table is chosen, and
`values` checks its numbers and makes the `Polar`.
"""

import os
from collections import Counter
from numbers import Integral

from adjoint_ccd.errors import InputError
from adjoint_ccd.rotor.polar import Polar
from adjoint_ccd.rotor.polar_file.formats import read_tables
from adjoint_ccd.rotor.polar_file.table import Table
from adjoint_ccd.rotor.polar_file.values import to_polar
from adjoint_ccd.text import read_text

_LISTED = 60  # tables that a message lists


def read_polar(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    table: int | None = None,
    duplicates: str | None = None,
) -> Polar:
    """The polar in a plain table, or in the file of an airfoil or rotor program.

    The format is recognised by content: XFOIL, XFLR5, airfoiltools, AeroDyn, QBlade, CCBlade,
    HAWC2, C81, OpenFOAM lists, Tecplot, X-Plane, VSPAERO and the UIUC wind-tunnel tests. Numbers
    that cannot be an airfoil's are refused. The rows come back sorted, each angle once, in radians.

    An option is needed only where the file is ambiguous, and the error then names it:

    unit: "deg" or "rad", the unit of the file's angles.
    table: which of several tables to read, counting from 1.
    duplicates: "first", "last" or "mean", for an angle that has two different values.
    """
    if unit not in (None, "deg", "rad"):
        raise InputError(f'A polar\'s unit must be "deg" or "rad", got {unit!r}.')
    if duplicates not in (None, "first", "last", "mean"):
        raise InputError(f'duplicates must be "first", "last" or "mean", got {duplicates!r}.')
    if table is not None and (isinstance(table, bool) or not isinstance(table, Integral)):
        raise InputError(f"table must be a whole number, counting from 1, got {table!r}.")
    text = read_text(path)
    try:
        return to_polar(_choose(read_tables(text), table), unit, duplicates)
    except InputError as error:
        raise InputError(f"Polar file {path}: {error}") from None


def _choose(tables: list[Table], number: int | None) -> Table:
    if number is None and len(tables) == 1:
        return tables[0]
    if number is not None and 1 <= number <= len(tables):
        return tables[number - 1]
    uses = Counter(table.label for table in tables)
    labels = [t.label if uses[t.label] == 1 else f"{t.label}, {t.place}" for t in tables[:_LISTED]]
    listing = "; ".join(f"{i}: {label}" for i, label in enumerate(labels, start=1))
    listing += "; ..." * (len(tables) > _LISTED)
    holds = f"it holds {len(tables)} table{'s' * (len(tables) > 1)} ({listing})"
    absent = "" if number is None else f"there is no table {number}: "
    raise InputError(f"{absent}{holds}. Choose one with the option table, as in table=1.")
