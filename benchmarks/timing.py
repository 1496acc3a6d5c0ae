"""Time functions side by side, so that a change in the machine's speed touches all alike."""

import itertools
import statistics
import sys
import time
from pathlib import Path


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


_moves = itertools.count(1)


def new_designs(d):
    """A function that gives d, moved a little further each time.

    A problem keeps its solves at the latest design, so a second call there would time less work.
    """
    return lambda: d * (1 + 1e-12 * next(_moves))


def medians(functions, rounds=15, budget=3.0, measure=seconds):
    """The median time of each function in a dict, called in turns. They must be warm already.

    A function sits out the later rounds once it has had three and has used `budget` seconds.
    """
    times = {name: [] for name in functions}
    for _ in range(rounds):
        for name, function in functions.items():
            if len(times[name]) < 3 or sum(times[name]) < budget:
                times[name].append(measure(function))
    return {name: statistics.median(values) for name, values in times.items()}


def peak_memory_mb():
    if sys.platform == "win32":
        import psutil  # comes with Snakemake

        return psutil.Process().memory_info().peak_wset / 2**20
    if sys.platform == "linux":  # There `getrusage` gives at least the memory of the parent.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
