"""One line of a polar file: its cells, its numbers and its column names."""

import csv
import re
import unicodedata
from dataclasses import dataclass

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE)
_NO_VALUE = re.compile(r"\*+|[+-]?(nan|inf(inity)?)|n/?a|-|", re.IGNORECASE)
_COMMENT = re.compile(r"(?!#(DIV/0!|N/A|VALUE!|NUM!|REF!|NAME\?))[#!%/]+")  # not a sheet's errors
_REMARK = re.compile(r"\s[#!](?:\s|$)|(?<=[\s)])//")
_BRACKETED = re.compile(r"[\s(\[{]*[(\[{]([^][(){}]*)[])}][])}\s,;]*")  # a row of a program's list
_LINE_END = re.compile(r"[ \t]*$", re.MULTILINE)
_MINUS = str.maketrans("\u2212\u2013", "--")
QUANTITIES = {"alpha": "angle", "cl": "lift", "cd": "drag"}
_NAMES = {
    "alpha": r"(alpha|alfa|aoa|a|\u03b1|angle(ofattack)?|incidence)(deg(rees?)?|rad(ians?)?)?",
    "cl": r"cl|lift(coef\w*)?",
    "cd": r"cd|drag(coef\w*)?",
    "Re": r"(re[yc]?|rn|reynolds)(n[or]|num(ber)?)?",
    "Mach": r"(ma?|mach)(n[or]|num(ber)?|inf)?",
    "flap": r"\w*(deflection|flap)\w*",
}
# Where blanks separate the columns, a unit or the rest of a name is not a column of its own.
_BLANK_IN_NAME = re.compile(
    r"(?<=angle) of (?=attack)|(?<=/) | (?=[(\[/]|(xtr|coef\w*|number|deg\w*|rad\w*)\b)",
    re.IGNORECASE,
)
_PROSE = {"and", "vs", "vs.", "versus", "against", "of", "for", "from", "the", "with", "at", "="}


@dataclass(frozen=True)
class Line:
    """A line that is not blank.

    `separator` is a blank where blanks or tabs part the cells. `padding` counts the separators at
    the line's end, which may stand for empty cells or for nothing.
    """

    number: int
    text: str
    cells: list[str]
    separator: str
    is_comment: bool
    padding: int


def split_lines(text: str) -> list[Line]:
    """The lines that hold a letter or a digit, numbered from 1 as an editor shows them."""
    lines = []
    plain = unicodedata.normalize("NFKC", text).translate(_MINUS).replace("\u200b", "")
    plain = re.sub(r"/\*(?:(?!/\*).)*?\*/", _as_line_comments, plain, flags=re.DOTALL)
    for number, whole in enumerate(plain.split("\n"), start=1):
        if not re.search(r"[^\W_]", whole):
            continue
        line = whole.rstrip().rstrip(",; \t")
        padding = len(whole[len(line) :].replace(" ", ""))
        if mark := _COMMENT.match(line.lstrip()):
            line = line.lstrip()[mark.end() :]
        content = line if mark else _REMARK.split(line)[0].rstrip(",; \t")
        if inside := _BRACKETED.fullmatch(content):
            line = content = inside[1]
        lines.append(Line(number, line, *_cells(content), bool(mark), padding))
    return lines


def _as_line_comments(block: re.Match[str]) -> str:
    """A /* block */ with a comment mark on each line, or a blank if it lies within a line."""
    if "\n" not in block[0] and not _LINE_END.match(block.string, block.end()):
        return " "
    return " # " + block[0][2:-2].replace("\n", "\n# ")


def to_number(cell: str) -> float | None:
    """The cell's value, which may have a decimal comma or Fortran's D exponent."""
    cell = cell.removesuffix("°").rstrip()
    if not _NUMBER.fullmatch(cell):
        return None
    return float(cell.lower().replace(",", ".").replace("d", "e"))


def is_numeric(cell: str) -> bool:
    """Whether the cell is a number, or stands where a program had none to write."""
    return to_number(cell) is not None or bool(_NO_VALUE.fullmatch(cell))


def column_names(line: Line) -> list[str]:
    """The line's cells, if it were a header."""
    if line.separator != " ":
        return line.cells
    text = line.text.rpartition(":")[2].strip()
    if "\t" in text and len(names := re.split(r"\s*\t\s*", text)) >= 3:
        return [name for name in names if name != "/"]
    words = _BLANK_IN_NAME.sub("", " ".join(text.split())).split()
    words = [word for word in words if re.search(r"[\w#]", word)]
    # A slash parts the names in "alpha / Cl / Cd", but not in "alpha/deg Cl Cd Cl/Cd".
    parts = [_BLANK_IN_NAME.sub("", " ".join(part.split())) for part in text.split("/")]
    named = roles_of(parts) if len(parts) >= 3 and " " not in "".join(parts[:3]) else {}
    slashed = "alpha" in named and len(named) > len(roles_of(words))
    return parts if slashed else words


def roles_of(names: list[str]) -> dict[str, list[int]]:
    """The columns named as alpha, cl or cd, or as a condition such as Re."""
    bare = [re.sub(r"\([^()]*\)|\[[^][]*\]|[\W_]", "", name.casefold()) for name in names]
    return {
        role: columns
        for role, pattern in _NAMES.items()
        if (columns := [i for i, name in enumerate(bare) if re.fullmatch(pattern, name)])
    }


def column_roles(line: Line) -> dict[str, list[int]]:
    """The roles of the line's names. Empty unless the line is a header."""
    names = [name.casefold() for name in column_names(line)]
    if _PROSE.intersection(names) or any(to_number(name) is not None for name in names):
        return {}
    roles = roles_of(names)
    return roles if len(roles.keys() & QUANTITIES) >= 2 else {}


def _cells(text: str) -> tuple[list[str], str]:
    unquoted = re.sub(r'"[^"]*"', "x", text).strip()
    words = unquoted.split()
    decimal_commas = len(words) > 1 and all(to_number(w) is not None for w in words if "," in w)
    decimal_commas &= not any(word.endswith(",") or word.startswith(",") for word in words)
    for separator in ";|,":
        if separator in unquoted and not (separator == "," and decimal_commas):
            try:
                cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            except csv.Error:
                cells = text.split(separator)
            return [cell.strip().strip("'") for cell in cells], separator
    # Fortran's fixed-width fields run together when one is full: "0.1-0.25" or "0.1******".
    spread = re.sub(r"\*+", r" \g<0> ", re.sub(r"(?<=[\d.])-(?=\d*\.\d)", " -", text))
    return spread.replace('"', " ").split(), " "
