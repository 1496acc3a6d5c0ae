"""Many cases, which run in blocks, against closed forms for x' = -k x + w under Euler's steps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import adjoint_ccd as ccd
from adjoint_ccd.core import threads
from adjoint_ccd.core.case_blocks import MOST_RUNS

CASES, DT, STEPS = 2 * MOST_RUNS + 3, 0.05, 40  # three blocks, of which the last is filled up
STARTS, LOADS, WEIGHTS = np.random.default_rng(0).uniform(0.5, 2, (3, CASES))
D = np.array([1.3, 0.8])  # k, and a factor on the starts


@pytest.fixture(scope="module")
def problem():
    return ccd.Problem(
        lambda x, u, d, w: w - d[0] * x,
        [0], [], 1, 1, lambda d: d[1] * STARTS[:, None], DT, STEPS,
        x0_weights=WEIGHTS, w_target=[0], disturbance=lambda t, d: LOADS[:, None],
    )  # fmt: skip


def states(d):
    rest = LOADS[:, None] / d[0]
    return rest + (d[1] * STARTS[:, None] - rest) * (1 - DT * d[0]) ** np.arange(STEPS + 1)


def test_the_cost_of_all_blocks_is_that_of_all_cases(problem):
    exact = jax.value_and_grad(lambda d: DT * WEIGHTS @ (states(d)[:, 1:] ** 2).sum(axis=1))(D)
    np.testing.assert_allclose(np.hstack(found := problem.cost_and_gradient(D)), np.hstack(exact))
    np.testing.assert_allclose(problem.analyze(D).x[..., 0], states(D))
    # The whole run is now kept, and gives the same bits.
    np.testing.assert_array_equal(np.hstack(problem.cost_and_gradient(D)), np.hstack(found))
    assert problem.adjoint(D).trajectory.shape == (CASES, STEPS + 1, 1)


def test_the_number_of_threads_changes_no_bit(problem, monkeypatch):
    results = []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "_cores", lambda cores=cores: cores)
        problem.cost(2 * D)  # so that D is a new design again
        results.append(np.hstack(jax.jit(jax.value_and_grad(problem.cost))(D)))
    np.testing.assert_array_equal(*results)


def test_a_metric_may_mix_the_cases_of_different_blocks(problem):
    def mixed(x):
        return x[-1, -1] * x[0, 3] + jnp.std(x[:, 7])

    metric = problem.metric(lambda run, d: mixed(run.x[..., 0]))
    exact = jax.value_and_grad(lambda d: mixed(states(d)))(D)
    np.testing.assert_allclose(np.hstack(metric.value_and_gradient(D)), np.hstack(exact))


def test_errors_and_warnings_count_the_cases_of_all_blocks():
    def plant(x, u, d):
        return x**3 - x - d[0] * jnp.where(x > 0.5, 0.1, 0.0)

    starts = np.full((CASES, 1), 0.1)
    starts[-2] = 0.6
    problem = ccd.Problem(plant, [0], [], 1, 1, starts, DT, STEPS)
    with pytest.warns(ccd.ResultWarning, match=f"The run of case {CASES - 2} crosses a jump"):
        problem.cost_and_gradient([1.0])
    starts[3] = 0.3  # which then blows up too, but later
    with pytest.raises(ccd.SolveError, match=f"from start {CASES - 2} blows up"):
        problem.replace(x0=4 * starts).cost([1.0])
