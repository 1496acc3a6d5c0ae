"""Read a user's function once, so that nothing that changes afterwards can change its results.

A Python function may read globals, attributes and arrays that its user later overwrites. If the
simulation read it before such a change and the adjoint after, the gradient would belong to neither
version. So JAX traces each function a single time into a jaxpr, its list of operations. The arrays
in that list are copied, and every value and derivative is computed from the copy.

The usual mistakes in a function show here, and get a plain message.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy, deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun

from adjoint_ccd.arrays import as_array, is_traced
from adjoint_ccd.core.design import IS_A_DICT, Named
from adjoint_ccd.core.indices import indices_out_of_range
from adjoint_ccd.core.switches import Switches, find_switches
from adjoint_ccd.errors import Error, InputError


@dataclass(frozen=True, eq=False)
class _Operations:
    jaxpr: Any
    constants: list  # with None in the place of each of `Traced.outer_values`
    result: Any
    calls_python: bool
    can_vmap: bool  # whether `jax.vmap` gives what separate calls would
    largest_array: int
    switches: Switches  # in any argument but the time
    names: list[str]  # of the argument that each input of the jaxpr belongs to


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Traced:
    """A function as it was when it was traced. It takes arguments of the shapes it was traced for.

    Attributes:
        outer_values: What it read of the values that a user's own jit or vmap is tracing. These
            are not known yet, so they cannot be copied. Mostly there are none.
    """

    outer_values: tuple
    operations: _Operations = field(metadata={"static": True})

    def __call__(self, *arguments: Any) -> Any:
        operations, outer = self.operations, iter(self.outer_values)
        constants = [next(outer) if each is None else each for each in operations.constants]
        run = jaxpr_as_fun(ClosedJaxpr(operations.jaxpr, constants))
        return jax.tree.unflatten(jax.tree.structure(self.result), run(*jax.tree.leaves(arguments)))

    @property
    def result(self) -> Any:
        """The shapes of what it returns."""
        return self.operations.result

    @property
    def calls_python(self) -> bool:
        """Whether it calls a model outside JAX, which may give other values next time."""
        return self.operations.calls_python

    def reads(self, name: str) -> bool:
        """Whether any operation uses the array that is the argument of this name."""
        jaxpr = self.operations.jaxpr
        used = [*jaxpr.outvars, *(each for equation in jaxpr.eqns for each in equation.invars)]
        return any(each is jaxpr.invars[self.operations.names.index(name)] for each in used)


def trace(
    name: str,
    function: Any,
    convert: Callable[[Any], Any],
    /,
    differentiated: bool = True,
    **arguments: Any,
) -> Traced:
    """Trace `convert(function(*arguments))`. Only the shapes of the arguments matter.

    `convert` checks what the user's function returned, and makes arrays of it. The names of the
    function and of its arguments are for error messages.

    Raises:
        InputError: The function fails, reads past the end of an array, or reads a `jax.Ref`.
    """
    call = guarded(name, function, list(arguments).index("d") if "d" in arguments else None)
    make_jaxpr = jax.make_jaxpr(lambda *values: convert(call(*values)), return_shape=True)
    closed, result = make_jaxpr(*arguments.values())
    closed = _with_copied_arrays(name, closed, {})
    jaxprs = list(nested_jaxprs(closed, set()))
    for jaxpr in jaxprs:
        for index, axis, size in indices_out_of_range(jaxpr):
            raise UsageError(
                f"{name} reads past the end of an array (index {index} is out of bounds for axis "
                f"{axis} with size {size}). It got {_lengths(arguments)}: check the lengths of "
                "the target and the design."
            )
    primitives = {equation.primitive.name for jaxpr in jaxprs for equation in jaxpr.eqns}
    constants = [None if is_traced(each) else each for each in closed.consts]
    calls_python = any("callback" in primitive for primitive in primitives)
    variables = [
        *closed.jaxpr.invars,
        *(v for each in jaxprs for e in each.eqns for v in e.outvars),
    ]
    largest = max((getattr(each.aval, "size", 0) for each in variables), default=0)
    # Under vmap, both branches of a cond run, so a loop that one of them guards may never end. And
    # the random generator "rbg" gives other numbers.
    dtypes = {getattr(each.aval, "dtype", None) for each in variables}
    has_rbg = any("rbg" in str(dtype) for dtype in dtypes)
    can_vmap = not (calls_python or has_rbg or {"cond", "while"} <= primitives)
    names = [key for key, value in arguments.items() for _ in jax.tree.leaves(value)]
    but_time = [each for each, key in zip(closed.jaxpr.invars, names, strict=True) if key != "t"]
    switches = find_switches(closed.jaxpr, but_time, _nested_equations)
    operations = _Operations(
        closed.jaxpr, constants, result, calls_python, can_vmap, largest, switches, names
    )
    traced = Traced(tuple(filter(is_traced, closed.consts)), operations)
    if differentiated and "custom_jvp_call" in primitives:
        _read_derivative_rules(traced, tuple(arguments.values()))
    return traced


def trace_if_possible(
    name: str, function: Any, convert: Callable[[Any], Any], /, **arguments: Any
) -> Traced | None:
    """Trace a function, or return None if it can run only on plain values, as with an `if`.

    A `UsageError`, such as an index past the end, is still raised. Any other mistake shows when the
    function is run.
    """
    try:
        return trace(name, function, convert, **arguments)
    except UsageError:
        raise
    except InputError:
        return None


def at_design(name: str, given: Any, d: Any) -> Any:
    """A setting as an array, in a function that is being traced. It may be a function of d."""
    if not callable(given):
        return as_array(name, given)
    return trace(name, given, partial(as_array, name), d=d)(d)


def _lengths(arguments: dict[str, Any]) -> str:
    """The lengths of the arguments for a message, such as "2 in x, 1 in u, 3 in d"."""
    lengths = {key: len(each) for key, each in arguments.items() if getattr(each, "ndim", 0) == 1}
    if isinstance(d := arguments.get("d"), Named):
        lengths |= {f"d[{key!r}]": len(each) for key, each in d.items() if each.ndim}
    return ", ".join(f"{length} in {key}" for key, length in lengths.items()) or "no vectors"


def _read_derivative_rules(traced: Traced, arguments: tuple) -> None:
    """JAX traces a `custom_jvp` rule only when it is first needed, and then remembers it.

    That could be after a global in the rule has changed. So ask for two derivatives now.
    """

    def differentiated(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *floats: jax.jvp(function, floats, floats)

    def twice(*leaves: Any) -> Any:
        def of_floats(*floats: Any) -> Any:
            given = iter(floats)
            return traced(*(next(given) if _is_float(leaf) else leaf for leaf in leaves))

        return differentiated(differentiated(of_floats))(*filter(_is_float, leaves))

    # Not every function has two derivatives. If a solve needs them, it reports that.
    with suppress(Exception):
        jax.eval_shape(twice, *jax.tree.leaves(arguments))


def _is_float(array: Any) -> bool:
    return jnp.issubdtype(array.dtype, jnp.floating)


def _with_copied_arrays(name: str, value: Any, done: dict[int, Any]) -> Any:
    """A jaxpr, or a part of one, with a copy of each array. A jaxpr holds views of the user's."""
    copied = partial(_with_copied_arrays, name, done=done)
    if isinstance(value, Literal):
        return Literal(deepcopy(value.val), value.aval)
    if type(value) in (tuple, list):
        return type(value)(map(copied, value))
    if not isinstance(value, Jaxpr | ClosedJaxpr):
        return value
    if id(value) not in done:  # JAX is quicker if a nested jaxpr that was shared stays so
        jaxpr = value.jaxpr if isinstance(value, ClosedJaxpr) else value
        equations = [
            each.replace(
                invars=copied(each.invars),
                params={key: copied(parameter) for key, parameter in each.params.items()},
            )
            for each in jaxpr.eqns
        ]
        copy: Any = jaxpr.replace(eqns=equations, outvars=copied(jaxpr.outvars))
        if isinstance(value, ClosedJaxpr):
            copy = ClosedJaxpr(copy, [_copied_constant(name, each) for each in value.consts])
        done[id(value)] = copy
    return done[id(value)]


def _copied_constant(name: str, constant: Any) -> Any:
    if isinstance(constant, jax.Ref):
        raise InputError(
            f"{name} reads a jax.Ref, whose value could change between a cost and its gradient. "
            "Read it outside the function, or make it a design variable."
        )
    if is_traced(constant) or jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key):
        return constant
    # As a JAX array it enters a kernel once, however often the kernel calls the function.
    with jax.ensure_compile_time_eval():
        return jax.device_put(np.array(constant))


def nested_jaxprs(value: Any, seen: set[int]) -> Iterator[Any]:
    """This jaxpr, and those of its loops, branches and calls."""
    if type(value) in (tuple, list):
        for each in value:
            yield from nested_jaxprs(each, seen)
    elif isinstance(value, Jaxpr | ClosedJaxpr) and id(value) not in seen:
        seen.add(id(value))
        yield value
        for equation in value.eqns:
            yield from nested_jaxprs(list(equation.params.values()), seen)


def _nested_equations(equation: Any) -> list:
    jaxprs = nested_jaxprs(list(equation.params.values()), set())
    return [each for jaxpr in jaxprs for each in jaxpr.eqns]


class UsageError(InputError):
    """A mistake in a function that tracing did not cause. Plain values would not cure it."""


class NamedDesignError(UsageError):
    """A function reads the design by name, but the design is a vector."""


def require_function(name: str, function: Any) -> None:
    if not callable(function):
        raise InputError(f"{name} must be a function, got {function!r}.")


def guarded(name: str, function: Any, design: int | None = None) -> Callable[..., Any]:
    """`function`, with its exceptions turned into an `InputError` that gives the likely remedy.

    `design` is the position of d among its arguments, if it takes d.
    """
    require_function(name, function)

    def call(*arguments: Any) -> Any:
        try:
            # Each call gets a dict of its own, which it may change.
            return function(*(copy(each) if type(each) is Named else each for each in arguments))
        except Error:
            raise
        except Exception as error:
            if design is not None and not isinstance(arguments[design], Named):
                _refuse_reading_by_name(name, function, list(arguments), design)
            raise InputError(f"{name} {_mistake(error, arguments)}") from error

    return call


@contextmanager
def explaining_reverse_mode() -> Iterator[None]:
    """Explain JAX's refusal to differentiate a while loop in reverse mode.

    `guarded` cannot catch this error, because JAX raises it long after the user's function ran.
    """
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


def _mistake(error: Exception, arguments: tuple) -> str:
    if isinstance(error, jax.errors.TracerBoolConversionError):
        return (
            "uses a Python `if`, `while`, `min` or `max` on a value that JAX must differentiate. "
            "Use jnp.where(condition, a, b), jnp.minimum or jnp.maximum."
        )
    if isinstance(error.__cause__ or error, jax.errors.JAXTypeError):
        return (
            "passes a JAX value to plain NumPy, math or float(). Write it with jax.numpy (jnp.sin, "
            "jnp.array, ...), or wrap a NumPy model that has derivatives with ccd.from_callbacks."
        )
    fault = f"{type(error).__name__}: {error}"
    at_the_call = error.__traceback__ is not None and error.__traceback__.tb_next is None
    if isinstance(error, TypeError) and at_the_call:
        return f"must take {len(arguments)} arguments. {fault}."
    if isinstance(error, AttributeError | NameError):
        return f"failed with {fault}. Check the spelling."
    shapes = [each.shape for each in arguments if hasattr(each, "shape")]
    hint = f" Note that {IS_A_DICT}" if any(map(_is_plain_dict, arguments)) else ""
    return (
        f"failed on arrays of shapes {shapes}: {fault}. Check it against the lengths of the target "
        f"and the design.{hint}"
    )


def _is_plain_dict(argument: Any) -> bool:
    """Whether it is a design by name that could as well be a vector. With scenarios it cannot."""
    return type(argument) is Named and not argument.conditions


class _Vector(np.ndarray):
    """A vector that raises `NamedDesignError` when it is read as a dict."""

    def __getitem__(self, index: Any) -> Any:
        return self.get(index) if isinstance(index, str) else np.asarray(self)[index]

    def get(self, *name: Any) -> Any:
        raise NamedDesignError(f"d[{name[0]!r}]" if name else "d by name")

    keys = values = items = get


def _refuse_reading_by_name(name: str, function: Callable, arguments: list, design: int) -> None:
    """Call a function that has failed once more, to see whether it takes the design for a dict."""
    arguments[design] = np.ones(np.shape(arguments[design])).view(_Vector)
    try:
        with np.errstate(all="ignore"):
            jax.eval_shape(lambda: function(*arguments))
    except NamedDesignError as error:
        raise NamedDesignError(
            f"{name} reads {error}, but the design is a vector. Give it as a dict. In a Study or a "
            "CostComponent, set named=True."
        ) from None
    except Exception:
        return  # It has another fault, which the caller reports.
