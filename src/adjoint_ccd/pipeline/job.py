"""The frame around every script: its log, its provenance, its threads and how it fails."""

import atexit
import gc
import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from io import TextIOBase
from textwrap import indent
from typing import Any, TextIO

from adjoint_ccd.errors import Error, ResultWarning
from adjoint_ccd.pipeline.provenance import noting

# Jobs run side by side, and a sum split over threads would depend on their number.
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PJRT_NPROC"], "1"
)


@contextmanager
def job(snakemake: Any) -> Iterator[None]:
    """Copy what the block prints to the rule's log. An error ends the job with its cause.

    The log gets every traceback. The terminal gets only the message of a `ccd.Error`.
    """
    gc.set_threshold(200_000)  # Imports and tracing leave little garbage; this saves a tenth.
    atexit.register(gc.freeze)
    warnings.formatwarning = _warning
    name = " ".join([snakemake.rule, *snakemake.wildcards])
    with open(snakemake.log[0], "w", encoding="utf-8", buffering=1) as log:
        both: Any = _Tee(log, sys.stderr, f"[{name}] ")
        with redirect_stdout(both), redirect_stderr(both):
            try:
                with noting(snakemake.input, snakemake.output):
                    yield
            except Error as error:
                traceback.print_exception(error, file=log)
                sys.exit(indent(f"Error: {error}", f"[{name}] "))
            except Exception:
                traceback.print_exc()
                sys.exit(1)


def limit_threads() -> None:
    """Give each job started from here one thread for BLAS and one for XLA."""
    os.environ.update(ONE_THREAD)


def hold_lock() -> None:
    """Keep other runs out of this folder until this process ends, however it ends."""
    from filelock import FileLock, Timeout  # Jobs need not spend the time to import it.

    # A soft lock is a mere file, which would outlive a killed run.
    lock = FileLock(".snakemake/run.lock", thread_local=False, fallback_to_soft=False)
    with suppress(OSError):  # Some cluster file systems have no locks.
        try:
            lock.acquire(timeout=0)
        except Timeout:
            sys.exit("Error: Another run is working in this folder. Wait for it, or stop it.")
        atexit.register(lock.release)  # This also keeps it alive: a collected lock lets go.


def _warning(message: Any, category: Any, filename: str, lineno: int, line: Any = None) -> str:
    """The place of a `ResultWarning` is a temporary copy of the script, and tells nothing."""
    place = "" if category is ResultWarning else f"{filename}:{lineno}: "
    return f"{place}{category.__name__}: {message}\n"


class _Tee(TextIOBase):
    """Writes to a log, and to the terminal in whole lines that say whose they are."""

    def __init__(self, log: TextIO, terminal: TextIO, prefix: str) -> None:
        self._log, self._terminal, self._prefix, self._pending = log, terminal, prefix, ""

    def write(self, text: str) -> int:
        *lines, self._pending = (self._pending + text).split("\n")
        for line in lines:
            self._terminal.write(f"{self._prefix}{line}\n")
        return self._log.write(text)
