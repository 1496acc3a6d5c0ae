"""The linear loop for a gradient, with all its matrices packed into one vector.

Outside a jit, `jax.vjp` spends about a tenth of a millisecond on each array, also on one that is
never read. A loop has some twenty matrices, so that is more than a small loop's norms take. JAX
therefore sees only one vector, and the matrices are picked from it in NumPy.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from adjoint_ccd.callbacks import array_like, with_adjoint
from adjoint_ccd.core.design import unpacked
from adjoint_ccd.core.linear import Arguments, LinearLoop, Matrices


class PackedLoop(LinearLoop):
    """The loop whose matrices are `unpacked(like, entries)`, where JAX is tracing `entries`."""

    def __init__(self, like: Matrices, entries: Any) -> None:
        self._like, self._entries, self._read = like, entries, {}

    @property
    def _matrices(self) -> Matrices:  # type: ignore[override]
        return self._picked(lambda matrices: matrices)

    def _part(self, name: str) -> Any:
        return self._picked(lambda matrices: getattr(matrices, name))

    def _picked(self, pick: Callable[[Matrices], Any]) -> Any:
        """Some of the matrices, for JAX. Picking changes no entry, and so changes no seed."""
        result = jax.tree.map(lambda each: array_like(*each.shape), pick(self._like))
        return self._solved(
            lambda arrays: arrays, lambda _, __, seed: [seed], result, lambda each: [pick(each)]
        )

    def _solved(self, solve: Callable, adjoint: Callable, result: Any, arguments: Arguments) -> Any:
        def picked(entries: np.ndarray) -> Any:
            return arguments(unpacked(self._like, entries))

        def packed_adjoint(entries: np.ndarray, found: Any, seed: Any) -> list[np.ndarray]:
            total, slopes = np.zeros(entries.shape), adjoint(*picked(entries), found, seed)
            for view, slope in zip(*map(jax.tree.leaves, (picked(total), slopes)), strict=True):
                view += slope
            return [total]

        return with_adjoint(
            lambda entries: solve(*picked(entries)), packed_adjoint, result, self._entries
        )
