"""Stage 1: the target, at which r(x*, u*, d, w*) = 0, and its adjoint."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.core.plant import Plant
from adjoint_ccd.errors import InputError, SolveError
from adjoint_ccd.runtime.compiling import ONCE
from adjoint_ccd.runtime.design import require_finite_design
from adjoint_ccd.runtime.guard import guarded, refuse_missing_entries
from adjoint_ccd.runtime.host import add, confirmed, is_traced
from adjoint_ccd.runtime.inputs import EPS, as_array, require_finite
from adjoint_ccd.runtime.part import Part, program

MAX_EVALUATIONS = 200


@dataclass(frozen=True)
class Free:
    """A target entry that is solved for, starting from `guess` (a number or a function of d).

    A vector of guesses stands for that many entries.
    """

    guess: Any = 0.0


class Linearization(NamedTuple):
    """The dynamics at a point (x, u, w): value, Jacobian [J G E] and inner solution."""

    point: Any
    rate: Any
    jacobian: Any
    inner: Any


class Equilibrium(Part):
    """Solves all n equations for the free entries by Gauss-Newton, then confirms each of them.

    Least squares needs no choice of equations: where they are consistent, any independent subset
    has the same solution and the same derivative.
    """

    NUMBERS = ("_constants",)

    def __init__(self, plant: Plant, entries: list) -> None:
        """`entries` are those of x_target, u_target and w_target."""
        self.plant, self.n = plant, plant.n
        counts = {"x_target": plant.n, "u_target": plant.m, "w_target": plant.k}
        self.names = [f"{name}[{i}]" for name, size in counts.items() for i in range(size)]
        self.free = np.flatnonzero([isinstance(entry, Free) for entry in entries])
        if len(self.free) > self.n:
            raise InputError(
                f"Too many unknowns: the target has {len(self.free)} Free entries, but there are "
                f"only {self.n} equations. Give a number for {len(self.free) - self.n} or more."
            )
        given = [entry.guess if isinstance(entry, Free) else entry for entry in entries]
        self.functions = {i: value for i, value in enumerate(given) if callable(value)}
        numbers = [0.0 if callable(value) else value for value in given]
        self._constants = np.array(
            [x if isinstance(x, float) else self._scalar(i, x) for i, x in enumerate(numbers)]
        )
        for i in np.flatnonzero(~np.isfinite(self._constants)):
            require_finite(self.names[i], self._constants[i])

    def solve(self, d: Any) -> Linearization:
        """The dynamics at the confirmed target."""
        target, guess = self._gauss_newton(d, self._constants, False)
        point = confirmed(target.point, self._confirm, d, guess, *target[:3])
        return target._replace(point=self._confirmed_root(d, point, *target[1:3]))

    @program(ONCE)
    def adjoint(self, d: Any, target: Linearization, seed: Any) -> tuple[jax.Array, jax.Array]:
        """psi of (dr/d free)' psi = -df/d free, and the share of df/dd that passes the target."""
        psi, share = jnp.zeros(self.n), jax.tree.map(jnp.zeros_like, d)
        if self.free.size:
            psi = -self._inverse(target.jacobian).T @ seed[self.free]
            point, plant = self.plant.split(target.point), self.plant
            share = jax.grad(lambda d: psi @ plant.rate(*point, plant.prepare(d), target.inner))(d)
        known = (seed + target.jacobian.T @ psi).at[self.free].set(0.0)
        return psi, add(share, jax.vjp(self._given, d)[1](known)[0])

    def linearize(self, point: Any, p: Any, inner: Any) -> Linearization:
        def rate(point: jax.Array) -> tuple[jax.Array, jax.Array]:
            value = self.plant.rate(*self.plant.split(point), p, inner)
            return value, value

        jacobian, value = jax.jacfwd(rate, has_aux=True)(point)
        return Linearization(point, value, jacobian, inner)

    def probe(self, d: Any) -> None:
        for function, places in self._places():
            refuse_missing_entries(self.names[places[0]], function, d=d)

    def _scalar(self, i: int, value: Any) -> Any:
        array = as_array(self.names[i], value)
        if array.size != 1:
            raise InputError(f"{self.names[i]} must be one number, got shape {array.shape}.")
        return array.reshape(())

    def _places(self) -> list[tuple[Any, list[int]]]:
        """Each function once, with all the entries that it gives."""
        groups: dict[int, tuple[Any, list[int]]] = {}
        for i, function in self.functions.items():
            groups.setdefault(id(function), (function, []))[1].append(i)
        return list(groups.values())

    def _given(self, d: Any) -> jax.Array:
        """The known entries, and the guesses for the free ones."""
        point = jnp.asarray(self._constants)
        for function, places in self._places():
            value = guarded(self.names[places[0]], function)(d)
            point = point.at[np.array(places)].set(self._scalar(places[0], value))
        return point

    @program(ONCE)
    def _gauss_newton(self, d: Any, at: Any, look: Any) -> tuple[Linearization, jax.Array]:
        """With `look`, it only evaluates the point `at`, which spares compiling that apart."""
        p, guess = self.plant.prepare(d), jnp.where(look, at, self._given(d))

        @jax.jit  # traced once, used twice
        def inner(point: jax.Array, known: Any = None) -> Any:
            return self.plant.inner(*self.plant.split(point), p, known)

        if not self.free.size:
            return self.linearize(guess, p, inner(guess)), guess

        def iterate(state: tuple) -> tuple:
            # One evaluation per pass: a rejected trial halves the step, an accepted one renews it.
            best, inverse, fraction, _, count = state
            step = -inverse @ best.rate
            point = best.point.at[self.free].add(fraction * step)
            known = (best.inner,) if self.plant.dynamics.zero_is_none else ()
            trial = self.linearize(point, p, inner(point, *known))
            size = jnp.abs(best.point[self.free]) + jnp.abs(step) + 1e-300
            # Deuflhard's monotonicity test: it does not depend on the equations' units.
            shrinks = jnp.linalg.norm(inverse @ trial.rate / size) <= jnp.linalg.norm(step / size)
            done = (count > 0) & (jnp.abs(step) <= 1e-10 * size).all()
            accept = (count == 0) | ((shrinks | done) & jnp.isfinite(trial.jacobian).all())
            renewed = trial, self._inverse(trial.jacobian), 1.0
            kept = jax.tree.map(
                lambda new, old: jnp.where(accept, new, old), renewed, (best, inverse, fraction / 2)
            )
            return *kept, done | look | ~(kept[2] > 1e-9), count + 1

        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(inner, guess))
        blank = Linearization(guess, jnp.zeros(self.n), jnp.zeros((self.n, len(guess))), zeros)
        start = blank, jnp.zeros((self.free.size, self.n)), 1.0, False, 0
        end = jax.lax.while_loop(lambda s: ~s[3] & (s[4] < MAX_EVALUATIONS), iterate, start)
        return end[0], guess

    def _scaled(self, jacobian: Any) -> tuple[Any, Any, Any]:
        """dr/d(free entries) with rows and columns of like size, and the two scales."""
        xp = jacobian.__array_namespace__()
        rows = xp.abs(jacobian).max(axis=1, keepdims=True)
        rows = xp.where(rows > 0, rows, 1.0)
        columns = xp.abs(jacobian[:, self.free] / rows).max(axis=0, keepdims=True)
        columns = xp.where(columns > 0, columns, 1.0)
        return jacobian[:, self.free] / rows / columns, rows, columns

    def _inverse(self, jacobian: jax.Array) -> jax.Array:
        matrix, rows, columns = self._scaled(jacobian)
        return jnp.linalg.pinv(jnp.nan_to_num(matrix), rtol=1e-14) / columns.T / rows.T

    def _confirm(
        self, d: Any, guess: Any, point: Any, rate: Any, jacobian: Any, loose: Any = None
    ) -> None:
        """`loose` has the undetermined ones among the free entries, if they are known."""
        require_finite_design("The design d", d)
        require_finite("At this design, the target (x, u)", guess, SolveError)
        self._confirm_finite(point, rate, jacobian)
        excess = np.abs(rate) / (abs(jacobian) @ sizes(point) + 1e-200)
        worst = int(excess.argmax())
        loose = self._undetermined(jacobian) if loose is None else loose
        unknowns = self._values(point, self.free)
        loose = ", ".join(self.names[i] for i in self.free[loose[:8]])
        if excess[worst] > 1e-10:
            left = f"equation {worst} is left with x'[{worst}] = {rate[worst]:.3g}"
            # A state that keeps moving, and is not slowed by where it is.
            advancing = np.flatnonzero((excess > 1e-10) & (jacobian.diagonal() == 0))
            hint = ADVANCING.format(advancing[0]) if advancing.size else ""
            acted_on = abs(jacobian[[worst]][:, self.free]).sum() > 0
            if not acted_on and worst in self.free and worst in advancing:
                raise SolveError(f"The target is not an equilibrium: {left}.{hint}")
            if not acted_on and not loose:
                raise SolveError(
                    f"The target is not an equilibrium: {left}, and no Free entry acts on it. "
                    "Correct the target, or mark the entry that must adapt as ccd.Free(guess)."
                    + hint
                )
            raise SolveError(
                f"The equilibrium solve did not converge: at {unknowns}, {left}. Give a better "
                "guess in ccd.Free, or check that an equilibrium with the known entries exists."
                + hint
            )
        if loose:
            raise SolveError(
                f"Too many unknowns: the equilibrium equations do not determine {loose} (at "
                f"{unknowns}). Replace a Free entry by a number, or try another guess."
            )

    def _confirmed_root(self, d: Any, point: Any, rate: Any, jacobian: Any) -> Any:
        """`point`, unless its residual looks small only because the slope is all but infinite.

        At a root, the slope of each equation's largest term lasts for far more than the Newton step
        that is left. At a pole or a cusp, it is gone within a thousand such steps, on either side.
        """
        if traced := is_traced((d, point)):
            xp: Any = jnp
        else:
            xp, (point, rate, jacobian) = np, map(np.asarray, (point, rate, jacobian))
        terms = xp.abs(jacobian) * sizes(point)
        leading = terms.argmax(axis=1)[:, None] == np.arange(len(point))
        steps = xp.where(leading, xp.abs(rate[:, None] / xp.where(terms > 0, jacobian, 1.0)), 0.0)
        reach = 1e3 * (steps.max(axis=0) + EPS * xp.abs(point) * leading.any(axis=0))
        leading &= (rate != 0)[:, None]

        def lasts(side: Any) -> Any:
            beside = xp.asarray(self._gauss_newton(d, point + side * reach, True)[0].jacobian)
            return xp.abs(beside) >= xp.abs(jacobian) / 10

        if traced:
            leading &= ~jax.lax.map(lasts, jnp.array([1.0, -1.0])).any(axis=0)
        else:
            for side in (1, -1):  # the first also at an exact root, so that luck sets no run count
                leading &= ~lasts(side)
                if not leading.any():
                    return point
        return confirmed(point, self._refuse_poles, point, rate, leading)

    def _refuse_poles(self, point: Any, rate: Any, fleeting: Any) -> None:
        for row, column in zip(*fleeting.nonzero(), strict=True):
            raise SolveError(
                f"No equilibrium was found: at {self._values(point, [column])} the dynamics have a "
                f"pole or an infinite slope, and x'[{row}] = {rate[row]:.3g}. Give a target or a "
                "guess in ccd.Free away from it, or check that an equilibrium exists."
            )

    def _values(self, point: Any, entries: Any) -> str:
        return ", ".join(f"{self.names[i]} = {point[i]:.6g}" for i in entries[:8])

    def _confirm_finite(self, point: Any, rate: Any, jacobian: Any) -> None:
        where = "the guess for the target" if self.free.size else "the target"
        if not np.isfinite(rate).all():
            raise SolveError(
                f"The dynamics are NaN or infinite in x'[{np.argmin(np.isfinite(rate))}] at {where}"
                f", (x, u) = {np.array2string(point, precision=4, threshold=12)}. "
                + (self.plant.dynamics.failure or "Look for a division by zero or a negative root.")
            )
        if not (finite := np.isfinite(abs(jacobian).sum(axis=1))).all():
            raise SolveError(
                f"The derivative of x'[{finite.argmin()}] is NaN or "
                f"infinite at {where}. {KINK_REMEDY}"
            )

    def _undetermined(self, jacobian: np.ndarray) -> np.ndarray:
        """Those of the free entries along which the equations do not change."""
        if not self.free.size:
            return self.free
        _, singular, Vt = np.linalg.svd(self._scaled(jacobian)[0], full_matrices=False)
        return np.flatnonzero((singular[-1] <= 1e-12) & (abs(Vt[-1]) > 0.1 * abs(Vt[-1]).max()))


def sizes(point: Any) -> Any:
    """What measures each equation's terms: the entries, with a floor for those that are zero."""
    return abs(point) + 1e-4 * abs(point).max(initial=1.0)


ADVANCING = (
    " If x[{0}] is a clock, leave it out: time enters through w, so give the problem a w_target "
    "and a disturbance(t, d). If it is a position that is meant to advance, use a moving frame: "
    "subtract the target's speed from x'[{0}], so that x[{0}] is the lead over the target."
)
KINK_REMEDY = (
    "A square root, norm or power at zero does this, as in drag at zero speed. Guard it on both "
    "sides: s = v @ v; speed = jnp.where(s > 0, jnp.sqrt(jnp.where(s > 0, s, 1.0)), 0.0)."
)


def target_entries(name: str, target: Any, least: int = 0) -> list:
    if isinstance(target, Free) or getattr(target, "ndim", None) == 0 or np.isscalar(target):
        target = [target]
    listed = hasattr(target, "__len__")
    entries = [each for entry in target for each in _one_by_one(name, entry)] if listed else []
    if not listed or len(entries) < least:
        raise InputError(
            f"{name} must be a list of {'one or more ' * least}entries, each a number, a "
            f"ccd.Free(guess) or a function of d; got {target!r}."
        )
    return entries


def _one_by_one(name: str, entry: Any) -> list:
    if isinstance(entry, Free) and not callable(entry.guess) and np.iterable(entry.guess):
        return list(map(Free, as_array(f"The guess in {name}", entry.guess).ravel().tolist()))
    return [entry]
