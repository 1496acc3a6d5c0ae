"""Second derivatives of a section's load, with its inflow angle kept at a root.

JAX can find them from `roots.at_root` too, but that program takes twice as long to compile.
Here all directions lie along one array axis, so each operation is compiled once for them all.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def reduced_hessian(function: Callable[..., tuple[Any, Any]], phi: Any, *inputs: Any) -> jax.Array:
    """The Hessian of a load in k inputs, of shape (k, k, *phi.shape).

    `function(phi, *inputs)` gives the load and the residual, which is zero at this phi. All these
    arrays have one shape, and no entry acts on another.

    The result is Z' H Z, the reduced Hessian of Nocedal and Wright's Numerical Optimization (2006).
    H is the Hessian of the Lagrangian, load - multiplier * residual, in phi and the inputs. Each
    column of Z changes one input by 1, and phi by as much as keeps the residual zero.
    """
    # With the two barriers XLA makes one loop of the entries, where it would make fifty.
    phi, *given = point = jax.lax.optimization_barrier((phi, *inputs))
    ones = jnp.ones_like(phi)
    load_slope, slope = _along([ones], lambda phi: function(phi, *given), phi)

    def column_of_Z(unit: Any) -> list:
        change = [each * ones for each in unit]
        return [-_along(change, partial(function, phi), *given)[1] / slope, *change]

    def entry(left: Any, right: Any) -> jax.Array:
        first = partial(_along, column_of_Z(right), function)
        load, residual = _along(column_of_Z(left), first, *point)
        return load - load_slope / slope * residual

    # The Hessian is symmetric, so only its upper triangle is computed.
    units, (rows, columns) = np.eye(len(inputs)), np.triu_indices(len(inputs))
    place = np.zeros(units.shape, int)
    place[rows, columns] = place[columns, rows] = range(len(rows))
    return jax.lax.optimization_barrier(jax.vmap(entry)(units[rows], units[columns])[place])


def _along(direction: Sequence, function: Callable[..., Any], *point: Any) -> Any:
    """The derivative of a function in one direction."""
    return jax.jvp(function, point, tuple(direction))[1]
