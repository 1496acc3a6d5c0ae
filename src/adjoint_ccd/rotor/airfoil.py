"""A polar as a differentiable function of the angle of attack."""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.resources import as_file, files
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.rotor.extension import extend_polar
from adjoint_ccd.rotor.polar import Polar
from adjoint_ccd.rotor.polar_file import read_polar

Airfoil = Callable[[Any], tuple[Any, Any]]  # It gives (cl, cd) for each angle in an array.
CELLS = 2048  # of the look-up table; each is 0.18 degrees wide, and so holds few rows of a polar
EVEN_SPACING = 1e-14  # rad; angles this close to an even grid differ from it by round-off only


def naca0012() -> Polar:
    """The polar of the NACA 0012, a symmetric airfoil whose thickness is 12 % of its chord.

    XFOIL 6.99 computed it for a Reynolds number of 100,000, which is typical of a small propeller.
    It is the default airfoil of the paper's quadrotor. docs/how-to/polar-files.md says how to
    compute it again.

    Returns:
        A `Polar` with 97 rows, a quarter of a degree apart, from -12 to 12 degrees.

    Examples:
        >>> import numpy as np
        >>> from adjoint_ccd.rotor import naca0012
        >>> polar = naca0012()
        >>> print(polar.alpha.size, np.degrees(polar.alpha[[0, -1]]).round())
        97 [-12.  12.]
    """
    with as_file(files(__package__) / "data/naca0012_re100k.txt") as path:
        return read_polar(path)


def akima(polar: Polar) -> Any:
    """SciPy's Akima splines of cl and of cd, through the polar extended to the full circle.

    Akima's spline (Journal of the ACM 17, 1970) overshoots less at stall than a cubic spline does.
    """
    from scipy.interpolate import Akima1DInterpolator

    full = extend_polar(polar)
    return [Akima1DInterpolator(full.alpha, c, extrapolate=True) for c in (full.cl, full.cd)]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SplineAirfoil:
    """The splines of `akima` as a JAX function of the angle of attack, with a period of 2 pi.

    A call must first find the cubic piece that holds each angle. The circle is divided into equal
    cells, so that a multiplication finds the cell. A few steps of bisection then find the piece.

    Attributes:
        pieces: A row for each piece, of shape (pieces, 9). A row has the angle at which the piece
            starts, then four coefficients of cl and four of cd, with the highest power first.
        first: The index of the piece in which each cell starts. It is None if the pieces are evenly
            spaced, because they then serve as the cells.
        halvings: How many steps of bisection the cell with the most pieces needs.
    """

    pieces: Any
    first: Any
    halvings: int = field(metadata={"static": True})

    @classmethod
    def through(cls, polar: Polar) -> "SplineAirfoil":
        cl, cd = akima(polar)
        pieces = np.vstack([cl.x[:-1], cl.c, cd.c]).T
        if np.allclose(cl.x, np.linspace(-np.pi, np.pi, cl.x.size), rtol=0, atol=EVEN_SPACING):
            return cls(pieces, None, 0)
        cells = np.linspace(-np.pi, np.pi, CELLS + 1)
        first = np.searchsorted(cl.x[1:-1], cells, side="right").astype(np.int32)
        return cls(pieces, first[:-1], int(np.diff(first).max()).bit_length())

    def __call__(self, alpha: Any) -> tuple[jax.Array, jax.Array]:
        turns = jnp.floor(jax.lax.stop_gradient(alpha) / (2 * np.pi) + 0.5)
        alpha = alpha - 2 * np.pi * turns
        cells = len(self.pieces if self.first is None else self.first)
        index = ((alpha + np.pi) * (cells / (2 * np.pi))).astype(jnp.int32)
        if self.first is not None:
            index = _take(self.first, index)
        for power in reversed(range(self.halvings)):
            further = index + 2**power
            index = jnp.where(alpha >= _take(self.pieces[:, 0], further), further, index)
        start, *c = jnp.unstack(_take(self.pieces, index), axis=-1)
        t = alpha - start
        return ((c[0] * t + c[1]) * t + c[2]) * t + c[3], ((c[4] * t + c[5]) * t + c[6]) * t + c[7]


def _take(table: Any, rows: Any) -> jax.Array:
    return jnp.take(table, rows, axis=0, mode="clip")
