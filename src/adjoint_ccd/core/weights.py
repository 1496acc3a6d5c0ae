"""The weights Q and S, and the noise: matrices that may move with the design."""

from typing import Any
from weakref import WeakSet

import jax.numpy as jnp
import numpy as np

from adjoint_ccd.core.plant import Plant
from adjoint_ccd.errors import Error, InputError, SolveError, warn
from adjoint_ccd.runtime.guard import at_design
from adjoint_ccd.runtime.inputs import (
    as_array,
    as_weight,
    check_weight,
    is_indefinite,
    lacking_definiteness,
)
from adjoint_ccd.runtime.part import Part

_warned: WeakSet = WeakSet()


class Weights(Part):
    """A constant is checked at once, and a function at every design. Q warns only once.

    Attributes:
        moving: The functions by name.
    """

    NUMBERS = ("_constant",)

    def __init__(self, plant: Plant, Q: Any, S: Any, noise: Any, inverts_S: bool) -> None:
        given = {"Q": Q, "S": S if plant.m else 0.0} | ({} if noise is None else {"noise": noise})
        self._sizes = {"Q": plant.n, "S": plant.m, "noise": plant.k}
        self._definite = inverts_S and "outputs" not in plant.observers
        self.moving = {name: value for name, value in given.items() if callable(value)}
        self._constant = {}
        for name, value in given.items():
            if name not in self.moving:
                array, size = as_array(name, value), self._sizes[name]
                observed = name == "Q" and "outputs" in plant.observers
                if observed:
                    size = len(np.atleast_1d(array))  # their number shows only at a design
                self._check(name, name, matrix := as_weight(name, array, size), InputError)
                self._constant[name] = array if observed and not array.ndim else matrix

    def __call__(self, d: Any, outputs: int) -> dict[str, Any]:
        """The matrices by name, where z has this many entries."""
        sizes = self._sizes | {"Q": outputs}
        return {
            name: jnp.asarray(as_weight(name, at_design(name, given, d), sizes[name]))
            for name, given in (self._constant | self.moving).items()
        }

    def confirm(self, moving: dict[str, np.ndarray]) -> None:
        for name, matrix in moving.items():
            self._check(name, f"{name}(d)", matrix, SolveError)

    def _check(self, name: str, label: str, matrix: np.ndarray, error: type[Error]) -> None:
        check_weight(label, matrix, name == "S" and self._definite, error)
        if name != "Q" and lacking_definiteness(matrix) == "indefinite":
            raise error(
                f"{label} must be positive semi-definite, but is indefinite (least eigenvalue "
                f"{np.linalg.eigvalsh(matrix)[0]:.3g}). Give it no negative direction."
            )
        if name == "Q" and self not in _warned and is_indefinite(matrix):
            warn(
                f"{label} is indefinite (least eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}), so "
                "the cost can be negative, and can fall as the plant strays from its target. "
                "Unless that is meant, give it no negative direction."
            )
            _warned.add(self)
