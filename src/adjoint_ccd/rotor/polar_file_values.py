"""What the numbers of a table show: their unit of angle, and whether they can be an airfoil's."""

import numpy as np

from adjoint_ccd.errors import InputError
from adjoint_ccd.rotor.polar_file_tables import Row

_FULL_TURN = {"deg": 360.0, "rad": 2 * np.pi + 0.005}  # 2 pi may be rounded up in print
_SMALL_ANGLE = 10.5  # degrees, within which a section's behaviour is known well enough to test
_ORDER = "Are the columns alpha, cl, cd? If not, name them in a header line."


def evident_unit(rows: list[Row]) -> str | None:
    """Lift rises by about 0.11 a degree or 6.3 a radian, so the two are hard to confuse."""
    alpha, cl = np.array(sorted({row.alpha: row.cl for row in rows}.items())).T
    if np.abs(alpha).max() > _FULL_TURN["rad"]:
        return "deg"
    if len(alpha) < 2:
        return None
    with np.errstate(all="ignore"):
        slope = _slope(alpha, cl)
        if 0.04 < slope < 0.25 and np.ptp(cl - slope * alpha) < 0.6 * np.ptp(cl):
            return "deg"
        near_zero = np.abs(alpha) <= max(0.25, np.sort(np.abs(alpha))[1])
        # Degrees against lift, in swapped columns, are as steep, but reach further than lift does.
        steep = 2 < _slope(alpha[near_zero], cl[near_zero]) < 12 and np.abs(cl).max() < 5
    return "rad" if steep or abs(np.ptp(alpha) - 2 * np.pi) < 0.005 else None


def _slope(x: np.ndarray, y: np.ndarray) -> float:
    return float(np.cov(x, y)[0, 1] / np.var(x, ddof=1))


def check_values(rows: list[Row], unit: str | None) -> None:
    """Refuses rows that no section gives, be it a thin plate, a thick root or a cylinder.

    Without a unit, they are refused only if they fit neither.
    """
    faults = [_fault(rows, tried) for tried in ([unit] if unit else _FULL_TURN)]
    if all(faults):
        raise InputError(faults[0])


def _fault(rows: list[Row], unit: str) -> str | None:
    small = []
    for row in rows:
        if abs(row.alpha) > _FULL_TURN[unit]:
            remedy = _ORDER if unit == "deg" else 'For degrees, set the option unit to "deg".'
            angle = f"{row.alpha:g} {unit}"
            return f"line {row.line} has an angle of {angle}, more than a full turn. {remedy}"
        degrees = row.alpha * 360 / _FULL_TURN[unit]
        # Noise takes drag a little below zero, and a fit past stall somewhat further.
        least, most = (-0.005, 3) if abs(degrees) <= _SMALL_ANGLE else (-0.1, 20)
        if not least <= row.cd <= most or abs(row.cl) > 20:
            return (
                f"line {row.line} has cl {row.cl:g} and cd {row.cd:g}, which no airfoil has (at "
                f"that angle drag is never negative by more than {-least:g} nor above {most}, "
                f"and lift stays within 20). {_ORDER}"
            )
        if abs(degrees) <= _SMALL_ANGLE:
            small.append((degrees, row.cl, row.cd))
    if 2 * sum(row.cd < 0 for row in rows) >= len(rows):
        return f"its drag is negative in half of the rows or more, which no airfoil's is. {_ORDER}"
    if small and (sign := _wrong_column(*np.array(small).T)):
        return f"its numbers cannot be an airfoil's: near zero angle {sign}. {_ORDER}"
    return None


def _wrong_column(alpha: np.ndarray, cl: np.ndarray, cd: np.ndarray) -> str | None:
    """The sign of a wrong column at small angles, in degrees. Lift may fall, or be constant."""
    span, lift, drag = np.ptp(alpha), np.ptp(cl), np.ptp(cd)
    if span == 0:
        return None
    if lift > 0.4 * span + 1:
        return f"the lift changes by {lift:.3g} within {span:.3g} degrees"
    if drag > max(0.04 * span, 2 * lift, 0.1) and cd.max() > np.abs(cl).max():
        return "the drag changes as lift does, and the lift much less"
    if lift > 0 and span >= 2 and np.mean(np.abs(cl - cd) <= 0.2 * np.abs(cd)) > 0.7:
        return "lift and drag are nearly the same"
    drag_like = cl.min() > 0 and cl.max() < 0.2 and _slope(alpha, cl) < 0.01
    if lift > 0 and (lift < 0.004 * span or drag_like) and span >= 6 and cd.min() < 0.05:
        return "the drag is a slender section's, but the lift hardly changes"
    return None
