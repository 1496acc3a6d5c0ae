import json
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import adjoint_ccd as ccd
from adjoint_ccd.plants import cartpole

D = np.array([3.0, 0.4, 0.2])


def levitation(x, u, d):
    return jnp.array([x[1], 9.81 - d[0] * x[2] ** 2 / (d[1] * x[0] ** 2), (u[0] - 2 * x[2]) / d[2]])


@cache
def levitation_problem(steps=300):
    target = [0.05, 0, ccd.Free(1.0)], [ccd.Free(2.0)]
    return ccd.Problem(levitation, *target, [100, 1, 0.1], 0.01, [0.055, 0, 1.1], 0.002, steps)


def test_the_papers_derivative_table():
    cost, gradient = cartpole.problem(steps=100).cost_and_gradient([1, 5, 2])
    assert cost == pytest.approx(2441.637906, abs=1e-6)
    np.testing.assert_allclose(gradient, [716.012631, 766.693430, 172.732323], rtol=0, atol=1e-6)


def test_the_authors_cartpole_record(shared):
    record = json.loads(shared("reference/authors.json").read_text())["cartpole"]
    problem = cartpole.problem(record["dt"], record["steps"])
    run = problem.analyze(record["design"])
    assert run.cost == pytest.approx(record["cost"], rel=1e-10)
    np.testing.assert_allclose(run.x[-1] - run.x_target, record["final_deviation"], atol=1e-8)
    gradient = problem.cost_and_gradient(record["design"])[1]
    np.testing.assert_allclose(gradient, record["gradient"], rtol=1e-8)


@pytest.mark.parametrize(
    "target",
    [
        pytest.param(([0.6, 0], [ccd.Free(1.0)]), id="controls unknown"),
        pytest.param(([ccd.Free(0.3), ccd.Free(0.1)], [1.5]), id="states unknown"),
        pytest.param(([0.6, ccd.Free(0.1)], [ccd.Free(0.0)]), id="both"),
        pytest.param(([0, 0], [0]), id="neither"),
    ],
)
def test_each_kind_of_target(make_pendulum, target):
    problem = make_pendulum(x_target=target[0], u_target=target[1])
    assert ccd.check_gradient(problem, D).relative_error.max() < 1e-7


def test_a_target_state_that_moves_with_the_design():
    problem, d = levitation_problem(), [1e-3, 0.05, 0.1]
    current = 0.05 * np.sqrt(9.81 * d[1] / d[0])
    np.testing.assert_allclose(np.hstack(problem.equilibrium(d)), [0.05, 0, current, 2 * current])
    assert ccd.check_gradient(problem, d).relative_error.max() < 1e-7


@given(st.floats(0.5, 8), st.floats(-0.5, 2), st.floats(-0.3, 0.5))
def test_gradient_at_any_design(pendulum_problem, a, b, c):
    d, direction = np.array([a, b, c]), np.array([1.0, -0.5, 0.25])
    cost, gradient = pendulum_problem.cost_and_gradient(d)
    ahead, behind = (float(pendulum_problem.cost(d + h * direction)) for h in (1e-5, -1e-5))
    assert gradient @ direction == pytest.approx((ahead - behind) / 2e-5, abs=1e-7 * cost)


def test_three_solves_equal_one_coupled_solve():
    """All residuals written out afresh, and one dense solve with their transposed Jacobian."""
    steps, d = 8, jnp.array([1e-3, 0.05, 0.1])
    problem = levitation_problem(steps)
    run, adjoint = problem.analyze(d), problem.adjoint(d)
    Q, S = jnp.diag(jnp.array([100, 1, 0.1])), 0.01

    def system(w, d):
        x, u, P, e = (
            jnp.array([0.05, 0, w[0]]),
            w[1:2],
            w[2:11].reshape(3, 3),
            w[11:].reshape(-1, 3),
        )
        J, G = jax.jacfwd(levitation, (0, 1))(x, u, d)
        W = -G.T @ (P + P.T) / 2 / S
        slopes = jax.vmap(lambda e: levitation(x + e, u + W @ e, d))(e[:-1])
        residuals = (
            levitation(x, u, d)[1:],
            J.T @ P + P @ J - P @ G @ G.T @ P / S + Q,
            e[0] - (jnp.array([0.055, 0, 1.1]) - x),
            e[1:] - e[:-1] - 0.002 * slopes,
        )
        cost = 0.002 * jnp.sum(e[1:] @ (Q + S * W.T @ W) * e[1:])
        return cost, jnp.concatenate([r.ravel() for r in residuals])

    w = np.hstack([run.x_target[2], run.u_target, run.P.ravel(), (run.x - run.x_target).ravel()])
    (f_w, f_d), (R_w, R_d) = jax.jit(jax.jacfwd(system, (0, 1)))(w, d)
    psi = np.linalg.solve(R_w.T, -f_w)
    ours = np.hstack([adjoint.equilibrium[1:], adjoint.riccati.ravel(), adjoint.trajectory.ravel()])
    np.testing.assert_allclose(ours, psi, rtol=1e-8, atol=1e-16)
    np.testing.assert_allclose(adjoint.gradient, f_d + psi @ R_d, rtol=1e-9)
    np.testing.assert_allclose(adjoint.shares["equilibrium"], psi[:2] @ R_d[:2], rtol=1e-8)


def test_each_share_is_the_slope_with_the_other_stages_frozen():
    """The analysis in NumPy and SciPy, with a design of its own for each stage."""
    d, Q, S = np.array([1e-3, 0.05, 0.1]), np.diag([100, 1, 0.1]), 0.01

    def cost(equilibrium, riccati, trajectory):
        current = 0.05 * np.sqrt(9.81 * equilibrium[1] / equilibrium[0])
        pull = 2 * riccati[0] / riccati[1] * current / 0.05**2
        J = [[0, 1, 0], [pull * current / 0.05, 0, -pull], [0, 0, -2 / riccati[2]]]
        G = np.array([[0], [0], [1 / riccati[2]]])
        W = -G.T @ scipy.linalg.solve_continuous_are(J, G, Q, S) / S
        target, x, total = np.array([0.05, 0, current]), np.array([0.055, 0, 1.1]), 0
        for _ in range(8):
            x = x + 0.002 * np.array(levitation(x, 2 * current + W @ (x - target), trajectory))
            total += 0.002 * (x - target) @ (Q + S * W.T @ W) @ (x - target)
        return total

    shares = levitation_problem(8).adjoint(d).shares
    frozen = dict.fromkeys(["equilibrium", "riccati", "trajectory"], d)
    assert shares.keys() == frozen.keys()
    for stage, share in shares.items():
        ahead, behind = (
            np.array([cost(**frozen | {stage: d + step}) for step in np.diag(h * d)])
            for h in (1e-5, -1e-5)
        )
        np.testing.assert_allclose(share * d, (ahead - behind) / 2e-5, rtol=1e-7, err_msg=stage)


def test_the_run_follows_the_stated_recurrence(pendulum_problem):
    run = pendulum_problem.analyze(list(D))
    e = run.x - run.x_target
    slopes = jax.vmap(pendulum_problem.dynamics, (0, 0, None))(run.x, run.u, D)
    assert (run.t.shape, run.x.shape, run.u.shape) == ((61,), (61, 2), (61, 1))
    np.testing.assert_allclose(run.x[0], [1.3, 0.2])
    np.testing.assert_allclose(run.u, run.u_target + e @ run.W.T)
    np.testing.assert_allclose(np.diff(run.x, axis=0), 0.02 * slopes[:-1], atol=1e-14)
    weight = np.diag([4, 1]) + 0.1 * run.W.T @ run.W
    assert run.cost == pytest.approx(0.02 * np.sum(e[1:] @ weight * e[1:]), rel=1e-13)
    assert run.accumulated_cost[[0, -1]] == pytest.approx([0, run.cost], rel=1e-13)


def test_cost_is_a_jax_function(pendulum_problem):
    cost, designs = pendulum_problem.cost, jnp.array([D, 1.2 * D])
    values, gradients = zip(*map(pendulum_problem.cost_and_gradient, designs), strict=True)
    np.testing.assert_allclose(jax.jit(cost)(D), values[0], rtol=1e-13)
    np.testing.assert_allclose(jax.vmap(cost)(designs), values, rtol=1e-13)
    np.testing.assert_allclose(jax.jacfwd(cost)(D), gradients[0], rtol=1e-12)
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(cost)))(designs), gradients, rtol=1e-10)
    total = jax.grad(lambda designs: jax.vmap(cost)(designs).sum())
    np.testing.assert_allclose(total(designs), gradients, rtol=1e-10)
    with pytest.raises(ccd.InputError, match="Second derivatives"):
        jax.hessian(cost)(D)


def test_staged_dynamics_agree_with_plain_ones(make_pendulum):
    """The force z solves z + z^3 = u: by Newton from the last step's z, or by Cardano's formula."""

    def cardano(x, u, d):
        z = 2 / 3**0.5 * jnp.sinh(jnp.arcsinh(1.5 * 3**0.5 * u[0]) / 3)
        return jnp.array([x[1], z - d[0] ** 2 * jnp.sin(x[0])])

    def newton(z, u):
        return z - (z + z**3 - u[0]) / (1 + 3 * z**2)

    def solve(x, u, p, guess):
        return jax.lax.fori_loop(0, 20, lambda _, z: newton(z, u), 0.0 if guess is None else guess)

    def rate(x, u, p, z):  # two Newton steps from the root carry its first two derivatives
        return jnp.array([x[1], newton(newton(z, u), u) - p * jnp.sin(x[0])])

    staged = ccd.StagedDynamics(rate, prepare=lambda d: d[0] ** 2, solve=solve)
    ours, plain = (
        make_pendulum(dynamics=dynamics, integrator="rk4").cost_and_gradient([1.5])
        for dynamics in (staged, cardano)
    )
    np.testing.assert_allclose(np.hstack(ours), np.hstack(plain), rtol=1e-11)


def test_check_gradient_finds_a_wrong_derivative(make_pendulum, pendulum_problem):
    def dynamics(x, u, d):
        return pendulum_problem.dynamics(x, u, d.at[1].set(jax.lax.stop_gradient(d[1])))

    table = ccd.check_gradient(make_pendulum(dynamics=dynamics), D)
    assert list(table.relative_error > 1e-7) == [False, True, False]


def test_forward_differences_are_of_first_order(pendulum_problem):
    coarse, fine = (
        ccd.check_gradient(pendulum_problem, D, method="forward", step=step).relative_error
        for step in (1e-3, 1e-4)
    )
    np.testing.assert_allclose(coarse / fine, 10, rtol=0.02)
