"""Finds the tables of angle, lift and drag among the lines of a polar file.

Nearly every format is rows of numbers under some text, and the text may name the columns. Without
names, the first three columns are the angle, the lift and the drag.
"""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from adjoint_ccd.errors import InputError
from adjoint_ccd.rotor import polar_file_notes as notes
from adjoint_ccd.rotor.polar_file_lines import (
    QUANTITIES,
    Line,
    column_names,
    column_roles,
    is_numeric,
    roles_of,
    to_number,
)

_NEW_CONDITION = re.compile(r"\b(re|reynolds|mach|table)(\b|\d)", re.IGNORECASE)
# Names that are not ours but agree with the usual order, such as "CL_exp CD_exp" or "ca cw".
_LIFT_THEN_DRAG = re.compile(r"(c_?)?l\S* (c_?)?d|c_?a\S* c_?w|c_?[yz]\S* c_?x", re.IGNORECASE)
_EXPECTED = "Expected rows of angle of attack, lift coefficient and drag coefficient."


class Row(NamedTuple):
    alpha: float
    cl: float
    cd: float
    line: int


class Table(NamedTuple):
    """One polar of a file. Its rows are read on demand, so a damaged table spoils no other."""

    label: str
    unit: str | None
    rows: Callable[[], list[Row]]


@dataclass
class _Block:
    """Rows, the text above them, and the columns of their angle, lift and drag."""

    above: list[Line]
    header: Line | None
    columns: tuple[int, ...]
    promise: notes.Promise | None
    conditions: dict[str, float]
    lines: list[Line] = field(default_factory=list)
    place: str = ""

    @property
    def width(self) -> int:
        """The number of cells that most rows have."""
        return Counter(len(line.cells) for line in self.lines).most_common(1)[0][0]

    def rows(self) -> list[Row]:
        """The values, in the file's order. A row that lacks one is an error, never skipped."""
        usual = self.width
        length = min(len(line.text) for line in self.lines if len(line.cells) == usual)
        return [self._row(line, usual, length) for line in self.lines]

    def _row(self, line: Line, usual: int, length: int) -> Row:
        cells = line.cells
        if line.separator == " " and len(cells) < usual and "*" not in line.text:
            aligned = len(line.text) >= length and "    " in line.text.strip()
            if "\t" in line.text:
                cells = [cell.strip() for cell in line.text.split("\t")]
            elif aligned or 2 < max(self.columns) < len(cells):
                raise InputError(f"line {line.number} has a gap. Fill it in or delete the row.")
        values = []
        for quantity, column in zip(QUANTITIES.values(), self.columns, strict=True):
            cell = cells[column] if column < len(cells) else ""
            value = to_number(cell)
            if value is None or not math.isfinite(value):
                found = f"has {cell[:30]!r} for" if cell else "lacks"
                raise InputError(
                    f"line {line.number} {found} the {quantity} (column {column + 1}). "
                    "Put a number there or delete the row."
                )
            values.append(value)
        return Row(values[0], values[1], values[2], line.number)


def find_tables(lines: list[Line]) -> list[Table]:
    """Every table among the lines, in order. There is at least one."""
    blocks: list[_Block] = []
    for block in _blocks(lines):
        if blocks and _continues(blocks[-1], block):
            blocks[-1].lines += block.lines
        elif blocks and (block.header or block.promise) and _is_title(blocks[-1]):
            blocks[-1] = block
        else:
            blocks.append(block)
    count = notes.table_count(blocks[0].above) if len(blocks) == 1 else None
    tables = []
    for block in blocks:
        _check_names(block)
        _check_width(block)
        if block.promise:
            block.promise.check(block.lines)
        for part in (part for side in _side_by_side(block, count) for part in _by_condition(side)):
            said = [f"{name} {value:g}" for name, value in part.conditions.items()]
            if len(blocks) > 1 or not said:
                said.append(
                    part.place or f"lines {part.lines[0].number} to {part.lines[-1].number}"
                )
            unit = notes.stated_unit(part.above, part.header, part.columns[0])
            tables.append(Table(", ".join(said), unit, part.rows))
    return tables


def _blocks(lines: list[Line]) -> list[_Block]:
    """Runs of rows with no text between them."""
    blocks: list[_Block] = []
    above: list[Line] = []
    header: Line | None = None
    columns: tuple[int, ...] = (0, 1, 2)
    expecting = has_headings = False
    for line in lines:
        if not line.is_comment and not header and not expecting:
            start = next((i for i, cell in enumerate(line.cells) if cell), 0)
            columns = (start, start + 1, start + 2)  # a sheet may begin with empty columns
        may_head = columns == (0, 1, 2) and (has_headings or not (blocks and expecting))
        if may_head and notes.heading(line):
            expecting = has_headings = True
        elif _is_row(line, columns, expecting):
            if above or not blocks or _starts_again(blocks[-1], line):
                said = notes.promise(above), notes.conditions(above)
                blocks.append(_Block(above, header, columns, *said))
            block = blocks[-1]
            block.lines.append(line)
            above, expecting = [], not (block.promise and block.promise.rows == len(block.lines))
            continue
        elif roles := column_roles(line):
            header, expecting = line, True
            columns = tuple(roles.get(role, [i])[0] for i, role in enumerate(QUANTITIES))
        elif not line.is_comment and not (header and above and above[-1] is header):
            expecting = False
        above.append(line)
    if blocks:
        return blocks
    if header or notes.promise(lines) or notes.table_count(lines) is not None:
        raise InputError(
            "it has a header but no rows. XFOIL and XFLR5 write such a file when no angle "
            "converged: run the polar again, with more iterations or smaller steps."
        )
    raise InputError(f"{'it holds no table' if lines else 'it is empty'}. {_EXPECTED}")


def _starts_again(block: _Block, line: Line) -> bool:
    """Whether the line comes after a blank one and has the block's first angle."""
    angle = slice(block.columns[0], block.columns[0] + 1)
    parted = line.number > block.lines[-1].number + 1
    return parted and line.cells[angle] == block.lines[0].cells[angle]


def _is_title(block: _Block) -> bool:
    """Whether its few rows are rather a date, or other numbers in the text above a header."""
    widths = {len(line.cells) for line in block.lines}
    return not block.header and not block.promise and len(widths) == len(block.lines)


def _is_row(line: Line, columns: tuple[int, ...], expecting: bool) -> bool:
    """A damaged row counts too, so that it is reported. Above a table, it must be a clear case."""
    if line.is_comment:
        return False
    cells = [re.sub(r"^[^\w.,]*([.,]?\d[\d.,]*)\W*$", r"\1", cell) for cell in line.cells]  # "(2)"
    used = [cells[i] if i < len(cells) else "" for i in columns]
    numbers = sum(to_number(cell) is not None for cell in used)
    if all(is_numeric(cell) for cell in cells):
        return numbers >= 1 if expecting else numbers >= 2 and len(cells) >= 3
    if expecting:
        return numbers >= 2
    words = [cell for cell in cells if not is_numeric(cell)]
    fractions = sum(bool(re.search(r"\d[.,]\d\d", cell)) for cell in used if is_numeric(cell))
    return (numbers == 3 and line.separator != " ") or (fractions >= 2 and len(words) == 1)


def _continues(first: _Block, block: _Block) -> bool:
    """Whether only a remark or a repeated header parts the two, and their angles fit together."""
    if block.promise or block.columns != first.columns:
        return False
    if not block.conditions.items() <= first.conditions.items():
        return False
    seen = {line.text.strip() for line in first.above}
    for line in block.above:
        remark = line.is_comment and (block.conditions or not _NEW_CONDITION.search(line.text))
        if not remark and line.text.strip() not in seen:
            return False
    known = {row.alpha: row[1:3] for row in first.rows()}
    # Two sweeps share the angle they start from; two polars differ at many.
    return sum(known.get(row.alpha, row[1:3]) != row[1:3] for row in block.rows()) <= 1


def _check_names(block: _Block) -> None:
    """Refuses a line that names the columns, but not as an angle, a lift and a drag."""
    line = block.header or (block.above[-1] if block.above else None)
    if line is None:
        return
    names = column_names(line)
    roles = roles_of(names)
    if not block.header:
        one_each = len(names) == block.width and not any(map(is_numeric, names))
        if line.separator == " " or line.is_comment:  # it may as well be a title
            names_angle = "alpha" in roles and names[roles["alpha"][0]].lower() != "a"
            if not names_angle or not (one_each or len(names) == 1):
                return
            if roles["alpha"] == [0] and _LIFT_THEN_DRAG.match(" ".join(names[1:])):
                return
        elif not one_each:
            return
    if missing := [name for role, name in QUANTITIES.items() if role not in roles]:
        remedy = "Call the three columns alpha, cl and cd."
        if missing == ["drag"]:
            remedy += " A UIUC lift file (.lft) holds no drag: read its drag file (.drg)."
        raise InputError(
            f"{_header(line)} names no column for the {' or '.join(missing)}. {remedy}"
        )


def _check_width(block: _Block) -> None:
    """With more or fewer names than columns, only the first three can be trusted to line up.

    XFLR5, AeroDyn and the UIUC tests all write such headers.
    """
    if block.header is None:
        return
    names = column_names(block.header)
    roles = roles_of(names)
    if all(column < 3 for role in QUANTITIES for column in roles[role]):
        return
    padded = {len(line.cells) + line.padding for line in block.lines}
    if len(names) != block.width and padded != {len(names) + block.header.padding}:
        raise InputError(
            f"{_header(block.header)} has {len(names)} names, but the rows have {block.width} "
            "columns. Give each column one name without blanks."
        )


def _header(line: Line) -> str:
    return f"the header on line {line.number} ({line.text.strip()[:60]!r})"


def _side_by_side(block: _Block, declared: int | None) -> list[_Block]:
    """QBlade and AeroDyn 13 put the tables of several Reynolds numbers next to each other."""
    if block.header:
        roles = column_roles(block.header)
        if len(roles["cl"]) != len(roles["cd"]):
            raise InputError(
                f"{_header(block.header)} names {len(roles['cl'])} lift and "
                f"{len(roles['cd'])} drag columns. Rename those that are not to be used."
            )
        angles = roles["alpha"]
        angles = angles if len(angles) == len(roles["cl"]) else angles[:1] * len(roles["cl"])
        groups = list(zip(angles, roles["cl"], roles["cd"], strict=True))
    elif declared and declared > 1:
        each, rest = divmod(block.width - 1, declared)
        if rest or each < 2:
            raise InputError(
                f"it declares {declared} airfoil tables but holds one. "
                "Restore the rest of the file, or correct the count."
            )
        groups = [(0, lift, lift + 1) for lift in range(1, block.width, each)]
    else:
        return [block]
    if len(groups) == 1:
        return [block]
    return [
        replace(block, columns=group, conditions=said, place=f"lift in column {group[1] + 1}")
        for group, said in zip(groups, notes.listed(block.above, len(groups)), strict=True)
    ]


def _by_condition(block: _Block) -> list[_Block]:
    """Columns of Reynolds number, Mach number or flap angle part the rows into tables."""
    parts = [block]
    names = column_names(block.header) if block.header else []
    for role, columns in roles_of(names).items():
        if role == "flap" or (role not in QUANTITIES and len(columns) == 1):
            for column in columns:
                name = names[column] if role == "flap" else role
                parts = [piece for part in parts for piece in _parted(part, name, column)]
    return parts


def _parted(block: _Block, name: str, column: int) -> list[_Block]:
    """A value that changes with every angle, or only drifts during a sweep, parts nothing."""
    groups: dict[float, list[Line]] = {}
    for line in block.lines:
        value = to_number("".join(line.cells[column : column + 1]))
        if value is None:
            return [block]
        groups.setdefault(value, []).append(line)
    angles = {"".join(line.cells[block.columns[0] :][:1]) for line in block.lines}
    repeats = len(angles) < len(block.lines) and 2 * len(groups) <= len(block.lines)
    distinct = max(groups) > 1.1 * min(groups) and min(map(len, groups.values())) > 1
    if len(groups) > 1 and not repeats and not distinct:
        return [block]
    return [
        replace(block, lines=lines, conditions=block.conditions | {name: value})
        for value, lines in groups.items()
    ]
