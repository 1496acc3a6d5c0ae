"""Call users' functions so that the usual mistakes get a plain message."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from adjoint_ccd.errors import Error, InputError
from adjoint_ccd.runtime.design import IS_A_DICT, Named
from adjoint_ccd.runtime.inputs import as_array

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def guarded(name: str, function: Any) -> Callable[..., Any]:
    if not callable(function):
        raise InputError(f"{name} must be a function, got {function!r}.")

    def call(*args: Any) -> Any:
        try:
            # Each call gets a dict of its own, which it may change.
            return function(*(Named(arg) if type(arg) is Named else arg for arg in args))
        except Error:
            raise
        except jax.errors.TracerBoolConversionError as error:
            raise InputError(
                f"{name} uses a Python `if`, `while`, `min` or `max` on a value that JAX must "
                "differentiate. Use jnp.where(condition, a, b), jnp.minimum or jnp.maximum."
            ) from error
        except Exception as error:
            if isinstance(error.__cause__ or error, jax.errors.JAXTypeError):
                raise InputError(
                    f"{name} passes a JAX value to plain NumPy, math or float(). Write it with "
                    "jax.numpy (jnp.sin, jnp.array, ...), or wrap a NumPy model that has "
                    "derivatives with ccd.from_callbacks."
                ) from error
            fault = f"{type(error).__name__}: {error}"
            at_the_call = error.__traceback__ is not None and error.__traceback__.tb_next is None
            if isinstance(error, TypeError) and at_the_call:
                raise InputError(f"{name} must take {len(args)} arguments. {fault}.") from error
            if isinstance(error, AttributeError | NameError):
                raise InputError(f"{name} failed with {fault}. Check the spelling.") from error
            shapes = [arg.shape for arg in args if hasattr(arg, "shape")]
            hint = f" Note that {IS_A_DICT}" * (Named in map(type, args))
            raise InputError(
                f"{name} failed on arrays of shapes {shapes}: {fault}. Check it against the "
                f"lengths of the target and the design.{hint}"
            ) from error

    return call


@contextmanager
def reverse_mode() -> Iterator[None]:
    """Around a gradient. JAX finds that it cannot reverse a loop long after its function ran."""
    try:
        yield
    except ValueError as error:
        if not str(error).startswith("Reverse-mode differentiation does not work for lax.while"):
            raise
        raise InputError(
            "One of your functions uses lax.while_loop, or lax.fori_loop with bounds that are not "
            "constants, and the gradient's reverse mode cannot run such a loop backward. Take a "
            "fixed number of passes with lax.scan or lax.fori_loop. If the loop solves an "
            "equation, wrap it in lax.custom_root."
        ) from error


def refuse_R(names: Mapping[str, Any]) -> None:
    if "R" in names:
        raise InputError("There is no argument R: the weight on the controls is called S. Use S=.")


def takes_no_R(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`function`, with its own signature, and an answer to the textbooks' name for S."""

    @wraps(function)
    def call(*args: Arguments.args, **named: Arguments.kwargs) -> Result:
        refuse_R(named)
        return function(*args, **named)

    return call


class ReadByName(InputError):
    """A function takes the design for a dict, and it is a vector."""


class _Vector(np.ndarray):
    """Objects to being read as a dict."""

    def __getitem__(self, index: Any) -> Any:
        return self.get(index) if isinstance(index, str) else np.asarray(self)[index]

    def get(self, *name: Any) -> Any:
        raise ReadByName(f"d[{name[0]!r}]" if name else "d by name")

    keys = values = items = get


def refuse_missing_entries(name: str, function: Callable, **arguments: Any) -> None:
    """JAX answers d[5] with the last entry of a shorter d. NumPy refuses, so try its arrays.

    The arguments are given in order: the design d itself, and the others by their shapes.
    """
    d = arguments["d"]
    ones = {key: np.ones(shape) for key, shape in (arguments | {"d": ()}).items()}
    ones["d"] = jax.tree.map(lambda part: np.ones(part.shape), d)
    ones["d"] = ones["d"] if isinstance(d, Named) else ones["d"].view(_Vector)
    try:
        with np.errstate(all="ignore"):
            jax.eval_shape(lambda: function(*ones.values()))
    except ReadByName as error:
        raise ReadByName(
            f"{name} reads {error}, but the design is a vector. Give it as a dict, or give a Study "
            "or CostComponent named=True."
        ) from None
    except IndexError as error:
        shapes = arguments | {"d": jax.tree.map(np.shape, d) if isinstance(d, Named) else len(d)}
        given = ", ".join(f"{size} in {key}" for key, size in shapes.items() if size != ())
        raise InputError(
            f"{name} reads past the end of an argument ({error}). It got {given}: check the "
            "lengths of the target and the design."
        ) from error
    except Exception:
        return  # it needs JAX's arrays, or has a fault that `guarded` reports on the real call


def at_design(name: str, given: Any, d: Any) -> Any:
    """A setting as an array. It was given as one, or as a function of d."""
    if not callable(given):
        return as_array(name, given)
    refuse_missing_entries(name, given, d=d)
    return as_array(name, guarded(name, given)(d))


def reads(function: Callable[[Any], Any], argument: Any) -> bool:
    """Whether `function` touches its argument at all. If so, it may still not depend on it."""
    jaxpr = jax.make_jaxpr(function)(argument).jaxpr
    used = [*jaxpr.outvars, *(each for equation in jaxpr.eqns for each in equation.invars)]
    return any(each is jaxpr.invars[0] for each in used)
