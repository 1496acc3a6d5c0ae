"""What the text above a table says of it: its length, its flow conditions, its unit of angle."""

import re
from typing import NamedTuple

from adjoint_ccd.errors import InputError
from adjoint_ccd.rotor.polar_file_lines import Line, column_names, column_roles, to_number

# Lines that only programs which always write degrees put above a table.
_DEGREE_FORMATS = re.compile(
    r"calculated polar for|polar key|numalf|number of airfoil tables|polarname|average reynolds #",
    re.IGNORECASE,
)
_HEADING = re.compile(r"\s*[1-9]\d{0,2}[\s,;]+(\d{1,9})[\s,;]+(\d*\.?\d[\d.eE+-]*)(?![^\s,;])")
_VALUE = r"(\d{1,3}(?:,\d{3})+(?![\d ]*e)|\d*[.,]?\d+)\.?"
_POWER = r"(?: ?(?:e ?|[x*×] ?10\^?)([+-]?\d{1,2})\b| ?(k|m|mio|million)\b(?! ?=))?"  # noqa: RUF001
_CONDITIONS = {
    "Re": r"(?:re|rey|reynolds)",
    "Mach": r"(?:mach|ma?(?= ?=))",
}


class Promise(NamedTuple):
    """The number of rows that a line announces. AeroDyn's tables may have more."""

    rows: int
    by: str
    exact: bool

    def check(self, lines: list[Line]) -> None:
        if len(lines) < self.rows or (self.exact and len(lines) > self.rows):
            raise InputError(
                f"{self.by} promises {self.rows} rows from line {lines[0].number} on, but there "
                f"are {len(lines)}. Restore the rest of the file, or correct that count."
            )


def heading(line: Line) -> tuple[int, float] | None:
    """The rows and thickness in HAWC2's `index rows thickness`, which are no lift and drag."""
    found = None if line.is_comment else _HEADING.match(line.text)
    if not found or (thickness := to_number(found[2])) is None or thickness > 999:
        return None
    rows = int(found[1])
    return (rows, thickness) if rows > 3 or (rows > 1 and thickness > 3) else None


def promise(above: list[Line]) -> Promise | None:
    """The count of rows in a file of AeroDyn 15, HAWC2 or the UIUC tests."""
    if (rows := _count(above, r"numalf\b")) is not None:
        return Promise(rows, "NumAlf", exact=False)
    if line := _last_heading(above):
        return Promise(line[1], f"the heading on line {line[0]}", exact=True)
    if found := re.findall(r"(?i)number of angles of attack:\s*(\d{1,9})\b", _joined(above)):
        return Promise(int(found[-1]), "its number of angles of attack", exact=True)
    return None


def table_count(above: list[Line]) -> int | None:
    """The number of tables that a file of AeroDyn 13 declares."""
    return _count(above, "number of airfoil tables")


def conditions(above: list[Line]) -> dict[str, float]:
    """The last Reynolds number, Mach number and thickness that the text gives."""
    text, said = _joined(above), {}
    if line := _last_heading(above):
        said["thickness"] = line[2]
    for name, word in _CONDITIONS.items():
        link = r"(?:[ _]?(?:number|no\.?|#))?(?: ?[=:,;]\s*|[ _]?)"
        if found := re.findall(rf"(?i)(?<![a-z]){word}{link}{_VALUE}{_POWER}", text):
            digits, power, prefix = found[-1]
            digits = re.sub(r",(?=\d{3}\b)", "", digits) if digits[0] != "0" else digits
            power = power or {"": 0, "k": 3}.get(prefix.lower(), 6)
            said[name] = float(f"{digits.replace(',', '.')}e{power}")
    # AeroDyn puts the value first, and in millions.
    for cell in re.findall(r"(?mi)^(\S+) \W*(?:re\b|reynolds numbers? in millions)", text):
        if value := to_number(cell):
            said["Re"] = value * 1e6 if value < 1e3 else value
    return {name: value for name, value in said.items() if value or name != "Re"}


def listed(above: list[Line], count: int) -> list[dict[str, float]]:
    """The conditions of tables that stand side by side, from a line with a value for each."""
    for line in reversed(above):
        values = [value for cell in line.text.split() if (value := to_number(cell)) is not None]
        if len(values) == count and re.search(r"(?i)\bre(ynolds)?\b|table id", line.text):
            name = "Re" if re.search(r"(?i)\bre(ynolds)?\b", line.text) else "table ID"
            scale = 1e6 if "million" in line.text.lower() else 1
            return [{name: value * scale} for value in values]
    return [{}] * count


def stated_unit(above: list[Line], header: Line | None, column: int) -> str | None:
    """The unit in the angle's name, in a line of units under it, or implied by the format."""
    if header:
        label = column_names(header)[column]
        for line in above:
            cells = line.cells
            if line.number > header.number and not column_roles(line) and cells[column:]:
                label += " " + cells[column] if len(cells[column]) <= len("[degrees]") else ""
        if re.search(r"deg|°|grad\b", label, re.IGNORECASE):
            return "deg"
        if re.search(r"rad(ians?)?\b", label, re.IGNORECASE):
            return "rad"
    return "deg" if _last_heading(above) or _DEGREE_FORMATS.search(_joined(above)) else None


def _last_heading(above: list[Line]) -> tuple[int, int, float] | None:
    """The line number, rows and thickness of a heading with only remarks under it."""
    line = next((x for x in reversed(above) if not x.is_comment), None)
    if line is None or (found := heading(line)) is None:
        return None
    return line.number, *found


def _count(lines: list[Line], keyword: str) -> int | None:
    """The count on one of AeroDyn's lines of the form `count keyword`."""
    for line in lines:
        found = re.match(rf"\W*(\d{{1,9}})\W+({keyword})", line.text, re.IGNORECASE)
        if found and not line.is_comment:
            return int(found[1])
    return None


def _joined(lines: list[Line]) -> str:
    return "\n".join(" ".join(line.text.split()) for line in lines)
