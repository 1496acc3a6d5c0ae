"""Simulate many cases in blocks.

The cases of a block step together, each operation acting on all of them. A block is small enough
to stay in the processor's cache, and for XLA to compile all its steps as one loop. All blocks have
the same size, so that they share their compiled code. The last one is filled up with copies of the
last case, which get no weight.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import ceil
from typing import Any, NamedTuple

import jax
import numpy as np

from adjoint_ccd.core.model import Model

MOST_RUNS = 64  # in a block. From 32 to 128, the time for each run is about the same.


def can_step_together(model: Model) -> bool:
    """A sparse plant or an outside model takes the runs one at a time in any case."""
    return not (model.settings.is_sparse or model.calls_python)


def with_diagonal_Q(model: Model) -> Model:
    """The model with only the diagonal of Q, if Q has no other entries. That shortens each step.

    A single run gains little, and so keeps one compiled code for any Q.
    """
    Q = model.numbers.Q
    if np.ndim(Q) < 2 or np.count_nonzero(Q) > np.count_nonzero(Q.diagonal()):
        return model
    return replace(model, numbers=model.numbers._replace(Q=Q.diagonal()))


class Block(NamedTuple):
    """Some of a model's cases."""

    model: Model  # with only these cases
    cases: np.ndarray | None  # their numbers, or None if they are all

    def part_of(self, arrays: Any) -> Any:
        """The block's rows of arrays that have a row for each case."""
        return arrays if self.cases is None else jax.tree.map(lambda a: a[self.cases], arrays)

    def seeds_of(self, seeds: Any) -> Any:
        """The same for derivatives. Those of the copies that fill the block are zero."""
        if self.cases is not None:
            for seed in jax.tree.leaves(seeds := self.part_of(seeds)):
                seed[1:][np.diff(self.cases) == 0] = 0.0
        return seeds


def blocks_of(model: Model) -> Iterator[Block]:
    (total,) = model.cases or (1,)
    if total <= MOST_RUNS or not can_step_together(model):
        yield Block(model, None)
        return
    count, model = ceil(total / MOST_RUNS), with_diagonal_Q(model)
    size, weights = ceil(total / count), np.pad(model.case_weights, (0, MOST_RUNS))
    for first in range(0, total, size):
        cases = np.minimum(places := first + np.arange(size), total - 1)
        numbers = model.numbers._replace(block=cases, case_weights=weights[places])
        yield Block(replace(model, numbers=numbers), cases)


def joined(model: Model, parts: Iterable) -> Any:
    """The arrays of all cases, from those of each block."""
    first, *others = parts
    if not others:
        return first
    return jax.tree.map(lambda *rows: np.concatenate(rows)[: model.cases[0]], first, *others)
