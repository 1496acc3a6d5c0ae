"""Scenarios that are simulated together, against the same scenarios one at a time."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import adjoint_ccd as ccd
from adjoint_ccd.core import batching
from adjoint_ccd.core.scenario_evaluation import Evaluations

D = {"damping": 0.3, "aim": 0.7, "gains": np.array([20.0, 8.0, 4.0])}
MASSES = np.append(1.0, np.linspace(0.8, 1.2, 69))  # The first rests on the target.


def pendulum(x, u, d, w):
    return [x[1], u[0] + w[0] - d["g"] * d["mass"] * jnp.sin(x[0]) - d["damping"] * x[1]]


def pose(scenarios, **options):
    target = [lambda d: d["aim"], 0], [ccd.Free(1.0)]
    given = dict(x0=lambda d: jnp.array([d["mass"], 0.1]), dt=0.02, steps=50, w_target=[0, 0])
    return ccd.Problem(pendulum, *target, [10, 1], 0.1, scenarios=scenarios, **given | options)


def table(masses=MASSES, g=9.8):
    columns = {"mass": masses, "g": np.broadcast_to(g, len(masses))}
    return ccd.Scenarios(columns, nominal={"mass": 1.0})


@pytest.fixture
def alone(monkeypatch):
    """The numbers of the scenarios that are taken alone, also for their nominal plant."""
    numbers, getitem = [], Evaluations.__getitem__
    monkeypatch.setattr(Evaluations, "__getitem__", lambda s, i: numbers.append(i) or getitem(s, i))
    return numbers


def assert_same_as_alone(metric, alone, monkeypatch, expected_alone):
    together = metric.value_and_gradient(D), metric(D)
    assert set(alone) == expected_alone
    monkeypatch.setattr(batching, "FEWEST_SCENARIOS", 10**6)
    monkeypatch.setattr(metric.problem, "_latest", None)
    singly = metric.value_and_gradient(D), metric(D)
    assert len(set(alone)) == len(metric.problem.scenarios)
    for got, expected in zip(*map(jax.tree.leaves, (together, singly)), strict=True):
        np.testing.assert_allclose(got, expected, rtol=1e-10, atol=1e-12)


def test_each_controller_has_batches_of_its_own(alone, monkeypatch):
    """Two values of g are common enough for batches, and the third is not."""
    g = np.append(np.tile([9.8, 3.7], 34), [1.6, 1.6])
    metric = pose(table(g=g)).metric(lambda run, d: jnp.array([run.cost, d["mass"] * run.u[9, 0]]))
    assert_same_as_alone(metric, alone, monkeypatch, {0, 1, 68, 69})


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        dict(controller=ccd.LQG(), noise=[1, 0.01], integrator="rk4"),
        dict(controller=ccd.PID(*(lambda d, i=i: d["gains"][i] for i in range(3)), 0.05)),
    ],
)
def test_a_batch_may_have_a_sensor_and_several_cases(options, alone, monkeypatch):
    def gusts(t, d):
        return jnp.array([[jnp.sin(t), 0.0], [d["mass"], 0.01]])

    problem = pose(table(), sensor=lambda x, u, d, w: x[0] + w[1], disturbance=gusts, **options)
    assert_same_as_alone(problem.metric(lambda run, d: run.cost), alone, monkeypatch, {0, 32, 64})


def test_a_metric_may_read_more_gains_than_there_are_scenarios(alone, monkeypatch):
    A = np.random.default_rng(0).normal(size=(6, 6))
    problem = ccd.Problem(
        lambda x, u, d: d["damping"] * d["mass"] * A @ x + u, [0] * 6, [0] * 6, 1, 1, A[0], 0.01, 9,
        scenarios=table(MASSES[: batching.FEWEST_SCENARIOS]),
    )  # fmt: skip
    assert_same_as_alone(problem.cost, alone, monkeypatch, {0})


@pytest.fixture(scope="module")
def first_order():
    def plant(x, u, d):
        return d["a"] * x + u + d["friction"] * jnp.where(x > 0.9, d["damping"], 0.0)

    def with_one(name, value):
        columns = {"a": np.zeros(40), "friction": np.zeros(40), "log": np.ones(40)}
        columns[name][37] = value
        return ccd.Scenarios(columns, nominal={"a": 0, "friction": 0, "log": 1})

    problem = ccd.Problem(
        plant, [0], [0], 1, 1, [1], 0.1, 60, scenarios=with_one("a", 0),
        objective=lambda run, d: run.cost + jnp.log(d["log"]),
    )  # fmt: skip
    return lambda *change: problem.replace(scenarios=with_one(*change))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("a", 5.0), "the closed loop is unstable"),
        (("a", -19.5), "the time step is too large"),
        (("log", -1.0), "metric is nan"),
    ],
)
def test_a_failure_in_a_batch_names_its_scenario(first_order, change, message):
    with pytest.raises(ccd.SolveError, match=f"In scenario 37 .*{message}"):
        first_order(*change).cost_and_gradient(D)


def test_a_warning_in_a_batch_names_its_scenario(first_order):
    with pytest.warns(ccd.ResultWarning, match=r"In scenario 37 \([^)]*\): The run crosses a jump"):
        first_order("friction", -1.0).cost_and_gradient(D)


def test_the_mean_of_a_batch_has_its_closed_form(first_order, alone):
    poles = np.append(np.full(39, 0.9), 0.95)[:, None]
    exact = 0.1 * 2 * (poles ** (2 * np.arange(1, 61))).sum(axis=1).mean()
    assert first_order("a", 0.5).cost_and_gradient(D)[0] == pytest.approx(exact, rel=1e-12)
    assert set(alone) == {0}


def guarded_loop(a):
    def doublings(a):
        return jax.lax.while_loop(lambda s: s[0] < 1, lambda s: (2 * s[0], s[1] + 1.0), (a, 0.0))[1]

    return jax.lax.cond(a > 0, doublings, lambda a: 0.0, a)


@pytest.mark.parametrize(
    "function",
    [
        guarded_loop,
        lambda a: jax.pure_callback(np.cos, jax.ShapeDtypeStruct((), float), a),
        lambda a: jax.random.uniform(jax.random.key((10 * a).astype(int), impl="rbg")),
    ],
)
def test_what_vmap_would_change_is_not_batched(first_order, function):
    rows = first_order("a", 0.3).metric(lambda run, d: function(d["a"]))(D)
    np.testing.assert_allclose(rows[36:38], [function(jnp.array(a)) for a in (0.0, 0.3)])
