"""Do the same work in every scenario, block by block, here or on an executor's workers."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple

import jax
import numpy as np

from adjoint_ccd.core.batch import Batch
from adjoint_ccd.core.model import Extent
from adjoint_ccd.core.scenario_evaluation import Evaluations
from adjoint_ccd.core.scenarios import Scenarios
from adjoint_ccd.errors import Error, collecting_warnings, warn

Done = tuple[Any, list[str]]  # what the task gave, and the text of each of its warnings

# More blocks keep more workers busy, but each takes some milliseconds to send. So their number and
# their size both grow with the square root of the scenarios, from this many blocks on.
FEWEST_BLOCKS = 16


class Task(NamedTuple):
    """What to do in each scenario: `function(subject, evaluation)`.

    The subject is a problem or one of its metrics. `in_batch(subject, batch)` may give the results
    of a whole `Batch` more quickly, with a row for each scenario. The functions must be picklable
    by their names.
    """

    function: Callable[[Any, Any], Any]
    subject: Any
    extent: Extent
    in_batch: Callable[[Any, Batch], Any] | None = None


def cut_into_blocks(evaluations: Evaluations, task: Task) -> list[list[int]]:
    """First a block for each batch, and then blocks of about equal size for the other scenarios."""
    batches = evaluations.batching.batches() if task.in_batch else []
    order = evaluations.order[~np.isin(evaluations.order, list(chain(*batches)))]
    count = min(len(order), max(FEWEST_BLOCKS, round(2 * len(order) ** 0.5)))
    return batches + [block.tolist() for block in np.array_split(order, count or 1) if block.size]


def is_batch(evaluations: Evaluations, block: list[int], task: Task) -> bool:
    return bool(task.in_batch and evaluations.batching.is_batched[block[0]])


def work_through(evaluations: Evaluations, block: list[int], task: Task) -> list[Done]:
    """Do the task in each scenario of a block. An error gets the name of its scenario."""
    if task.in_batch and is_batch(evaluations, block, task):
        # If the batch fails, the loop below finds the scenario and the cause.
        with suppress(Error), collecting_warnings() as warnings:
            batch = evaluations.batching.batch(block, evaluations[block[0]].nominal)
            leaves, form = jax.tree.flatten(task.in_batch(task.subject, batch))
            rows = (jax.tree.unflatten(form, row) for row in zip(*leaves, strict=True))
            return [(row, warnings) for row in islice(rows, len(block))]
    scenarios, done = evaluations.model.settings.scenarios, []
    for i in block:
        try:
            with collecting_warnings() as warnings:
                done.append((task.function(task.subject, evaluations[i]), warnings))
        except Error as error:
            error.args = (f"In {scenarios._name(i)}: {error}",)
            raise
    return done


def gather(scenarios: Scenarios, blocks: list[list[int]], results: Iterable[list[Done]]) -> list:
    """Put the blocks' results in the order of the scenarios, and issue their warnings."""
    found: dict[int, Done] = {}
    for block, done in zip(blocks, results, strict=True):
        found.update(zip(block, done, strict=True))
    values, warnings = zip(*(found[i] for i in range(len(scenarios))), strict=True)
    for message in once_each(scenarios, warnings):
        warn(message)
    return list(values)


def once_each(scenarios: Scenarios, messages: Iterable[Iterable[str]]) -> list[str]:
    """Name the scenario of each message, and keep only the first of those that differ in figures.

    `messages` has the messages of each scenario in turn.
    """
    kinds: dict[str, dict[int, str]] = {}
    for i, own in enumerate(messages):
        for message in own:
            kinds.setdefault(re.sub(r"-?\d[\d.e+-]*", "", message), {}).setdefault(i, message)
    named = []
    for (i, message), *others in (kind.items() for kind in kinds.values()):
        more = f", and in {len(others)} more" * bool(others)
        named.append(f"In {scenarios._name(i)}{more}: {message}")
    return named
