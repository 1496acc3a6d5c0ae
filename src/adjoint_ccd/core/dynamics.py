"""The forms in which users give a plant's dynamics: one function, or up to three parts."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax

from adjoint_ccd.core.tracing import require_function
from adjoint_ccd.errors import InputError


def _as_given(d: Any) -> Any:
    return d


def _nothing(*arguments: Any) -> tuple:
    return ()


@dataclass(frozen=True)
class StagedDynamics:
    """Dynamics with work that is done once per design, or with an inner solve, or both.

    In a problem with `w_target`, `rate` and `solve` take w as a fifth argument.

    Attributes:
        rate: `rate(x, u, p, z)` gives x'. Its first and second derivatives in x, u and p must
            include how z moves with them (attach an implicit rule to z), since z is a constant.
        prepare: `prepare(d)` gives p, any pytree of float arrays. It runs once per design.
        solve: `solve(x, u, p, guess)` gives z, any pytree of arrays. The guess is the z of the
            step before, or None at the target. It is never differentiated, and the adjoint
            reuses each step's z. A failed solve must make `rate` NaN.
        failure: What a NaN from `rate` means for this plant; quoted in error messages.
        zero_is_none: `solve` takes a guess of zeros as it takes None. The search for the target
            then starts from zeros, and passes each z on to its next trial.
        smooth: A promise that `rate` has no jump, and no kink at the target. It saves the search
            for them, which repeats the inner solve several times in each step.
    """

    rate: Callable[..., Any]
    prepare: Callable[[Any], Any] = _as_given
    solve: Callable[..., Any] = _nothing
    failure: str = ""
    zero_is_none: bool = False
    smooth: bool = False

    def inner(self, x: Any, u: Any, p: Any, guess: Any = None, *w: Any) -> Any:
        """The inner solution z, as a constant."""
        return self.solve(*jax.lax.stop_gradient((x, u, p, guess, *w)))

    def __call__(self, x: Any, u: Any, d: Any, *w: Any) -> Any:
        p = self.prepare(d)
        return self.rate(x, u, p, self.inner(x, u, p, None, *w), *w)


def require_plant_functions(arguments: Mapping[str, Any], k: int) -> None:
    """Each function of the plant must take w if the problem has k > 0 outside inputs, else not."""
    if isinstance(dynamics := arguments["dynamics"], StagedDynamics):
        _require_arguments("The dynamics", dynamics.rate, "x, u, p, z", k)
        _require_arguments("solve", dynamics.solve, "x, u, p, guess", k)
        require_function("prepare", dynamics.prepare)
    else:
        _require_arguments("The dynamics", dynamics, "x, u, d", k)
    for name in ("sensor", "outputs"):
        if arguments[name] is not None:
            _require_arguments(name, arguments[name], "x, u, d", k)


def _require_arguments(name: str, function: Any, names: str, k: int) -> None:
    require_function(name, function)
    names = f"{names}, w" if k else names
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return  # it has none to read
    try:
        signature.bind(*names.split())
    except TypeError:
        having = "has" if k else "has no"
        raise InputError(
            f"{name} must take the arguments ({names}), since the problem {having} w_target."
        ) from None
