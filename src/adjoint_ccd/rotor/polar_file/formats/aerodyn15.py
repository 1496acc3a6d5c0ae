"""Reads the airfoil files of AeroDyn 15, in which a line `count NumAlf` announces each table."""

import re

from adjoint_ccd.rotor.polar_file import plain
from adjoint_ccd.rotor.polar_file.lines import Line
from adjoint_ccd.rotor.polar_file.table import Table

_COUNT = re.compile(r"\W*(\d{1,9})\W+numalf\b", re.IGNORECASE)


def read(lines: list[Line]) -> list[Table]:
    """A table for each count. Rows that were added without raising the count are read too."""
    counts = {x.number: found for x in lines if (found := _COUNT.match(x.text))}
    if not counts:
        return []
    tables = plain.read(lines, headings=counts)
    for table in tables:
        table.unit = "deg"
        for line in table.above:
            if line.number in counts and not line.is_comment:
                table.check_count(int(counts[line.number][1]), "NumAlf", exact=False)
    return tables
