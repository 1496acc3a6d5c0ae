"""Hand many small arrays to a program as one. Each costs as much as a small plant's arithmetic."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from jax import ShapeDtypeStruct

SMALL = 200  # numbers; larger arrays go as they are, and are never copied


class Packing:
    """For a list of arrays of these shapes and types.

    Attributes:
        types: Those of the packed list.
    """

    def __init__(self, types: Sequence[Any]) -> None:
        self._places: list[tuple[int, slice, tuple]] = []
        self._large, end = [], 0
        for i, each in enumerate(types):
            if each.dtype == np.float64 and (size := prod(each.shape)) <= SMALL:
                self._places.append((i, slice(end, end := end + size), each.shape))
            else:
                self._large.append(i)
        self.types = [ShapeDtypeStruct((end,), np.float64), *(types[i] for i in self._large)]

    def pack(self, arrays: Sequence[Any], xp: Any) -> list:
        small = xp.concatenate([np.zeros(0), *(arrays[i] for i, _, _ in self._places)], axis=None)
        return [small, *(arrays[i] for i in self._large)]

    def unpack(self, small: Any, *large: Any) -> list:
        arrays = list(large)
        for i, place, shape in self._places:
            arrays.insert(i, small[place].reshape(shape))
        return arrays
