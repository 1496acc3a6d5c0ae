"""Minima on many kinks, against answers from linear programming, and published ones.

The named problems are in Luksan and Vlcek, Test Problems for Nonsmooth Unconstrained and Linearly
Constrained Optimization (2000).
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import adjoint_ccd as ccd

OPTIMIZERS = pytest.mark.parametrize("optimizer", ["SLSQP", "LSQP"])


def largest(values, slopes):
    def both(x):
        return (each := values(x)).max(), slopes(x)[each.argmax()]

    return ccd.Metric(np.asarray, lambda x: values(x).max(), both)


def fit(seed, n, offset=0.0):
    """A least absolute residual, and its minimum within bounds of 3."""
    random = np.random.default_rng(seed)
    A, b, eye = random.normal(size=(3 * n, n)), random.normal(size=3 * n), np.eye(3 * n)
    costs, bounds = [0] * n + [1] * 3 * n, [(-3, 3)] * n + [(0, None)] * 3 * n
    least = linprog(costs, np.block([[A, -eye], [-A, -eye]]), np.append(b, -b), bounds=bounds).fun

    def both(d):
        return offset + abs(A @ d - b).sum(), np.sign(A @ d - b) @ A

    return ccd.Metric(np.asarray, lambda d: both(d)[0], both), least


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_it_finds_a_least_absolute_residual(seed):
    function, least = fit(seed, 4)
    best = ccd.optimize(function, np.ones(4), (-3, 3))
    assert best.success and best.cost == pytest.approx(least, rel=1e-5)


def test_twenty_kinks_under_a_large_constant():
    function, least = fit(0, 20, 1e5)
    best = ccd.optimize(function, np.ones(20), (-3, 3))
    assert best.success, best.message
    assert best.cost - 1e5 == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("lower", [None, 1])
def test_it_follows_a_curved_constraint(formula, lower):
    ball = ccd.Constraint(formula("a*a + b*b + c*c + d*d").metric(), lower=lower, upper=1)
    cost = largest(lambda d: 2 - d, lambda d: -np.eye(4))
    best = ccd.optimize(cost, [0.9, 0.3, 0.3, 0.1], (-3, 3), ball)
    assert best.success and best.design == pytest.approx(0.5, abs=1e-5)


@pytest.fixture(scope="module")
def maxquad():
    index = np.arange(1, 11)
    ratios = np.minimum.outer(index, index) / np.maximum.outer(index, index)
    coupling = np.exp(ratios) * np.cos(np.outer(index, index)) * (1 - np.eye(10))
    diagonal = np.diag(index / 10 + abs(coupling).sum(axis=1))
    A = np.array([np.sin(k) * coupling + abs(np.sin(k)) * diagonal for k in range(1, 6)])
    b = np.array([np.exp(index / k) * np.sin(index * k) for k in range(1, 6)])
    return lambda x: A @ x @ x - b @ x, lambda x: 2 * A @ x - b


@OPTIMIZERS
@pytest.mark.parametrize("start", [0, 1])
def test_maxquad(maxquad, optimizer, start):
    best = ccd.optimize(largest(*maxquad), np.full(10, start), optimizer=optimizer)
    assert best.cost == pytest.approx(-0.8414083, abs=1e-5)


def test_the_kinks_may_be_in_a_constraint(maxquad):
    values, slopes = maxquad
    below = largest(lambda x: values(x[:10]) - x[10], lambda x: np.c_[slopes(x[:10]), [-1] * 5])
    bound = largest(lambda x: x[10:], lambda x: np.eye(11)[10:])
    best = ccd.optimize(bound, np.eye(11)[10], None, ccd.Constraint(below, upper=0))
    assert best.cost == pytest.approx(-0.8414083, abs=1e-5)


@OPTIMIZERS
@pytest.mark.parametrize(
    ("pieces", "start", "least"),
    [
        ("-a, 20*(a*a + b*b - 1) - a", [0.8, 0.6], -1),  # Mifflin 1, which starts on its kink
        ("a*a + b**4, (2 - a)**2 + (2 - b)**2, 2*exp(b - a)", [1, -0.1], 1.9522245),  # CB2
        ("5*a + b, b - 5*a, a*a + b*b + 4*b", [1, 1], -3),  # DEM
    ],
)
def test_published_worst_cases(formula, optimizer, pieces, start, least):
    each = formula(pieces)
    best = ccd.optimize(largest(each, each.slopes), start, optimizer=optimizer)
    assert best.cost == pytest.approx(least, abs=1e-5)


def test_a_kink_may_meet_a_bound(formula):
    each = formula("1 + a - b + c, 1 + b - a + 2*c, a + b - 2")
    best = ccd.optimize(largest(each, each.slopes), [1, 0.3, 0.5], (0, 1))
    assert best.success and best.cost == pytest.approx(1, abs=1e-5), best
