"""Sizes at which only differences and closed forms can judge."""

import runpy
import tracemalloc
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp
from jax.experimental.sparse import BCOO

import adjoint_ccd as ccd

ROOT = Path(__file__).parents[2]


def test_as_many_variables_as_states_agree_with_a_difference():
    problem, d = runpy.run_path(str(ROOT / "benchmarks/plate.py"))["plate"](2500)
    table = ccd.check_gradient(problem.replace(steps=10), d, directions=1, step=1e-3)
    assert list(table.variable) == ["direction 0"] and table.relative_error[0] < 1e-5


def rod(n, **changes):
    """Insulated, and heated evenly: its mean obeys x' = d[0] x + u, whatever the rest does."""
    shuffled = np.random.default_rng(0).permutation(n)
    edges = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)).tocsc()[:, shuffled]
    K = BCOO.from_scipy_sparse(n**2 * edges.T @ edges)
    arguments = dict(dynamics=lambda x, u, d: d[0] * x - K @ x + u[0], x_target=np.zeros(n))
    arguments |= dict(u_target=[0], Q=3, S=1, x0=np.ones(n), outputs=lambda x, u, d: x.mean())
    return ccd.Problem(**arguments | changes, sparse=True)


def test_the_scalar_closed_form_in_5000_shuffled_states_with_no_square_matrix():
    cost = rod(5000).linear_metric(lambda loop, d: loop.cost)
    tracemalloc.start()
    value, gradient = cost.value_and_gradient([1.0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (value, gradient[0]) == pytest.approx((3, 1.5), rel=1e-7)  # a + sqrt(a^2 + 3)
    assert peak < 8 * 5000**2 / 2


def test_a_free_control_among_many_known_states():
    problem = rod(3000, x_target=[lambda d: d[0] ** 2] * 3000, u_target=[ccd.Free()])
    value, gradient = problem.steady_metric(lambda x, u, d: u[0]).value_and_gradient([2.0])
    assert (value, gradient[0]) == pytest.approx((-8, -12), rel=1e-7)


def test_a_state_that_reads_all_others():
    def dynamics(x, u, d):
        return jnp.append(u[0] - d[0] * x[:-1], x[:-1].mean() - x[-1])

    def cost(n, sparse):
        options = dict(outputs=lambda x, u, d: x[-1], sparse=sparse)
        problem = ccd.Problem(dynamics, ccd.Free(np.ones(n)), [1], 1, 1, np.zeros(n), **options)
        return np.append(*problem.linear_metric(lambda loop, d: loop.cost).value_and_gradient([2]))

    assert cost(3000, True) == pytest.approx(cost(2, False), rel=1e-8)


def test_a_pattern_grows_when_the_flow_turns():
    def dynamics(x, u, d):
        around = jnp.pad(x, 1)
        return jnp.where(d[0] > 0, around[:-2] - x, x - around[2:]) * d[0] - x + u[0] + 1

    def problem(sparse):
        free, outputs = ccd.Free(np.zeros(20)), lambda x, u, d: x[3]
        return ccd.Problem(dynamics, free, [0], 1, 1, np.ones(20), outputs=outputs, sparse=sparse)

    dense, sparse = (problem(s).linear_metric(lambda loop, d: loop.cost) for s in (False, True))
    for d in ([2.0], [-2.0]):
        assert np.append(*sparse.value_and_gradient(d)) == pytest.approx(
            np.append(*dense.value_and_gradient(d)), rel=1e-8
        )
