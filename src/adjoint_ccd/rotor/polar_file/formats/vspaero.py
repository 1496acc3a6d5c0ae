"""Reads the .polar files of VSPAERO, which hold a sweep for each sideslip, Mach number and Re.

The drag is CDtot, the sum of CDo and CDi. The lift is CL, or CLtot in later versions.
"""

from dataclasses import replace

from adjoint_ccd.rotor.polar_file import conditions, plain
from adjoint_ccd.rotor.polar_file.lines import Line
from adjoint_ccd.rotor.polar_file.table import Table

_SIGNATURE = {"beta", "mach", "aoa", "cdtot"}
_CONDITIONS = {"beta": ("Beta", 1.0), "mach": ("Mach", 1.0), "re/1e6": ("Re", 1e6)}


def read(lines: list[Line]) -> list[Table]:
    """A table for each combination of the three conditions."""
    if not any(_SIGNATURE.issubset(map(str.lower, line.cells)) for line in lines):
        return []
    polars = []
    for table in plain.find_tables(lines):
        names = [name.lower() for name in table.header.names] if table.header else []
        if table.width != len(names) + 1:  # some versions write a last column without a name
            table.check_width()
        parts = [replace(table, unit="deg")]
        for name, (label, scale) in _CONDITIONS.items():
            if name in names:
                i = names.index(name)
                parts = [x for p in parts for x in conditions.split_by_column(p, label, i, scale)]
        polars += parts
    return polars
