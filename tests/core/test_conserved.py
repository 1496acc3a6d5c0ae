import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import adjoint_ccd as ccd
from adjoint_ccd.matrix import conserved, norms

KEPT = {  # how the uncontrollable states move, and their weight
    "momenta": (np.zeros((2, 2)), 0),
    "weighted momenta": (np.zeros((2, 2)), 1),
    "momentum and position": (np.eye(2, k=1), 0),
    "turning momentum": (np.array([[0, 0.3], [-0.3, 0]]), 0),
}


def mixed_up(seed, kept, discrete, t):
    """A plant of three states and two kept ones, in coordinates T that move with t as it does."""
    rng, (M, weight) = np.random.default_rng(seed), KEPT[kept]

    def moving(*shape):
        return rng.normal(size=shape) + t * rng.normal(size=shape)

    top = np.hstack([moving(3, 3), weight * moving(3, 2), moving(3, 2)])
    flow = np.vstack([top, np.pad(M, ((0, 2), (3, 2)))])
    A, B = np.hsplit((scipy.linalg.expm(flow / 5) if discrete else flow)[:5], [5])
    Q, turn, unit = np.diag([1, 2, 3 + t, weight, weight]), moving(5, 5), rng.integers(-6, 7, 5)
    turn = np.linalg.qr(turn)[0]
    T, back = 10.0 ** unit[:, None] * turn, turn.T / 10.0**unit
    reduced = A[:3, :3], B[:3], Q[:3, :3], np.eye(2)
    return ccd.Riccati(T @ A @ back, T @ B, back.T @ Q @ back, np.eye(2), discrete), T, reduced


@settings(max_examples=14)
@given(st.integers(0, 10**6), st.sampled_from(list(KEPT)), st.booleans())
def test_the_reduced_solution_and_its_slope_in_any_coordinates(seed, kept, discrete):
    equation, T, reduced = mixed_up(seed, kept, discrete, 0)
    P = conserved.solve(equation)
    are = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
    expected, size = np.pad(are(*reduced), (0, 2)), 3 if KEPT[kept][1] else 5
    assert_allclose((T.T @ P @ T - expected)[:size, :size], 0, atol=1e-9 * expected.max())

    start, push = T.sum(axis=1), np.array([1.0, -2])
    closed = equation.closed_loop(P)
    by_P = np.outer(
        -equation.B @ np.linalg.solve(equation.control_weight(P), push),
        closed @ start if discrete else start,
    )
    Psi, by_A, by_B = conserved.adjoint(equation, P, by_P)

    def both(t):
        moved = mixed_up(seed, kept, discrete, t)[0]
        through = Psi * moved.residual(P), by_A * moved.A, by_B * moved.B
        ours = push @ moved.gain(P) @ start + sum(part.sum() for part in through)
        return np.array([ours, push @ moved.gain(conserved.solve(moved)) @ start])

    assert_allclose(*(both(1e-5) - both(-1e-5)), rtol=1e-5)
    if not discrete and not KEPT[kept][1]:
        system = closed, np.eye(5), np.vstack([np.eye(5), equation.gain(P)]), np.zeros((7, 5))
        weight = scipy.linalg.block_diag(equation.Q, equation.S)
        cost = norms.mean_squares(*system, np.outer(start, start), weight).sum()
        assert cost == pytest.approx(expected.sum(), rel=1e-8)


@pytest.fixture(scope="module")
def wheel():
    """Angle, rate and wheel momentum. d is the inertia, two weights and the first momentum."""
    return ccd.Problem(
        lambda x, u, d, w: [x[1], (w[0] - u[0]) / d[0], u[0]],
        *([0] * 3, [0], lambda d: [d[1], 1, d[2]], 1, lambda d: [0.1, 0, d[3]], 0.05, 3000),
        **dict(integrator="rk4", w_target=[0, 0], noise=[1, 0.01]),
    )


@pytest.mark.parametrize(("weight", "momentum"), [(0, 0), (0, 5), (0.01, 0)])
def test_a_wheel_has_the_cost_of_a_double_integrator(wheel, weight, momentum):
    cost, gradient = wheel.cost_and_gradient([10, 1, weight, momentum])
    root = np.sqrt(1 + 2 * 10 + weight * 10**2)
    assert cost == pytest.approx(0.01 * root, rel=1e-8)
    assert gradient[0] == pytest.approx(0.01 * (1 + weight * 10) / root, rel=1e-7)
    assert wheel.linearize([10, 1, weight, momentum]).cost == pytest.approx(0.01 * root, rel=1e-12)


def test_what_has_no_answer_is_refused(wheel):
    with pytest.raises(ccd.SolveError, match=r"cost sees it.*w_target.*disturbance.*take Q off"):
        wheel.cost([10, 1, 1, 0.001])
    with pytest.raises(ccd.SolveError, match="both excited and seen"):
        _ = wheel.linearize([10, 1, 1, 0.001]).cost
    with pytest.raises(ccd.SolveError, match=r"Q does not see the marginal mode.*x\[0\]"):
        wheel.cost([10, 0, 0, 0])


def test_lqg_has_the_noise_cost_of_the_plant_without_the_wheel(wheel):
    """d[3] mixes the angle into a reading of the rate."""
    lqg = wheel.replace(controller=ccd.LQG(), sensor=lambda x, u, d, w: d[3] * x[0] + x[1] + w[1])
    A, B = np.eye(2, k=1), np.array([[0], [0.1]])
    P = scipy.linalg.solve_continuous_are(A, B, np.eye(2), 1)
    error = scipy.linalg.solve_continuous_are(A.T, [[5], [1]], B @ B.T, 0.01)
    expected = (B.T @ P @ B + B.T @ P @ error @ P @ B).item()
    assert lqg.linearize([10, 1, 0, 5]).noise_cost == pytest.approx(expected, rel=1e-10)
    with pytest.raises(ccd.SolveError, match=r"undetectable.*x\[0\]"):
        lqg.linearize([10, 1, 0, 0])


def test_hinfinity_with_a_disturbance_that_changes_the_momentum():
    A, B, Q = np.diag([1.0, 0], 1), np.array([[0, 0], [-1, 0.5], [1, 0]]), np.diag([1.0, 1, 0])
    S = np.diag([1.0, -1])
    P = ccd.HInfinity(2, [0, 1, 0]).solve(ccd.Riccati(A, B, Q, S))
    expected = scipy.linalg.solve_continuous_are(A[:2, :2], B[:2], Q[:2, :2], S)
    assert_allclose(P, np.pad(expected, (0, 1)), atol=1e-12)


def test_a_peak_on_the_hidden_pole_has_its_slope():
    """z = w / (s + a) at a = 2, beside an integral of z that nothing reads."""
    system = np.array([[-2.0, 0], [1, 0]]), np.eye(2, 1), np.eye(1, 2), np.zeros((1, 1))
    found = norms.peak(*system)
    assert_allclose(found, [0.5, 0], atol=1e-12)
    assert norms.peak_adjoint(*system, found, np.ones(1))[0][0, 0] == pytest.approx(0.25, rel=1e-12)


def test_a_mode_that_is_hidden_at_one_design_only_gives_no_gradient():
    problem = ccd.Problem(
        lambda x, u, d: [x[1], -d[0] * x[0] - x[1]], [0, 0], [], [0, 1], 1, [1, 1]
    )
    cost = problem.linear_metric(lambda loop, d: loop.cost)
    assert cost([0.0]) == pytest.approx(0.5)
    with pytest.raises(ccd.SolveError, match=r"marginal pole that moves with d\[0\]"):
        cost.value_and_gradient([0.0])


def satellite(x, u, d):
    """A quaternion, three rates and three wheels' momenta."""
    q, omega, h = x[1:4], x[4:7], x[7:]
    turning = jnp.append(-q @ omega, x[0] * omega + jnp.cross(q, omega)) / 2
    return jnp.concatenate([turning, -(u + jnp.cross(omega, d[:3] * omega + h)) / d[:3], u])


def test_a_quaternion_with_every_entry_weighted_and_a_target_that_turns():
    """d is the inertias, half the target's angle, and the first quaternion's norm."""
    problem = ccd.Problem(
        satellite,
        [lambda d: jnp.cos(d[3]), lambda d: jnp.sin(d[3])] + [0] * 8,
        *([0] * 3, [1] * 7 + [0] * 3, 1),
        *(lambda d: jnp.append(jnp.full(4, d[4] / 2), jnp.full(6, 0.02)), 0.1, 600),
    )
    d, step = np.array([3, 4, 5, 0.7, 1]), 1e-5 * np.array([1, -2, 1, 1, 0])
    run = problem.analyze(d)
    assert_allclose(run.W[:, 4:7], np.diag(np.sqrt(1 + d[:3])), atol=1e-12)
    assert_allclose(run.x[-1, :4] / np.linalg.norm(run.x[-1, :4]), run.x_target[:4], atol=1e-4)
    change = float(problem.cost(d + step) - problem.cost(d - step)) / 2
    assert problem.cost_and_gradient(d)[1] @ step == pytest.approx(change, rel=1e-7)
    with pytest.raises(ccd.SolveError, match="cost sees it"):
        problem.cost([3, 4, 5, 0.7, 1.2])
