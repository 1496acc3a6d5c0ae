"""Time each method from a new process to the optimum, and then warm, once they all agree.

    python benchmarks/run.py [STUDY ...] [--against OTHER/src] [--only METHOD ...]

The studies are cartpole, quadrotor, starts, starts-rk4 and mjx. By default, all but mjx are run.
"starts" is the cart-pole's mean cost from 1,024 initial states.

It needs the dev dependencies, and GCC with OpenMP. Run it on an otherwise idle machine.
"""

import argparse
import os
import pickle
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, chdir
from functools import partial
from pathlib import Path

import numpy as np
from methods import (
    CCBLADE,
    DIFFERENCES,
    HAND_C,
    MAPPED,
    METHODS,
    OURS,
    PLAIN_JAX,
    SCENARIOS,
    TUNED_JAX,
)
from plants import CASES, polar_table
from timing import medians

AGAIN, OTHER = "adjoint-ccd, run again", "adjoint-ccd, the other checkout"
EVALUATIONS = {"cartpole": 6, "quadrotor": 45}  # as in an optimization of each
PAPER, FOR_STARTS = list(EVALUATIONS), [SCENARIOS, TUNED_JAX, MAPPED, HAND_C]
# The studies of each method. One that is not here has the two of the paper.
STUDIES = dict.fromkeys([OURS, AGAIN, OTHER], tuple(CASES)) | {
    **{name: ["starts"] for name in FOR_STARTS},
    PLAIN_JAX: [*PAPER, "starts"],
    DIFFERENCES: [*PAPER, "mjx"],
    CCBLADE: ["quadrotor"],
}
# Methods must agree to round-off, as a long run amplifies it. Two have an error of their own.
AGREEMENT, LOOSER = 1e-8, {DIFFERENCES: 1e-4, CCBLADE: 1e-7}


class Worker:
    """A new process that evaluates one method, at a new design each time."""

    def __init__(self, study, method, environment):
        self.started, self._design = time.perf_counter(), CASES[study].design
        command = [sys.executable, Path(__file__).resolve().with_name("worker.py"), study, method]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(command, env=os.environ | environment, **pipes)

    def evaluate(self, count):
        """The last result, and the seconds that each took inside the process."""
        designs = self._design * (1 + 1e-5 * np.arange(count + 1))[:, None]
        self._design = designs[-1]
        pickle.dump(designs[:-1], self.process.stdin)
        self.process.stdin.flush()
        result, seconds, self.peak_memory_mb = pickle.load(self.process.stdout)
        return result, seconds


def cold(study, name, against, cache):
    """A warm worker, its first result, and the seconds to that and to the last."""
    environment = {"ADJOINT_CCD_CACHE": cache if name in (OURS, AGAIN) else "off"}
    environment |= {"PYTHONPATH": against} if name == OTHER else {}
    worker = Worker(study, OURS if name in (AGAIN, OTHER) else name, environment)
    result, _ = worker.evaluate(1)
    first = time.perf_counter() - worker.started
    if study in EVALUATIONS and name != CCBLADE:
        worker.evaluate(EVALUATIONS[study] - 1)
    return worker, result, (first, time.perf_counter() - worker.started)


def difference(result, reference):
    pairs = zip(result, reference, strict=True)
    return max(np.abs(a - b).max() / np.abs(b).max() for a, b in pairs if a is not None)


def compare(study, names, against, rounds):
    names = [name for name in names if study in STUDIES.get(name, PAPER)]
    waits, results = {name: [] for name in names}, {}
    for turn in range(rounds):
        with ExitStack() as stack:
            cache, workers = stack.enter_context(tempfile.TemporaryDirectory()), {}
            for name in names:
                workers[name], results[name], seconds = cold(study, name, against, cache)
                stack.enter_context(workers[name].process)
                waits[name].append(seconds)
                print(f"{study}, {name}: {seconds[0]:.1f} s, {seconds[1]:.1f} s", file=sys.stderr)
                error = difference(results[name], results[OURS])
                if not error < LOOSER.get(name, AGREEMENT):
                    raise SystemExit(f"{study}: {name} differs from {OURS} by {error:.1e}.")
            if turn == rounds - 1:
                # The last of three calls in a row, as in an optimizer: the first finds cold caches.
                # That matters only to short calls.
                calls = {
                    name: partial(worker.evaluate, 3 if study in PAPER and name != CCBLADE else 1)
                    for name, worker in workers.items()
                }
                warm = medians(calls, rounds=30, measure=lambda call: call()[1][-1])
    rows = []
    for name in names:
        first, last = map(statistics.median, zip(*waits[name], strict=True))
        row = {study: name, "First (s)": f"{first:.1f}"}
        if study in EVALUATIONS:
            row[f"{EVALUATIONS[study]} of them (s)"] = (
                "not run" if name == CCBLADE else f"{last:.1f}"
            )
        row["Warm (ms)"] = f"{1e3 * warm[name]:.1f}"
        row["Memory (MB)"] = f"{workers[name].peak_memory_mb:.0f}"
        row["Difference"] = f"{difference(results[name], results[OURS]):.0e}"
        rows.append(row)
    print_table(rows)


def print_table(rows):
    print("\n|", " | ".join(rows[0]), "|\n|---|" + "--:|" * (len(rows[0]) - 1))
    for row in rows:
        print("|", " | ".join(row.values()), "|", flush=True)


if __name__ == "__main__":
    peers = [name for name in METHODS if name != OURS]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=[*PAPER, "starts", "starts-rk4"])
    parser.add_argument("--ccblade", action="store_true", help="also time that back end (minutes)")
    parser.add_argument("--against", type=Path, help="the folder src of another checkout")
    parser.add_argument("--only", nargs="*", choices=peers, help="the peers to time; default: all")
    parser.add_argument("--rounds", type=int, default=3, help="new processes for each method")
    given = parser.parse_args()
    if unknown := set(given.studies) - set(CASES):
        parser.error(f"no study {unknown.pop()!r}; there are {', '.join(CASES)}")
    if given.against and not (given.against / "adjoint_ccd").is_dir():
        parser.error(f"{given.against} holds no package adjoint_ccd")
    peers = [name for name in peers if name != CCBLADE] if given.only is None else given.only
    names = [OURS, AGAIN, *[OTHER] * bool(given.against), *peers, *[CCBLADE] * given.ccblade]
    against = given.against and str(given.against.resolve())
    with tempfile.TemporaryDirectory() as folder, chdir(folder):  # for CasADi's C files
        polar_table()
        for study in given.studies:
            compare(study, list(dict.fromkeys(names)), against, given.rounds)
