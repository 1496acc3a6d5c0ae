"""Users' objectives and metrics: what they are given, and what they must return."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from adjoint_ccd.arrays import as_array, positive
from adjoint_ccd.callbacks import array_like
from adjoint_ccd.core.controllers.choice import needs_dense
from adjoint_ccd.core.model import Model
from adjoint_ccd.core.results import Run, completed
from adjoint_ccd.core.stages.simulation import run_of
from adjoint_ccd.core.tracing import Traced, guarded, trace
from adjoint_ccd.errors import InputError


def trace_function_of_run(
    name: str, function: Any, convert: Callable[[Any], Any], model: Model, d: Any
) -> Traced:
    """Trace `convert(function(run, d))` for the runs of this model."""
    call, is_sparse = guarded(name, function, design=1), model.settings.is_sparse

    def of_run(run: Run, d: Any) -> Any:
        return call(_RunWithoutP.of(completed(run)) if is_sparse else completed(run), d)

    return trace(name, of_run, convert, run=_run_like(model, d), d=d)


def _run_like(model: Model, d: Any) -> Run:
    """The shapes of a run."""
    grid, at, gains = (
        model.settings.simulation_grid(),
        jax.eval_shape(model.prepare, d),
        model.gains_like,
    )
    width = model.settings.n + model.size("controller_states") + model.settings.m * bool(grid.hold)
    stored = array_like(*model.cases, grid.steps + 1, width), array_like(*model.cases, grid.steps)
    return jax.eval_shape(partial(run_of, model, grid), at, gains, *stored)


class _RunWithoutP(Run):
    """The run of a sparse problem, which tells a function that reads P why it has none."""

    @classmethod
    def of(cls, run: Run) -> Run:
        twin = object.__new__(cls)
        vars(twin).update(vars(run))
        return twin

    @property
    def P(self) -> Any:
        raise needs_dense("run.P", "run.W or loop.cost")


def as_metric(value: Any) -> jax.Array:
    """What a user's metric returned. An array of one entry is a number."""
    array = as_array("The result of an objective or metric", value)
    if not array.size:
        raise InputError("A metric must return at least one number, but it returned none.")
    array = array.reshape(()) if array.size == 1 and array.ndim else array
    return array if isinstance(array, jax.core.Tracer) else jnp.asarray(array)


def scalar(value: Any) -> jax.Array:
    """What a user's objective returned, as one number."""
    if (array := as_metric(value)).ndim:
        raise InputError(
            f"An objective must return one number, got shape {array.shape}. Sum the entries, or "
            "take their peak with ccd.smooth_max."
        )
    return array


def smooth_max(values: Any, sharpness: float) -> jax.Array:
    r"""Compute a smooth upper bound on the largest entry of an array.

    Use it for the peak of a signal in an objective or a constraint. The true maximum has a kink
    wherever the peak moves from one time step to another. For the values :math:`a_i` and the
    sharpness s, the result is the function of Kreisselmeier and Steinhauser (Systematic control
    design by optimizing a vector performance index, 1979):

    .. math:: \frac{1}{s} \log \sum_i \exp(s a_i)

    It is never below the maximum. With N entries, it is at most :math:`\log(N) / s` above it.

    Args:
        values: An array of any shape. All its entries count.
        sharpness: The positive number s, in the inverse unit of the values. A larger s gives a
            result that is closer to the maximum, and less smooth.

    Returns:
        One number, as a JAX array.

    Raises:
        InputError: `sharpness` is not a positive, finite number.

    Examples:
        Two equal peaks add :math:`\log(2) / 10`.

        >>> import adjoint_ccd as ccd
        >>> print(f"{ccd.smooth_max([0, 3, 3], sharpness=10):.4f}")
        3.0693
    """
    sharpness = positive("sharpness", sharpness)
    return jax.nn.logsumexp(sharpness * as_array("values", values)) / sharpness
