"""A success is a minimum, and a design that is no answer is named as such."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import Bounds

import adjoint_ccd as ccd
from adjoint_ccd.optimization.constraint import bounded_start


@pytest.mark.parametrize(
    ("cost", "start", "options", "least"),
    [
        ("cos(a)", [0], dict(bounds=(-1, 4)), -1),
        ("1e9 + cos(a)", [0], dict(bounds=(-1, 4)), 1e9 - 1),
        ("a**3", [0], dict(bounds=(-1, 1)), -1),
        ("1 - a**4", [0], dict(bounds=(-1, 1)), 0),
        ("a**4 - a**2", [2], {}, -0.25),  # the first step lands on the maximum
        ("a**2 - b**2 + b**4", [1, 0], {}, -0.25),
        ("1 + (1e4*a**2 - 1)**2", [0], dict(bounds=(-1, 1)), 1),  # a narrow ridge
        ("a*b*c", [0, 0, 0], dict(bounds=(-1, 1)), -1),
        ("-a*b", [0, 0], dict(bounds=(0, 1)), -1),
        ("a*b", [0, 0], dict(bounds=(0, 1)), 0),
        ("a**2 + b**2 + c**2 + d**2 + e**2 + f**2 + cos(g)", [1, 2, 3, 4, 5, 6, 0], {}, -1),
        ("a", [1, 0], dict(zero="a**2 + b**2 - 1"), -1),
        ("a**2 + 2*b**2", [0, 2], dict(positive="a**2 + b**2 - 1"), 1),
    ],
)
def test_it_goes_on_from_a_maximum_or_a_saddle(solve, cost, start, options, least):
    best = solve(cost, start, **options)
    assert best.success, best.message
    assert best.cost == pytest.approx(least, abs=1e-6)


def test_a_start_near_a_maximum_ends_in_a_valley_next_to_it(solve):
    assert abs(solve("sin(a)", [20.42035]).design[0] - 6.5 * np.pi) == pytest.approx(np.pi)


def test_a_saddle_with_no_minimum_below_it_is_no_success(solve):
    best = solve("a**2 - b**2", [1, 0])
    assert not best.success and "no minimum" in best.message


@pytest.mark.parametrize("cost", [lambda d: jnp.floor(10 * d[0]), lambda d: 3.0 + 0 * d[0]])
def test_an_objective_with_no_slope_is_no_success(cost):
    best = ccd.optimize(cost, [2.0], (0, 5))
    assert not best.success and "no slope" in best.message


def test_a_search_for_any_feasible_design_succeeds(solve):
    best = solve("0*a", [0, 0], positive="a + b - 1")
    assert best.success and "no slope" in best.message and best.design.sum() >= 1 - 1e-9


def test_a_kink_may_have_a_cost_of_zero():
    best = ccd.optimize(lambda d: abs(d[0] - 1) + 2 * abs(d[1] + 0.5), [3.3, 1])
    assert best.success, best.message
    assert_allclose(best.design, [1, -0.5], atol=1e-5)


def test_a_cost_that_has_fallen_far_need_not_be_zero(solve):
    assert solve("cosh(a) + cosh(b)", [40, -30]).cost == pytest.approx(2, rel=1e-9)
    assert_allclose(solve("1e12*(a - 1)**2 + (b - 1)**2", [0, 0]).design, 1, atol=1e-5)


@pytest.mark.parametrize(
    ("cost", "options", "least"),
    [
        ("a**2 + b**2", dict(zero="a + b - 1, a + b - 1"), 0.5),
        ("a**2 + b**2", dict(zero="a - 1, b - 1, a*b - 1"), 2),
        ("a**2 + b**2", dict(zero="a + b - 1", positive="a + b - 1, 1 - a - b"), 0.5),
        ("a + b", dict(zero="a**2 + b**2 - 2, (a**2 + b**2)**2 - 4"), -2),
    ],
)
def test_constraints_may_repeat(solve, cost, options, least):
    best = solve(cost, [2, 0.3], **options)
    assert best.success, best.message
    assert best.cost == pytest.approx(least, rel=1e-7)


@given(st.integers(0, 10**6))
def test_mixtures_of_equalities_leave_the_least_norm_solution(seed):
    rng = np.random.default_rng(seed)
    A, x = rng.normal(size=(6, 2)) @ rng.normal(size=(2, 4)), rng.normal(size=4)
    rows = ccd.Constraint(ccd.Metric(np.asarray, A.dot, lambda d: (A @ d, A)), A @ x, A @ x)
    norm = ccd.Metric(np.asarray, lambda d: d @ d, lambda d: (d @ d, 2 * d))
    best = ccd.optimize(norm, rng.normal(size=4), None, [rows])
    assert best.success, best.message
    assert_allclose(best.design, np.linalg.pinv(A, 1e-10) @ A @ x, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        dict(positive="a - 1, -a"),
        dict(zero="a + b - 1, a + b - 2"),
        dict(zero="a**2 + b**2 + 1"),
        dict(positive="1 - a**2 - b**2, a + b - 3"),
    ],
)
def test_a_contradiction_is_seen_in_tens_of_evaluations(solve, options):
    best = solve("a**2 + b**2", [0.4, 0.7], **options)
    assert not best.success and "infeasible" in best.message
    assert best.evaluations < 70


def test_an_unfinished_search_gives_its_best_feasible_design(solve):
    best = solve("-a*b*c", [1, 1, 1], positive="48 - a**2 - 2*b**2 - 4*c**2", max_iterations=4)
    feasible = [iterate.cost for iterate in best.history if iterate.violation < 1e-9]
    assert not best.success and len(feasible) < len(best.history)
    assert best.cost == min(feasible) and best.history[-1].violation < 1e-9


@pytest.mark.parametrize(
    ("bounds", "start", "lower", "upper"),
    [
        (Bounds([0, 2], [1, 5]), [1, 3], [0, 2], [1, 5]),
        (Bounds(0, np.inf), [1, 3], [0, 0], [np.inf, np.inf]),
        ([(0, 1)], [1], [0], [1]),
        ([(0, 1), (2, None), (None, 4)], [1, 3, 3], [0, 2, -np.inf], [1, np.inf, 4]),
        ([(0, 10), (1, 2)], [5, 1.5], [0, 1], [10, 2]),  # as (lower, upper) it holds nothing
        ([(0, 0), (9, 9)], [5, 5], [0, 0], [9, 9]),  # as pairs it does not hold the start
        (([0, 1], [2, 5]), [0.5, 3], [0, 1], [2, 5]),
    ],
)
def test_bounds_that_can_mean_only_one_thing(bounds, start, lower, upper):
    assert_allclose(bounded_start("d0", start, bounds)[1:], [lower, upper])


def test_two_pairs_that_could_mean_either_stay_lower_and_upper(solve):
    with pytest.warns(ccd.ResultWarning, match=r"d\[0\] is from 0 to 2.*Bounds") as caught:
        best = solve("b - a", [0.5, 3], bounds=[(0, 1), (2, 5)])
    assert_allclose(best.design, [2, 1])
    assert "tests" in caught[0].filename


def test_threads_leave_no_trace(solve):
    before = sys.stdout, list(warnings.filters), np.geterr()
    with ThreadPoolExecutor(4) as pool:
        ends = list(pool.map(lambda a: solve("100*(b - a**2)**2 + (1 - a)**2", [a, 2]), range(8)))
    assert_allclose([end.design for end in ends], 1, atol=1e-4)
    assert (sys.stdout, list(warnings.filters), np.geterr()) == before


@pytest.mark.parametrize("start", [[0, 0], [0.3, 0], [0.5, 0], [0.9, 0], [0.5, 0.5]])
@pytest.mark.parametrize("round_off", [0, 3e-16, 6e-16])
def test_a_search_ends_near_a_cusp_and_claims_no_success(solve, start, round_off):
    """Hock and Schittkowski's problem 13, whose least cost is 1. Round-off decides its path."""
    cost = f"{1 + round_off!r} * ((a - 2)**2 + b**2)"
    best = solve(cost, start, (0, None), positive="(1 - a)**3 - b", max_iterations=100)
    assert not best.success
    assert best.cost == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("optimizer", ["SLSQP", "LSQP"])
@pytest.mark.parametrize("tiny", [1e-12, 1e-6, 1e-4])
@pytest.mark.parametrize("cost", ["(a - 1)**2 + (b - 5)**2", "(a - 1)**2 + (b*(2 - a) - 5)**2"])
def test_a_variable_may_start_far_too_small(solve, optimizer, tiny, cost):
    best = solve(cost, [2, tiny], positive="b", optimizer=optimizer)
    assert best.success, best.message
    assert_allclose(best.design, [1, 5], atol=1e-3)


def test_a_local_search_does_not_call_equations_unsolvable(solve):
    """CUTEst's HATFLDF. A valley leads from its start away from the solution."""
    equations = "a + b*exp(c) - 0.032, a + b*exp(2*c) - 0.056, a + b*exp(3*c) - 0.099"
    best = solve("0*a", [0.1, 0.1, 0.1], zero=equations)
    if best.success:
        assert best.design[2] == pytest.approx(np.log(43 / 24), rel=1e-4)
    else:
        assert "are infeasible" not in best.message and "search is local" in best.message


@pytest.mark.parametrize("start", [0.25, 0.95])
def test_a_constraint_with_no_slope_is_named(start):
    count = ccd.Constraint(lambda d: jnp.floor(10 * d[0]), lower=7, name="count")
    best = ccd.optimize(lambda d: d[0], [start], (0.1, 1), count)
    assert not best.success and "constraint 'count' has no slope" in best.message
