"""What a run of the pipeline shows: a line as each job starts and ends, and a closing summary.

Snakemake's own account of the run is in .snakemake/log/, and `--verbose` shows it as well.
"""

import logging
import os
import shlex
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

from adjoint_ccd.pipeline.claims import tally

COMMAND = "ADJOINT_CCD_COMMAND"  # in the environment: what the user typed, if not `snakemake`
CLAIMS = "results/claims.csv"
PLACES = {"Report": "paper/paper.pdf", "Figures": "figures/", "Tables": "paper/tables/"}
MOST_NAMED = 10  # files, so that the verdict stays on the screen
# Snakemake's errors that only repeat that a job has failed, which has itself said why.
REPEATS = (
    "CalledProcessError in file",
    "Error in rule",
    "Exiting because a job execution failed",
    "At least one job did not complete successfully",
)


class Console:
    """Tells of a run of `total` jobs. Each job is known by Snakemake's number for it."""

    def __init__(self, total: int) -> None:
        self._total, self._done = total, 0
        self._started: dict[int, tuple[str, float]] = {}

    def start(self, number: int, title: str) -> None:
        self._started[number] = title, time.monotonic()
        say(f"{'started':>9}  {title}")

    def finish(self, number: int) -> None:
        if number in self._started:
            title, since = self._started[number]
            self._done += 1
            progress = f"{self._done} of {max(self._total, self._done)}"
            say(f"{progress:>9}  {title} ({time.monotonic() - since:.0f} s)")


def say(*lines: str) -> None:
    """Write where Snakemake does, and in one piece, since jobs may write there too."""
    sys.stderr.write("".join(f"{line}\n" for line in lines))
    sys.stderr.flush()


def is_news(record: logging.LogRecord) -> bool:
    """Whether one of Snakemake's messages adds to those of this module."""
    text = str(record.msg)
    if record.levelno < logging.WARNING:
        return text.startswith(("Nothing to be done", "Shell command"))
    return not any(repeat in text for repeat in REPEATS)


def summary(outputs: Sequence[str], with_verdict: bool) -> list[str]:
    """The verdict on the claims, and where to find what a run's targets lead to."""
    lines = [tally(CLAIMS)] if with_verdict and CLAIMS in outputs else []
    for label, place in PLACES.items():
        if files := [file for file in outputs if file.startswith(place)]:
            one_thing = len({Path(file).with_suffix("") for file in files}) == 1
            lines.append(f"{label + ':':<9}{', '.join(files) if one_thing else place}")
    reports = (file for file in outputs if file.endswith("/report.pdf"))
    return lines + [f"{'Study:':<9}{file}" for file in reports]


def faults(edited: Sequence[str], outdated: Sequence[str] = ()) -> list[str]:
    """Name the outputs that cannot be trusted, and give the command that remakes them."""
    lines = [f"EDITED {file} is not what the pipeline wrote." for file in edited]
    lines += [
        f"NOT CURRENT {file} was made from other code, data or settings." for file in outdated
    ]
    if len(lines) > MOST_NAMED:
        lines[MOST_NAMED:] = [f"So are {len(lines) - MOST_NAMED} more files."]
    remedy = f"  {command(['--forcerun', *edited, *outdated])}"
    return [*lines, "To make " + ("it" if len(lines) == 1 else "them") + " anew:", remedy] * bool(
        lines
    )


def command(more: Iterable[str] = ()) -> str:
    """The command that started this run, so with its settings, and then `more` arguments."""
    typed = sys.orig_argv if Path(sys.argv[0]).name == "__main__.py" else sys.argv
    return f"{os.getenv(COMMAND) or shlex.join(typed)} {shlex.join(more)}".strip()
