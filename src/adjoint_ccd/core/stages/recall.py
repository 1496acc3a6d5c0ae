"""Let the metrics of one problem share its solves at one design."""

from collections.abc import Callable
from typing import Any

from adjoint_ccd.core.plant import Plant
from adjoint_ccd.core.watch import evaluation
from adjoint_ccd.runtime.design import identity
from adjoint_ccd.runtime.host import is_traced


class Recall:
    """The last result of each stage.

    An outside model may be changed between two calls. So where programs call Python, a result
    lasts only for one evaluation by an optimizer. Outside of those, whoever asks twice gets a new
    solve, and timing a call stays honest.
    """

    def __init__(self, plant: Plant) -> None:
        self._programs = plant.programs
        self._last: dict[str, tuple] = {}

    def __call__(self, stage: str, d: Any, asker: Any, solve: Callable[[], Any]) -> Any:
        if is_traced(d):
            return solve()
        key, now = identity(d), evaluation()
        known, then, askers, result = self._last.pop(stage, (None, None, (), None))
        together = now is not None and now is then
        if known != key or not (together or (asker not in askers and self._is_pure())):
            del result  # it may be large
            askers, result = (), solve()
        if not is_traced(result):
            self._last[stage] = key, now, (*askers[-20:], asker), result
        return result

    def _is_pure(self) -> bool:
        return not any(program.calls_python for program in list(self._programs.values()))
