import jax.numpy as jnp
import numpy as np
import pytest

import adjoint_ccd as ccd


@pytest.fixture(scope="session")
def make_tube():
    """A flow that reacts in a tube: nonlinear, not symmetric, and unstable at zero.

    The design is four conductivities along it, and the place of the first of two heaters.
    """

    def make(n=100, **changes):
        s, faces = np.arange(1, n + 1) / (n + 1), np.linspace(0, 1, n + 1)

        def dynamics(x, u, d, w=(0.0,)):
            T = jnp.pad(x, 1)
            k = jnp.interp(faces, np.linspace(0, 1, 4), d[:4]) * (1 + 0.3 * (T[1:] + T[:-1]) ** 2)
            moved = (n + 1) ** 2 * jnp.diff(k * jnp.diff(T)) - 3 * (n + 1) * (x - T[:-2])
            first, second = (jnp.exp(-100 * (s - place) ** 2) for place in (d[4], 0.8))
            heat = 10 * (u[0] * first + u[1] * (1 + 0.2 * x) * second) + w[0] * s
            return moved + 25 * x - 4 * x**3 + heat

        def outputs(x, u, d, w=(0.0,)):
            far = x[7 * n // 10]
            return jnp.array([d[0] * x[: n // 2].mean() + 0.01 * w[0], far + far**2 + 0.1 * u[0]])

        arguments = dict(dynamics=dynamics, x_target=np.zeros(n), u_target=[0, 0], S=0.1)
        arguments |= dict(Q=lambda d: jnp.array([3, d[1]]), x0=0.5 * np.sin(3 * s), outputs=outputs)
        arguments |= dict(dt=0.01, steps=20, integrator="sdirk2", sparse=True)
        return ccd.Problem(**arguments | changes)

    return make


@pytest.fixture(scope="session")
def design():
    return np.array([1, 0.8, 1.2, 0.9, 0.3])
