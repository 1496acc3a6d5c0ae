"""A plant with many states, whose Jacobian is a sparse matrix."""

from functools import partial
from typing import Any

import jax
import numpy as np
import scipy.sparse as sp

from adjoint_ccd.core.mass import Mass, sparse_entries
from adjoint_ccd.core.plant import Plant
from adjoint_ccd.core.stages.equilibrium import Linearization, sizes
from adjoint_ccd.errors import InputError, SolveError
from adjoint_ccd.matrix.factors import DENSE_ROW
from adjoint_ccd.matrix.pattern import BATCH, MAX_DENSE_ROWS, Pattern, TooDense, probed, products
from adjoint_ccd.runtime.compiling import LOOP
from adjoint_ccd.runtime.design import flat, like
from adjoint_ccd.runtime.program import Program

NOT_SPARSE = (
    f"The Jacobian is not sparse: more than {MAX_DENSE_ROWS} of its rows have over {DENSE_ROW} "
    "entries. A solve or a sum over all states in the dynamics does this. Give a mass matrix as "
    "mass=, and make a sum a state of its own, with a short lag."
)


class SparsePlant(Plant):
    """Its `rate` is M x'. Every Jacobian is checked against one more product.

    A pattern that was found grows where a branch of the dynamics shows new entries.
    """

    def __init__(
        self, dynamics: Any, outputs: Any, n: int, m: int, k: int, mass: Any, pattern: Any
    ) -> None:
        super().__init__(dynamics, None, outputs, n, m, k)
        self.mass = Mass(1.0 if mass is None else mass, n)
        self._given = None if pattern is True else self._checked_pattern(pattern)
        self._known: Pattern | None = None
        for function in (self._right, self._left, self.mass.entries, self._mass_pull):
            self.programs[function.__name__] = Program(function, LOOP)

    def at(self, point: Any, p: Any) -> jax.Array:
        x, u, w = self.split(point)
        return self.rate(x, u, w, p, self.inner(x, u, w, p))

    def linearize(self, d: Any, point: np.ndarray) -> Linearization:
        """With [J G E] as one sparse matrix."""
        try:
            if self._known is None:  # beside the point, where no entry vanishes by chance
                other, beside = (
                    at + 1e-3 * sizes(at) * _weights(len(at)) for at in (flat(d), point)
                )
                self._known = self._evaluated(like(d, other), beside, self._given)[1]
            J, self._known = self._evaluated(d, point, self._known)
        except TooDense:
            raise InputError(NOT_SPARSE) from None
        inputs = np.eye(self.m + self.k + 1, len(point), self.n)
        slopes = products(lambda rows: self.programs["_right"](d, point, rows)[1], inputs)
        rate = np.asarray(self.programs["_right"](d, point, np.zeros((BATCH, len(point))))[0])
        return Linearization(point, rate, sp.hstack([J, slopes[:-1].T], "csr"), None)

    def mass_at(self, d: Any) -> sp.csr_array:
        if not self.mass.moves:
            return self.mass.constant
        return self.mass.assembled(SolveError, *map(np.asarray, self.programs["entries"](d)))

    def mass_gradient(self, d: Any, left: np.ndarray, right: np.ndarray) -> Any:
        """Of the sum of left' M(d) right over their rows."""
        values, rows, columns = map(np.asarray, self.programs["entries"](d))
        seed = sum((a[rows] * b[columns] for a, b in zip(left, right, strict=True)), 0 * values)
        return self.programs["_mass_pull"](d, seed)

    def _evaluated(self, d: Any, point: Any, pattern: Pattern | None) -> tuple[Any, Pattern]:
        def right(rows: np.ndarray) -> np.ndarray:
            rows = np.pad(rows, ((0, 0), (0, self.m + self.k)))
            return np.asarray(self.programs["_right"](d, point, rows)[1])

        left = partial(self.programs["_left"], d, point)
        pattern = pattern or probed(right, self.n)
        J, v = pattern.evaluate(right, left), _weights(self.n)
        with np.errstate(invalid="ignore"):
            if not (abs(J @ v - products(right, v[None])[0]) > 1e-11 * (abs(J) @ v)).any():
                return J, pattern
        seen = probed(right, self.n)
        if self._given and (missed := seen.outside(pattern)):
            row, column = missed[0]
            raise InputError(
                f"The sparsity pattern misses entries of the Jacobian: x'[{row}] depends on "
                f"{'many more states' if column is None else f'x[{column}]'}. Add them, or give "
                "sparse=True to have the pattern found."
            )
        return (pattern := pattern | seen).evaluate(right, left), pattern

    def _right(self, d: Any, point: Any, rows: Any) -> tuple[jax.Array, jax.Array]:
        rate, slope = jax.linearize(partial(self.at, p=self.prepare(d)), point)
        return rate, jax.vmap(slope)(rows)

    def _left(self, d: Any, point: Any, rows: Any) -> jax.Array:
        pull = jax.vjp(partial(self.at, p=self.prepare(d)), point)[1]
        return jax.vmap(pull)(rows)[0][:, : self.n]

    def _mass_pull(self, d: Any, seed: Any) -> Any:
        return jax.grad(lambda d: seed @ self.mass.entries(d)[0])(d)

    def _checked_pattern(self, given: Any) -> Pattern:
        n, shape = self.n, getattr(given, "shape", None)
        if shape not in {(n, n), (n, n + self.m), (n, n + self.m + self.k)}:
            raise InputError(
                f"sparse must be True, False, or the pattern of the Jacobian as a matrix of shape "
                f"({n}, {n}); got {f'shape {shape}' if shape else type(given).__name__}."
            )
        if hasattr(given, "nse"):  # JAX's
            places = sparse_entries("sparse", given)[1:]
            given = sp.coo_array((np.ones(len(places[0])), places), shape)
        entries = sp.csr_array(given if sp.issparse(given) else np.asarray(given) != 0)
        try:
            return Pattern(entries[:, :n])
        except TooDense:
            raise InputError(NOT_SPARSE) from None


def _weights(size: int) -> np.ndarray:
    return np.random.default_rng(1).uniform(0.5, 1, size)
