import math
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from adjoint_ccd.core import elimination
from adjoint_ccd.core.sines import LARGEST, sin_cos
from adjoint_ccd.core.substitutes import with_substitutes
from adjoint_ccd.plants import cartpole

compiled = jax.jit(sin_cos)


def units_of_last_place(x):
    exact = [list(map(f, x)) for f in (math.sin, math.cos)]
    return (abs(np.array(compiled(x)) - exact) / np.spacing(np.abs(exact))).max()


@given(st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False))
def test_any_sine_is_exact_to_round_off(x):
    assert units_of_last_place(np.array([x])) <= 2


def test_sines_keep_their_digits_near_their_zeros():
    rng = np.random.default_rng(0)
    quarters = np.hstack([np.arange(-400, 400), rng.integers(0, LARGEST / 1.6, 800)])
    assert units_of_last_place(quarters * (np.pi / 2)) <= 2
    assert units_of_last_place(rng.uniform(-1, 1, 1600) * np.logspace(-2, 6, 1600)) <= 2


def test_a_huge_or_lost_case_leaves_the_other_sines_alone():
    x = np.array([0.0, np.pi, 1e300, np.nan, np.inf])
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(jax.vmap(sin_cos)(x), (np.sin(x), np.cos(x)), rtol=1e-15)
    assert np.isnan(compiled(np.array([np.nan]))).all()


def step(x, d, A):
    rate = jax.jit(cartpole.dynamics)(x, A[0] @ x * jnp.ones(1), d)
    products = (
        A @ rate,
        x[:3] @ A,
        A.T @ A,
        jnp.tensordot(A, A.T, ((0, 1), (1, 0))),
        A[:, :0] @ x[:0],
    )
    M = A[:, :3] @ A[:, :3].T + jnp.eye(3)
    solves = (
        jnp.linalg.solve(A[:, 1:] + jnp.eye(3)[::-1], d),
        jax.scipy.linalg.solve(M, A, assume_a="pos"),
    )
    return products, solves, jnp.linalg.inv(M), jnp.sin(x.astype(np.float32)), jnp.cos(x + 1j).real


def with_adjoint(*arguments):
    results, adjoint = jax.vjp(step, *arguments)
    return results, adjoint(results)


@pytest.mark.parametrize("cases", [(), (5,)])
def test_substitutes_change_no_number(cases):
    rng = np.random.default_rng(1)
    arguments = [rng.uniform(1, 2, (*cases, *shape)) for shape in [(4,), (3,), (3, 4)]]
    fast, plain = (
        jax.jit(jax.vmap(f) if cases else f) for f in (with_substitutes(with_adjoint), with_adjoint)
    )
    for got, expected in zip(*(jax.tree.leaves(f(*arguments)) for f in (fast, plain)), strict=True):
        np.testing.assert_allclose(got, expected, rtol=1e4 * np.finfo(got.dtype).eps)
    slow, quick = (f.lower(*arguments).as_text() for f in (plain, fast))
    assert all(name in slow and name not in quick for name in ("dot_general", "lapack"))


@given(st.integers(0, 2**32 - 1))
def test_elimination_agrees_with_lapack(seed):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(2, 4, 4))
    A[0, 0] = 0.0
    factors, pivots, order = jax.jit(elimination.lu)(A)
    np.testing.assert_allclose(factors, scipy.linalg.lu_factor(A)[0], atol=1e-12)
    np.testing.assert_array_equal(pivots, scipy.linalg.lu_factor(A)[1])
    np.testing.assert_allclose(
        (np.tril(factors, -1) + np.eye(4)) @ np.triu(factors), A[order], atol=1e-12
    )
    M = B @ B.T + np.eye(4)
    np.testing.assert_allclose(jax.jit(elimination.cholesky)(M), np.linalg.cholesky(M), atol=1e-12)


def test_each_kind_of_triangular_solve_agrees_with_lapack():
    A, B = np.random.default_rng(0).uniform(1, 2, (2, 3, 3))
    for choice in product([False, True], repeat=4):
        options = dict(
            zip(["left_side", "lower", "transpose_a", "unit_diagonal"], choice, strict=True)
        )
        expected = jax.lax.linalg.triangular_solve(A, B, **options)
        np.testing.assert_allclose(elimination.triangular_solve(A, B, **options), expected)


def test_a_singular_matrix_gives_no_finite_solution():
    singular, indefinite = np.array([[0.0, 1], [0, 2]]), np.array([[1.0, 2], [2, 1]])
    assert not np.isfinite(with_substitutes(jnp.linalg.solve)(singular, np.ones(2))).all()
    assert elimination.lu(singular)[0].diagonal().prod() == 0
    assert np.isnan(elimination.cholesky(indefinite)).all()


def test_a_user_may_disable_jit_or_ask_for_another_type():
    x = np.array([1.0, 2.0])
    assert with_substitutes(lambda x: jnp.dot(x, x, preferred_element_type=complex) * 1j)(x) == 5j
    with jax.disable_jit():
        assert with_substitutes(lambda x: jnp.sin(x @ x))(x) == pytest.approx(np.sin(5))
