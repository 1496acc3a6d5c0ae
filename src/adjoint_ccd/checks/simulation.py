"""What the checks read from one simulation."""

from typing import Any

import jax
import numpy as np

from adjoint_ccd.core.problem import Problem
from adjoint_ccd.core.stages.chain import Stages
from adjoint_ccd.core.stages.closed_loop import Signals
from adjoint_ccd.core.stages.divergence import drive
from adjoint_ccd.core.stages.synthesis import Inputs
from adjoint_ccd.matrix.lyapunov import balanced, one_thread
from adjoint_ccd.runtime.compiling import ONCE
from adjoint_ccd.runtime.part import program
from adjoint_ccd.runtime.program import planned


class Simulation:
    """A problem's run at one design. Arrays have an axis over the cases, also if there is one.

    Attributes:
        flow, jump, loss: The linearized loop's rate, what a sample does, and its loss matrix.
            A sparse problem has none.
        drives: In each row, w and whatever the law does on its own.
        late: The rows of the horizon's last tenth.
        led_to_end: The law still moves the loop in those rows.
        is_open_ended: Nothing does, and the horizon stands for an infinite one.
        is_ever_pushed: The disturbance does, and is taken to go on.
        falls: The plant is unstable without its controller. A sparse one is taken to be.
        limited: A control is at the controller's limit in those rows.
    """

    def __init__(self, problem: Problem, d: object) -> None:
        self.stages = stages = problem._stages
        self.trajectory = trajectory = stages.trajectory
        self.finite_horizon = problem.finite_horizon

        def solve(d: Any) -> tuple:
            target, inputs, path = stages.solve(d)
            return target, path, _read(stages, inputs, path.states)

        with problem.names.in_errors():
            self.target, path, (self.loop, arrays) = planned(solve)(problem._design(d))
        drives, limited, *linear = map(np.array, arrays)
        self.states, self.drives = np.array(path.states, ndmin=3), np.array(drives, ndmin=3)
        self.costs = np.array(path.costs, ndmin=2)
        self.weights = np.atleast_1d(trajectory.cases.weights(self.loop.starts.shape[:-1]))
        self.cost = float(self.weights @ self.costs.sum(axis=1))

        self.late = slice(-(trajectory.steps // 10 + 1), None)
        heights, k = np.abs(self.drives), len(self.loop.plant.w)
        lasting = (heights[:, self.late] > 1e-3 * heights.max(axis=1, keepdims=True)).any((0, 1))
        self.driven = bool(trajectory.cases.disturbed or heights.any())
        self.led_to_end = bool(lasting[k:].any())
        self.is_open_ended = not (self.finite_horizon or lasting.any())
        self.is_ever_pushed = not self.finite_horizon and bool(lasting[:k].any())
        self.falls, self.is_dense = bool(self.loop.wiring.m), bool(linear)
        if self.is_dense:
            J, self.flow, self.jump, self.loss = linear
            with one_thread(len(J)):
                growth = np.linalg.eigvals(J).real.max()
            self.falls &= bool(growth > 1e-6 * np.abs(balanced(J)[0]).max())
        self.limited = bool(limited[..., self.late].any())


@program(ONCE)
def _read(stages: Stages, inputs: Inputs, states: jax.Array) -> tuple:
    loop, model = stages.synthesis.close(inputs)
    lower, upper = (side - loop.plant.u for side in loop.wiring.controller.bounds(loop.wiring.m))

    def row(now: Signals) -> tuple:
        v = now.v * (1 + 1e-9)
        return drive(loop, now), ((v < lower) | (v > upper)).any()

    rows = stages.trajectory.each_row(loop, row, states)
    if model is None:
        return loop, rows
    A, _, C, _ = loop.linearized(model)
    return loop, (*rows, model.J, A, loop.jump(model), C.T @ loop.weight @ C)
