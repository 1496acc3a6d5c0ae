"""The closed loop linearized at its target, and what can be read from it without a simulation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.core.cases import Cases
from adjoint_ccd.core.labelled import Labelled
from adjoint_ccd.core.model import Model, System
from adjoint_ccd.core.names import Names
from adjoint_ccd.core.stages.closed_loop import ClosedLoop, slopes
from adjoint_ccd.errors import InputError, SolveError
from adjoint_ccd.matrix import norms, poles, root
from adjoint_ccd.presentation import summaries
from adjoint_ccd.runtime.design import entry_names, flat
from adjoint_ccd.runtime.host import confirmed, is_traced, on_host, with_adjoint
from adjoint_ccd.runtime.inputs import as_array, require_finite, symmetric


class Matrices(NamedTuple):
    plant: System  # from v to y
    controller: System  # from y to v
    loop: System  # from w to (z, v)
    sensitivity: System  # from a push on the plant's input to that input
    weight: Any  # on (z, v)
    starts: Any  # the weighted sum of state state' over the cases
    noise: Any


def loop_matrices(loop: ClosedLoop, model: Model, cases: Cases) -> Matrices:
    def controller(c: Any, y: Any) -> tuple[Any, Any]:
        t = jnp.zeros(())
        v = loop.about(model).control(t, c, y)
        return loop.state_rate(t, c, y, v), v

    A, B, C, D = loop.linearized(model.pushed())
    controls, states = slice(len(loop.Q), None), loop.wiring.states
    starts = jnp.pad(loop.starts.reshape(-1, model.n), ((0, 0), (0, states)))
    return Matrices(
        System(model.J, model.G, model.C, model.D),
        slopes(controller, states, len(model.C)),
        loop.linearized(model),
        System(A, B, C[controls], D[controls] + jnp.eye(model.m)),
        symmetric(loop.weight),
        starts.T * cases.weights(loop.starts.shape[:-1]) @ starts,
        model.noise,
    )


def confirm_slopes(loop: System) -> None:
    if not all(np.isfinite(matrix).all() for matrix in loop):
        raise SolveError(
            "The controller's law has a NaN or infinite slope at the target, so the loop cannot be "
            "linearized. Check its gains, and make it smooth at c = 0, y = 0."
        )


def if_conserved(value: Any, d: Any, matrices: Matrices, gradient: Callable[[Any], Any]) -> Any:
    """`value`, unless its norms leave out a marginal mode that a change of the design would move.

    Such a mode is hidden at this design alone. Next to it, it is slow and adds to the norms' slope.
    """

    def drift() -> Any:
        zeros = jax.tree.map(jnp.zeros_like, matrices)
        return gradient(zeros._replace(loop=zeros.loop._replace(A=seed)))

    seed = on_host(norms.marginal_seed, matrices.loop.A.shape, matrices.loop.A)
    if is_traced(seed):
        slopes = jax.lax.cond(seed.any(), drift, lambda: jax.tree.map(jnp.zeros_like, d))
        return confirmed(value, _confirm_conserved, slopes, d)
    return confirmed(value, _confirm_conserved, drift(), d) if seed.any() else value


def _confirm_conserved(slopes: Any, design: Any) -> None:
    d = flat(design)
    if (moving := np.abs(flat(slopes) * np.where(np.abs(d) > 1e-11, d, 1.0)) > 1e-8).any():
        i = moving.argmax()
        raise SolveError(
            f"The closed loop has a marginal pole that moves with {entry_names(design)[i]}, so its "
            "cost, peak gain and margin have no gradient at this design. Bound that variable away "
            f"from {d[i]:.4g}."
        )


class LinearLoop:
    """The loop at the target, where no limit is reached. Each entry is computed when it is read.

    Its state is x - x*, followed by the controller's states. A system is a tuple (A, B, C, D) with
    those names. The costs, the gain and the margin of an unstable loop raise `SolveError`.
    """

    _names = Names()

    def __init__(self, matrices: Matrices) -> None:
        self._matrices, self._norm_was_read = matrices, False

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
        A, _, C, _ = self._matrices.loop
        released = System(A, np.eye(len(A)), C, np.zeros(C.shape))
        return self._mean_squares(released, self._matrices.starts, self._matrices.weight).sum()

    @property
    def noise_cost(self) -> Any:
        """The mean loss under the noise: the squared H2 norm."""
        return self._under_noise("noise_cost", self._matrices.weight).sum()

    @property
    def noise_variances(self) -> Any:
        """The variance of each entry of z under the noise, and then of each control."""
        return self._under_noise("noise_variances", np.eye(len(self._matrices.weight)))

    @property
    def peak_gain(self) -> Any:
        """The H-infinity norm of `closed`."""
        return self._peak(self._from_outside("peak_gain"))

    @property
    def margin(self) -> Any:
        """The distance from -1: one over the peak of the sensitivity at the plant's input."""
        if not self.plant.B.size:
            raise InputError("A passive plant has no loop, and so no margin. Use loop.damping.")
        return 1 / self._peak(self._matrices.sensitivity)

    def response(self, omega: Any) -> Any:
        """`closed` at frequencies in radians per unit of time, of shape (*omega's, outputs, w)."""
        return _finite_response(self._from_outside("response"), as_array("omega", omega))

    def plot(self, ax: Any = None, *, omega: Any = None, **line: Any) -> np.ndarray:
        """Draw the poles, and the largest gain at each frequency of `closed` and the sensitivity.

        Their peaks are `peak_gain` and 1 / `margin`. One that the loop lacks is left out.
        `omega` spans the poles unless given. For the other arguments, see `Run.plot`.
        """
        from adjoint_ccd.presentation import desk

        values = self.poles
        omega = _around(values) if omega is None else as_array("omega", omega).ravel()
        systems = (
            {"From the outside inputs": self._weighted()} if self._matrices.loop.B.size else {}
        )
        systems |= {"Sensitivity": self._matrices.sensitivity} if self.plant.B.size else {}
        gains = {
            title: np.linalg.norm(_finite_response(system, omega), 2, axis=(1, 2))
            for title, system in systems.items()
        }
        return desk.loop(values, omega, gains, ax, line)

    def _weighted(self) -> System:
        (A, B, C, D), weight = self._matrices.loop, self._matrices.weight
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

    def _from_outside(self, name: str) -> System:
        if not self._matrices.loop.B.size:
            raise InputError(f"loop.{name} needs outside inputs w. Give the problem a w_target.")
        return self._weighted()

    def _under_noise(self, name: str, weight: Any) -> Any:
        if self._matrices.noise is None:
            raise InputError(f"loop.{name} needs noise on w. Give the problem w_target and noise.")
        return self._mean_squares(self._matrices.loop, self._matrices.noise, weight)

    def _mean_squares(self, system: System, intensity: Any, weight: Any) -> Any:
        self._norm_was_read, functions = True, (norms.mean_squares, norms.mean_squares_adjoint)
        return with_adjoint(*functions, weight.shape[:1], *system, intensity, weight)

    def _peak(self, system: System) -> Any:
        self._norm_was_read = True
        return with_adjoint(norms.peak, norms.peak_adjoint, (2,), *system)[0]


def _around(poles: np.ndarray) -> np.ndarray:
    """Frequencies from a decade below the poles to one above, and at each damped resonance."""
    sizes = np.abs(poles)
    sizes = sizes[sizes > 1e-9 * sizes.max()] if sizes.any() else np.ones(1)
    peaks = poles.imag[(poles.imag > 0) & (np.abs(poles.real) > 1e-9 * np.abs(poles))]
    return np.union1d(np.geomspace(sizes.min() / 10.1, sizes.max() * 10, 300), peaks)


def _finite_response(system: System, omega: Any) -> Any:
    if not is_traced(omega):
        require_finite("omega", omega)
    if is_traced(response := _response(system, omega)):
        return response
    if not np.isfinite(response).all():
        raise SolveError("The response is infinite: omega is on a pole. Leave that one out.")
    return np.array(response)


@jax.jit
def _response(system: System, omega: Any) -> jax.Array:
    A, B, C, D = system
    rows = jax.lax.map(
        lambda s: C @ jnp.linalg.solve(s * jnp.eye(len(A)) - A, B) + D, 1j * omega.ravel()
    )
    return rows.reshape(omega.shape + D.shape)
