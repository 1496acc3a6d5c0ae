"""What a metric of a sparse problem is given: all but what needs a matrix of n by n."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from adjoint_ccd.core.linear import LinearLoop
from adjoint_ccd.core.results import Run, completed
from adjoint_ccd.core.sparse.fit import needs_dense


class LowRankLoop(LinearLoop):
    def __init__(self, cost: Callable[[], Any]) -> None:
        self._cost = cost

    def __repr__(self) -> str:
        return f"LinearLoop of a sparse problem, with only its cost: {self.cost}"

    @cached_property
    def cost(self) -> Any:
        return self._cost()

    def __getattribute__(self, name: str) -> Any:
        if name != "cost" and not name.startswith("_") and hasattr(LinearLoop, name):
            raise needs_dense(f"loop.{name}", "loop.cost or a metric of the simulation")
        return super().__getattribute__(name)


class _RunWithoutP(Run):
    @property
    def P(self) -> Any:
        raise needs_dense("run.P", "run.W or loop.cost")


def without_P(run: Run) -> Run:
    twin = object.__new__(_RunWithoutP)
    vars(twin).update(vars(completed(run)))
    return twin
