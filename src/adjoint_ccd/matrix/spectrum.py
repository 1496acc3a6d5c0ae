"""The poles of a real matrix, bounds on their round-off, and linear solves with the matrix.

The bounds are componentwise: round-off is assumed to change each entry by a fraction of that entry,
and not by a fraction of the matrix's norm (Higham, Accuracy and Stability of Numerical Algorithms,
chapter 7). Such bounds do not depend on the units of the states. They also tell a slow pole from a
pole at zero, wherever the entries hold enough digits for that.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.linalg import lapack

from adjoint_ccd.arrays import EPS
from adjoint_ccd.errors import warn
from adjoint_ccd.matrix.dense import eigenvectors
from adjoint_ccd.matrix.schur import Matrix, schur_form

# An entry is the result of many operations, so its error may be this many times its last digit.
SLACK = 30
# A result gets a warning if the bound on its relative error exceeds this value. The true error is
# usually far below the bound.
TRUSTED = 1e-3
# If the ratio of the time scales and the poles' condition numbers are below this value, round-off
# cannot come near TRUSTED, and no error is estimated.
STIFF = 1e6
# Round-off spreads a repeated pole evenly round its true place. So the complex squares of the
# offsets nearly cancel, and their sum stays below this fraction of the square of the pole's size.
REPEATED = 1e-8
REMEDY = (
    "Use states in which no large terms cancel: one for each slow mode, and a chain of "
    "second-order sections in place of a polynomial of high order."
)


def warn_if_uncertain(what: str, size: float, error: float) -> None:
    """Warn if the bound `error` exceeds the fraction TRUSTED of a result of this `size`."""
    if not error <= TRUSTED * size:
        warn(
            f"The closed loop's {what} cannot be trusted: round-off may change a value of size "
            f"{size:.4g} by {error:.1g}. {REMEDY}"
        )


def spectrum_of(A: Matrix) -> "Spectrum":
    """The `Spectrum` of A. The last two are cached, as a loop's metrics and adjoints share it."""
    return _remembered(np.asarray(A, float).tobytes(), len(A))


@lru_cache(maxsize=2)
def _remembered(entries: bytes, size: int) -> "Spectrum":
    return Spectrum(np.asarray_chkfinite(np.frombuffer(entries).reshape(size, size)))


class Spectrum:
    """The Schur form A = X T Y, with T upper triangular and Y the inverse of X, and its poles.

    Attributes:
        poles: The diagonal of T. If round-off cannot tell several poles from one repeated pole,
            each is replaced by their mean, which is more accurate than any of them.
        groups: A label for each pole. The copies of a repeated pole share a label.
        errors: A first-order bound on the error of each pole.
        units: A unit for each state. These are powers of two in which A is balanced.
        speed: The size of the largest entry in the diagonal blocks of T, or 1 if all are zero. It
            is at least the size of the largest pole.
    """

    def __init__(self, A: Matrix) -> None:
        self.A, (self.T, self.X, self.Y, blocks) = A, schur_form(A)
        self.T, self.units = np.asfortranarray(self.T), 2.0 ** np.frexp(abs(self.X).max(axis=1))[1]
        self.poles, self.groups = self.T.diagonal().copy(), np.arange(len(A))
        # The entries that couple two blocks move no pole, so they stay out of the error bounds.
        inner, states = self.T * (blocks == blocks[:, None]), blocks[np.abs(self.X).argmax(axis=1)]
        self.speed = float(np.abs(inner).max()) or 1.0
        self._entry_errors = EPS * np.abs(A) + np.abs(A - (self.X @ inner @ self.Y).real)
        self._entry_errors *= states == states[:, None]
        self.errors, widths = self._errors_of_simple_poles(inner, A * (states == states[:, None]))
        near = np.abs(self.poles - self.poles[:, None]) <= SLACK * np.minimum.outer(widths, widths)
        if len(suspects := np.flatnonzero(near.sum(axis=1) > 1)):
            for members, error in list(self._repeated(inner, suspects, near)):
                mean = self.poles[members].mean()
                is_real = abs(mean.imag) <= np.ptp(self.poles[members].imag)
                self.poles[members], self.errors[members] = mean.real if is_real else mean, error
                self.groups[members] = members[0]

    def is_delicate(self, kept: np.ndarray) -> bool:
        """Whether any pole of the mask `kept` is so slow or sensitive that round-off may matter."""
        rates, errors = np.abs(self.poles.real[kept]), self.errors[kept]
        return bool((STIFF * rates < np.maximum(self.speed, errors / EPS)).any())

    def state_of(self, chosen: np.ndarray) -> int:
        """The state with the largest participation factor in the modes of the mask `chosen`.

        Participation factors are the diagonal of the spectral projector, and have no units.
        """
        right, _, left = invariant_subspace(self.T, np.flatnonzero(chosen))
        return int(np.abs((self.X @ right @ left @ self.Y).diagonal()).argmax())

    def solve(self, s: complex, B: Matrix) -> Matrix:
        """(sI - A)^-1 B."""
        return self.solve_each(np.array([s]), B)[0]

    def solve_each(self, points: np.ndarray, B: Matrix) -> np.ndarray:
        """(sI - A)^-1 B for each s of `points`, stacked. B must be a matrix.

        One step of refinement makes the small entries accurate (Skeel, 1980).
        """
        shifted, diagonals = self.T.copy(order="F"), self.T.diagonal() - points[:, None]

        def unrefined(sides: np.ndarray) -> np.ndarray:
            sides = self.Y @ sides
            for side, diagonal in zip(sides, diagonals, strict=True):
                shifted.flat[:: len(B) + 1] = diagonal
                side[:] = lapack.ztrtrs(shifted, side)[0]
            return -(self.X @ sides)

        first = unrefined(B[None].repeat(len(points), axis=0))
        residual = B - points[:, None, None] * first + self.A @ first
        return first + unrefined(residual)

    def response(self, s: complex, B: Matrix, C: Matrix) -> tuple[Matrix, Matrix]:
        """C (sI - A)^-1 B by Gaussian elimination, and a first-order error bound for each entry."""
        units, shifted = self.units, s * np.eye(len(B)) - self.A
        resolvent = np.linalg.inv(shifted * units / units[:, None]) * units[:, None] / units
        sizes = np.abs(states := resolvent @ B)
        terms = np.abs(B) + abs(s) * sizes + np.abs(self.A) @ sizes
        return C @ states, EPS * (np.abs(C @ resolvent) @ terms + np.abs(C) @ sizes)

    def _errors_of_simple_poles(self, T: Matrix, A: Matrix) -> np.ndarray:
        """Two first-order bounds on the error of each pole, which hold if the pole is simple.

        The narrow bound allows for the last digits of A and for the eigenvector's residual. The
        wide bound also allows for the Schur form's error in each entry, with the worst signs.
        """
        values, left, right = eigenvectors(T)
        with np.errstate(all="ignore"):  # A repeated pole may have no second eigenvector.
            left = (left.conj() / (left.conj() * right).sum(axis=0)).T @ self.Y
            right = self.X @ right
            residuals = np.abs((left.T * (A @ right - right * values)).sum(axis=0))
            entries = np.array([EPS * np.abs(A), self._entry_errors])
            narrow, wide = (np.abs(left.T) * (entries @ np.abs(right))).sum(axis=1)
        return np.fmin([narrow + residuals, wide], self.speed)

    def _repeated(
        self, T: Matrix, members: np.ndarray, near: Matrix
    ) -> Iterator[tuple[np.ndarray, float]]:
        """Yield each group of `members` that is one repeated pole, with the error of its mean.

        `near` says which pairs of poles lie within each other's error bounds. A group that fails
        the tests is split at its widest gap, by single-linkage clustering, and its parts are
        tested.
        """
        if len(members) < 2:
            return
        values = self.poles[members]
        is_linked = near[np.ix_(members, members)].sum() >= 3 * len(members) - 2
        is_even = abs(np.sum((values - values.mean()) ** 2)) <= REPEATED * self.speed**2
        if is_linked and is_even and (error := self._error_as_one_pole(T, members)) is not None:
            yield members, error
            return
        tree = linkage(np.abs(values - values[:, None])[np.triu_indices(len(values), 1)])
        labels = fcluster(tree, np.nextafter(tree[-1, 2], -1), "distance")
        for label in np.unique(labels):
            yield from self._repeated(T, members[labels == label], near)

    def _error_as_one_pole(self, T: Matrix, members: np.ndarray) -> float | None:
        """The error of these poles' mean, or None if round-off does not explain their spread.

        Let P be their spectral projector, and let N = (A - mean I) P. They are one repeated pole if
        trace(N^k) = 0 for all k. A change dA moves that trace by k trace(N^(k-1) dA), which gives
        the tolerance for each k.
        """
        right, block, left = invariant_subspace(T, members)
        offsets = block.diagonal() - (mean := block.diagonal().mean())
        spread, right, left = np.abs(offsets).max(), self.X @ right, left @ self.Y
        error = np.vdot(np.abs(right @ left).T, self._entry_errors) / len(members)
        if spread <= min(SLACK * error, REPEATED * abs(mean)):
            return float(error)
        size = abs(mean) if abs(mean) > SLACK * error else self.speed
        if abs(np.sum(offsets**2)) > REPEATED * size**2:
            return None
        step = (np.triu(block, 1) + np.diag(offsets)) / size
        for k in range(2, len(members) + 1):
            bound = np.vdot(np.abs((right := right @ step) @ left).T, self._entry_errors) / size
            if abs(np.sum((offsets / size) ** k)) > SLACK * k * bound:
                return None
        return float(error)


def invariant_subspace(T: Matrix, chosen: np.ndarray) -> tuple[Matrix, Matrix, Matrix]:
    """Bases of the invariant subspaces of some poles of an upper triangular matrix T.

    `chosen` lists the places of those poles on the diagonal, in increasing order. The result is (R,
    S, L), with T R = R S and L R = I. The product R L is the poles' spectral projector. The usual
    way is to reorder T, but that would mix the rows of slow and fast modes.
    """
    right, block = _right_basis(T, chosen)
    left = _right_basis(T.T[::-1, ::-1], len(T) - 1 - chosen[::-1])[0].T[::-1, ::-1]
    return right, block, lapack.ztrtrs(left @ right, left)[0]


def _right_basis(T: Matrix, chosen: np.ndarray) -> tuple[Matrix, Matrix]:
    """R and S of T R = R S, column by column, by back substitution.

    The chosen rows of R are fixed as rows of the identity. So the entries of S take their place as
    unknowns, which keeps the system regular even if a chosen pole is repeated.
    """
    right, block = np.eye(len(T), dtype=complex)[:, chosen], np.diag(T.diagonal()[chosen])
    for k, j in enumerate(chosen):
        if j:
            system = T[:j, :j] - T[j, j] * np.eye(j)
            system[:, chosen[:k]] = -right[:j, :k]
            column = lapack.ztrtrs(system, -T[:j, j])[0]
            block[:k, k], column[chosen[:k]] = column[chosen[:k]], 0
            right[:j, k] = column
    return right, block
