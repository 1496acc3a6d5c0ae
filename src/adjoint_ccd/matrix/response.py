"""The frequency response C (i omega - A)^-1 B + D, as a JAX function of all its arguments."""

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.errors import SolveError
from adjoint_ccd.matrix.hidden import POINTS, circles, is_marginal, margins
from adjoint_ccd.matrix.lyapunov import one_thread
from adjoint_ccd.matrix.schur import Matrix
from adjoint_ccd.matrix.spectrum import TRUSTED, spectrum_of, warn_if_uncertain

NEAR = 1e-4  # of a circle's radius: further off, round-off in a hidden pole costs under four digits
ON_A_POLE = "The response is infinite: omega is on a pole. Leave that one out."


def prepare(system: tuple, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Units of the states that balance A, and a radius for each frequency.

    That is the radius of a circle round a hidden pole at this frequency, and otherwise zero. A
    frequency at any other pole is refused, and one at which round-off decides is warned of.
    """
    A, B, C, D = system
    with one_thread(len(A)):
        spectrum, s, found = spectrum_of(A), 1j * omega.ravel(), np.zeros(omega.size)
        for circle in circles(spectrum, is_marginal(spectrum)):
            distances = np.abs(1j * np.abs(s) - circle.centre)
            near = distances <= max(NEAR * circle.radius, margins(spectrum)[circle.inside].max())
            if near.any() and circle.is_hidden(B, C, np.eye(B.shape[1]), np.eye(len(C))):
                found[near] = circle.radius
        distances = np.abs(s[found == 0, None] - spectrum.poles)
        if (distances <= margins(spectrum) * is_marginal(spectrum)).any():
            raise SolveError(ON_A_POLE)
        for each in s[found == 0][(TRUSTED * distances < spectrum.errors).any(axis=1)]:
            response, error = spectrum.response(each, B, C)
            warn_if_uncertain("response", np.abs(response + D).max(), error.max())
    return spectrum.units, found.reshape(omega.shape)


@jax.jit
def response(system: tuple, omega: Matrix, units: Matrix, radius: Matrix | None) -> jax.Array:
    """Where there is a radius, this is the mean on a circle, which is the value at its centre."""
    A, B, C, D = system
    A, B, C = A * units / units[:, None], B / units[:, None], C * units
    turns = np.exp(2j * np.pi * (np.arange(POINTS) + 0.5) / POINTS)

    def at(s: jax.Array) -> jax.Array:
        return C @ jnp.linalg.solve(s * jnp.eye(len(A)) - A, B) + D

    def row(place: tuple[jax.Array, jax.Array]) -> jax.Array:
        return jax.lax.cond(place[1] > 0, mean, lambda s, _: at(s), *place)

    def mean(s: jax.Array, radius: jax.Array) -> jax.Array:
        return jax.lax.map(at, s + radius * turns).mean(axis=0)

    if radius is None:
        return jax.lax.map(at, 1j * omega.ravel()).reshape(omega.shape + D.shape)
    # Without the checkpoint, reverse mode would store room for a whole circle at each frequency.
    rows = jax.lax.map(jax.checkpoint(row), (1j * omega.ravel(), radius.ravel()))
    return rows.reshape(omega.shape + D.shape)
