"""Several starts, against functions whose minima are all known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import adjoint_ccd as ccd

HIMMELBLAU = "(a*a + b - 11)**2 + (a + b*b - 7)**2"
CAMEL = "(4 - 2.1*a*a + a**4/3)*a*a + a*b + (4*b*b - 4)*b*b"


def test_himmelblaus_four_minima(solve):
    best = solve(HIMMELBLAU, [1, 1], (-5, 5), starts=20)
    found = best.optima.sort_values("d[0]")[["d[0]", "d[1]"]]
    minima = [[-3.779310, -3.283186], [-2.805118, 3.131312], [3, 2], [3.584428, -1.848126]]
    assert_allclose(found, minima, atol=1e-4)
    assert best.success and best.optima.starts.sum() == 20 and "4 distinct" in best.message


def test_the_best_comes_first_and_the_seed_decides(solve):
    one = solve(CAMEL, [1.7, -0.8], (-2, 2))
    best, again, other = (solve(CAMEL, [1.7, -0.8], (-2, 2), starts=8, seed=s) for s in (0, 0, 1))
    assert one.cost == pytest.approx(-0.215464, abs=1e-6) and one.optima is None
    assert best.cost == best.optima.cost[0] == pytest.approx(-1.0316285)
    assert best.optima.cost.is_monotonic_increasing and np.isclose(best.optima.cost, one.cost).any()
    assert best.optima.equals(again.optima) and not best.optima.equals(other.optima)
    assert best.evaluations > 4 * one.evaluations


def test_a_start_that_fails_is_counted_and_the_others_go_on(solve):
    with np.errstate(all="ignore"):
        best = solve("a - log(a)", [-1], (-3, 3), starts=5)
        assert best.success and best.design == pytest.approx(1, abs=1e-5)
        assert "At 3 the analysis failed" in best.message
        with pytest.raises(ccd.SolveError, match="fails at the start"):
            solve("log(a)", [-1], (-3, -1), starts=3)


def test_no_start_need_converge(solve):
    best = solve("a", [0.5], (0, 1), positive="a - 2", starts=3)
    assert not best.success and best.optima.empty and best.design == pytest.approx(1)


def test_a_variable_may_have_a_columns_name():
    best = ccd.optimize(lambda d: (d["cost"] - 1) ** 2 + 2, {"cost": 0}, {"cost": (0, 3)}, starts=2)
    assert_allclose(best.optima[["cost", "starts", "d['cost']"]], [[2, 2, 1]], atol=1e-5)


def test_an_interrupt_keeps_the_best_of_the_finished_starts(formula):
    seen = []

    def interrupt(iterate):
        seen.append(iterate.cost)
        if len(seen) > 1 and iterate.cost > seen[-2] + 0.1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        ccd.optimize(formula(CAMEL).metric(), [0.1, -0.7], (-2, 2), starts=5, progress=interrupt)
    assert caught.value.best.cost == pytest.approx(-1.0316285)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(starts=3, bounds=(0, None)), r"give d\[0\] both bounds"),
        (dict(starts=0), "starts"),
        (dict(starts=2.5), "starts"),
        (dict(starts=2, seed=-1), "seed"),
    ],
)
def test_bad_input_is_refused(solve, options, message):
    with pytest.raises(ccd.InputError, match=message):
        solve("a*a", [1], **dict(bounds=(0, 2)) | options)
