"""Send blocks of scenarios to the workers of a `concurrent.futures.Executor`.

Traced code cannot be sent to another process. So a worker gets the user's functions by cloudpickle,
traces and compiles them at its first block, and keeps the result. Each block carries all that it
needs, so any worker can take it, also a worker that replaces a lost one.
"""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from functools import lru_cache, partial
from itertools import chain
from threading import Lock
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import cloudpickle
import numpy as np

from adjoint_ccd.core.blocks import Done, Task, cut_into_blocks, gather, is_batch, work_through
from adjoint_ccd.core.fingerprint import fingerprint
from adjoint_ccd.core.model import Model
from adjoint_ccd.core.scenario_evaluation import Evaluations
from adjoint_ccd.core.threads import map_on_threads
from adjoint_ccd.core.tracing import Traced
from adjoint_ccd.errors import Error, InputError, collecting_warnings

if TYPE_CHECKING:
    from adjoint_ccd.core.problem import Problem
    from adjoint_ccd.core.problem_metrics import ProblemMetric

# A worker's constants may differ from ours by this fraction, since another processor or library
# may round them differently.
SAME_CONSTANT = 1e-10
KEPT_PROBLEMS, KEPT_METRICS = 8, 64  # on each worker, with their compiled code

_IMPORTED_BY = os.getpid()
_loading = Lock()  # so that the threads of one worker share one copy
_pickles: WeakKeyDictionary[Any, bytes] = WeakKeyDictionary()


class Packed(NamedTuple):
    """A pickled problem or metric, and the fingerprint that its copy's traces must have."""

    pickled: bytes
    fingerprint: np.ndarray


def in_each_scenario(
    problem: "Problem", task: Task, evaluations: Evaluations, is_local: bool
) -> list:
    """The task's result in each scenario, from the problem's executor if it has one.

    A function that reads values of a user's jit or vmap cannot be sent, and so `is_local`.
    """
    blocks, executor = cut_into_blocks(evaluations, task), problem._arguments["executor"]
    if executor is None or is_local:
        # Single scenarios gain little from threads, since most of their time is Python's.
        work = partial(_on_thread, problem, task, evaluations)
        batches = sum(is_batch(evaluations, block, task) for block in blocks)
        results: Iterable = chain(
            map_on_threads(work, blocks[:batches]), map(work, blocks[batches:])
        )
    else:
        results = _spread(executor, problem, task, evaluations, blocks)
    return gather(evaluations.model.settings.scenarios, blocks, results)


def _spread(
    executor: Executor, problem: "Problem", task: Task, evaluations: Evaluations, blocks: list
) -> Iterator[list[Done]]:
    """The result of each block in turn. After a failure, the blocks that still wait are dropped."""
    if is_threaded := isinstance(executor, ThreadPoolExecutor):  # Its threads share our memory.
        work = partial(_on_thread, problem, task, evaluations)
    else:
        model, d = evaluations.model, evaluations.d
        metric = None if task.subject is problem else _pack_metric(task.subject, model, d)
        sent = task._replace(subject=metric)
        work = partial(_on_worker, os.getpid(), _pack_problem(problem, model), sent, d)
    futures: list[Future] = []
    try:
        futures += (executor.submit(work, block) for block in blocks)
        for future, block in zip(futures, blocks, strict=True):
            # If a metric calls another metric, all threads may be waiting here. So a block that no
            # thread has begun is done by the thread that needs it.
            yield work(block) if is_threaded and future.cancel() else future.result()
    except BrokenExecutor as error:
        raise Error(
            f"The executor is broken, so the scenarios were not evaluated: {error} Make a new "
            "executor, and give it to problem.replace. Dask's executor replaces a lost worker."
        ) from error
    finally:
        for future in futures:
            future.cancel()


def _on_thread(problem: "Problem", task: Task, evaluations: Evaluations, block: list) -> list[Done]:
    with problem._solving():
        return work_through(evaluations, block, task)


def _on_worker(sender: int, packed: Packed, task: Task, d: Any, block: list) -> list[Done]:
    """Work through a block in another process. The task's subject is a packed metric, or None."""
    if sender == _IMPORTED_BY != os.getpid():
        raise InputError(
            "The executor's workers were forked from this process, and JAX can hang after a fork. "
            'Give ProcessPoolExecutor mp_context=multiprocessing.get_context("spawn").'
        )
    with _loading, collecting_warnings():  # The sender has given the warnings of posing a problem.
        problem = _load_problem(packed.pickled)
        subject: Any = problem
        model = problem._model(d, task.extent)
        _require_same(packed, model.functions.values())
        if task.subject:
            subject = _load_metric(problem, task.subject.pickled)
            _require_same(task.subject, [subject._traced(model, d)])
        evaluations = problem._evaluation(model, d)
    return _on_thread(problem, task._replace(subject=subject), evaluations, block)


def _pack_problem(problem: "Problem", model: Model) -> Packed:
    traces = list(model.functions.values())
    return Packed(_pickled(problem, problem, model.calls_python), fingerprint(traces))


def _pack_metric(metric: "ProblemMetric", model: Model, d: Any) -> Packed:
    traced = metric._current_trace(model, d)
    is_live = not metric.IS_READ_ONCE or bool(traced and traced.calls_python)
    content = type(metric), metric._function
    return Packed(_pickled(metric, content, is_live), fingerprint([traced]))


def _pickled(owner: Any, content: Any, is_live: bool) -> bytes:
    """Functions that are read once are pickled once. Live ones, as outside models, each time."""
    if is_live or owner not in _pickles:
        try:
            _pickles[owner] = cloudpickle.dumps(content)
        except Exception as error:
            raise InputError(
                "The executor's workers need a copy of each function, but one cannot be pickled: "
                f"{error}. Make what it reads inside the function, or import the function from a "
                "module that the workers have too. A ThreadPoolExecutor needs no copies."
            ) from error
    return _pickles[owner]


@lru_cache(KEPT_PROBLEMS)
def _load_problem(pickled: bytes) -> "Problem":
    return cloudpickle.loads(pickled)


@lru_cache(KEPT_METRICS)
def _load_metric(problem: "Problem", pickled: bytes) -> "ProblemMetric":
    kind, function = cloudpickle.loads(pickled)
    return kind(problem, function)


def _require_same(packed: Packed, traces: Iterable[Traced | None]) -> None:
    """A worker imports a module's functions anew, and so misses changes that the sender made."""
    ours, theirs = fingerprint(traces), packed.fingerprint
    if ours.shape != theirs.shape or not np.allclose(ours, theirs, SAME_CONSTANT, 0, True):
        raise InputError(
            "A worker's copy of one of your functions differs from the function here, so its "
            "results would be those of another model. The function may read a module's variable "
            "that was changed here, or random numbers, or the worker may have another version of "
            "your code or of JAX. Bind such values with functools.partial, and make a new problem."
        )
