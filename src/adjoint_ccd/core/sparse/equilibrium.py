"""Stage 1 by sparse factors."""

from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.sparse as sp

from adjoint_ccd.core.sparse.plant import SparsePlant
from adjoint_ccd.core.stages.equilibrium import MAX_EVALUATIONS, Equilibrium, Linearization, sizes
from adjoint_ccd.matrix.factors import LeastSquares
from adjoint_ccd.runtime.compiling import ONCE
from adjoint_ccd.runtime.design import require_finite_design
from adjoint_ccd.runtime.host import add
from adjoint_ccd.runtime.inputs import EPS
from adjoint_ccd.runtime.part import program


class Target(NamedTuple):
    """A `Linearization`, the inverse of dr/d(free entries), and what stage 2 adds."""

    point: Any
    jacobian: Any
    inverse: Any
    mass: Any = None
    regulator: Any = None


class SparseEquilibrium(Equilibrium):
    plant: SparsePlant

    def solve(self, d: Any) -> Any:
        require_finite_design("The design d", d)
        guess = np.array(self._guess(d))
        end, inverse = self._newton(d, self.plant.linearize(d, guess))
        self._confirm(d, guess, *end[:3], inverse.undetermined() if inverse else self.free[:0])
        self._confirm_no_pole(d, end)
        return Target(end.point, end.jacobian, inverse)

    def adjoint(self, d: Any, target: Any, seed: Any) -> tuple[Any, Any]:
        seed, psi = np.asarray(seed), np.zeros(self.n)
        if target.inverse:
            psi = -target.inverse.solve_transposed(seed[self.free])
        known = seed + target.jacobian.T @ psi
        known[self.free] = 0.0
        return psi, self._share(d, target.point, psi, known)

    def _newton(self, d: Any, best: Linearization) -> tuple[Linearization, LeastSquares | None]:
        """With the dense path's test of each step. It ends where round-off lets none pass."""
        free, inverse, floor = self.free, None, 1e-4 * abs(best.point).max() + 1e-100
        for _ in range(MAX_EVALUATIONS // 4):
            if not (free.size and _is_finite(best)):
                break
            inverse = LeastSquares(best.jacobian[:, free])
            step = -inverse.solve(best.rate)
            size = abs(best.point[free]) + abs(step) + floor + 1e-4 * abs(best.point).max()
            if (abs(step) <= 1e-13 * size).all():
                break
            done = (abs(step) <= 1e-10 * size).all()
            for fraction in 0.5 ** np.arange(1 if (abs(step) <= 1e-7 * size).all() else 30):
                point = best.point.copy()
                point[free] += fraction * step
                left = inverse.solve(np.asarray(self._rate(d, point)))
                shrinks = np.linalg.norm(left / size) <= np.linalg.norm(step / size)
                if (shrinks or done) and _is_finite(trial := self.plant.linearize(d, point)):
                    best = trial
                    break
            else:
                break
            if done:
                break
        return best, inverse

    def _confirm_no_pole(self, d: Any, target: Linearization) -> None:
        """See `_confirmed_root`."""
        point, rate, slopes = target.point, target.rate, abs(target.jacobian)
        rows = np.flatnonzero(rate)
        if not rows.size:
            return
        terms = sp.coo_array(slopes * sizes(point))
        leading = np.flatnonzero(terms.data == terms.max(axis=1).toarray()[terms.row])
        columns = np.zeros(self.n, int)
        columns[terms.row[leading]] = terms.col[leading]
        columns = columns[rows]
        reach, here = np.zeros(len(point)), slopes[rows, columns]
        np.maximum.at(reach, columns, 1e3 * (abs(rate[rows]) / here + EPS * abs(point[columns])))
        fleeting = np.ones(rows.size, bool)
        for side in (1, -1):
            if fleeting.any():
                beside = self.plant.linearize(d, point + side * reach).jacobian
                fleeting &= ~(abs(beside[rows, columns]) >= here / 10)
        self._refuse_poles(point, rate, sp.coo_array((fleeting, (rows, columns))))

    @program(ONCE)
    def _guess(self, d: Any) -> jax.Array:
        return self._given(d)

    @program(ONCE)
    def _rate(self, d: Any, point: Any) -> jax.Array:
        return self.plant.at(point, self.plant.prepare(d))

    @program(ONCE)
    def _share(self, d: Any, point: Any, psi: Any, known: Any) -> Any:
        share = jax.vjp(self._given, d)[1](known)[0]
        if not self.free.size:
            return share
        return add(share, jax.grad(lambda d: psi @ self._rate(d, point))(d))


def _is_finite(at: Linearization) -> bool:
    return bool(np.isfinite(at.rate).all() and np.isfinite(at.jacobian.data).all())
