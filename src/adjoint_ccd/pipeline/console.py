"""What a run of the pipeline shows: a line as each job starts and ends, and a closing summary.

Snakemake's own account of the run is in .snakemake/log/, and `--verbose` shows it as well.
"""

import logging
import os
import shlex
import sys
import time
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from adjoint_ccd.pipeline.claims import tally

COMMAND = "ADJOINT_CCD_COMMAND"  # in the environment: what the user typed, if not `snakemake`
CLAIMS = "results/claims.csv"
PLACES = {"Report": "paper/paper.pdf", "Figures": "figures/", "Tables": "paper/tables/"}
MOST_NAMED = 10  # files, so that the verdict stays on the screen
# Snakemake's errors that only repeat that a job has failed, which has itself said why.
REPEATS = (
    "CalledProcessError in file",
    "Exiting because a job execution failed",
    "At least one job did not complete successfully",
)


@dataclass
class StartedJob:
    """A job that this run has started."""

    title: str
    outputs: list[str]
    logs: list[str]
    since: float = field(default_factory=time.monotonic)
    is_done: bool = False
    has_failed: bool = False

    def opening(self) -> str:
        return f"{'started':>9}  {self.title}"

    def progress(self, done: int, total: int) -> str:
        count = f"{done} of {max(total, done)}"
        return f"{count:>9}  {self.title} ({time.monotonic() - self.since:.0f} s)"

    def verdict(self) -> str:
        """The log of a job that makes no file. Such a job, as the check, is there to be read."""
        logs = [] if self.outputs else filter(Path.exists, map(Path, self.logs))
        return "".join(log.read_text("utf-8", errors="replace") for log in logs).rstrip()


def say(*lines: str) -> None:
    """Write where Snakemake does, and in one piece, since jobs may write there too."""
    sys.stderr.write("".join(f"{line}\n" for line in lines))
    sys.stderr.flush()


def is_news(record: logging.LogRecord) -> bool:
    """Whether one of Snakemake's messages adds to those of this module."""
    text = str(record.msg)
    if record.levelno < logging.WARNING:
        return text.startswith(("Nothing to be done", "Shell command"))
    is_job_error = getattr(record, "event", None) == "job_error"
    return not (is_job_error or any(repeat in text for repeat in REPEATS))


def ending(jobs: Collection[StartedJob], is_interrupted: bool) -> list[str]:
    """The jobs' verdicts. If the run was cut short, instead why, and how to go on."""
    causes = [
        f"Failed: {job.title}." + "".join(f" See {log}." for log in job.logs)
        for job in jobs
        if job.has_failed and not job.verdict()
    ]
    if causes := ["Interrupted."] if is_interrupted else causes:
        return [*causes, "Finished jobs are kept. To go on from them:", f"  {command()}"]
    # A verdict that failed comes last.
    return [text for job in sorted(jobs, key=lambda job: job.has_failed) if (text := job.verdict())]


def summary(outputs: Sequence[str], with_verdict: bool) -> list[str]:
    """The verdict on the claims, and where to find what a run's targets lead to."""
    lines = [tally(CLAIMS)] if with_verdict and CLAIMS in outputs else []
    for label, place in PLACES.items():
        if files := [file for file in outputs if file.startswith(place)]:
            one_thing = len({Path(file).with_suffix("") for file in files}) == 1
            lines.append(f"{label + ':':<9}{', '.join(files) if one_thing else place}")
    reports = (file for file in outputs if file.endswith("/report.pdf"))
    return lines + [f"{'Study:':<9}{file}" for file in reports]


def faults(
    edited: Sequence[str], outdated: Sequence[str] = (), last: Sequence[str] = ()
) -> list[str]:
    """Name the outputs that cannot be trusted, and give the command that remakes them.

    Args:
        last: Those of the outdated whose making leads to the others.
    """
    lines = [f"EDITED {file} is not what the pipeline wrote." for file in edited]
    lines += [
        f"NOT CURRENT {file} was made from other code, data or settings." for file in outdated
    ]
    if len(lines) > MOST_NAMED:
        lines[MOST_NAMED:] = [f"{len(lines) - MOST_NAMED} more files are edited or not current."]
    if lines:
        heading = "To make it anew:" if len(lines) == 1 else "To make them anew:"
        lines += [heading, f"  {command(['--forcerun', *edited, *last])}"]
    return lines + ["What is not current may also be deleted."] * bool(outdated)


def command(more: Iterable[str] = ()) -> str:
    """The command that started this run, so with its settings, and then `more` arguments."""
    typed = sys.orig_argv if Path(sys.argv[0]).name == "__main__.py" else sys.argv
    return f"{os.getenv(COMMAND) or shlex.join(typed)} {shlex.join(more)}".strip()
