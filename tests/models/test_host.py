"""Outside models in their host process: errors reach their own caller, and wrappers pickle."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import adjoint_ccd as ccd
from adjoint_ccd.core.metric import confirm_finite
from adjoint_ccd.runtime.host import confirmed


def value(v, d):
    if v[0] < 0:
        raise ValueError(f"no table for {v[0]:g}")
    return d * v**2


def slopes(v, d):
    return 2 * d * v, v**2


def rate(x, u, d):
    return value(x, d) + u


def jacobians(x, u, d):
    return 2 * d * x, 1, x**2


@pytest.fixture(scope="module")
def compiled():
    function = ccd.external_function(value, slopes, 1)

    def twice(v):
        y = -jnp.tanh(jnp.clip(function(v, 1.0), 0, 9)) * jnp.ones((3, 1))
        return jnp.linalg.solve(jnp.eye(3) + 1, function(y[0] + 1, 1.0) * jnp.ones(3)).sum()

    return jax.jit(twice)


def checked(result):
    return confirmed(result, confirm_finite, result)


def test_a_failure_is_quoted_for_its_own_result_on_any_thread(compiled):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(compiled, -np.arange(1.0, 21)))
    for i, result in enumerate(results, 1):
        with pytest.raises(ccd.SolveError, match=rf"no table for -{i}\.") as caught:
            checked(result)
        assert isinstance(caught.value.__cause__, ValueError)


def test_another_nan_is_not_blamed_on_an_earlier_failure(compiled):
    assert np.isnan(compiled(-1.0))
    with pytest.raises(ccd.SolveError, match="objective or metric is nan"):
        checked(compiled(np.nan))


def test_the_cause_arrives_under_a_users_jit(compiled):
    with pytest.raises(Exception, match="no table for -7"):
        jax.jit(lambda v: checked(compiled(v)))(-7.0).block_until_ready()


def test_wrappers_pickle_also_after_use():
    function, dynamics = (
        ccd.external_function(value, slopes, 1),
        ccd.from_callbacks(rate, jacobians),
    )
    for _ in range(2):
        assert_allclose(jax.jacfwd(function)(3.0, 2.0), [12])
        assert_allclose(dynamics([3.0], [1.0], [2.0]), [19])
        function, dynamics = pickle.loads(pickle.dumps((function, dynamics)))
