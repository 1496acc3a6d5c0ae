"""An airfoil's lift and drag against angle of attack."""

from dataclasses import dataclass

import numpy as np

from adjoint_ccd.arrays import refuse_masked
from adjoint_ccd.errors import InputError


@dataclass(frozen=True, eq=False)
class Polar:
    """Lift and drag coefficients `cl` and `cd` at the angles `alpha`, in radians and ascending."""

    alpha: np.ndarray
    cl: np.ndarray
    cd: np.ndarray

    def __post_init__(self) -> None:
        for name in ("alpha", "cl", "cd"):
            refuse_masked(f"A polar's {name}", getattr(self, name))
            try:
                column = np.array(getattr(self, name), dtype=float)
            except (TypeError, ValueError) as error:
                raise InputError(f"A polar's {name} must be numbers: {error}") from None
            if column.ndim != 1 or column.size < 2 or not np.isfinite(column).all():
                raise InputError(f"A polar's {name} must be a list of at least 2 finite numbers.")
            column.setflags(write=False)
            object.__setattr__(self, name, column)
        if not self.alpha.size == self.cl.size == self.cd.size:
            raise InputError(
                f"A polar needs one cl and one cd for each of its {self.alpha.size} angles, "
                f"got {self.cl.size} and {self.cd.size}."
            )
        if (np.diff(self.alpha) <= 0).any():
            raise InputError("A polar's angles must ascend: sort the rows and drop repeated ones.")
        if np.abs(self.alpha).max() > 2 * np.pi + 0.01:
            raise InputError(
                f"A polar's angles are in radians, but these reach {np.abs(self.alpha).max():g}. "
                "Convert them with numpy.radians."
            )
