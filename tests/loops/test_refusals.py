import jax
import jax.numpy as jnp
import numpy as np
import pytest

import adjoint_ccd as ccd

D = np.array([3.0, 0.4, 1.2])
NO_HORIZON = dict(dt=None, steps=None)
STILL = dict(x_target=[0, 0], u_target=[0], w_target=[0, 0])


def law(function, **options):
    return dict(controller=ccd.Feedback(function, **options))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (dict(controller=None), "LQR needs the whole state.*ccd.LQG"),
        (dict(controller=ccd.SampledLQR(0.1)), "SampledLQR needs the whole state"),
        (dict(controller=ccd.HInfinity(1, [0, 1])), "HInfinity needs the whole state"),
        (dict(controller=ccd.MPC(0.1, 2)), "MPC needs the whole state"),
        (dict(controller=ccd.Controller()), "Controller has no law"),
        (dict(noise=None), "LQG needs.*no noise"),
        (dict(sensor=None), "LQG needs.*no sensor"),
        (dict(u_target=[]), "passive, and LQG has no controls"),
        (dict(w_target=None), "noise needs w_target"),
        (dict(steps=None), "dt needs steps"),
        (NO_HORIZON | dict(objective=lambda run, d: 0), "objective needs dt"),
        (dict(dynamics=lambda x, u, d: x), r"dynamics must take the arguments \(x, u, d, w\)"),
        (dict(sensor=lambda x, u, d: x), r"sensor must take.*has w_target"),
        (dict(outputs=np.eye(2)), "outputs must be a function"),
        (dict(noise=[1, -1]), "noise must be positive semi-definite"),
        (dict(noise=[1, 1, 1]), r"noise must be a scalar.*got shape \(3,\)"),
        (dict(S=-1), "S must be positive semi-definite"),
        (dict(disturbance=[1, 0]), "disturbance must be a function"),
        (dict(disturbance=ccd.Signal([0, 1], np.ones((2, 2)))), "ends at t = 1, .*horizon.*1.2"),
        (dict(disturbance=ccd.Signal([0.5, 2], np.ones((2, 2)))), "starts at t = 0.5"),
        (dict(disturbance=ccd.Signal([0, 2], [1, 1]), x0=None), r"must give shape \(2,\)"),
        (dict(disturbance=ccd.Signal([0, 2], np.ones((3, 2, 2))), x0=np.eye(2)), "2 starts.*3 cas"),
    ],
)
def test_what_is_refused_at_once(make_loop, changes, message):
    with pytest.raises(ccd.InputError, match=message):
        make_loop(**changes)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ccd.Signal([0, 2, 1], [0, 0, 0]), "sorted.*1 follows 2"),
        (lambda: ccd.Signal([0, 1, 1], [0, 0, 0]), "a jump needs two different times"),
        (lambda: ccd.Signal([0, 1], [0, np.nan]), r"values\[1\] is NaN"),
        (lambda: ccd.Signal([0, 1], [0, 1, 2]), "each of its 2 times"),
        (lambda: ccd.Signal([0, 1], np.ones((2, 2, 1))), "as many cases as times"),
        (lambda: ccd.Signal([0], [0]), "two or more"),
        (lambda: ccd.PID(1, kd=1), "needs a filter_time"),
        (lambda: ccd.PID(1, kd=1, filter_time=0), "must be positive"),
        (lambda: ccd.PID(np.nan), "kp is NaN"),
        (lambda: ccd.Feedback(3), "must be a function"),
        (lambda: ccd.Feedback(min, states=-1), "states must be"),
        (lambda: ccd.solve_care(np.eye(2), np.eye(2), 1, 1, N=[1, 1]), "N must have the shape"),
    ],
)
def test_bad_parts(build, message):
    with pytest.raises(ccd.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (dict(sensor=lambda x, u, d, w: [x[0] + w[1], x[1]]), r"y\[1\] has no noise"),
        (dict(sensor=lambda x, u, d, w: x + w[1]), "combination of the readings has no noise"),
        (
            STILL | dict(dynamics=lambda x, u, d, w: [u[0] - x[0], x[1] + u[0] + w[0]]),
            r"undetectable.*unstable mode at 1 \(mostly x\[1\]\)",
        ),
        (
            STILL | dict(dynamics=lambda x, u, d, w: [u[0], w[0] - x[1]]),
            "No noise of its own excites the marginal mode",
        ),
        (dict(S=0, outputs=lambda x, u, d, w: x), "must be positive definite, but is singular"),
        (dict(noise=lambda d: [1, -d[0]]), r"noise\(d\) must be positive semi-definite"),
        (dict(Q=[1, 1, 1]), r"Q must be a scalar, or have shape \(2,\)"),
        (dict(sensor=lambda x, u, d, w: x[0] + w[2]), "sensor reads past the end.*2 in w"),
        (dict(sensor=lambda x, u, d, w: jnp.sqrt(x[1]) + w[1]), "derivative of the sensor"),
        (dict(sensor=lambda x, u, d, w: jnp.outer(x, x)), "sensor must return a vector"),
        (dict(outputs=lambda x, u, d, w: jnp.log(-1 - x)), r"target, outputs\[0\] is NaN"),
        (dict(outputs=lambda x, u, d, w: jnp.log(1 - x)), r"simulation, z\[0, 0\] is NaN"),
        (dict(disturbance=lambda t, d: [1, d[3]]), "disturbance reads past the end"),
        (
            dict(disturbance=lambda t, d: [1, jnp.log(1 - t)]),
            r"w\[1\] is NaN or infinite at t = 1\b",
        ),
        (dict(controller=ccd.PID(1), sensor=None), "PID pairs.*sensor has 2"),
        (dict(controller=ccd.PID([1, 2])), r"kp must be a number or have shape \(1,\)"),
        (dict(controller=ccd.PID(lambda d: d[3])), "kp reads past the end"),
        (dict(controller=ccd.PID(1, 0, 1, lambda d: -d[0])), "filter_time must be positive"),
        (dict(controller=ccd.PID(1), sensor=lambda x, u, d, w: x[0] + u), "algebraic loop"),
        (
            law(lambda t, c, y, d: (c, -t * y)) | dict(sensor=lambda x, u, d, w: x[0] + u),
            "algebraic loop",
        ),
        (law(lambda t, c, y, d: -y), r"must return a pair \(c_rate, v\)"),
        (law(lambda t, c, y, d: (y, -y)), "but states is 0"),
        (law(lambda t, c, y, d: (y, -y), states=2), r"shape \(2,\) for c_rate"),
        (law(lambda t, c, y, d: (c, [1, 1])), r"shape \(1,\) for v"),
        (law(lambda t, c, y, d: (c, y[1])), "states=0, reads past the end"),
        (dict(disturbance=lambda t: [1, 0]), "disturbance must take 2 arguments"),
        (NO_HORIZON, "no dt and steps.*linear_metric"),
    ],
)
def test_what_is_refused_at_a_design(make_loop, changes, message):
    with pytest.raises(ccd.Error, match=message):
        make_loop(**changes).analyze(D)


@pytest.mark.parametrize(
    ("changes", "name", "message"),
    [
        (dict(controller=ccd.MPC(0.1, 2), sensor=None), "poles", "MPC is a sampled controller"),
        (dict(controller=ccd.PID(1)), "noise_cost", "noise reaches .* directly"),
        (dict(controller=ccd.PID(1), noise=None), "noise_cost", "needs noise"),
        (dict(controller=ccd.PID(1), sensor=lambda x, u, d, w: u), "poles", "algebraic loop"),
        (dict(controller=None, u_target=[], x_target=[ccd.Free(), 0]), "margin", "passive"),
        (law(lambda t, c, y, d: (c, jnp.cbrt(y))), "poles", "infinite slope"),
    ],
)
def test_what_linear_analysis_refuses(make_loop, changes, name, message):
    with pytest.raises(ccd.Error, match=message):
        getattr(make_loop(**changes).linearize(D), name)


def test_an_indefinite_weight_warns_and_has_no_peak_gain(make_loop):
    with pytest.warns(ccd.ResultWarning, match="Q is indefinite") as caught:
        problem = make_loop(controller=ccd.PID(1), Q=[1, -1])
    assert caught[0].filename.endswith("conftest.py")
    with pytest.raises(ccd.Error, match="Q is indefinite"):
        _ = problem.linearize(D).peak_gain


def test_a_reading_that_feels_the_control_may_pass_through_a_state(make_loop):
    options = law(lambda t, c, y, d: (y[1] - c, -y[0] - c), states=1)
    run = make_loop(**options, sensor=lambda x, u, d, w: [x[0], u[0]]).analyze(D)
    np.testing.assert_allclose(run.y[:, 1], run.u[:, 0])
    np.testing.assert_allclose(run.u[:, 0] - run.u_target, 0.6 - run.x[:, 0] - run.c[:, 0])


def test_linearize_is_not_differentiated_and_needs_w_for_a_gain():
    problem = ccd.Problem(lambda x, u, d: u - d * x, [0], [0], 1, 1)
    with pytest.raises(ccd.InputError, match="linear_metric"):
        jax.grad(lambda d: problem.linearize(d).cost)(jnp.ones(1))
    with pytest.raises(ccd.InputError, match="peak_gain needs outside inputs"):
        problem.linear_metric(lambda loop, d: loop.peak_gain)([1.0])
