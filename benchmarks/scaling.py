"""The timings of the pipeline's target `scaling`. Snakemake runs this."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from timing import medians

from adjoint_ccd import SolveError
from adjoint_ccd.pipeline.results import write_csv
from adjoint_ccd.pipeline.studies import computation


def peak_memory_mb():
    if sys.platform == "win32":
        import psutil  # comes with Snakemake

        return psutil.Process().memory_info().peak_wset / 2**20
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def variables(size, elements):
    from adjoint_ccd.plants import quadrotor

    study = quadrotor.study(control_points=size // 2, elements=elements)
    return ours(study.problem, study.start)


def steps(size):
    from adjoint_ccd.plants import cartpole

    return ours(cartpole.problem(30 / size, size), np.array([1.0, 5, 2]))


def states(size):
    from chain import chain

    return ours(*chain(size, 2000))


def coupled(size):
    from chain import Q, S, chain
    from coupled import coupled_adjoint

    problem, d = chain(size, 2000)
    calls = ours(problem, d) | {"coupled_s": partial(coupled_adjoint(problem, Q, S), d)}
    three, one = (calls[name]()[1] for name in ("gradient_s", "coupled_s"))
    if not np.abs(three - one).max() < 1e-7 * np.abs(one).max():
        raise SolveError(f"With {size} states, the coupled adjoint gives another gradient.")
    return calls


def ours(problem, d):
    ahead = d * (1 + 1e-9)  # at one design the two would share their analysis
    return {
        "value_s": lambda: float(problem.cost(ahead)),
        "gradient_s": partial(problem.cost_and_gradient, d),
    }


with computation(snakemake):
    settings, name = dict(snakemake.params.settings), snakemake.wildcards.timing
    build = {case.__name__: case for case in (variables, steps, states, coupled)}[name]
    calls, peaks = {}, {}
    for size in settings.pop("sizes"):  # ascending, so the peak so far is this size's at most
        for kind, call in build(size, **settings).items():
            calls[size, kind] = call
            call()
        peaks[size] = peak_memory_mb()
        print(f"Size {size} is compiled.")
    table = pd.Series(medians(calls)).unstack().assign(peak_memory_mb=peaks)
    write_csv(table.reset_index(names="size"), snakemake.output[0])
