"""Growth that is a blow-up, growth that is not, and loops that are unstable however slowly."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are

import adjoint_ccd as ccd


@pytest.fixture(scope="module")
def van_der_pol():
    return ccd.Problem(
        lambda x, u, d: [x[1], d[0] * (1 - x[0] ** 2) * x[1] - x[0]],
        *([0, 0], [], 1, 0, [1e-10, 0], 0.02, 2800),
        integrator="rk4",
    )


def test_growth_to_a_limit_cycle_is_no_blow_up(van_der_pol):
    assert abs(van_der_pol.analyze([1.0]).x[:, 0]).max() == pytest.approx(2.009, abs=0.01)
    assert 1e-5 < abs(van_der_pol.analyze([0.5]).x).max() < 1e-3  # It has yet to get there.
    long = van_der_pol.replace(integrator="euler", steps=40_000)
    assert abs(long.analyze([1.0]).x[:, 0]).max() == pytest.approx(2.009, abs=0.06)


def test_a_loop_may_be_unstable_on_purpose(van_der_pol):
    problem, search = van_der_pol.replace(x0=[1, 0]), ([1.0], (0.5, 2))
    best = ccd.optimize(problem, *search)
    assert not best.success and "unstable" in best.message and "allow_unstable" in best.message
    assert ccd.optimize(problem.replace(allow_unstable=True), *search).success
    growing = ccd.Problem(lambda x, u, d: x, [0], [], 1, 0, [1], 0.01, 3000, allow_unstable=True)
    assert growing.analyze([]).x[-1, 0] == pytest.approx(1.01**3000)
    with pytest.raises(ccd.InputError, match="allow_unstable must be True or False"):
        problem.replace(allow_unstable="yes")


def test_a_stiff_plant_settles_on_a_target_of_any_size():
    problem = ccd.Problem(
        lambda x, u, d: [x[1] - x[0] + u[0], d[0] * (x[0] - x[1]) + d[1] - x[1]],
        *([lambda d: d[1]] * 2, [0], 1, 1, lambda d: [d[1] + 0.1, d[1]], 0.01, 4000),
        integrator="sdirk2",
    )
    P = solve_continuous_are([[-1, 1], [100, -101]], [[1], [0]], np.eye(2), 1)
    for level in (300, 1e5, 1e8):
        assert problem.cost([100, level]) == pytest.approx(0.01 * P[0, 0], rel=1e-3)


@pytest.fixture(scope="module")
def three_lags():
    """By Routh's test it is stable for gains below 8."""
    return ccd.Problem(
        lambda x, u, d, w: [x[1] - x[0], x[2] - x[1], u[0] + w[0] - x[2]],
        *([0, 0, 0], [0], 1, 0, None, 0.02, 500),
        **dict.fromkeys(("sensor", "outputs"), lambda x, u, d, w: x[0]),
        w_target=[0],
        disturbance=lambda t, d: [1.0],
        controller=ccd.PID(kp=lambda d: d[0]),
        integrator="rk4",
    )


@pytest.mark.slow
@pytest.mark.parametrize("most", [7.9, 8.05])
def test_an_optimum_is_a_success_only_if_it_is_stable(three_lags, most):
    gain = three_lags.linear_metric(lambda loop, d: abs(loop.response([0.1])[0, 0, 0]))
    for objective in (three_lags, gain, lambda d: 2 * gain(d)):
        best = ccd.optimize(objective, [2.0], (0.1, most))
        assert best.design[0] == most and best.success == (most < 8), best
        assert ("unstable" in best.message) == (most > 8)


def test_a_pole_that_a_constraint_holds_on_the_axis_is_not_unstable(three_lags):
    rightmost = three_lags.linear_metric(lambda loop, d: loop.poles.real[0])
    best = ccd.optimize(lambda d: -d[0], [2.0], (0.1, 20), ccd.Constraint(rightmost, upper=0))
    assert best.success and best.design[0] == pytest.approx(8)


def test_a_steady_optimum_with_an_unstable_loop_gets_a_warning(three_lags):
    offset = three_lags.steady_metric(lambda x, u, d: 1 / (1 + d[0]))
    with pytest.warns(ccd.ResultWarning, match="unstable"):
        assert ccd.optimize(offset, [2.0], (0.1, 20)).success


@pytest.fixture(scope="module")
def mathieu():
    return ccd.Problem(
        lambda x, u, d, w: [x[1], -d[0] * x[1] - (d[1] + d[2] * w[0]) * x[0]],
        *([0, 0], [], 1, 0, [1, 0], 0.02, 1500),
        **dict(w_target=[0], disturbance=lambda t, d: [jnp.cos(d[3] * t)], integrator="rk4"),
    )


@pytest.mark.parametrize(
    "d",
    [
        [0.1, 1, 0.8, 2],
        [0.1, 1, 0.22, 2],
        [0.1, 1, 0.18, 2],
        [0.1, 1, 0.8, 3],
        [0.5, -1, 20, 10],  # Kapitza's pendulum, which the shaking holds up
        [0.5, -1, 5, 10],
    ],
)
def test_a_periodic_loop_is_judged_as_its_floquet_multipliers_are(mathieu, d):
    def rate(t, X):
        return (
            np.array([[0, 1], [-d[1] - d[2] * np.cos(d[3] * t), -d[0]]]) @ X.reshape(2, 2)
        ).ravel()

    period = solve_ivp(rate, (0, 2 * np.pi / d[3]), np.eye(2).ravel(), rtol=1e-9).y[:, -1]
    is_unstable = abs(np.linalg.eigvals(period.reshape(2, 2))).max() > 1
    problem = mathieu.replace(steps=500) if d[2] == 5 else mathieu  # before it blows up
    best = ccd.optimize(problem, d, (d, d))
    assert ("unstable" in best.message) == is_unstable and best.success != is_unstable, best
    assert ("loop is unstable " in ccd.check_accuracy(problem, d).faults) == is_unstable


@pytest.mark.slow
def test_a_signal_that_ends_is_repeated(mathieu):
    t = np.linspace(0, 10 * np.pi, 3000)
    problem = mathieu.replace(disturbance=ccd.Signal(t, np.cos(2 * t)), dt=np.pi / 150)
    assert "drift apart" in ccd.check_accuracy(problem, [0.1, 1, 0.8, 0]).faults
    assert ccd.check_accuracy(problem, [0.1, 1, 0.1, 0]).ok


def test_a_slowly_unstable_loop_is_found_under_a_law_that_depends_on_time(three_lags):
    law = ccd.Feedback(lambda t, c, y, d: (c, d[0] * ((t > 0.5) - y[0])))
    problem = three_lags.replace(controller=law, disturbance=None)
    faults = [ccd.check_accuracy(problem, [gain]).faults for gain in (7.8, 8.3)]
    assert ["drift apart" in each for each in faults] == [False, True]
