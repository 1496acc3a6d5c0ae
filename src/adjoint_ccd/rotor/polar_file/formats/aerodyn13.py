"""Reads the airfoil files of AeroDyn 13, which begin with their number of tables.

Several tables stand side by side, with one column of angles and a value for each table on every
line of parameters. AirfoilPrep writes them one after another instead.
"""

import re
from dataclasses import replace
from itertools import takewhile

from adjoint_ccd.errors import InputError
from adjoint_ccd.rotor.polar_file import conditions, plain
from adjoint_ccd.rotor.polar_file.lines import Line
from adjoint_ccd.rotor.polar_file.table import Table

_COUNT = re.compile(r"\W*(\d{1,9})\W+number of airfoil tables", re.IGNORECASE)


def read(lines: list[Line]) -> list[Table]:
    """A table for each Reynolds number or table ID."""
    signature = next(((x, found) for x in lines if (found := _COUNT.match(x.text))), None)
    if not signature:
        return []
    line, count = signature[0], 1 if signature[0].is_comment else int(signature[1][1])
    headings = {line.number}
    if count > 1 and any(x.leading_numbers() > 2 * count for x in lines):
        headings |= {x.number for x in takewhile(lambda x: x.leading_numbers() <= count, lines)}
    tables = plain.read(lines, headings)
    if count > 1 and len(tables) == 1 and not tables[0].header:
        width = tables[0].width
        each, rest = divmod(width - 1, count)
        if rest or each < 2:
            raise InputError(
                f"line {line.number} declares {count} airfoil tables, but it holds one. "
                "Restore the rest of the file, or correct the count."
            )
        tables = conditions.side_by_side(tables[0], [(0, i, i + 1) for i in range(1, width, each)])
    return [replace(table, unit="deg") for table in tables]
