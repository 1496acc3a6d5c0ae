"""Time the value plus gradient of each linear metric, on a chain of masses with ten states.

python benchmarks/linear.py
"""

import jax.numpy as jnp
import numpy as np
from chain import dynamics
from timing import medians, new_designs

import adjoint_ccd as ccd

MASSES = 5
NAMES = ("noise_cost", "peak_gain", "cost", "margin", "damping")


def problems():
    """A random force acts beside the control. LQG reads the last position with noise."""
    regulated = ccd.Problem(
        lambda x, u, d, w: dynamics(x, u + w[0], d),
        x_target=np.zeros(2 * MASSES),
        u_target=[0.0],
        Q=1.0,
        S=1.0,
        x0=np.append(np.sin(np.linspace(0, 3, MASSES)), np.zeros(MASSES)),
        w_target=[0.0, 0.0],
        noise=[1.0, 0.01],
    )
    estimated = regulated.replace(
        sensor=lambda x, u, d, w: jnp.array([x[MASSES - 1] + w[1]]), controller=ccd.LQG()
    )
    return {"LQR": regulated, "LQG": estimated}


def timed_call(problem, name):
    metric = problem.linear_metric(lambda loop, d: getattr(loop, name))
    design = new_designs(np.ones(MASSES))
    metric.value_and_gradient(design())  # The first call compiles.
    return lambda: metric.value_and_gradient(design())


if __name__ == "__main__":
    for controller, problem in problems().items():
        calls = {name: timed_call(problem, name) for name in NAMES}
        for name, took in medians(calls, rounds=50).items():
            print(f"{controller} {name:10} {1e3 * took:5.1f} ms", flush=True)
