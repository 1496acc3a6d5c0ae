"""Hock and Schittkowski's problems: the published minima, and plain SLSQP's evaluations."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize

LINES = Path(__file__).with_name("hock_schittkowski.txt").read_text().splitlines()
ROWS = [[cell.strip() for cell in line.split("|")] for line in LINES if line[0] != "#"]
DEGENERATE = "13"  # its minimum is on a cusp, where no multipliers exist
REGULAR = [row[0] for row in ROWS if row[0] != DEGENERATE]


@pytest.fixture(scope="module")
def results(solve, formula):
    def both(cost, zero, positive, *numbers):
        start, lower, upper, minima = (formula(each)().astype(float) for each in numbers)
        bounds = Bounds(lower if lower.size else -np.inf, upper if upper.size else np.inf)
        limits = {kind: formula(text) for kind, text in (("eq", zero), ("ineq", positive)) if text}
        plain = minimize(
            formula(cost),
            start,
            method="SLSQP",
            jac=lambda x: formula(cost).slopes(x)[0].copy(),
            bounds=bounds,
            constraints=[{"type": kind, "fun": f, "jac": f.slopes} for kind, f in limits.items()],
            options={"ftol": 1e-10, "maxiter": 500},
        )
        return SimpleNamespace(
            ours=solve(cost, start, bounds, zero, positive),
            plain=plain,
            is_least=lambda value: np.isclose(value, minima, rtol=1e-6, atol=1e-6).any(),
        )

    return {row[0]: both(*row[1:]) for row in ROWS}


@pytest.mark.parametrize("number", REGULAR)
def test_it_finds_a_published_minimum(results, number):
    best = results[number].ours
    assert best.success, best.message
    assert results[number].is_least(best.cost), best
    assert best.history[-1].violation < 1e-5


def test_it_takes_at_most_half_again_the_evaluations_of_plain_slsqp(results):
    solved = [r for r in map(results.get, REGULAR) if r.plain.success and r.is_least(r.plain.fun)]
    ours, plain = sum(r.ours.evaluations for r in solved), sum(r.plain.nfev for r in solved)
    print(f"{len(solved)} of {len(REGULAR)} problems: {ours} evaluations against {plain}")
    assert len(solved) >= 40
    assert ours <= 1.5 * plain


def test_a_degenerate_problem_gets_no_false_success(results):
    best = results[DEGENERATE].ours
    print(best)
    assert best.cost == pytest.approx(1, abs=1e-3)
    assert not best.success or results[DEGENERATE].is_least(best.cost)
