"""Reads the .afl files of X-Plane's Airfoil Maker.

The file begins with "I" or "A" and its version. Later versions then give the section's shape and
the number of tables. Each table has a line of parameters, of which the first is the Reynolds number
in millions, then the header "alpha cl cd cm:" and the rows.
"""

import re
from itertools import pairwise

from adjoint_ccd.errors import InputError
from adjoint_ccd.rotor.polar_file import plain
from adjoint_ccd.rotor.polar_file.lines import Line, to_number
from adjoint_ccd.rotor.polar_file.table import Table

_VERSION = re.compile(r"\s*\d{3,4}\s+version\b", re.IGNORECASE)
_COLUMNS = 4


def read(lines: list[Line]) -> list[Table]:
    """A table for each Reynolds number."""
    lines = [line for line in lines if not line.is_comment]
    if not any(a.text.strip() in ("I", "A") and _VERSION.match(b.text) for a, b in pairwise(lines)):
        return []
    starts = [i for i, line in enumerate(lines) if i > 1 and line.cell(0).lower() == "alpha"]
    if not starts:
        raise InputError(
            'it is an X-Plane file with no line "alpha cl cd cm:". Choose an .afl file.'
        )
    above = (lines[i - 1] for i in starts[1:])
    parameters = {line.number for line in above if line.leading_numbers() != _COLUMNS}
    tables = plain.read(lines, {line.number for line in lines[: starts[0]]} | parameters)
    for table in tables:
        table.unit = "deg"
        if len(table.above) > 1 and (millions := to_number(table.above[-2].cell(0))):
            table.conditions = {"Re": millions * 1e6}
    count = lines[starts[0] - 2]
    if count.text.strip().isdecimal() and float(count.text) > len(starts):
        raise InputError(
            f"line {count.number} declares {count.text.strip()} tables, but it holds "
            f"{len(starts)}. Restore the rest of the file, or correct that count."
        )
    return tables
