"""Reads an airfoil polar from the files that airfoil and rotor programs write."""

import os
import re
from itertools import groupby
from numbers import Integral

import numpy as np

from adjoint_ccd.errors import InputError
from adjoint_ccd.rotor.polar import Polar
from adjoint_ccd.rotor.polar_file_c81 import c81_tables
from adjoint_ccd.rotor.polar_file_lines import split_lines
from adjoint_ccd.rotor.polar_file_tables import Row, Table, find_tables
from adjoint_ccd.rotor.polar_file_values import check_values, evident_unit
from adjoint_ccd.text import read_text

_LISTED = 60  # tables that a message lists
_NOT_READ = {
    "HTML": r"(?i)\A\s*<(!doctype html|html)",
    "XML": r"(?s)\A\s*<(\?xml|.*(</\w|/>))",
    "JSON": r'\A\s*(\{\s*["}]|\[\s*[\[{"])',
    "windIO (YAML)": r"(?m)^[ -]*(airfoils|polars): *(#.*)?\n+( *- +\w| +\w+:)",
    "YAML": r"(?mi)^[ -]*c_?l:\s*(\[|- +-?\d|-?[\d.]+\n[ -]*c_?d:)",
}


def read_polar(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    table: int | None = None,
    duplicates: str | None = None,
) -> Polar:
    """The polar in a plain table, or in the file of an airfoil or rotor program.

    The format is recognised by content: XFOIL, XFLR5, airfoiltools, AeroDyn, QBlade, CCBlade,
    HAWC2, C81, OpenFOAM lists and the UIUC wind-tunnel tests. Numbers that cannot be an airfoil's
    are refused. The rows come back sorted, each angle once, in radians.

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
        chosen = _choose(_tables(text), table)
        rows = chosen.rows()
        unit = unit or _unit(chosen.unit, rows)
        check_values(rows, unit)  # first: wrong columns also repeat angles and hide the unit
        alpha, cl, cd = _one_row_per_angle(rows, duplicates).T
        if unit is None:
            raise InputError(
                f"its angles, {alpha[0]:g} to {alpha[-1]:g}, could be degrees or radians, and the "
                "lift slope does not tell. If its columns are alpha, cl and cd, set the option "
                'unit to "deg" or "rad".'
            )
        return Polar(np.radians(alpha) if unit == "deg" else alpha, cl, cd)
    except InputError as error:
        raise InputError(f"Polar file {path}: {error}") from None


def _tables(text: str) -> list[Table]:
    for name, pattern in _NOT_READ.items():
        if re.search(pattern, text):
            raise InputError(
                f"it is {name}, a format that is not read. Export the columns alpha, cl and cd as "
                "CSV, or load them yourself and pass them to Polar."
            )
    lines = split_lines(text)
    return c81_tables(lines) or find_tables(lines)


def _unit(stated: str | None, rows: list[Row]) -> str | None:
    evident = evident_unit(rows)
    if stated and evident and stated != evident:
        raise InputError(
            f"it gives its angles in {stated}, but their range or the lift slope shows {evident}. "
            'Check the columns, then set the option unit to "deg" or "rad".'
        )
    return stated or evident


def _choose(tables: list[Table], number: int | None) -> Table:
    if number is None and len(tables) == 1:
        return tables[0]
    if number is not None and 1 <= number <= len(tables):
        return tables[number - 1]
    listing = "; ".join(f"{i}: {t.label}" for i, t in enumerate(tables[:_LISTED], start=1))
    listing += "; ..." * (len(tables) > _LISTED)
    holds = f"it holds {len(tables)} table{'s' * (len(tables) > 1)} ({listing})"
    absent = "" if number is None else f"there is no table {number}: "
    raise InputError(f"{absent}{holds}. Choose one with the option table, as in table=1.")


def _one_row_per_angle(rows: list[Row], duplicates: str | None) -> np.ndarray:
    kept = []
    for alpha, group in groupby(sorted(rows, key=lambda row: row.alpha), lambda row: row.alpha):
        same = list(group)
        other = next((row for row in same if row[:3] != same[0][:3]), None)
        if other and duplicates is None:
            raise InputError(
                f"the angle {alpha:g} has two different values: cl {same[0].cl}, cd {same[0].cd} "
                f"on line {same[0].line} and cl {other.cl}, cd {other.cd} on line {other.line}. "
                'Delete one, or set the option duplicates to "first", "last" or "mean".'
            )
        if other and duplicates == "mean":
            kept.append((alpha, *np.mean([row[1:3] for row in same], axis=0)))
        else:
            kept.append(same[-1 if duplicates == "last" else 0][:3])
    if len(kept) < 2:
        raise InputError(
            f"it has only one angle (line {rows[0].line}). A polar needs a sweep of angles."
        )
    return np.array(kept) + 0.0  # turns -0.0 into 0.0
