"""The closed loop linearized at its target, and what can be read from it without a simulation."""

from collections.abc import Callable, Sequence
from contextlib import suppress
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
from adjoint_ccd.core.curves import frequencies
from adjoint_ccd.core.labelled import Labelled
from adjoint_ccd.core.linear_plant import LinearPlant, System
from adjoint_ccd.core.model import Model, OperatingPoint
from adjoint_ccd.core.names import Names
from adjoint_ccd.errors import InputError, SolveError
from adjoint_ccd.matrix import norms, poles, response, root
from adjoint_ccd.matrix.weights import symmetric


class Matrices(NamedTuple):
    """All that linear analysis reads, with the state (e, c)."""

    plant: System  # from v to y
    controller: System  # from y to v
    loop: System  # from w to (z, v)
    sensitivity: System  # from a disturbance at the plant's input to that input
    weight: Any  # on (z, v)
    starts: Any  # the weighted sum of state state' over the cases
    noise: Any
    rest: Any = None  # the x and u at which the loop is linearized


Arguments = Callable[[Matrices], Sequence]


def loop_matrices(model: Model, at: OperatingPoint, gains: Gains, jacobian: Any) -> Matrices:
    """The loop at its target."""
    loop, plant = ClosedLoop.of(model, at, gains), model.linear_plant(at, jacobian)
    return matrices_of(loop, plant, model.starts(at), jnp.zeros(model.size("controller_states")))


def matrices_of(loop: ClosedLoop, plant: LinearPlant, e0: Any, c0: Any) -> Matrices:
    """The loop on this linear plant. Each case starts from its row of e0, and all from c0."""

    def controller(c: Any, y: Any) -> tuple[Any, Any]:
        t = jnp.zeros(())
        v = loop.on(plant).control(t, c, y)
        return loop.state_rate(t, c, y, v), v

    A, B, C, D = loop.linearized(plant.with_input_disturbance())
    controls, e0 = slice(len(loop.Q), None), e0.reshape(-1, plant.n)
    starts = jnp.hstack([e0, jnp.tile(c0, (len(e0), 1))])
    return Matrices(
        System(plant.J, plant.G, plant.C, plant.D),
        linearized_at_zero(controller, len(c0), len(plant.C)),
        loop.linearized(plant),
        System(A, B, C[controls], D[controls] + jnp.eye(plant.m)),
        symmetric(loop.weight),
        starts.T * loop.model.case_weights @ starts,
        plant.noise,
        loop.model.split(loop.at.point)[:2],
    )


def require_finite_loop(matrices: Matrices) -> None:
    if not all(np.isfinite(matrix).all() for matrix in matrices.loop):
        raise SolveError(
            "The controller's law has a NaN or infinite slope at the target, so the loop "
            "cannot be linearized. Check its gains, and make it smooth at c = 0, y = 0."
        )


def loop_arrays_like(model: Model, d: Any) -> Any:
    """The shapes of what `linear_loop` takes."""
    if model.settings.is_sparse:
        return array_like()
    at, jacobian = model.target_like(d)
    return jax.eval_shape(partial(loop_matrices, model), at, model.gains_like, jacobian)


def linear_loop(arrays: Any) -> "LinearLoop":
    """Make the loop from its `Matrices`, or from its cost if the problem is sparse."""
    return LinearLoop(arrays) if isinstance(arrays, Matrices) else _CostOnly(arrays)


def weighted_system(matrices: Matrices, name: str) -> tuple[System, Any, Any]:
    """The system, input intensity and output weight from which a property of the loop comes."""
    system, weight = matrices.loop, matrices.weight
    if name == "cost":
        A, _, C, _ = system
        return System(A, np.eye(len(A)), C, np.zeros(C.shape)), matrices.starts, weight
    if name == "margin":
        system = matrices.sensitivity
    if name in ("margin", "noise_variances"):
        weight = np.eye(len(system.C))
    return system, matrices.noise if "noise" in name else np.eye(system.B.shape[1]), weight


def _poles_arguments(matrices: Matrices) -> list:
    return [matrices.loop.A]


def _mean_squares_arguments(name: str, matrices: Matrices) -> list:
    system, intensity, weight = weighted_system(matrices, name)
    return [*system, intensity, weight]


def _peak_arguments(name: str, matrices: Matrices) -> list:
    system, _, weight = weighted_system(matrices, name)
    return [*system, weight]


class LinearLoop:
    r"""The closed loop, linearized at its target.

    `Problem.linearize` returns it, and the function of `Problem.linear_metric` gets it. Each
    property is computed when you read it. Print the loop for a short summary.

    All signals are deviations from the target, such as :math:`e = x - x^*` and :math:`v = u - u^*`.
    The loop's state q is e, followed by the controller's states c. With the outside inputs w, the
    loop is

    .. math:: \dot q = A q + B w

    The limits on the controls play no part, because the target is strictly inside them. Frequencies
    are in radians per unit of time. In a scenario with unknown entries, the loop's point of `rest`
    takes the place of the target.

    An unstable loop has `poles` and `damping`, but its `cost`, `noise_cost`, `noise_variances`,
    `peak_gain` and `margin` raise a `SolveError`. So do those of a loop with a pole on the
    imaginary axis, if that mode is both excited and seen in the result. The loop of a sparse
    problem has only `cost`, and its other members raise an `InputError`.

    A `ResultWarning` tells you if round-off may have spoiled a result. See
    docs/explanation/linear-accuracy.md.

    Examples:
        An integrator is driven by white noise, and LQG controls it through a noisy sensor. The
        regulator's gain is :math:`W = -\sqrt{Q / S} = -2`, and the Kalman gain is 1.

        >>> import adjoint_ccd as ccd
        >>> problem = ccd.Problem(
        ...     lambda x, u, d, w: u + w[0], x_target=[0], u_target=[0], Q=4, S=1, x0=[1],
        ...     w_target=[0, 0], noise=[1, 1], sensor=lambda x, u, d, w: x + w[1],
        ...     controller=ccd.LQG(),
        ... )
        >>> loop = problem.linearize([])
        >>> print(loop.closed.A.round(3))
        [[ 0. -2.]
         [ 1. -3.]]
    """

    _names = Names()

    def __init__(self, matrices: Matrices) -> None:
        self._matrices = matrices
        self._like = matrices  # of which only the shapes are read
        self._read: dict[str, None] = {}  # the names of what `linear_slopes.py` has to check

    def __repr__(self) -> str:
        return summaries.loop(self)

    @property
    def rest(self) -> tuple[Any, Any]:
        """The absolute state and controls at which the loop rests, with shapes (n,) and (m,).

        This is the target, unless a scenario has entries that the controller does not know. It is
        then the equilibrium of the true plant with its controller that Newton's method finds from
        the target, whether that is stable or not. Its distance from the target is the steady error.

        Examples:
            >>> print(*loop.rest)
            [0.] [0.]
        """
        return self._part("rest")

    @property
    def plant(self) -> Labelled:
        r"""The linearized plant, from the controls v to the readings y.

        .. math:: \dot e = A e + B v, \quad y = C e + D v

        It is a named tuple `(A, B, C, D)` of the class `~adjoint_ccd.core.labelled.Labelled`. With
        p readings, the shapes are (n, n), (n, m), (p, n) and (p, m). A and B are the Jacobians J
        and G of the dynamics.

        Examples:
            >>> print(*loop.plant)
            [[0.]] [[1.]] [[1.]] [[0.]]
        """
        return self._labelled(self._part("plant"), "u", "x", "y")

    @property
    def controller(self) -> Labelled:
        r"""The linearized controller, from the readings y to the controls v.

        .. math:: \dot c = A c + B y, \quad v = C c + D y

        It is a named tuple `(A, B, C, D)`, like `plant`. With p readings and s states in the
        controller, the shapes are (s, s), (s, p), (m, s) and (m, p). The sign of the feedback is
        included, so v goes to the plant as it is. Under `LQR` there are no states, and D is the
        gain W. Under `LQG`, B is the Kalman gain and C is W.

        Examples:
            >>> print(loop.controller.B.round(3), loop.controller.C.round(3))
            [[1.]] [[-2.]]
        """
        return self._labelled(self._part("controller"), "y", "c", "u")

    @property
    def closed(self) -> Labelled:
        r"""The closed loop, from the outside inputs w to the weighted outputs and controls.

        .. math:: \dot q = A q + B w, \quad (Q^{1/2} z, S^{1/2} v) = C q + D w

        It is a named tuple `(A, B, C, D)`, like `plant`. A has a row for each state of the plant
        and of the controller. B has k columns. C has a row for each output, and then a row for each
        control. The square roots are the symmetric ones, so the squared length of this system's
        output is the loss.

        Examples:
            >>> print(loop.closed.C.round(3))
            [[ 2.  0.]
             [ 0. -2.]]
        """
        return self._labelled(self._weighted(), "w", "xc", "zu")

    @property
    def poles(self) -> Any:
        """The poles of the closed loop, which are the eigenvalues of its matrix A.

        They form a complex vector, with an entry for each state of the plant and of the controller.
        The rightmost pole comes first. A pole that coincides with another may have an infinite
        derivative. So poles that round-off cannot tell apart all get the value and the gradient of
        their mean.

        Examples:
            >>> print(loop.poles.real.round(3))
            [-1. -2.]
        """
        result = array_like(2, len(self._like.loop.A))
        parts = self._solved(poles.poles, poles.poles_adjoint, result, _poles_arguments)
        return np.array([1, 1j]) @ parts

    @property
    def damping(self) -> Any:
        r"""The least damping ratio of any pole p of the closed loop, as one number.

        .. math:: \zeta = \min_p \frac{-\mathrm{Re}(p)}{|p|}

        It is negative for an unstable loop. A pole at zero has the ratio 0. Where two poles are
        equally damped, the gradient is that of one of them.

        Examples:
            >>> print(f"{loop.damping:.3f}")
            1.000
        """
        return self._solved(poles.damping, poles.damping_adjoint, array_like(), _poles_arguments)

    @property
    def cost(self) -> Any:
        r"""The cost of the linear loop over an infinite horizon, as one number.

        .. math:: f = \int_0^\infty (z^T Q z + v^T S v) dt

        The loop starts from `x0`, with no disturbance and no noise. The costs of several starts are
        added with the weights `x0_weights`. Under `LQR` the cost of a start :math:`e_0` is
        :math:`e_0^T P e_0`.

        Examples:
            LQR would cost P = 2. The Kalman filter's estimate starts at zero, which adds 2.

            >>> print(f"{loop.cost:.3f}")
            4.000
        """
        return self._mean_squares("cost", norms.mean_loss, norms.mean_loss_adjoint)

    @property
    def noise_cost(self) -> Any:
        r"""The mean loss in the steady state under the problem's `noise`, as one number.

        It is the squared H2 norm of `closed`, with the noise intensity V on its input. With the
        matrices of `closed`, and the covariance Y of the state:

        .. math:: f = \mathrm{tr}(C Y C^T), \quad A Y + Y A^T + B V B^T = 0

        Raises:
            InputError: The problem has no `noise`.
            SolveError: The loop is unstable, or white noise reaches a weighted output or control
                directly, as sensor noise does under `PID`.

        Examples:
            >>> print(f"{loop.noise_cost:.3f}")
            6.000
        """
        return self._mean_squares("noise_cost", norms.mean_loss, norms.mean_loss_adjoint)

    @property
    def noise_variances(self) -> Any:
        """The variances of the outputs and the controls under the problem's `noise`.

        They form a vector with an entry for each output z, and then an entry for each control. They
        are those of the steady state, and are not weighted by Q and S.

        Raises:
            InputError: The problem has no `noise`.
            SolveError: The loop is unstable, or white noise reaches an output or a control
                directly.

        Examples:
            With the weights 4 and 1, these add up to `noise_cost`.

            >>> print(loop.noise_variances.round(3))
            [1.25 1.  ]
        """
        functions = norms.mean_squares, norms.mean_squares_adjoint
        return self._mean_squares("noise_variances", *functions, len(self._like.weight))

    @property
    def peak_gain(self) -> Any:
        r"""The H-infinity norm of `closed`, as one number.

        It is the peak of the largest singular value of the `response` H:

        .. math:: \gamma = \max_\omega \sigma_{\max}(H(j \omega))

        The peak is found from the eigenvalues of a Hamiltonian matrix, and not on a grid of
        frequencies (Bruinsma and Steinbuch, A fast algorithm to compute the H-infinity norm of a
        transfer function matrix, 1990). Where two peaks are equally high, the gradient is that of
        one of them. The problem's `noise` does not scale the inputs.

        Raises:
            InputError: The problem has no `w_target`.
            SolveError: The loop is unstable.

        Examples:
            >>> print(f"{loop.peak_gain:.3f}")
            3.702
        """
        self._require_outside_inputs("peak_gain")
        peak = self._peak("peak_gain")
        with suppress(jax.errors.TracerBoolConversionError):  # Under a jit it is not yet known.
            self._note("root", not peak)
        return peak

    @property
    def margin(self) -> Any:
        r"""The stability margin, which is one over the peak of the sensitivity function.

        The loop is broken at the plant's input. With the transfer functions :math:`H_p` of `plant`
        and :math:`H_c` of `controller`, the margin is the number

        .. math:: 1 / \max_\omega \sigma_{\max}((I - H_c(j \omega) H_p(j \omega))^{-1})

        With one control, this is the least distance of the Nyquist curve from -1. Where two peaks
        are equally high, the gradient is that of one of them.

        Raises:
            InputError: The plant is passive, so there is no feedback loop.
            SolveError: The loop is unstable.

        Examples:
            Here the sensitivity is :math:`s (s + 3) / (s^2 + 3 s + 2)`.

            >>> print(f"{loop.margin:.3f}")
            0.877
        """
        if not self._like.plant.B.size:
            raise InputError(
                "A passive plant has no feedback loop, and so no margin. Use loop.damping."
            )
        return 1 / self._peak("margin")

    def response(self, omega: Any) -> Any:
        r"""Compute the frequency response of `closed`.

        .. math:: H(j \omega) = C (j \omega I - A)^{-1} B + D

        Args:
            omega: An angular frequency or an array of them, in radians per unit of time.

        Returns:
            A complex array. For a vector of frequencies, its shape is (frequencies, outputs + m,
            k). In general, the leading axes are those of `omega`.

        Raises:
            InputError: The problem has no `w_target`, or a frequency is NaN or infinite.
            SolveError: A frequency lies on an undamped pole, so the response is infinite.

        Examples:
            In the steady state, the control cancels the load `w[0]`.

            >>> print(loop.response(0.0)[:, 0].real.round(3))
            [ 3. -1.]
            >>> loop.response([0.1, 1, 10]).shape
            (3, 2, 2)
        """
        self._require_outside_inputs("response")
        return self._response(self._weighted(), as_array("omega", omega))

    def plot(self, ax: Any = None, *, omega: Any = None, **line: Any) -> np.ndarray:
        """Draw the poles, the gain of `closed` and the gain of the sensitivity, in three panels.

        Each gain is the largest singular value at each frequency, in decibels. The two peaks are
        `peak_gain` and one over `margin`. The second panel is left out if the problem has no
        outside inputs, and the third if the plant is passive.

        Args:
            ax: The Matplotlib axes to draw on, one for each panel. To compare two designs, pass the
                axes that the first plot returned. By default a new figure is made.
            omega: The angular frequencies, in radians per unit of time. By default they reach from
                a decade below the slowest pole to a decade above the fastest.
            **line: Matplotlib's properties of a line, such as `label` and `color`.

        Returns:
            A NumPy array of the axes.

        Raises:
            InputError: `ax` has the wrong number of axes.

        Examples:
            >>> [panel.get_title() for panel in loop.plot()]
            ['Poles', 'From the outside inputs', 'Sensitivity']
        """
        from adjoint_ccd.presentation import display

        values = self.poles
        omega = frequencies(values) if omega is None else as_array("omega", omega).ravel()
        return display.loop(values, omega, self._gains(omega), ax, line)

    def _plotted_systems(self) -> dict[str, System]:
        """The systems whose gains are plotted, by the titles of their panels."""
        has_inputs = self._matrices.loop.B.size
        systems = {"From the outside inputs": self._weighted()} if has_inputs else {}
        return systems | ({"Sensitivity": self._matrices.sensitivity} if self.plant.B.size else {})

    def _gains(self, omega: np.ndarray) -> dict[str, np.ndarray]:
        return {
            title: np.linalg.norm(self._response(system, omega), 2, axis=(1, 2))
            for title, system in self._plotted_systems().items()
        }

    def _weighted(self) -> System:
        (A, B, C, D), weight = self._part("loop"), self._part("weight")
        self._note("root")
        half = with_adjoint(root.root, root.root_adjoint, array_like(*weight.shape), weight)
        return System(A, B, half @ C, half @ D)

    def _labelled(self, system: System, *symbols: str) -> Labelled:
        """`symbols` say which signals make up its inputs, states and outputs."""
        plant, controller, loop = self._like[:3]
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
        if not self._like.loop.B.size:
            raise InputError(f"loop.{name} needs outside inputs w. Give the problem a w_target.")

    def _mean_squares(self, name: str, solve: Callable, adjoint: Callable, *shape: int) -> Any:
        if "noise" in name and self._like.noise is None:
            raise InputError(f"loop.{name} needs noise on w. Give the problem w_target and noise.")
        self._note(name)
        arguments = partial(_mean_squares_arguments, name)
        return self._solved(solve, adjoint, array_like(*shape), arguments)

    def _peak(self, name: str) -> Any:
        self._note(name)
        functions, result = (norms.weighted_peak, norms.weighted_peak_adjoint), (array_like(),) * 2
        return self._solved(*functions, result, partial(_peak_arguments, name))[0]

    def _part(self, name: str) -> Any:
        """One field of the `Matrices`."""
        return getattr(self._matrices, name)

    def _solved(self, solve: Callable, adjoint: Callable, result: Any, arguments: Arguments) -> Any:
        """A property that is solved in NumPy, as `with_adjoint` describes. A number is a scalar.

        `arguments` picks the arrays for `solve` from the `Matrices`. It must not compute with them.
        """
        found = with_adjoint(solve, adjoint, result, *arguments(self._matrices))
        return jax.tree.map(lambda part: part if is_traced(part) else part[()], found)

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
    """The loop of a sparse problem. Anything but its cost would need a dense n by n matrix."""

    _matrices: Any  # The cost takes their place.

    def __init__(self, cost: Any) -> None:
        self._matrices, self._read = cost, {}

    def __repr__(self) -> str:
        return f"LinearLoop of a sparse problem, with only its cost: {self.cost}"

    @property
    def cost(self) -> Any:
        return self._matrices[()]

    def __getattribute__(self, name: str) -> Any:
        if name != "cost" and not name.startswith("_") and hasattr(LinearLoop, name):
            raise needs_dense(f"loop.{name}", "loop.cost or a metric of the simulation")
        return super().__getattribute__(name)
