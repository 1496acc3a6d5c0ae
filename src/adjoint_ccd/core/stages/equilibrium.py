"""Stage 1: the equilibrium at the target, and its adjoint.

The target (x*, u*, w*) has known entries, which may be functions of d, and `Free` ones. The free
entries are solved for, so that the plant is at rest there. Equation numbers are those of
docs/explanation/theory.md.
"""

from typing import Any

import jax
import numpy as np

from adjoint_ccd.arrays import EPS, require_finite
from adjoint_ccd.core.backends.base import Target
from adjoint_ccd.core.design import require_finite_design
from adjoint_ccd.core.kernels import kernel
from adjoint_ccd.core.model import Model, OperatingPoint
from adjoint_ccd.core.stages.newton import RESIDUAL_TOLERANCE, Newton, Trial, is_solved, sizes
from adjoint_ccd.errors import SolveError

# At a root, an equation's leading slope keeps over a tenth of its size for far more than the Newton
# step that is left. At a pole or a cusp, it is gone within a thousand such steps.
SLOPE_KEPT, REACH = 0.1, 1e3
MOST_SHOWN = 8  # entries in a message

ADVANCING = (
    " If x[{0}] is a clock, leave it out: time enters through w, so give the problem a w_target "
    "and a disturbance(t, d). If it is a position that is meant to advance, use a moving frame: "
    "subtract the target's speed from x'[{0}], so that x[{0}] is the lead over the target."
)
KINK_REMEDY = (
    "A common cause is a square root, norm or power at zero, as in drag at zero speed. Guard both "
    "its argument and its result: s = v @ v; speed = jnp.where(s > 0, jnp.sqrt(jnp.where(s > 0, s, "
    "1.0)), 0.0)."
)


def solve(model: Model, d: Any) -> Target:
    """Solve r(x*, u*, d) = 0, equation (1), for the free entries of the target."""
    require_finite_design("The design d", d)
    guess = prepare(model, d)
    require_finite("At this design, the target (x, u)", guess.point, SolveError)
    target = model.backend.linearize(model, guess)
    _require_finite_dynamics(model, target)
    if model.settings.target.free.size:
        target = _solve_for_free_entries(model, target)
    _require_equilibrium(model, target)
    return target


def adjoint(model: Model, target: Target, seed: OperatingPoint) -> tuple[np.ndarray, Any]:
    """The adjoint variable psi, of shape (n,), and the gradient df/dd.

    `seed` has the derivatives of f in d and in the target, as if those two were independent.
    """
    free, by_known, psi = model.settings.target.free, np.array(seed.point), None
    if free.size:
        # (dr/d free)' psi = -df/d free, equation (9)
        psi = -target.inverse.solve_transposed(seed.point[free])
        # A known entry acts on f directly, and through r. A guess acts on nothing.
        by_known += target.jacobian.T @ psi
        by_known[free] = 0.0
    # df/dd = pf/pd + psi' pr/pd, with the known entries as functions of d, equation (10)
    if psi is None and not _has_work_to_prepare(model):
        gradient = seed.d
    else:
        gradient = _gradient(model, target.at, target.inner, psi, seed._replace(point=by_known))
    return np.zeros(model.settings.n) if psi is None else psi, gradient


def prepare(model: Model, d: Any) -> OperatingPoint:
    """`Model.prepare` in NumPy. Most problems compute nothing there, and so need no kernel."""
    if _has_work_to_prepare(model):
        return _prepare(model, d)
    return jax.tree.map(np.array, OperatingPoint(d, (None, None), model.numbers.target))


def _has_work_to_prepare(model: Model) -> bool:
    return bool(model.settings.target.functions or model.functions.keys() & {"prepare", "mass"})


@kernel
def _prepare(model: Model, d: Any) -> OperatingPoint:
    return model.prepare(d)


@kernel
def _gradient(model: Model, at: OperatingPoint, inner: Any, psi: Any, seed: OperatingPoint) -> Any:
    def functions_of(d: Any) -> tuple[OperatingPoint, Any]:
        prepared = model.prepare(d)
        rate = None if psi is None else model.rate(prepared, *model.split(at.point), inner)
        return prepared, rate

    return jax.vjp(functions_of, at.d)[1]((seed, psi))[0]


def _solve_for_free_entries(model: Model, guess: Target) -> Target:
    """Newton's method on all n equations, from the dynamics linearized at the guess."""

    def evaluate(point: np.ndarray, inner: Any) -> Trial:
        there = model.backend.linearize(model, guess.at._replace(point=point), inner)
        return Trial(point, there.rate, there.jacobian, there.inner)

    newton = Newton(evaluate, model.backend.least_squares, model.settings.target.free)
    best, inverse = newton.solve(Trial(guess.at.point, guess.rate, guess.jacobian, guess.inner))
    at = guess.at._replace(point=best.point)
    return Target(at, best.residual, best.jacobian, best.inner, inverse)


def is_equilibrium(target: Target) -> Any:
    return is_solved(Trial(target.at.point, target.rate, target.jacobian, target.inner))


def _require_finite_dynamics(model: Model, target: Target) -> None:
    where = "the guess for the target" if model.settings.target.free.size else "the target"
    if not (finite := np.isfinite(target.rate)).all():
        point = np.array2string(target.at.point, precision=4, threshold=12)
        cause = model.settings.failure or "Look for a division by zero or a negative root."
        raise SolveError(
            f"The dynamics are NaN or infinite in x'[{finite.argmin()}] at {where}, (x, u) = "
            f"{point}. {cause}"
        )
    if not (finite := np.isfinite(abs(target.jacobian).sum(axis=1))).all():
        raise SolveError(
            f"The derivative of x'[{finite.argmin()}] is NaN or infinite at {where}. {KINK_REMEDY}"
        )


def _require_equilibrium(model: Model, target: Target) -> None:
    """The equations must hold, and they must fix the free entries."""
    entries, point = model.settings.target, target.at.point
    undetermined = entries.free[target.inverse.undetermined()] if target.inverse else entries.free
    if not is_equilibrium(target):
        raise SolveError(_why_no_equilibrium(model, target, bool(undetermined.size)))
    if undetermined.size:
        names = ", ".join(map(entries.name, undetermined[:MOST_SHOWN]))
        raise SolveError(
            f"Too many unknowns: the equilibrium equations do not determine {names} (at "
            f"{_values(model, point, entries.free)}). Replace a Free entry by a number, or try "
            "another guess."
        )
    _refuse_a_pole(model, target)


def _why_no_equilibrium(model: Model, target: Target, is_undetermined: bool) -> str:
    free, jacobian, unsolved = model.settings.target.free, target.jacobian, abs(target.rate)
    terms = abs(jacobian) @ sizes(target.at.point)
    with np.errstate(all="ignore"):
        excess = np.where(unsolved > 0, unsolved / terms, 0.0)
    worst = int(excess.argmax())
    left = f"equation {worst} is left with x'[{worst}] = {target.rate[worst]:.3g}"
    # A state that keeps moving, and is not slowed by where it is.
    advancing = np.flatnonzero((excess > RESIDUAL_TOLERANCE) & (jacobian.diagonal() == 0))
    hint = ADVANCING.format(worst) if worst in advancing else ""
    is_acted_on = abs(jacobian[[worst]][:, free]).sum() > 0
    if not is_acted_on and worst in free and worst in advancing:
        return f"The target is not an equilibrium: {left}.{hint}"
    if not is_acted_on and not is_undetermined:
        return (
            f"The target is not an equilibrium: {left}, and no Free entry acts on it. Correct the "
            f"target, or mark the entry that must adapt as ccd.Free(guess).{hint} If the plant "
            "has no equilibrium, see docs/how-to/optimal-control.md."
        )
    return (
        f"The equilibrium solve did not converge: at {_values(model, target.at.point, free)}, "
        f"{left}. Give a better guess in ccd.Free, or check that an equilibrium with the known "
        f"entries exists.{hint}"
    )


def _refuse_a_pole(model: Model, target: Target) -> None:
    """The terms come from the slopes, so any residual looks small where a slope is infinite.

    So each equation with a residual is looked at again, on both sides of the point. The first look
    is taken even if there is none, so that round-off does not decide how often a model is run.
    """
    point, rate, slopes = target.at.point, target.rate, abs(target.jacobian)
    rows = np.flatnonzero(rate)
    columns = np.ravel((slopes * sizes(point)).argmax(axis=1))[rows]  # of each largest term
    here, distance = _entries(slopes, rows, columns), np.zeros(len(point))
    np.maximum.at(distance, columns, REACH * (abs(rate[rows]) / here + EPS * abs(point[columns])))
    vanishes = np.ones(rows.size, bool)
    for side in (1, -1):
        beside = target.at._replace(point=point + side * distance)
        try:
            there = abs(model.backend.linearize(model, beside, target.inner).jacobian)
        except SolveError:  # an outside model whose range ends here
            continue
        vanishes &= ~(_entries(there, rows, columns) >= SLOPE_KEPT * here)
        if not vanishes.any():
            return
    row, column = rows[vanishes][0], columns[vanishes][0]
    raise SolveError(
        f"No equilibrium was found: at {_values(model, point, [column])} the dynamics have a pole "
        f"or an infinite slope, and x'[{row}] = {rate[row]:.3g}. Give a target or a guess in "
        "ccd.Free away from it, or check that an equilibrium exists."
    )


def _entries(matrix: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return matrix[rows, columns] if rows.size else np.zeros(0)  # SciPy would give an empty matrix


def _values(model: Model, point: np.ndarray, places: Any) -> str:
    name = model.settings.target.name
    return ", ".join(f"{name(i)} = {point[i]:.6g}" for i in places[:MOST_SHOWN])
