"""A square plate with four heaters, whose conductivity rises with its temperature.

The design is one conductivity for each cell. The edges are cold, and the heaters hold it warm.
"""

import jax.numpy as jnp
import numpy as np

import adjoint_ccd as ccd

HEATERS = [(0.25, 0.3), (0.7, 0.2), (0.8, 0.75), (0.3, 0.7)]
SENSORS = [(0.5, 0.5), (0.2, 0.55), (0.6, 0.8)]
Q, S = 100.0, 0.01


def plate(states, sparse=True):
    """The problem, with about so many states and 100 steps, and a design."""
    side = round(states**0.5)
    places = (np.indices((side, side)).reshape(2, -1).T + 0.5) / side
    heaters, sensors = (
        np.exp(-((places[:, None] - np.array(spots)) ** 2).sum(axis=-1) / 0.01)
        for spots in (HEATERS, SENSORS)
    )
    sensors = sensors / sensors.sum(axis=0)

    def dynamics(x, u, d):
        T = jnp.pad(x.reshape(side, side), 1)
        k = jnp.pad(d.reshape(side, side), 1, "edge") * (1 + 0.2 * T)
        down = (k[1:] + k[:-1]) / 2 * jnp.diff(T, axis=0)
        across = (k[:, 1:] + k[:, :-1]) / 2 * jnp.diff(T, axis=1)
        gained = jnp.diff(down, axis=0)[:, 1:-1] + jnp.diff(across, axis=1)[1:-1]
        return side**2 * gained.ravel() + 30 * heaters @ u

    problem = ccd.Problem(
        dynamics,
        x_target=ccd.Free(np.zeros(side**2)),
        u_target=np.ones(len(HEATERS)),
        Q=Q,
        S=S,
        x0=np.zeros(side**2),
        dt=0.002,
        steps=100,
        integrator="sdirk2",
        outputs=lambda x, u, d: x @ sensors,
        sparse=sparse,
    )
    return problem, np.random.default_rng(0).uniform(0.5, 1.5, side**2)
