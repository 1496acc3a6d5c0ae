"""Thousands of variables, against closed forms."""

import tracemalloc
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, brentq

import adjoint_ccd as ccd
from adjoint_ccd.optimization.kkt import first_order
from adjoint_ccd.optimization.optimizers import choose_optimizer
from adjoint_ccd.optimization.program import Program
from adjoint_ccd.pipeline.settings import Settings

N = 10_000


def metric(value, slope):
    return ccd.Metric(np.asarray, value, lambda d: (value(d), slope(d)))


def bowl(centre, weights=1.0):
    return metric(
        lambda d: 1 + np.mean(weights * (d - centre) ** 2),
        lambda d: 2 * weights * (d - centre) / d.size,
    )


MEAN = metric(np.mean, lambda d: np.full(d.size, 1 / d.size))


def filled(shape, mean):
    """shape(level) within 0 and 1, at the level that gives this mean."""
    return np.clip(shape(brentq(lambda a: np.clip(shape(a), 0, 1).mean() - mean, -99, 99)), 0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("lower", [None, 0.3])
def test_water_filling(lower):
    floor = np.linspace(0.1, 3, N)
    water = ccd.Constraint(jnp.mean, lower, 0.3)
    best = ccd.optimize(lambda d: -jnp.log(floor + d).mean(), np.zeros(N), (0, 1), [water])
    assert best.success and best.evaluations < 50, best
    exact = filled(lambda level: level - floor, 0.3)
    assert best.cost == pytest.approx(-np.log(floor + exact).mean(), rel=1e-5)
    assert_allclose(best.design, exact, atol=2e-6 * N)  # tolerance over each one's curvature


@pytest.mark.slow
def test_a_hundred_thousand_variables_take_little_memory():
    centre = np.linspace(-1, 2, 10 * N)
    tracemalloc.start()
    best = ccd.optimize(bowl(centre), np.full(10 * N, 0.5), (0, 1), ccd.Constraint(MEAN, upper=0.3))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert best.success and peak < 2e8, best
    assert_allclose(best.design, filled(lambda level: centre + level, 0.3), atol=5e-3)


def test_a_few_variables_may_be_far_steeper_than_the_rest():
    centre, weights = np.linspace(0.1, 0.9, N), np.geomspace(0.3, 30, N)
    weights[:8] = N * np.arange(1, 9)
    best = ccd.optimize(bowl(centre, weights), np.full(N, 0.5), (0, 1))
    assert best.success and best.evaluations < 80, best
    assert_allclose(best.design[:8], centre[:8], atol=1e-6)
    assert_allclose(best.design, centre, atol=2e-2)


@pytest.mark.parametrize("lower", [None, 1])
def test_a_curved_constraint(lower):
    pull = np.linspace(1, 2, N)
    ball = ccd.Constraint(metric(lambda d: d @ d / N, lambda d: 2 * d / N), lower, 1)
    cost = metric(lambda d: -pull @ d / N, lambda d: -pull / N)
    best = ccd.optimize(cost, np.full(N, 0.5), (-3, 3), [ball])
    assert best.success, best.message
    assert_allclose(best.design, pull / np.sqrt(np.mean(pull**2)), atol=5e-3)


def test_it_goes_on_from_a_maximum():
    size = 3 * N
    wells = metric(lambda d: 1 + np.mean((d**2 - 1) ** 2), lambda d: 4 * d * (d**2 - 1) / size)
    best = ccd.optimize(wells, np.zeros(size), (-1, 1))
    assert best.success, best.message
    assert best.cost == pytest.approx(1, abs=1e-3)


def test_infeasible_constraints_are_reported():
    total = ccd.Constraint(MEAN, lower=1.5, name="volume")
    best = ccd.optimize(bowl(0.2), np.linspace(0.1, 0.9, N), (0, 1), [total])
    assert not best.success and best.evaluations < 40
    assert "infeasible" in best.message and "'volume' is 1 and must be at least 1.5" in best.message


def test_it_steps_back_from_a_design_that_fails():
    cost = metric(lambda d: np.mean(d - 0.01 * np.log(d)), lambda d: (1 - 0.01 / d) / N)
    with np.errstate(all="ignore"):
        best = ccd.optimize(cost, np.ones(N), (-5, 5))
    assert best.success and best.evaluations > len(best.history), best
    assert_allclose(best.design, 0.01, rtol=1e-3)


def test_no_success_at_the_edge_of_a_failing_region():
    cost = metric(lambda d: d.mean() if d.mean() > 0.5 else np.nan, lambda d: 0 * d + 1 / d.size)
    best = ccd.optimize(cost, np.full(2000, 2.0), (0, 3))
    assert not best.success and "analysis fails" in best.message


def test_an_interrupt_passes():
    def interrupt(iterate):
        if iterate.cost < 1.2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ccd.optimize(bowl(0.2), np.ones(N), (0, 1), progress=interrupt)


def test_tiny_slopes_do_not_pass_for_a_minimum():
    start = np.full(100 * N, 0.5)
    program = Program(bowl(0.2), [], start, 0 * start, 0 * start + 1)
    program.steepest = 1.0  # as after a visit to a steeper design
    assert np.abs(program.start.gradient).max() < 1e-6 * program.cost_scale(program.start)
    assert first_order(program, program.start, 1e-6).optimality > 1e-4


def test_the_choice_of_optimizer():
    assert [choose_optimizer(None, size) for size in (1000, 1001)] == ["SLSQP", "LSQP"]
    assert Settings(optimizer="lsqp").optimizer == choose_optimizer("lsqp", 2) == "LSQP"
    with pytest.raises(ccd.InputError, match=r'10,000 free variables.*"LSQP"'):
        ccd.optimize(lambda d: pytest.fail("analysed"), np.zeros(N), optimizer="slsqp")


def test_fixed_variables_do_not_count():
    upper = 1.0 * (np.arange(N) < 3)
    best = ccd.optimize(bowl(0.5, N * upper), np.zeros(N), (0, upper), optimizer="SLSQP")
    assert best.success, best.message
    assert_allclose(best.design, upper / 2, atol=1e-5)


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_it_finds_a_planted_minimum(seed):
    """The centre is placed so that a chosen design and multipliers meet the conditions."""
    random = np.random.default_rng(seed)
    raw, weights = random.uniform(-0.5, 1.5, 2000), random.uniform(1, 10, 2000)
    A, design = random.normal(size=(3, 2000)), np.clip(raw, 0, 1)
    centre = raw + [random.normal(), random.uniform(0.1, 1), 0] @ A / weights
    at = A @ design
    rows = ccd.Constraint(metric(A.dot, lambda d: A), [at[0], None, None], np.add(at, [0, 0, 5]))
    best = ccd.optimize(bowl(centre, weights), random.uniform(0.1, 1, 2000), (0, 1), [rows])
    assert best.success, best.message
    assert_allclose(best.design, design, atol=5e-3)


@pytest.mark.slow
def test_hock_and_schittkowskis_problems_get_no_false_success(solve, formula):
    lines = Path(__file__).with_name("hock_schittkowski.txt").read_text().splitlines()
    solved = []
    for line in (line for line in lines if line[0] != "#"):
        number, cost, zero, positive, *numbers = (cell.strip() for cell in line.split("|"))
        start, lower, upper, minima = (formula(each)().astype(float) for each in numbers)
        bounds = Bounds(lower if lower.size else -np.inf, upper if upper.size else np.inf)
        best = solve(cost, start, bounds, zero, positive, optimizer="LSQP")
        if best.success:
            assert np.isclose(best.cost, minima, rtol=1e-6, atol=1e-6).any(), number
            solved.append(best.evaluations)
    print(f"LSQP solves {len(solved)} problems in {sum(solved)} evaluations")
    assert len(solved) >= 65


@pytest.mark.parametrize("constraints", [[], [ccd.Constraint(MEAN, upper=1e4)]])
def test_penalty_1_and_vardim_of_more_garbow_and_hillstrom(constraints):
    i = np.arange(1.0, 1201)
    penalty = metric(
        lambda x: 1e-5 * ((x - 1) ** 2).sum() + (x @ x - 0.25) ** 2,
        lambda x: 2e-5 * (x - 1) + 4 * (x @ x - 0.25) * x,
    )
    level = brentq(lambda a: 2e-5 * (a - 1) + 4 * (1200 * a * a - 0.25) * a, 0.01, 0.1)
    best = ccd.optimize(penalty, i, None, constraints)
    assert best.success and best.evaluations < 250, best
    assert best.cost == pytest.approx(float(penalty(np.full(1200, level))), rel=1e-5)

    vardim = metric(
        lambda x: ((x - 1) ** 2).sum() + (s := i @ (x - 1)) ** 2 + s**4,
        lambda x: 2 * (x - 1) + (2 * (s := i @ (x - 1)) + 4 * s**3) * i,
    )
    best = ccd.optimize(vardim, 1 - i / 1200, None, constraints)
    assert best.success and best.cost < 1e-8 and best.evaluations < 250, best


def test_many_variables_may_differ_in_their_units_or_only_in_their_starts():
    units = np.geomspace(1e-3, 1e3, 1200)
    for cost, centre in ((bowl(units, units**-2), units), (bowl(1.0), 1)):
        best = ccd.optimize(cost, 2 * units)
        assert best.success and best.evaluations < 40, best
        assert_allclose(best.design, centre, rtol=1e-2)
