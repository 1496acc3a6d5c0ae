import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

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
    return products, jnp.sin(x.astype(np.float32)), jnp.cos(x + 1j).real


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
    assert "dot_general" in plain.lower(*arguments).as_text()
    assert "dot_general" not in fast.lower(*arguments).as_text()
