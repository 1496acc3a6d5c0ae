"""Check a gradient against finite differences."""

from typing import Any

import numpy as np
import pandas as pd

from adjoint_ccd.core.metric import Metric
from adjoint_ccd.core.problem import Problem
from adjoint_ccd.errors import InputError, SolveError
from adjoint_ccd.runtime.inputs import as_array, count, positive

RELATIVE_STEPS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)


def check_gradient(
    problem: Problem | Metric,
    d: Any,
    *,
    step: float | None = None,
    method: str = "central",
    directions: int | None = None,
) -> pd.DataFrame:
    """A table with columns variable, adjoint, finite_difference and relative_error.

    A metric that gives an array has these rows for each of its entries, and a first column `entry`.

    Args:
        step: An absolute step. Without one, central differences are extrapolated to fourth order,
            on the step at which they agree best with themselves; forward ones use 1e-6.
        method: "central" or "forward".
        directions: Check the slope along so many random directions, in place of each variable's.
            Each moves every variable by a share of its size, and `step` is such a share.

    The error is relative to the larger of the two derivatives, but to no less than a thousandth
    of the gradient's largest entry, where differences are only round-off.
    """
    if method not in ("central", "forward"):
        raise InputError(f'method must be "central" or "forward", got {method!r}.')
    step = None if step is None else positive("step", step)
    metric = problem.cost if isinstance(problem, Problem) else problem
    value, adjoint = metric.value_and_gradient(d)
    d = as_array("d", d).ravel()
    if not d.size:
        raise InputError("The design d is empty, so there is no gradient to check.")
    # Not `value`: that comes from another program, whose round-off would enter each difference.
    base = metric(d) if method == "forward" else np.nan

    names, along = [f"d[{i}]" for i in range(len(d))], None
    if directions is not None:
        names = [f"direction {i}" for i in range(count("directions", directions))]
        along = np.random.default_rng(0).uniform(-1, 1, (len(names), len(d))) * np.where(d, d, 1.0)
        adjoint = adjoint @ along.T

    def difference(i: int) -> np.ndarray:
        unit, size = (np.eye(1, len(d), i)[0], abs(d[i])) if along is None else (along[i], 1.0)
        if method == "forward":
            h = step or 1e-6
            return np.ravel(metric(d + h * unit) - base) / h
        if step:
            return _central(metric, d, unit, step)
        return _extrapolated(metric, d, unit, size or 1.0, np.ravel(value))

    differences = np.column_stack([difference(i) for i in range(len(names))])
    adjoint = adjoint.reshape(differences.shape)
    size = np.maximum(np.abs(adjoint), np.abs(differences))
    size = np.maximum(size, 1e-3 * size.max(axis=1, keepdims=True))
    entries, variables = np.indices(size.shape).reshape(2, -1)
    return pd.DataFrame(
        ({"entry": entries} if np.ndim(value) else {})
        | {
            "variable": [names[i] for i in variables],
            "adjoint": adjoint.ravel(),
            "finite_difference": differences.ravel(),
            "relative_error": (np.abs(adjoint - differences) / np.where(size, size, 1.0)).ravel(),
        }
    )


def _central(metric: Metric, d: np.ndarray, unit: np.ndarray, h: float) -> np.ndarray:
    return (np.ravel(metric(d + h * unit)) - np.ravel(metric(d - h * unit))) / (2 * h)


def _extrapolated(
    metric: Metric, d: np.ndarray, unit: np.ndarray, scale: float, value: np.ndarray
) -> np.ndarray:
    """Richardson's extrapolation over shrinking steps. The adjoint has no say in the choice."""
    best, least, previous = np.zeros(value.size), np.full(value.size, np.inf), None
    for relative in RELATIVE_STEPS:
        h = relative * scale
        try:
            wide, narrow = _central(metric, d, unit, 2 * h), _central(metric, d, unit, h)
        except SolveError:
            if relative == RELATIVE_STEPS[-1] and previous is None:
                raise
            continue
        estimate, noise = narrow + (narrow - wide) / 3, 1e-15 * abs(value) / h
        trials = [(estimate, abs(narrow - wide))]
        trials += [] if previous is None else [(previous, abs(estimate - previous))]
        for trial, doubt in trials:
            best, least = (
                np.where(doubt + noise < least, trial, best),
                np.minimum(doubt + noise, least),
            )
        if (least < np.maximum(1e-8 * abs(estimate), 10 * noise)).all():
            break
        previous = estimate
    return best
