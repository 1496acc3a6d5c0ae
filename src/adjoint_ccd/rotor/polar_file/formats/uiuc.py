"""Reads the drag files of the UIUC low-speed airfoil tests, which count the rows of each run."""

import re

from adjoint_ccd.rotor.polar_file import plain
from adjoint_ccd.rotor.polar_file.lines import Line
from adjoint_ccd.rotor.polar_file.table import Table

_HEADING = re.compile(r"average\s+reynolds\s+#|number\s+of\s+angles\s+of\s+attack:", re.IGNORECASE)
_COUNT = re.compile(r"angles\s+of\s+attack:\s*(\d{1,9})\b", re.IGNORECASE)


def read(lines: list[Line]) -> list[Table]:
    """A table for each run."""
    headings = {line.number for line in lines if _HEADING.search(line.text)}
    if not headings:
        return []
    tables = plain.read(lines, headings)
    for table in tables:
        text = "\n".join(line.text for line in table.above)
        table.unit = "deg" if "average reynolds" in text.lower() else None
        if counts := _COUNT.findall(text):
            table.check_count(int(counts[-1]), "its number of angles of attack", exact=True)
    return tables
