"""Stage 2 in low rank."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from adjoint_ccd.core.plant import AboutTarget
from adjoint_ccd.core.sparse.equilibrium import Target
from adjoint_ccd.core.sparse.fit import require_few
from adjoint_ccd.core.sparse.plant import SparsePlant
from adjoint_ccd.core.sparse.regulator import Pairs, Regulator
from adjoint_ccd.core.stages.closed_loop import ClosedLoop, Wiring
from adjoint_ccd.core.stages.synthesis import Inputs, Synthesis
from adjoint_ccd.matrix.pattern import batches
from adjoint_ccd.runtime.compiling import ONCE
from adjoint_ccd.runtime.host import add
from adjoint_ccd.runtime.inputs import symmetric
from adjoint_ccd.runtime.part import program


class SparseSynthesis(Synthesis):
    """Its `Inputs` have only d, the point, and the gain W as their one solution."""

    plant: SparsePlant

    def regulated(self, d: Any, target: Target) -> tuple[Target, Inputs]:
        matrices, evidence = jax.tree.map(np.asarray, self._weighed(d, target.point))
        self._confirm(target.point, (), evidence)
        n, m, mass = self.plant.n, self.plant.m, self.plant.mass_at(d)
        J, G = target.jacobian[:, :n], target.jacobian[:, n : n + m].toarray()
        regulator = Regulator(J, G, mass, *matrices)
        inputs = Inputs(d, target.point, None, (), (regulator.W,))
        return target._replace(mass=mass, regulator=regulator), inputs

    def close(self, inputs: Inputs) -> tuple[ClosedLoop, Any]:
        plant, n, m = AboutTarget.at(self.plant, inputs.d, inputs.point), self.plant.n, self.plant.m
        limits = tuple(side - plant.u for side in self.controller.bounds(m))
        gains = {"W": inputs.solutions[0], "more": (), "limits": limits} if m else {}
        Q, S = self._loss(inputs.d, plant.observed["outputs"])
        wiring = Wiring(self.controller, n, 0, m)
        return ClosedLoop(wiring, plant, gains, None, Q, S, self.cases.starts(plant)), None

    def contracted(
        self, regulator: Regulator, inputs: Inputs, all_pairs: list[Pairs]
    ) -> tuple[Any, Any]:
        """The pairs' derivatives in d and in the target."""
        d, point = inputs[:2]
        total, by_mass = jax.tree.map(np.zeros_like, ((d, point), d))
        for pairs in all_pairs:
            for batch in batches(*pairs[:3]):
                total = self._contracted(d, point, *batch, total)
            if self.plant.mass.moves:
                sides = regulator.times_X(pairs.rate), pairs.b[:, : self.plant.n]
                by_mass = add(by_mass, self.plant.mass_gradient(d, *sides))
        return add(total[0], by_mass), np.asarray(total[1])

    @program(ONCE)
    def _contracted(self, d: Any, point: Any, a: Any, b: Any, force: Any, so_far: Any) -> tuple:
        def total(d: Any, point: Any) -> jax.Array:
            def along(function: Any, rows: Any) -> jax.Array:
                rows = jnp.pad(rows, ((0, 0), (0, plant.k)))
                return jax.vmap(lambda row: jax.jvp(function, (point,), (row,))[1])(rows)

            outputs, rate = partial(self._outputs, d), partial(plant.at, p=plant.prepare(d))
            Q, S = self._loss(d, outputs(point))
            loss = (along(outputs, a) @ Q * along(outputs, b)).sum() + (
                a[:, n:] @ S * b[:, n:]
            ).sum()
            return (force * along(rate, a)).sum() + loss

        plant, n = self.plant, self.plant.n
        return jax.tree.map(jnp.add, so_far, jax.grad(total, argnums=(0, 1))(d, point))

    @program(ONCE)
    def _weighed(self, d: Any, point: Any) -> tuple[tuple, dict]:
        """C, D, Q and S, and all that is confirmed before the equation is solved."""
        z = self._outputs(d, point)
        Q, S = self._loss(d, z)
        C, D, _ = slopes = self.plant.split(jax.jacrev(partial(self._outputs, d))(point))
        weights = self.weights(d, len(z))
        return (C, D, Q, S), {
            "weights": {name: weights[name] for name in self.weights.moving},
            "starts": self.cases.starts(AboutTarget.at(self.plant, d, point)),
            "observed": {"outputs": (z, slopes)},
            "S": S + symmetric(D.T @ Q @ D) if self.plant.m else None,
        }

    def _outputs(self, d: Any, point: Any) -> jax.Array:
        return self.plant.observe("outputs", *self.plant.split(point), d)

    def _loss(self, d: Any, z: Any) -> tuple[jax.Array, jax.Array]:
        require_few("outputs", len(z))
        weights = self.weights(d, len(z))
        return symmetric(weights["Q"]), symmetric(weights["S"])
