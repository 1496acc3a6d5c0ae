"""Where named OpenMDAO variables get their values from, and in which units."""

from typing import NamedTuple

import numpy as np
from openmdao.core.problem import Problem

from adjoint_ccd.errors import InputError

HUGE = 2.0**200  # beside which no unit's offset shows


class Variables(NamedTuple):
    """Variables, flattened and joined, as `factor * state[places] + offset`.

    The state is the model's vector of all outputs, which holds the source of every input. Values
    and derivatives both go through this one map, so they cannot disagree about a unit or an index.
    """

    names: list[str]
    sources: list[str]
    places: np.ndarray
    factor: np.ndarray
    offset: np.ndarray

    @classmethod
    def named(cls, problem: Problem, names: list[str]) -> "Variables":
        """Found by reading them off known states, so that OpenMDAO applies its own rules."""
        vector = problem.model.get_nonlinear_vectors()[1]
        before = vector.asarray(copy=True)

        def read(state: np.ndarray | float) -> np.ndarray:
            vector.set_val(state)
            return np.concatenate([[], *(_value(problem, name) for name in names)])

        try:
            offset, huge, numbered = read(0.0), read(HUGE), read(HUGE * np.arange(before.size))
        finally:
            vector.set_val(before)
        sources = list(dict.fromkeys(source_of(problem, name) for name in names))
        return cls(names, sources, np.rint(numbered / huge).astype(int), huge / HUGE, offset)

    def read(self, state: np.ndarray) -> np.ndarray:
        return self.factor * state[self.places] + self.offset

    def write(self, state: np.ndarray, values: np.ndarray) -> None:
        if values.size != self.places.size:
            raise InputError(
                f"The OpenMDAO variables {self.names} have {self.places.size} entries together, "
                f"but got {values.size}. Check the names against the lengths of the target and the "
                "design."
            )
        state[self.places] = (values - self.offset) / self.factor

    def among_sources(self, problem: Problem) -> np.ndarray:
        """The position of each entry within the whole sources, flattened and joined."""
        whole = Variables.named(problem, self.sources).places
        order = np.argsort(whole)
        return order[np.searchsorted(whole, self.places, sorter=order)]


def source_of(problem: Problem, name: str) -> str:
    return problem.model._resolver.source(name)  # older releases have no public name for this


def _value(problem: Problem, name: str) -> np.ndarray:
    try:
        source = source_of(problem, name)
        # Such a source has the units of `set_input_defaults`, which older releases do not apply.
        defaults = source.startswith("_auto_ivc.") and not problem.model._resolver.is_abs(name)
        meta = problem.model._var_allprocs_abs2meta["output"].get(source, {}) if defaults else {}
        value = problem.get_val(name, units=meta.get("units"))
    except Exception as error:
        raise InputError(
            f"The OpenMDAO model has no variable {name!r}, or more than one: {error} Give its "
            "promoted name, or the full path of one input."
        ) from error
    if source not in problem.model.get_nonlinear_vectors()[1]:
        raise InputError(
            f"The OpenMDAO variable {name!r} is discrete, so it has no derivatives. Do not name "
            "it: give it its value in the model, or declare it with add_input or add_output."
        )
    return np.array(value).ravel()
