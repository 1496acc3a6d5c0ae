"""Rows of `x0` are cases, but a target has none: a column there is one vector. Warn of a mix-up."""

from typing import Any

import numpy as np

from adjoint_ccd.callbacks import array_like
from adjoint_ccd.core.cases import fixed_cases
from adjoint_ccd.core.settings import Settings
from adjoint_ccd.core.tracing import trace
from adjoint_ccd.errors import InputError, warn

REMEDIES = {
    "u": "For several targets, make a problem for each with problem.replace.",
    "w": "For several cases, give them as the disturbance; for several targets, make a problem for "
    "each with problem.replace.",
}


def warn_of_rows(settings: Settings, d: Any) -> None:
    """If u_target or w_target came in rows, and the problem makes sense with any one of them.

    It does if the plant's functions take one row. Where they take it only by broadcasting, the
    rows are doubted only if there are as many cases. Those of x_target must match the dynamics.
    """
    sizes = dict(zip("xuw", settings.target.sizes, strict=True))
    for symbol, rows in settings.target.rows.items():
        weight = settings.given.get({"u": "S", "w": "noise"}[symbol], 0)
        is_confirmed = np.size(weight) > 1 or (symbol == "w" and bool(settings.sources))
        if is_confirmed or not _takes(settings, d, sizes | {symbol: sizes[symbol] // rows}):
            continue
        longer = sizes | {symbol: sizes[symbol] + 1}
        if fixed_cases(settings) == (rows,) or _takes(settings, d, longer):
            warn(
                f"{symbol}_target has {rows} rows, which are read as one {symbol} with "
                f"{sizes[symbol]} entries: all cases share one target. If that is meant, give it "
                f"as a flat list. {REMEDIES[symbol]}"
            )


def _takes(settings: Settings, d: Any, sizes: dict[str, int]) -> bool:
    """Whether the dynamics, the sensor and the outputs can be traced for these lengths."""
    x, u, w = (array_like(sizes[name]) for name in "xuw")
    arguments: dict = {"x": x, "u": u, "d": d} | ({"w": w} if w.size else {})
    functions = [settings.given.get(name) for name in ("dynamics", "sensor", "outputs")]
    try:
        for function in filter(None, functions):
            trace("The plant", function, lambda _: 0.0, False, **arguments)
    except InputError:
        return False
    return True
