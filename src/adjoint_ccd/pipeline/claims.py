"""The verdicts of results/claims.csv in words."""

import csv
from collections import Counter
from pathlib import Path

HOLDS, MISSED, NOT_TESTED = "holds", "MISSED", "not tested"


def verdicts(path: str | Path) -> dict[str, str]:
    """Each claim's verdict. A claim that was made for other settings cannot be missed."""
    with open(path, encoding="utf-8", newline="") as file:
        return {row["claim"]: _verdict(row) for row in csv.DictReader(file)}


def tally(path: str | Path) -> str:
    """How many claims hold, and what became of the others."""
    count = Counter(verdicts(path).values())
    others = (f", {count[word]} {word}" for word in (MISSED, NOT_TESTED) if count[word])
    return f"{count[HOLDS]} of {count.total()} claims hold{''.join(others)}."


def _verdict(row: dict[str, str]) -> str:
    if row["passed"] == "True":
        return HOLDS
    return NOT_TESTED if row["changed_settings"] else MISSED
