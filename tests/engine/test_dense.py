from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from adjoint_ccd.core.backends.dense import _residual_partials
from adjoint_ccd.matrix.riccati import Riccati


@pytest.mark.parametrize("discrete", [False, True])
def test_the_residuals_partials_are_those_that_jax_finds(discrete):
    random = np.random.default_rng(0)
    A, root, Psi = random.normal(size=(3, 3, 3))
    B, N = random.normal(size=(2, 3, 2))
    P, equation = root @ root.T, Riccati(A, B, np.eye(3), np.array([[2, 0.5], [0.5, 1]]), N=N)
    equation = replace(equation, discrete=discrete)
    expected = jax.jit(jax.grad(lambda each: (Psi * each.residual(P)).sum()))(equation)
    found = _residual_partials(equation, P, Psi)
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-11), found, expected)
