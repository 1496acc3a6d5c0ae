"""The design d: a vector, or a dict of numbers and arrays. The stages take either as a pytree."""

from collections.abc import Hashable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import jax
import numpy as np

from adjoint_ccd.arrays import as_array, require_finite
from adjoint_ccd.errors import Error, InputError


@jax.tree_util.register_pytree_node_class
class Named(dict):
    """A design by name. JAX would sort a plain dict, and leaves this in its user's order."""

    def __init__(self, entries: Any = (), conditions: Iterable[str] = ()) -> None:
        super().__init__(entries)
        self._conditions = {name: self[name] for name in conditions}

    @property
    def conditions(self) -> tuple[str, ...]:
        """The names of a scenario's entries. One that a function has replaced no longer counts."""
        return tuple(name for name, value in self._conditions.items() if self.get(name) is value)

    def __missing__(self, name: Any) -> Any:
        if isinstance(name, str):
            raise InputError(f"A function reads d[{name!r}], but {lacking(name, self)}")
        raise InputError(f"A function reads d[{name!r}], but {IS_A_DICT} It has {listed(self)}.")

    def tree_flatten(self) -> tuple[tuple, tuple]:
        return tuple(self.values()), (tuple(self), self.conditions)

    @classmethod
    def tree_unflatten(cls, names: tuple, values: Iterable) -> "Named":
        return cls(zip(names[0], values, strict=True), conditions=names[1])


IS_A_DICT = "the design is a dict. Read it by name, or give the design as a vector."


def lacking(name: Any, design: Mapping) -> str:
    spellings = {other.casefold(): other for other in design}
    close = [spellings[each] for each in get_close_matches(str(name).casefold(), spellings, 1)]
    home = "the design or the scenarios" if getattr(design, "conditions", ()) else "the design"
    remedy = f"Is one of {name!r} and {close[0]!r} misspelt?" if close else f"Add it to {home}."
    return f"the design has no variable {name!r}. It has {listed(design)}. {remedy}"


def listed(design: Mapping) -> str:
    return ", ".join(map(repr, list(design)[:12])) + ", ..." * (len(design) > 12) or "none"


def as_design(label: str, d: Any) -> Any:
    """A float64 vector, or a `Named` of float64 arrays."""
    if isinstance(d, Mapping):
        if wrong := [name for name in d if not isinstance(name, str)]:
            raise InputError(f"The names in {label} must be text, got {wrong[0]!r}.")
        return Named({name: as_array(f"{label}[{name!r}]", value) for name, value in d.items()})
    if (d := as_array(label, d)).ndim > 1:
        raise InputError(
            f"{label} must be a vector, got shape {d.shape}. For matrices, give a dict of them."
        )
    return d.reshape(d.size)


def shown(d: Any) -> Any:
    """A design or a gradient as users get it: a new array, or a plain dict of floats and those."""
    if isinstance(d, Mapping):
        return {name: shown(value) for name, value in d.items()}
    return np.array(d) if np.ndim(d) else float(d)


def flat(d: Any, lead: tuple[int, ...] = (), xp: Any = np) -> np.ndarray:
    """All entries in order. A Jacobian keeps its leading axes, which have the shape `lead`.

    For arrays that JAX may be tracing, give `jax.numpy` as `xp`.
    """
    if not isinstance(d, Mapping):
        return xp.asarray(d)
    parts = [xp.reshape(value, (*lead, -1)) for value in d.values()]
    return xp.concatenate([np.zeros((*lead, 0)), *parts], axis=-1)


def like(d: Any, entries: Any) -> Any:
    """What `flat` undoes: `entries` in the form of d."""
    if not isinstance(d, Mapping):
        return entries
    named, end = Named(), 0
    for name, value in d.items():
        part = entries[..., end : (end := end + np.size(value))]
        named[name] = part.reshape(part.shape[:-1] + np.shape(value))
    return named


def packed(arrays: Any) -> np.ndarray:
    """The entries of all arrays in a pytree, as one vector."""
    return np.concatenate(jax.tree.leaves(arrays), axis=None)


def unpacked(template: Any, entries: np.ndarray) -> Any:
    """What `packed` undoes: views of `entries`, with the shapes of the arrays in `template`."""
    (arrays, structure), end = jax.tree.flatten(template), 0
    views = [entries[end : (end := end + each.size)].reshape(each.shape) for each in arrays]
    return jax.tree.unflatten(structure, views)


def add(*terms: Any) -> Any:
    """The sum of derivatives that have one form, such as that of d."""
    return jax.tree.map(lambda first, *rest: sum(rest, first), *terms)


def layout(d: Any) -> Hashable:
    """All that there is to a design but its numbers."""
    if isinstance(d, Mapping):
        shapes = tuple((name, np.shape(value)) for name, value in d.items())
        return shapes, getattr(d, "conditions", ())
    return len(d)


def identity(d: Any) -> Hashable:
    return layout(d), flat(d).tobytes()


def entry_names(d: Any) -> list[str]:
    """Such as d[0] for a vector, and mass or chord[2] for a dict."""
    return [
        name + str(list(index) or "")
        for name, value in (d if isinstance(d, Mapping) else {"d": d}).items()
        for index in np.ndindex(np.shape(value))
    ]


def require_finite_design(label: str, d: Any, error: type[Error] = InputError) -> None:
    if not isinstance(d, Mapping):
        return require_finite(label, d, error)
    for name, value in d.items():
        require_finite(f"{label}[{name!r}]", value, error)
