"""The known formats of polar files.

Each module has a function `read`, which takes a file's lines and gives its tables, or none if the
format's signature is absent. To add a format, write such a module and list it in `FORMATS`.
"""

import re

from adjoint_ccd.errors import InputError
from adjoint_ccd.rotor.polar_file import plain
from adjoint_ccd.rotor.polar_file.lines import split_lines
from adjoint_ccd.rotor.polar_file.table import Table

from . import aerodyn13, aerodyn15, c81, hawc2, tecplot, uiuc, vspaero, xfoil, xplane

# The first that fits is taken. A title may name another program, so the strictest come first.
FORMATS = [xplane, tecplot, c81, vspaero, aerodyn15, aerodyn13, uiuc, xfoil, hawc2]

_NOT_READ = {
    "HTML": r"(?i)\A\s*<(!doctype html|html)",
    "XML": r"(?s)\A\s*<(\?xml|.*(</\w|/>))",
    "JSON": r'\A\s*(\{\s*["}]|\[\s*[\[{"])',
    "windIO (YAML)": r"(?m)^[ -]*(airfoils|polars): *(#.*)?\n+( *- +\w| +\w+:)",
    "YAML": r"(?mi)^[ -]*c_?l:\s*(\[|- +-?\d|-?[\d.]+\n[ -]*c_?d:)",
}


def read_tables(text: str) -> list[Table]:
    """Every polar in a file's text, in order. There is at least one."""
    for name, pattern in _NOT_READ.items():
        if re.search(pattern, text):
            raise InputError(
                f"it is {name}, a format that is not read. Export the columns alpha, cl and cd as "
                "CSV, or load them yourself and pass them to Polar."
            )
    lines = split_lines(text)
    for known in FORMATS:
        if tables := known.read(lines):
            return tables
    return plain.read(lines)
