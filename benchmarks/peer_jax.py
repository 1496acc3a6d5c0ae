"""The studies as plain JAX: `jax.grad` through `scan`, with implicit rules for inner solves.

JAX has no Riccati solver, so this borrows `solve_care`. It shares no other code with the library.
"""

import jax
import jax.numpy as jnp
import numpy as np
from plants import (
    CARTPOLE,
    QUADROTOR,
    STARTS,
    Rotor,
    cartpole_rate,
    quadrotor_motions,
    quadrotor_rate,
)

from adjoint_ccd import solve_care


def closed_loop_cost(rate, case, u, inner):
    """`rate(x, u, guess)` gives x' and its inner solution, which starts the next step's."""
    x = jnp.array(case.x_target)
    J, G = jax.jacfwd(lambda x, u: rate(x, u, inner)[0], (0, 1))(x, u)
    W = -G.T @ solve_care(J, G, case.Q, case.S) / case.S

    def step(carry, _):
        e, guess = carry
        slope, solution = rate(x + e, u + W @ e, guess)
        e = e + case.dt * slope
        return (e, jax.lax.stop_gradient(solution)), e

    start = jnp.array(case.x0) - x, jax.lax.stop_gradient(inner)
    _, e = jax.lax.scan(step, start, length=case.steps)
    return case.dt * (case.Q * jnp.sum(e**2) + case.S * jnp.sum((e @ W.T) ** 2))


def root(residual, guess):
    """Newton's method, converged, on equations that are independent of each other."""

    def solve(residual, guess):
        def iterate(state):
            value, slope = jax.jvp(residual, state[:1], (jnp.ones_like(guess),))
            return state[0] - value / slope, jnp.abs(value / slope / state[0]).max()

        return jax.lax.while_loop(lambda state: state[1] > 1e-7, iterate, (guess, jnp.inf))[0]

    return jax.lax.custom_root(residual, guess, solve, lambda g, y: y / g(jnp.ones_like(y)))


def cartpole_cost(case, d):
    def rate(x, u, inner):
        return jnp.array(cartpole_rate(jnp, x, u, d)), inner

    return closed_loop_cost(rate, case, jnp.zeros(1), ())


def cartpole():
    return compiled(lambda d: cartpole_cost(CARTPOLE, d))


def starts(case=STARTS):
    """`vmap` leaves the gain as one, since that does not depend on the start."""
    costs = jax.vmap(lambda x0, d: cartpole_cost(case._replace(x0=x0), d), (0, None))
    return compiled(lambda d: costs(case.x0, d).mean())


def quadrotor():
    rotor = Rotor(jnp, lambda index: jnp.asarray(rotor.table).T[:, index.astype(int)])

    def cost(d):
        twist, chord = rotor.shape(d)

        def rate(x, u, guess):
            flow = rotor.flow(*map(jnp.array, quadrotor_motions(jnp, x, u)))
            phi = root(lambda phi: rotor.section(phi, *flow, twist, chord)[0], guess)
            thrusts = rotor.weights @ rotor.section(phi, *flow, twist, chord)[1]
            return jnp.array(quadrotor_rate(jnp, x, thrusts)), phi

        def hover(omega):
            return rate(jnp.zeros(6), jnp.full(2, omega), rotor.guess)

        omega = root(lambda omega: hover(omega)[0][4], jnp.array(rotor.hover_guess))
        return closed_loop_cost(rate, QUADROTOR, jnp.full(2, omega), hover(omega)[1])

    return compiled(cost)


def compiled(cost):
    both = jax.jit(jax.value_and_grad(cost))
    return lambda d: tuple(map(np.asarray, both(d)))
