"""The cart-pole from many starts in plain JAX, tuned by hand for a processor.

Each state is an array over a block of cases, and threads share the blocks. The cost is summed in
the loop, and only the states are stored. The sines are polynomials, since XLA does not vectorize
its own. Like peer_jax.py, this borrows `solve_care`, and it runs with our XLA setting.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from math import factorial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
from plants import STARTS, cartpole_rate

from adjoint_ccd import solve_care

BLOCK = 32  # cases. Their number must be a multiple of this.


@jax.custom_jvp
def sine_and_cosine(x):
    """Within a quarter turn, Taylor's series to degree 21 is exact to round-off."""
    half_turns = jnp.round(x / np.pi)
    r, sign = x - half_turns * np.pi, 1 - 2 * abs(half_turns - 2 * jnp.round(half_turns / 2))
    odd = even = 0
    for n in range(20, -1, -2):
        odd, even = 1 / factorial(n + 1) - r * r * odd, 1 / factorial(n) - r * r * even
    return jax.lax.optimization_barrier((sign * r * odd, sign * even))  # or XLA repeats them


@sine_and_cosine.defjvp
def _(x, dx):
    s, c = sine_and_cosine(*x)
    return (s, c), (c * dx[0], -s * dx[0])


def parameters(case, d):
    """The gain W, and then d."""

    def rate(x, u):
        return jnp.array(cartpole_rate(jnp, x, u, d))

    J, G = jax.jacfwd(rate, (0, 1))(jnp.array(case.x_target), jnp.zeros(1))
    return jnp.append(-G.T @ solve_care(J, G, case.Q, case.S) / case.S, d)


def block_cost(case, p, first):
    # With a copy of each parameter for each case, the gradient is summed only after the loop.
    *W, m, M, L = (jnp.full(BLOCK, entry) for entry in p)

    def control(e):
        return sum(gain * entry for gain, entry in zip(W, e, strict=True))

    def step(carry, _):
        e, cost = carry
        x = [target + entry for target, entry in zip(case.x_target, e, strict=True)]
        s, c = sine_and_cosine(x[2])
        xp = SimpleNamespace(sin=lambda _: s, cos=lambda _: c)
        rate = cartpole_rate(xp, x, [control(e)], (m, M, L))
        e = [entry + case.dt * slope for entry, slope in zip(e, rate, strict=True)]
        return (e, cost + case.Q * sum(entry**2 for entry in e) + case.S * control(e) ** 2), None

    start = list(first.T), jnp.zeros(BLOCK)
    (_, cost), _ = jax.lax.scan(jax.checkpoint(step, prevent_cse=False), start, length=case.steps)
    return case.dt * cost.sum() / len(case.x0)


def starts(case=STARTS):
    blocks = (case.x0 - case.x_target).reshape(-1, BLOCK, 4)
    slopes_and_p = jax.jit(jax.jacrev(lambda d: (parameters(case, d),) * 2, has_aux=True))
    one_block = jax.jit(jax.value_and_grad(partial(block_cost, case)))
    threads = ThreadPoolExecutor(os.cpu_count())

    def both(d):
        slopes, p = map(np.asarray, slopes_and_p(d))
        total = sum(threads.map(lambda first: np.hstack(one_block(p, first)), blocks))
        return total[0], total[1:] @ slopes

    return both
