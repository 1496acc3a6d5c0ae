"""Hock and Schittkowski's problems: the published minima, and plain SLSQP's evaluations."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize

import adjoint_ccd as ccd

LINES = Path(__file__).with_name("hock_schittkowski.txt").read_text().splitlines()
PROBLEMS = {int(line.split("|")[0]): line.split("|")[1:] for line in LINES if line[0] != "#"}
DEGENERATE = [13]  # its minimum is on a cusp, where no multipliers exist
REGULAR = [number for number in PROBLEMS if number not in DEGENERATE]


def formula(text):
    code = compile(f"[{text}]", "formula", "eval")
    return lambda x=(): np.array(eval(code, vars(np), dict(zip("abcdefg", x, strict=False))))


def slopes(function):
    return lambda x: np.array([function(x + 1e-30j * e).imag for e in np.eye(len(x))]).T / 1e-30


def metric(function):
    """By the complex step, which spares JAX's compilations."""
    return ccd.Metric(np.asarray, function, lambda x: (function(x), slopes(function)(x)))


def posed(number):
    cost, zero, positive, *numbers = map(formula, PROBLEMS[number])
    start, lower, upper, minima = (each().astype(float) for each in numbers)
    bounds = Bounds(lower if lower.size else -np.inf, upper if upper.size else np.inf)
    limits = {kind: f for kind, f in (("eq", zero), ("ineq", positive)) if f(start).size}
    return cost, limits, start, bounds, minima


@cache
def ours(number):
    cost, limits, start, bounds, _ = posed(number)
    rows = [ccd.Constraint(metric(f), 0, 0 if kind == "eq" else None) for kind, f in limits.items()]
    return ccd.optimize(metric(cost), start, bounds, rows, progress=False)


def plain(number):
    cost, limits, start, bounds, _ = posed(number)
    rows = [{"type": kind, "fun": f, "jac": slopes(f)} for kind, f in limits.items()]
    both = lambda x: (cost(x)[0], slopes(cost)(x)[0])  # noqa: E731
    options = {"ftol": 1e-10, "maxiter": 500}
    return minimize(
        both, start, (), "SLSQP", True, bounds=bounds, constraints=rows, options=options
    )


def is_minimum(number, cost):
    return np.isclose(cost, posed(number)[-1], rtol=1e-6, atol=1e-6).any()


@pytest.mark.parametrize("number", REGULAR)
def test_it_finds_a_published_minimum(number):
    best = ours(number)
    assert best.success, best.message
    assert is_minimum(number, best.cost), best
    assert best.history[-1].violation < 1e-5


def test_it_takes_at_most_half_again_the_evaluations_of_plain_slsqp():
    peers = {number: plain(number) for number in REGULAR}
    solved = [n for n, peer in peers.items() if peer.success and is_minimum(n, peer.fun)]
    mine, theirs = sum(ours(n).evaluations for n in solved), sum(peers[n].nfev for n in solved)
    print(f"{len(solved)} of {len(REGULAR)} problems: {mine} evaluations against {theirs}")
    assert len(solved) >= 40
    assert mine <= 1.5 * theirs


@pytest.mark.parametrize("number", DEGENERATE)
def test_a_degenerate_problem_gets_no_false_success(number):
    best = ours(number)
    assert best.cost == pytest.approx(posed(number)[-1][0], abs=0.01)
    assert not best.success or is_minimum(number, best.cost)
