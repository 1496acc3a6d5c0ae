"""The arguments of a `Problem`, checked, and sorted into numbers and functions.

Nothing here needs a design, so every mistake that is found here is reported when the problem is
made. The functions are traced later, in `reading.py`.
"""

from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Executor
from math import prod
from typing import Any, NamedTuple

import numpy as np

from adjoint_ccd.arrays import as_array, count, positive, require_finite
from adjoint_ccd.core import memory
from adjoint_ccd.core.cases import (
    as_case_weights,
    as_sources,
    as_starts,
    fixed_cases,
    require_cover,
)
from adjoint_ccd.core.controllers.base import gives
from adjoint_ccd.core.controllers.choice import chosen, require_sparse_fit, steps_per_sample
from adjoint_ccd.core.dynamics import StagedDynamics, require_plant_functions
from adjoint_ccd.core.integrators import INTEGRATORS, TimeGrid
from adjoint_ccd.core.mass import Mass
from adjoint_ccd.core.scenarios import Scenarios
from adjoint_ccd.core.target import TargetEntries
from adjoint_ccd.errors import Error, InputError, warn
from adjoint_ccd.matrix.weights import as_weight, check_weight, is_indefinite, lacking_definiteness

NEEDS = [  # an argument, and one that it means nothing without
    ("noise", "w_target"),
    ("disturbance", "w_target"),
    ("dt", "steps"),
    ("steps", "dt"),
    ("objective", "dt"),
    ("executor", "scenarios"),
]
NUMERIC = {"x_target", "u_target", "w_target", "Q", "S", "noise", "x0", "x0_weights"}
NUMERIC |= {"dt", "steps", "names", "scenarios", "executor"}  # what a model can take new values of


class Numbers(NamedTuple):
    """What kernels take as arguments. An entry is None if it is absent, or a function of d."""

    target: Any  # (n + m + k,), with the guesses for the free entries
    lower: Any  # (m,), the limits on the absolute controls
    upper: Any
    free: Any  # the places of the free entries, or None if there are none
    Q: Any = None  # a square matrix; or a scalar, while the number of outputs is unknown
    S: Any = None  # (m, m)
    noise: Any = None  # (k, k)
    x0: Any = None  # (n,) or (cases, n)
    case_weights: Any = None  # (cases,)
    block: Any = None  # the numbers of the cases to simulate, or None for all: see case_blocks.py


class Settings:
    """One problem's arguments.

    Attributes:
        given: The arguments that are not None, by name.
        n, m, k: The numbers of states, controls and outside inputs.
        of_design: Those of Q, S, noise and x0 that are functions of d.
        sources: The functions or signals that make up the disturbance.
        has_regulator: The controller solves a regulator's Riccati equation on the plant's state.
        scenarios: The `Scenarios`, or None.
        grid: The times of the simulation, or None if there is none.
    """

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self.given = given = {name: value for name, value in arguments.items() if value is not None}
        self.target = TargetEntries(*map(arguments.get, ("x_target", "u_target", "w_target")))
        self.n, self.m, self.k = self.target.sizes
        for name, needed in NEEDS:
            if name in given and needed not in given:
                raise InputError(f"{name} needs {needed} as well. Give both, or neither.")
        integrator = arguments["integrator"]
        if not isinstance(integrator, str) or integrator not in INTEGRATORS:
            raise InputError(f"integrator must be one of {list(INTEGRATORS)}, got {integrator!r}.")

        self.scenarios: Any = given.get("scenarios")
        if not isinstance(self.scenarios, Scenarios | None):
            raise InputError(
                'scenarios must be a ccd.Scenarios, such as ccd.Scenarios({"mass": [0.9, 1.1]}); '
                f"got {type(self.scenarios).__name__}."
            )
        if not isinstance(executor := given.get("executor"), Executor | None):
            raise InputError(
                f"executor must be a concurrent.futures.Executor, got {type(executor).__name__}. "
                "For Dask, give client.get_executor()."
            )

        sparse = given.get("sparse", False)
        self.is_sparse = bool(sparse) if isinstance(sparse, bool | np.bool_) else True
        if self.is_sparse:
            require_sparse_fit(arguments, self.m, self.k)
        self.require_room(outputs=_length(given.get("Q")) if "outputs" in given else 0)
        require_plant_functions(arguments, self.k)
        self.mass = Mass(given["mass"], self.n) if "mass" in given else None
        self.controller = chosen(arguments["controller"], self.m, set(given))
        self.has_regulator = gives(self.controller, "equation")

        settings = {"Q": arguments["Q"], "S": arguments["S"] if self.m else 0.0}
        settings |= {name: given[name] for name in ("noise", "x0") if name in given}
        self.of_design: dict[str, Callable] = {
            name: value for name, value in settings.items() if callable(value)
        }
        self._has_warned = False
        numbers = {
            name: self._checked(name, value)
            for name, value in settings.items()
            if name not in self.of_design
        }
        self.sources = as_sources(arguments["disturbance"])
        self.numbers = Numbers(
            self.target.numbers,
            *self.controller.bounds(self.m),
            free=self.target.free if self.target.free.size else None,
            **numbers,
            case_weights=as_case_weights(arguments["x0_weights"]),
        )
        cases = fixed_cases(self)

        self.grid: TimeGrid | None = None
        if "dt" in given:
            dt, steps = positive("dt", given["dt"]), count("steps", given["steps"])
            hold = steps_per_sample(self.controller, dt)
            self.grid = TimeGrid(np.float64(dt), steps, hold, INTEGRATORS[integrator])
            self.require_room(steps=steps, row=prod(cases) * (self.n + self.m))
            require_cover(self.sources, dt * steps)

    @property
    def structure(self) -> Hashable:
        """Two problems that differ only in numbers can share a traced model if this is equal."""
        places = [places for _, places in self.target.functions]
        # An objective is traced for a run of one shape.
        run = (
            self.grid and "objective" in self.given and (self.grid.steps, np.shape(self.numbers.x0))
        )
        rows = self.target.rows and (self.target.rows, np.shape(self.numbers.x0))  # see rows.py
        noise = "noise" in self.given
        return repr((self.target.sizes, places, list(self.of_design), noise, run, rows))

    @property
    def failure(self) -> str:
        """What a NaN from the dynamics means for this plant, if that is known."""
        dynamics = self.given["dynamics"]
        own = dynamics.failure if isinstance(dynamics, StagedDynamics) else ""
        is_inverted = self.mass and self.mass.function and not self.is_sparse
        return f"{own} mass(d) may be singular.".strip() if is_inverted else own

    def simulation_grid(self) -> TimeGrid:
        if self.grid is None:
            raise InputError(
                "This needs a simulation, but the problem has no dt and steps. Give them, or use "
                "a linear metric, such as problem.linear_metric(lambda loop, d: loop.cost)."
            )
        return self.grid

    def require_room(
        self, controller_states: int = 0, outputs: int = 0, steps: int = 0, row: int = 0
    ) -> None:
        """See `memory.require_room`. Each caller gives the sizes that are known by then."""
        states = 0 if self.is_sparse else self.n + controller_states
        memory.require_room(states, self.m + self.k + outputs, steps, row)

    def check_weight(self, name: str, label: str, matrix: np.ndarray, error: type[Error]) -> None:
        """Check Q, S or the noise: a constant at once, and a function of d at every design."""
        # With outputs, Q may weigh the controls too. Then their whole weight is checked later.
        definite = name == "S" and self.has_regulator and "outputs" not in self.given
        check_weight(label, matrix, definite, error)
        if name != "Q" and lacking_definiteness(matrix) == "indefinite":
            raise error(
                f"{label} must be positive semi-definite, but is indefinite (least eigenvalue "
                f"{np.linalg.eigvalsh(matrix)[0]:.3g}). Give a matrix with no negative eigenvalue."
            )
        if name == "Q" and not self._has_warned and is_indefinite(matrix):
            warn(
                f"{label} is indefinite (least eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}), so "
                "the cost can be negative, and can fall as the plant strays from its target. "
                "Unless you mean that, give a matrix with no negative eigenvalue."
            )
            self._has_warned = True

    def _checked(self, name: str, value: Any) -> np.ndarray:
        array = as_array(name, value)
        if name == "x0":
            require_finite(name, starts := as_starts(array, self.n))
            return starts
        # The number of outputs shows only at a design, so a scalar Q has to wait for its size.
        weighs_outputs = name == "Q" and "outputs" in self.given
        size = _length(array) if weighs_outputs else {"Q": self.n, "S": self.m}.get(name, self.k)
        self.check_weight(name, name, matrix := as_weight(name, array, size), InputError)
        return array if weighs_outputs and not array.ndim else matrix


def is_numbers(name: str, value: Any) -> bool:
    """Whether this value of an argument holds no function."""
    entries = value if isinstance(value, list | tuple) else [value]
    return name in NUMERIC and not any(callable(getattr(each, "guess", each)) for each in entries)


def _length(value: Any) -> int:
    try:
        return len(value)
    except TypeError:  # a number or a function
        return 1
