"""Choose which scenarios are simulated together, in the batches of `batch.py`."""

from math import prod
from typing import Any

import numpy as np

from adjoint_ccd.core.batch import Batch, SharedController
from adjoint_ccd.core.case_blocks import MOST_RUNS, can_step_together
from adjoint_ccd.core.evaluation import Evaluation
from adjoint_ccd.core.model import Extent, Model

# Fewer scenarios than this do not repay the compiling of a batch, or the copies that fill it.
FEWEST_SCENARIOS = 32
# A plant with a larger array than this keeps the processor busy in one scenario. The quadrotor is
# such a plant, and takes twice as long in batches.
LARGEST_ARRAY = 1000
MOST_BYTES = 256 * 2**20  # in a batch, so that very long runs get smaller ones


class Batching:
    """The batches at one design. All have one size, so that they share their compiled code.

    A batch is not kept, since fresh memory takes about as long as simulating again.

    Attributes:
        is_batched: For each scenario, whether it shares its controller with enough others.
    """

    def __init__(self, model: Model, d: Any, bytes_of_one: int) -> None:
        self._d, self._scenarios = d, model.settings.scenarios
        self._groups = self._scenarios._groups
        self._sharing = np.bincount(self._groups)[self._groups]
        self._size = min(_runs_together(model), MOST_BYTES // bytes_of_one)
        self.is_batched = (self._size > 1) & (self._sharing >= FEWEST_SCENARIOS)
        self._latest: SharedController | None = None

    def batches(self) -> list[list[int]]:
        """The numbers of the scenarios in each batch."""
        batches = []
        for group in np.unique(self._groups[self.is_batched]):
            numbers = np.flatnonzero(self._groups == group).tolist()
            batches += [numbers[i : i + self._size] for i in range(0, len(numbers), self._size)]
        return batches

    def batch(self, numbers: list[int], nominal: Evaluation) -> Batch:
        """One of the `batches`, filled up with copies of its last scenario."""
        if (shared := self._latest) is None or shared.nominal is not nominal:
            shared = self._latest = SharedController(nominal, self._sharing[numbers[0]])
        d = {name: np.broadcast_to(a, (self._size, *a.shape)) for name, a in self._d.items()}
        filled = np.pad(numbers, (0, self._size - len(numbers)), "edge")
        return Batch(shared, self._d, self._scenarios._joined(d, filled))


def _runs_together(model: Model) -> int:
    """How many scenarios fill a block of `case_blocks.py`, or 1 if batches would not be quicker."""
    plant = [model.functions[name] for name in ("rate", "solve") if name in model.functions]
    is_small = all(each.operations.largest_array <= LARGEST_ARRAY for each in plant)
    is_uncertain = model.extent >= Extent.LOOP and model.settings.scenarios._nominal
    can_vmap = all(each.operations.can_vmap for each in model.functions.values())
    if is_uncertain and is_small and can_vmap and can_step_together(model):
        return MOST_RUNS // prod(model.cases)
    return 1
