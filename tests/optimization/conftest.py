"""Small programs written as text. Their slopes come from the complex step, which spares JAX."""

import numpy as np
import pytest

import adjoint_ccd as ccd


class Formula:
    """Expressions in a, b, c and so on, between commas."""

    def __init__(self, text):
        self.code = compile(f"[{text}]", "formula", "eval")

    def __call__(self, x=()):
        return np.array(eval(self.code, vars(np), dict(zip("abcdefg", x, strict=False))))

    def slopes(self, x):
        return np.array([self(x + 1e-30j * e).imag for e in np.eye(len(x))]).T / 1e-30

    def metric(self):
        return ccd.Metric(np.asarray, self, lambda x: (self(x), self.slopes(x)))


@pytest.fixture(scope="session")
def formula():
    return Formula


@pytest.fixture(scope="session")
def solve():
    def solve(cost, start, bounds=None, zero="", positive="", **options):
        limits = [(text, top) for text, top in ((zero, 0), (positive, None)) if text]
        rows = [ccd.Constraint(Formula(text).metric(), 0, top) for text, top in limits]
        return ccd.optimize(Formula(cost).metric(), start, bounds, rows, progress=False, **options)

    return solve
