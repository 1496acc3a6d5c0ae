"""Time each method from a new process to the optimum, and then warm, once they all agree.

    python benchmarks/run.py [cartpole] [quadrotor] [mjx] [--against OTHER/src] [--only METHOD ...]

It needs the dev dependencies and a C compiler. Run it on an otherwise idle machine.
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
from methods import CCBLADE, DIFFERENCES, METHODS, OURS
from plants import CASES, polar_table
from timing import medians

AGAIN, OTHER = "adjoint-ccd, run again", "adjoint-ccd, the other checkout"
EVALUATIONS = {"cartpole": 6, "quadrotor": 45, "mjx": 1}  # as in an optimization of each
ONLY_FOR = {CCBLADE: ["quadrotor"]} | dict.fromkeys([OURS, AGAIN, DIFFERENCES], tuple(EVALUATIONS))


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
        return pickle.load(self.process.stdout)


def cold(study, name, against, cache):
    """A warm worker, its first result, and the seconds to that and to the last."""
    environment = {"ADJOINT_CCD_CACHE": cache if name in (OURS, AGAIN) else "off"}
    environment |= {"PYTHONPATH": against} if name == OTHER else {}
    worker = Worker(study, OURS if name in (AGAIN, OTHER) else name, environment)
    result, _ = worker.evaluate(1)
    first = time.perf_counter() - worker.started
    if EVALUATIONS[study] > 1 and name != CCBLADE:
        worker.evaluate(EVALUATIONS[study] - 1)
    return worker, result, (first, time.perf_counter() - worker.started)


def difference(result, reference):
    pairs = zip(result, reference, strict=True)
    return max(np.abs(a - b).max() / np.abs(b).max() for a, b in pairs if a is not None)


def compare(study, names, against, rounds):
    names = [name for name in names if study in ONLY_FOR.get(name, ["cartpole", "quadrotor"])]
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
                if not error < (1e-4 if name == DIFFERENCES else 1e-7):
                    raise SystemExit(f"{study}: {name} differs from {OURS} by {error:.1e}.")
            if turn == rounds - 1:
                # The last of three calls in a row, as in an optimizer: the first finds cold caches.
                calls = {
                    name: partial(workers[name].evaluate, 1 if name == CCBLADE else 3)
                    for name in names
                }
                warm = medians(calls, rounds=30, measure=lambda call: call()[1][-1])
    print(f"\n| {study} | First (s) | {EVALUATIONS[study]} of them (s) | Warm (ms) | Difference |")
    print("|---|--:|--:|--:|--:|")
    for name in names:
        first, last = map(statistics.median, zip(*waits[name], strict=True))
        error = difference(results[name], results[OURS])
        whole = "not run" if name == CCBLADE else f"{last:.1f}"
        print(f"| {name} | {first:.1f} | {whole} | {1e3 * warm[name]:.1f} | {error:.0e} |")


if __name__ == "__main__":
    peers = [name for name in METHODS if name != OURS]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=["cartpole", "quadrotor"])
    parser.add_argument("--ccblade", action="store_true", help="also time that back end (minutes)")
    parser.add_argument("--against", type=Path, help="the folder src of another checkout")
    parser.add_argument("--only", nargs="*", choices=peers, help="the peers to time; default: all")
    parser.add_argument("--rounds", type=int, default=3, help="new processes for each method")
    given = parser.parse_args()
    if unknown := set(given.studies) - set(EVALUATIONS):
        parser.error(f"no study {unknown.pop()!r}; there are {', '.join(EVALUATIONS)}")
    if given.against and not (given.against / "adjoint_ccd").is_dir():
        parser.error(f"{given.against} holds no package adjoint_ccd")
    peers = [name for name in peers if name != CCBLADE] if given.only is None else given.only
    names = [OURS, AGAIN, *[OTHER] * bool(given.against), *peers, *[CCBLADE] * given.ccblade]
    against = given.against and str(given.against.resolve())
    with tempfile.TemporaryDirectory() as folder, chdir(folder):  # for CasADi's C files
        polar_table()
        for study in given.studies:
            compare(study, list(dict.fromkeys(names)), against, given.rounds)
