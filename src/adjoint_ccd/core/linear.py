"""The closed loop linearized at its target, and what can be read from it without a simulation."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.arrays import as_array, is_traced, require_finite
from adjoint_ccd.callbacks import array_like, call_numpy, with_adjoint
from adjoint_ccd.core import summaries
from adjoint_ccd.core.closed_loop import ClosedLoop, linearized_at_zero
from adjoint_ccd.core.controllers.base import Gains
from adjoint_ccd.core.controllers.choice import needs_dense
from adjoint_ccd.core.labelled import Labelled
from adjoint_ccd.core.linear_plant import System
from adjoint_ccd.core.model import Model, OperatingPoint
from adjoint_ccd.core.names import Names
from adjoint_ccd.errors import InputError, SolveError
from adjoint_ccd.matrix import norms, poles, response, root
from adjoint_ccd.matrix.weights import symmetric

ON_THE_AXIS = 1e-9  # of the largest pole: a plot leaves out poles this near zero or undamped


class Matrices(NamedTuple):
    """All that linear analysis reads, with the state (e, c)."""

    plant: System  # from v to y
    controller: System  # from y to v
    loop: System  # from w to (z, v)
    sensitivity: System  # from a disturbance at the plant's input to that input
    weight: Any  # on (z, v)
    starts: Any  # the weighted sum of state state' over the cases
    noise: Any


def loop_matrices(model: Model, at: OperatingPoint, gains: Gains, jacobian: Any) -> Matrices:
    loop, plant = ClosedLoop.of(model, at, gains), model.linear_plant(at, jacobian)

    def controller(c: Any, y: Any) -> tuple[Any, Any]:
        t = jnp.zeros(())
        v = loop.on(plant).control(t, c, y)
        return loop.state_rate(t, c, y, v), v

    A, B, C, D = loop.linearized(plant.with_input_disturbance())
    controls, states = slice(len(loop.Q), None), model.size("controller_states")
    starts = jnp.pad(model.starts(at).reshape(-1, plant.n), ((0, 0), (0, states)))
    return Matrices(
        System(plant.J, plant.G, plant.C, plant.D),
        linearized_at_zero(controller, states, len(plant.C)),
        loop.linearized(plant),
        System(A, B, C[controls], D[controls] + jnp.eye(plant.m)),
        symmetric(loop.weight),
        starts.T * model.case_weights @ starts,
        plant.noise,
    )


def loop_arrays_like(model: Model, d: Any) -> Any:
    """The shapes of what `linear_loop` takes."""
    if model.settings.is_sparse:
        return array_like()
    at, jacobian = model.target_like(d)
    return jax.eval_shape(partial(loop_matrices, model), at, model.gains_like, jacobian)


def linear_loop(arrays: Any) -> "LinearLoop":
    """From the `Matrices`, or from the cost, which is all that the sparse back end gives."""
    return LinearLoop(arrays) if isinstance(arrays, Matrices) else _CostOnly(arrays)


def weighted_system(matrices: Matrices, name: str) -> tuple[System, Any, Any]:
    """What this entry of the loop reads: a system, its input's intensity, its output's weight."""
    system, weight = matrices.loop, matrices.weight
    if name == "cost":
        A, _, C, _ = system
        return System(A, np.eye(len(A)), C, np.zeros(C.shape)), matrices.starts, weight
    if name == "margin":
        system = matrices.sensitivity
    if name in ("margin", "noise_variances"):
        weight = np.eye(len(system.C))
    return system, matrices.noise if "noise" in name else np.eye(system.B.shape[1]), weight


class LinearLoop:
    """The loop at the target, where no limit is reached. Each entry is computed when it is read.

    Its state is x - x*, followed by the controller's states. A system is a tuple (A, B, C, D) with
    those names. The costs, the gain and the margin of an unstable loop raise `SolveError`.
    """

    _names = Names()

    def __init__(self, matrices: Matrices) -> None:
        self._matrices = matrices
        self._read: dict[str, None] = {}  # the names of what `linear_slopes.py` has to check

    def __repr__(self) -> str:
        return summaries.loop(self)

    @property
    def plant(self) -> Labelled:
        """From v to y."""
        return self._labelled(self._matrices.plant, "u", "x", "y")

    @property
    def controller(self) -> Labelled:
        """From y to v, with no change of sign. Under LQG, B is the Kalman gain and C is W."""
        return self._labelled(self._matrices.controller, "y", "c", "u")

    @property
    def closed(self) -> Labelled:
        """From w to (Q^1/2 z, S^1/2 v), with symmetric roots."""
        return self._labelled(self._weighted(), "w", "xc", "zu")

    @property
    def poles(self) -> Any:
        """The closed loop's poles, the rightmost first."""
        A = self._matrices.loop.A
        real, imaginary = with_adjoint(poles.poles, poles.poles_adjoint, (2, len(A)), A)
        return real + 1j * imaginary

    @property
    def damping(self) -> Any:
        """The least of -Re(pole) / |pole|. A pole at zero has none."""
        values = self.poles
        xp = values.__array_namespace__()
        ratios = -values.real / abs(xp.where(values == 0, 1.0, values))
        return ratios[ratios.argmin()]

    @property
    def cost(self) -> Any:
        """The loss over an infinite horizon from x0, weighted by x0_weights."""
        return self._mean_squares("cost").sum()

    @property
    def noise_cost(self) -> Any:
        """The mean loss under the noise: the squared H2 norm."""
        return self._mean_squares("noise_cost").sum()

    @property
    def noise_variances(self) -> Any:
        """The variance of each entry of z under the noise, and then of each control."""
        return self._mean_squares("noise_variances")

    @property
    def peak_gain(self) -> Any:
        """The H-infinity norm of `closed`."""
        self._require_outside_inputs("peak_gain")
        self._note("root", (peak := self._peak("peak_gain")) == 0)
        return peak

    @property
    def margin(self) -> Any:
        """The distance from -1: one over the peak of the sensitivity at the plant's input."""
        if not self.plant.B.size:
            raise InputError("A passive plant has no loop, and so no margin. Use loop.damping.")
        return 1 / self._peak("margin")

    def response(self, omega: Any) -> Any:
        """`closed` at frequencies in radians per unit of time, of shape (*omega's, outputs, w)."""
        self._require_outside_inputs("response")
        return self._response(self._weighted(), as_array("omega", omega))

    def plot(self, ax: Any = None, *, omega: Any = None, **line: Any) -> np.ndarray:
        """Draw the poles, and the largest gain at each frequency of `closed` and the sensitivity.

        Their peaks are `peak_gain` and 1 / `margin`. One that the loop lacks is left out.
        `omega` spans the poles unless given. For the other arguments, see `Run.plot`.
        """
        from adjoint_ccd.presentation import display

        values = self.poles
        omega = _around(values) if omega is None else as_array("omega", omega).ravel()
        systems = (
            {"From the outside inputs": self._weighted()} if self._matrices.loop.B.size else {}
        )
        systems |= {"Sensitivity": self._matrices.sensitivity} if self.plant.B.size else {}
        gains = {
            title: np.linalg.norm(self._response(system, omega), 2, axis=(1, 2))
            for title, system in systems.items()
        }
        return display.loop(values, omega, gains, ax, line)

    def _weighted(self) -> System:
        (A, B, C, D), weight = self._matrices.loop, self._matrices.weight
        self._note("root")
        half = with_adjoint(root.root, root.root_adjoint, weight.shape, weight)
        return System(A, B, half @ C, half @ D)

    def _labelled(self, system: System, *symbols: str) -> Labelled:
        """`symbols` say which signals make up its inputs, states and outputs."""
        plant, controller, loop = self._matrices[:3]
        (n, m), outputs = plant.B.shape, len(loop.C)
        sizes = dict(
            x=n, u=m, w=loop.B.shape[1], y=len(plant.C), z=outputs - m, c=len(controller.A)
        )
        labelled = Labelled(*system)
        labelled.labels = tuple(
            [name for symbol in group for name in self._names.of(symbol, sizes[symbol])]
            for group in symbols
        )
        return labelled

    def _note(self, name: str, condition: Any = True) -> None:
        if not is_traced(condition) and condition:
            self._read[name] = None

    def _require_outside_inputs(self, name: str) -> None:
        if not self._matrices.loop.B.size:
            raise InputError(f"loop.{name} needs outside inputs w. Give the problem a w_target.")

    def _mean_squares(self, name: str) -> Any:
        system, intensity, weight = weighted_system(self._matrices, name)
        if intensity is None:
            raise InputError(f"loop.{name} needs noise on w. Give the problem w_target and noise.")
        self._note(name)
        functions = norms.mean_squares, norms.mean_squares_adjoint
        return with_adjoint(*functions, weight.shape[:1], *system, intensity, weight)

    def _peak(self, name: str) -> Any:
        system, _, weight = weighted_system(self._matrices, name)
        self._note(name)
        functions = norms.weighted_peak, norms.weighted_peak_adjoint
        return with_adjoint(*functions, (2,), *system, weight)[0]

    def _response(self, system: System, omega: Any) -> Any:
        if not is_traced(omega):
            require_finite("omega", omega)
        shapes = array_like(len(system.A)), array_like(*omega.shape)
        units, radii = call_numpy(response.prepare, shapes, *jax.lax.stop_gradient((system, omega)))
        self._note("response", radii.any())
        radii = radii if is_traced(radii) or radii.any() else None  # which is quicker
        if is_traced(values := response.response(system, omega, units, radii)):
            return values
        if not np.isfinite(values).all():
            raise SolveError(response.ON_A_POLE)
        return np.array(values)


class _CostOnly(LinearLoop):
    """The loop of a sparse problem. All else than its cost would need a matrix of n by n."""

    def __init__(self, cost: Any) -> None:
        self._cost, self._read = cost, {}

    def __repr__(self) -> str:
        return f"LinearLoop of a sparse problem, with only its cost: {self.cost}"

    @property
    def cost(self) -> Any:
        return self._cost[()]

    def __getattribute__(self, name: str) -> Any:
        if name != "cost" and not name.startswith("_") and hasattr(LinearLoop, name):
            raise needs_dense(f"loop.{name}", "loop.cost or a metric of the simulation")
        return super().__getattribute__(name)


def _around(poles: np.ndarray) -> np.ndarray:
    """Frequencies from a decade below the poles to one above, and at each damped resonance."""
    sizes = np.abs(poles)
    sizes = sizes[sizes > ON_THE_AXIS * sizes.max()] if sizes.any() else np.ones(1)
    peaks = poles.imag[(poles.imag > 0) & (np.abs(poles.real) > ON_THE_AXIS * np.abs(poles))]
    return np.union1d(np.geomspace(sizes.min() / 10.1, sizes.max() * 10, 300), peaks)
