"""Wrong derivatives of an outside model are refused, and right ones are not."""

from itertools import product

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import adjoint_ccd as ccd
from adjoint_ccd.models.outside import OutsideModel


def compared(value, jacobian, point, inputs=1):
    """From functions of one vector, of which the entries after the inputs are the design."""
    point = np.array(point, float)
    size = np.size(value(point))

    def jacobians(v, d):
        return np.split(np.reshape(jacobian(np.append(v, d)), (size, -1)), [inputs], axis=1)

    model = OutsideModel(lambda v, d: value(np.append(v, d)), jacobians, size, 1e-4)
    return model.first_order(point[:inputs], point[inputs:])


def swing(z):
    angle, speed, weight, drag = z
    return np.array([speed, -weight * np.sin(angle) - drag * speed * abs(speed)])


def swing_slopes(z):
    angle, speed, weight, drag = z
    spin = -weight * np.cos(angle), -2 * drag * abs(speed), -np.sin(angle), -speed * abs(speed)
    return np.array([[0, 1, 0, 0], spin])


def changed(column, factor):
    return lambda J: J * np.where([[False] * 4, np.arange(4) == column], factor, 1)


FAULTS = {
    "factor": changed(2, 1000),
    "small factor": changed(0, 1.03),
    "sign": changed(1, -1),
    "missing in an input": changed(1, 0),
    "missing in the design": changed(3, 0),
    "permuted": lambda J: J[:, [0, 1, 3, 2]],
    "transposed": lambda J: np.hstack([J[:, :2].T, J[:, 2:]]),
}
POINTS = [[0.5, -0.3, 2, 0.7], [0, 0, 2, 0.7], [0, 0, 0, 0]]


@pytest.mark.parametrize("point", POINTS)
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("noise", [0, 1e-9])
def test_a_wrong_derivative_is_refused(fault, point, noise):
    def value(z):
        return swing(z) + noise * np.sin(1e12 * z.sum())

    with pytest.raises(ccd.InputError, match="do not match its values"):
        compared(value, lambda z: FAULTS[fault](swing_slopes(z)), point, 2)


@pytest.mark.parametrize(("unit", "at"), [(1e-9, 0.8), *product([1e-4, 1, 1e7], [0, 0.8])])
def test_the_verdict_does_not_depend_on_the_unit(unit, at):
    def check(factor):
        return compared(
            lambda z: 5 + np.tanh(z / unit),
            lambda z: factor / unit / np.cosh(z / unit) ** 2,
            [at * unit],
        )

    assert_allclose(check(1), [[5 + np.tanh(at), 1 / unit / np.cosh(at) ** 2]])
    with pytest.raises(ccd.InputError, match="output 0 in input 0"):
        check(2)


def forward_differences(function, step):
    return lambda z: np.transpose(
        [(function(z + e) - function(z)) / step for e in step * np.eye(4)]
    )


@pytest.mark.parametrize("point", [*POINTS, [1e-17, 1e-9, 2, 0.7], [1e-6, -1e-5, 3e4, 1]])
@pytest.mark.parametrize("step", [1e-8, 1e-6, 1e-4])
def test_partials_by_finite_differences_pass(point, step):
    compared(swing, forward_differences(swing, step), point, 2)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-8])
@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("point", [[0, 0], [0.7, 1.3], [2, -0.01]])
def test_a_loose_inner_solve_passes(tolerance, warm, point):
    last = [0.0]

    def root(z):
        y = last[0] if warm else 0.0
        while abs(change := 0.5 * np.cos(y) + z[0] + 0.01 * z[1] - y) > tolerance:
            y += change
        last[0] = y
        return y

    compared(root, lambda z: np.array([1, 0.01]) / (1 + 0.5 * np.sin(root(z))), point)


def throttle(z):
    if not 0 <= z[0] <= 1:
        raise ValueError("out of range")
    return z**2


ROUGH = {
    "kink": (np.abs, np.sign, [0, 1e-9, -1e-5]),
    "limit": (lambda z: np.clip(z, -1, 1), lambda z: 1.0 * (abs(z) <= 1), [1, 1 - 1e-6, -1.001]),
    "jump": (lambda z: z + np.sign(z - 1), np.ones_like, [1, 1 - 1e-7, 0.9999]),
    "root": (lambda z: np.sqrt(1 - z), lambda z: -0.5 / np.sqrt(1 - z), [1 - 1e-9, 0.999]),
    "edge": (throttle, lambda z: 2 * z, [0, 1]),
    "ripple": (lambda z: z + 1e-5 * np.sin(1e5 * z), lambda z: 1 + np.cos(1e5 * z), [0, 3]),
    "rounded": (lambda z: np.round(1e-4 * z, 5), lambda z: 1e-4, [0, 0.3]),
    "single precision": (lambda z: np.float32(300 + 1e-4 * z), lambda z: 1e-4, [0, 1, 50]),
}


@pytest.mark.parametrize("kind", ROUGH)
def test_a_rough_model_with_right_derivatives_passes(kind):
    value, slope, points = ROUGH[kind]
    for point in points:
        compared(value, slope, [point])


def test_a_wrong_derivative_is_found_at_the_edge_of_the_range():
    with pytest.raises(ccd.InputError, match=r"given as 1\.\d+, but differences give"):
        compared(throttle, lambda z: 1.5 * z, [1])


def test_a_large_model_takes_few_calls_and_one_missing_partial_shows():
    matrix, calls = np.random.default_rng(1).uniform(1, 2, (30, 600)), []

    def value(z):
        calls.append(z)
        return matrix @ np.sin(z)

    compared(value, lambda z: matrix * np.cos(z), np.zeros(600), 100)
    assert len(calls) < 100
    matrix_less_one = matrix.copy()
    matrix_less_one[7, 345] = 0
    with pytest.raises(ccd.InputError, match="output 7 in a mix of the design variables"):
        compared(value, lambda z: matrix_less_one * np.cos(z), np.zeros(600), 100)


def test_it_compares_once_and_never_lets_a_refused_model_pass():
    calls = []

    def wrapped(factor):
        def value(v, d):
            calls.append(v)
            return v * d

        return jax.jacfwd(ccd.external_function(value, lambda v, d: (factor * d, v), 1))

    right, wrong = wrapped(1), wrapped(2)
    right(1.0, 3.0)
    calls.clear()
    assert right(2.0, 5.0) == 5 and len(calls) == 1
    for _ in range(2):
        with pytest.raises(ccd.InputError, match="given as 6, but differences give 3"):
            wrong(1.0, 3.0)
