"""The model: all of a problem's functions, traced together for one shape of design.

Every solve and every derivative is made from these traces, and none calls the user's Python again.
So a problem's cost, gradient and poles all belong to one model, whatever changes afterwards.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.callbacks import array_like
from adjoint_ccd.core.cases import shape_of_cases
from adjoint_ccd.core.kernels import Kernels
from adjoint_ccd.core.linear_plant import LinearPlant
from adjoint_ccd.core.settings import Numbers, Settings
from adjoint_ccd.core.switches import Switches
from adjoint_ccd.core.tracing import Traced
from adjoint_ccd.matrix.weights import as_weight, symmetric

if TYPE_CHECKING:
    from adjoint_ccd.core.backends.base import Backend


class TruePlant(NamedTuple):
    """The plant of a scenario whose controller does not know all of its entries."""

    d: Any  # the design, with the true value of each entry
    p: Any  # see `OperatingPoint`
    w: Any  # `w_target` at the true values


class OperatingPoint(NamedTuple):
    """Where the plant is evaluated. The same record holds a cost's derivatives in these fields."""

    d: Any  # the design
    p: Any  # what is prepared from it once: see `Model.prepare`
    point: Any  # (x*, u*, w*) as one vector
    true: TruePlant | None = None  # If this is given, the fields above are the nominal ones.

    @property
    def plant(self) -> "OperatingPoint | TruePlant":
        """The d and p that the plant gets. The target, weights and controller get our own."""
        return self if self.true is None else self.true


class Extent(IntEnum):
    """How much of a problem a computation needs. Each level includes the levels before it."""

    PLANT = 1  # the dynamics and the target
    LOOP = 2  # the sensor, outputs, weights, starts, disturbance and controller
    OBJECTIVE = 3


@dataclass(frozen=True, eq=False)
class Model:
    """A problem's traced functions and its numbers. The methods are for use inside kernels.

    Attributes:
        settings: The problem's arguments. Problems that differ only in numbers share their kernels,
            so a kernel must take every number from `numbers`, and none from here.
        functions: The traced functions by name. A function that the problem lacks has no entry.
        extent: How much of the problem could be traced. So a mistake in the controller does not
            prevent a solve for the equilibrium.
        calls_python: Whether a function calls an outside model, whose values may change.
        largest_array: The number of entries of the largest array in any of the functions.
        switches: Whether the functions that `smoothness.py` searches could have kinks or jumps.
        law_switches: Whether the sensor or the controller's law could have them.
    """

    settings: Settings
    numbers: Numbers
    functions: dict[str, Traced]
    backend: "Backend"
    kernels: Kernels
    extent: Extent = Extent.PLANT
    calls_python: bool = False
    largest_array: int = 0
    switches: Switches = Switches.NONE
    law_switches: bool = False

    def split(self, point: Any) -> tuple[Any, Any, Any]:
        """x, u and w, along the last axis."""
        n, m = self.settings.n, self.settings.m
        return point[..., :n], point[..., n : n + m], point[..., n + m :]

    def size(self, name: str) -> int:
        """The length of the "sensor", the "outputs" or the "controller_states"."""
        return self.functions[name].result.size if name in self.functions else self.settings.n

    @property
    def cases(self) -> tuple[int, ...]:
        if self.numbers.block is not None:
            return self.numbers.block.shape
        x0 = self.functions["x0"].result if "x0" in self.functions else self.numbers.x0
        return shape_of_cases(x0, self.functions.get("disturbance"), self.numbers.case_weights)

    @property
    def case_numbers(self) -> Any:
        """The place of each case in x0 and in the disturbance."""
        block = self.numbers.block
        return np.arange(np.prod(self.cases, dtype=int)) if block is None else block

    @property
    def case_weights(self) -> Any:
        given = self.numbers.case_weights
        return np.ones(self.cases) / np.prod(self.cases) if given is None else given

    @property
    def gains_like(self) -> dict[str, Any]:
        """The shapes of the controller's gains. A sparse plant's are LQR's, without P."""
        if not self.settings.is_sparse:
            return self.functions["synthesize"].result
        n, m, _ = self.settings.target.sizes
        return {"W": array_like(m, n), "more": (), "limits": (array_like(m),) * 2} if m else {}

    def target_like(self, d: Any) -> tuple[OperatingPoint, Any]:
        """The shapes of the operating point, and of the Jacobian there."""
        at = jax.eval_shape(self.prepare, d)
        return at, array_like(self.settings.n, at.point.size)

    def prepare(self, d: Any) -> OperatingPoint:
        """All that depends on d alone. The point has the guesses for its free entries."""
        return OperatingPoint(d, self._prepared(d), self._target_entries(d, first=0))

    def true_plant(self, d: Any) -> TruePlant:
        """The same for a scenario's true values, at which x* and u* are not evaluated."""
        first = self.settings.n + self.settings.m
        return TruePlant(d, self._prepared(d), self._target_entries(d, first)[first:])

    def _target_entries(self, d: Any, first: int) -> jax.Array:
        """The target. The functions that give only entries before `first` are left out."""
        point = jnp.asarray(self.numbers.target)
        for _, places in self.settings.target.functions:
            if places[-1] >= first:
                point = point.at[np.array(places)].set(self.functions[f"target {places[0]}"](d))
        return point

    def _prepared(self, d: Any) -> tuple[Any, Any]:
        """The result of `StagedDynamics.prepare`, and a dense M(d)^-1. Each may be None."""
        prepared = self.functions["prepare"](d) if "prepare" in self.functions else None
        if "mass" not in self.functions or self.settings.is_sparse:
            return prepared, None
        values, rows, columns = self.functions["mass"](d)
        mass = jnp.zeros((self.settings.n,) * 2).at[rows, columns].add(values)
        return prepared, jnp.linalg.inv(mass)

    def fixing_numbers(self, at: OperatingPoint) -> OperatingPoint:
        """A target of plain numbers cannot move with the design, so it needs no derivative."""
        is_fixed = self.numbers.free is None and not self.settings.target.functions
        return at._replace(point=jax.lax.stop_gradient(at.point)) if is_fixed else at

    def inner(self, at: OperatingPoint, x: Any, u: Any, w: Any, guess: Any = None) -> Any:
        """The result of `StagedDynamics.solve`, which is never differentiated."""
        if "solve" not in self.functions:
            return ()
        solve = self.functions["solve" if guess is None else "solve from a guess"]
        return solve(*jax.lax.stop_gradient((x, u, at.plant.p[0], guess, self._outside(w))))

    def rate(self, at: OperatingPoint, x: Any, u: Any, w: Any, inner: Any) -> jax.Array:
        """r(x, u, d, w), which is x'. For a sparse plant it is M x'."""
        (prepared, inverse), mass = at.plant.p, self.settings.mass
        parameters = (prepared, inner) if "solve" in self.functions else at.plant.d
        rate = self.functions["rate"](x, u, parameters, self._outside(w))
        if mass is None or self.settings.is_sparse:
            return rate
        return (mass.inverse if inverse is None else inverse) @ rate

    def rate_and_jacobian(self, at: OperatingPoint, inner: Any) -> tuple[Any, Any]:
        """r and the dense matrix [J G E], at the point."""

        def rate_twice(point: jax.Array) -> tuple[jax.Array, jax.Array]:
            return (rate := self.rate(at, *self.split(point), inner)), rate

        jacobian, rate = jax.jacfwd(rate_twice, has_aux=True)(at.point)
        return rate, jacobian

    def observe(self, name: str, d: Any, x: Any, u: Any, w: Any) -> jax.Array:
        """The "sensor" or the "outputs". Each is the state unless it was given."""
        return self.functions[name](x, u, d, self._outside(w)) if name in self.functions else x

    def weight(self, name: str, d: Any) -> Any:
        """The matrix "Q", "S" or "noise". The last may be None."""
        given = self.functions[name](d) if name in self.functions else getattr(self.numbers, name)
        size = {"Q": self.size("outputs"), "S": self.settings.m, "noise": self.settings.k}[name]
        return None if given is None else jnp.asarray(as_weight(name, given, size))

    @property
    def has_diagonal_Q(self) -> bool:
        """Whether Q is held as a scalar or a vector."""
        return (self.functions["Q"].result if "Q" in self.functions else self.numbers.Q).ndim < 2

    def starts(self, at: OperatingPoint) -> jax.Array:
        """e[0] = x0 - x* of each case."""
        x = self.split(at.point)[0]
        x0 = self.functions["x0"](at.plant.d) if "x0" in self.functions else self.numbers.x0
        e = (x if x0 is None else x0) - x
        if self.numbers.block is not None and e.size > len(x):
            e = e[self.numbers.block]
        return jnp.broadcast_to(e, (*self.cases, len(x)))

    def slopes(self, name: str, at: OperatingPoint) -> tuple[Any, Any, Any]:
        """The derivatives of the "sensor" or the "outputs" in x, u and w."""
        if name not in self.functions:
            return self.split(jnp.eye(self.settings.n, len(at.point)))
        jacobian = jax.jacrev if self.settings.is_sparse else jax.jacfwd
        d = at.plant.d
        return self.split(jacobian(lambda v: self.observe(name, d, *self.split(v)))(at.point))

    def linear_plant(self, at: OperatingPoint, jacobian: Any) -> LinearPlant:
        """From the dynamics' Jacobian [J G E] at the target, with Q carried over to the state."""
        outputs = C, D, _ = self.slopes("outputs", at)
        Q, S, N = symmetric(self.weight("Q", at.d)), symmetric(self.weight("S", at.d)), None
        if self.outputs_read_controls:
            S, N = S + symmetric(D.T @ Q @ D), C.T @ Q @ D
        if "outputs" in self.functions:
            Q = symmetric(C.T @ Q @ C)
        matrices = *self.split(jacobian), *self.slopes("sensor", at)
        return LinearPlant(*matrices, outputs, Q, S, N, self.weight("noise", at.d), self.limits(at))

    def limits(self, at: OperatingPoint) -> tuple[Any, Any]:
        """The least and the greatest v = u - u*."""
        u = self.split(at.point)[1]
        return self.numbers.lower - u, self.numbers.upper - u

    @property
    def outputs_read_controls(self) -> bool:
        return "outputs" in self.functions and self.functions["outputs"].reads("u")

    @property
    def solves_riccati(self) -> bool:
        """Whether the controller is designed on the linearized plant."""
        equations = self.functions.get("equations")
        return self.settings.has_regulator or bool(equations and equations.result)

    def _outside(self, w: Any) -> tuple:
        return (w,) if self.settings.k else ()
