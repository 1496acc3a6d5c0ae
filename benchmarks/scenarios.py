"""Time and memory against the number of scenarios, and the gain from two Dask workers.

python benchmarks/scenarios.py          # 100, 1,000 and 10,000 scenarios, each in a new process
python benchmarks/scenarios.py dask     # needs the extra `dask`
"""

import subprocess
import sys
from itertools import product

import numpy as np
from scipy import stats
from timing import medians, new_designs, peak_memory_mb, seconds

import adjoint_ccd as ccd
from adjoint_ccd.plants import cartpole, quadrotor, uncertain

KINDS, COUNTS = ("unknown", "known", "linear"), (100, 1_000, 10_000)
FACTORS = ["factor:m", "factor:M", "factor:L"]


def cart_metric(kind, count):
    """The cart-pole's mean cost over 3,000 Euler steps, or the worst cost of its linear loop."""
    laws = dict.fromkeys(FACTORS, stats.uniform(0.95, 0.1))
    nominal = None if kind == "known" else dict.fromkeys(FACTORS, 1.0)
    problem = uncertain.cartpole(cartpole.problem(0.002, 3000), dict.fromkeys("mML", 0))
    problem = problem.replace(scenarios=ccd.Scenarios.sample(laws, count, nominal=nominal))
    if kind == "linear":
        return problem.linear_metric(lambda loop, d: loop.cost).max()
    return problem.cost


def one_size(kind, count):
    metric, design = cart_metric(kind, count), new_designs(np.array([1.0, 5.0, 2.0]))
    few = metric.problem.replace(scenarios=cart_metric(kind, 32).problem.scenarios)
    warm_up = few.linear_metric(lambda loop, d: loop.cost) if kind == "linear" else few.cost
    warm_up.value_and_gradient({"design": design()})  # It shares its compiled code with `metric`.
    took = seconds(lambda: metric.value_and_gradient({"design": design()}))
    print(f"{kind:8} {count:6}: {took:7.3g} s, {peak_memory_mb():.0f} MB", flush=True)


def with_dask():
    from dask.distributed import Client

    study = quadrotor.study()
    serial = uncertain.quadrotor(study.problem, {"mass": 0.1, "density": 0.1}, gravity=9.81)
    laws = dict.fromkeys(serial.scenarios.nominal, stats.uniform(0.9, 0.2))
    scenarios = ccd.Scenarios.sample(laws, 256, nominal=serial.scenarios.nominal)
    serial, design = serial.replace(scenarios=scenarios), new_designs(study.start)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        problems = {"serial": serial, "two workers": serial.replace(executor=client.get_executor())}
        calls = {
            name: lambda problem=problem: problem.cost_and_gradient({"design": design()})
            for name, problem in problems.items()
        }
        first = {name: seconds(call) for name, call in calls.items()}
        for name, took in medians(calls, rounds=7, budget=60).items():
            print(f"{name}: the first gradient {first[name]:.3g} s, a warm one {took:.3g} s")
        one, other = (each.cost_and_gradient({"design": study.start}) for each in problems.values())
        print("Equal:", one[0] == other[0] and np.array_equal(one[1]["design"], other[1]["design"]))


if __name__ == "__main__":
    if sys.argv[1:] == ["dask"]:
        with_dask()
    elif sys.argv[1:]:
        one_size(sys.argv[1], int(sys.argv[2]))
    else:
        for kind, count in product(KINDS, COUNTS):
            subprocess.run([sys.executable, __file__, kind, str(count)], check=True)
