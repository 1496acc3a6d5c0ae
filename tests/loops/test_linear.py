from functools import cache

import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import adjoint_ccd as ccd
from adjoint_ccd.matrix import norms
from adjoint_ccd.matrix.norms import peak
from adjoint_ccd.matrix.poles import poles, poles_adjoint

SEEDS = st.integers(0, 10**6)
N, M, K, Y, Z = 4, 2, 4, 2, 3


def blocks(d):
    """The design is the whole plant, so that one compiled problem serves every seed."""
    rows = d.reshape(N + Y + Z, N + M + K)
    return rows[:N], rows[N : N + Y], rows[N + Y :] * (np.arange(N + M + K) < N + M)


@cache
def any_plant():
    def part(i):
        return lambda x, u, d, w: blocks(d)[i] @ jnp.concatenate([x, u, w])

    return ccd.Problem(
        *(part(0), [0] * N, [0] * M, [1, 2, 3], 0.5, [1, 0, -1, 2]),
        **dict(w_target=[0] * K, noise=[1, 2, 0.5, 1], sensor=part(1), outputs=part(2)),
        controller=ccd.LQG(),
    )


def infinity_norm(system):
    """python-control's bisection, which takes only square systems."""
    size = max(system.noutputs, system.ninputs)
    more_outputs, more_inputs = (0, size - system.noutputs), (0, size - system.ninputs)
    B, C = np.pad(system.B, ((0, 0), more_inputs)), np.pad(system.C, (more_outputs, (0, 0)))
    square = control.ss(system.A, B, C, np.pad(system.D, (more_outputs, more_inputs)))
    return control.norm(square, "inf", tol=1e-9, method="scipy")


# Fixed seeds: on one plant in 150, python-control's bisection ends more than 1e-6 below the peak.
@pytest.mark.parametrize("seed", range(25))
def test_lqg_and_its_norms_agree_with_python_control(seed):
    d = np.random.default_rng(seed).normal(size=(N + Y + Z) * (N + M + K))
    (A, B, E), (C, D, F), (Cz, Dz, _) = (np.hsplit(rows, [N, N + M]) for rows in blocks(d))
    Q, S, V = np.diag([1, 2, 3]), 0.5 * np.eye(M), np.diag([1, 2, 0.5, 1])

    def gain(A, B, weight):
        weight = (weight + weight.T) / 2
        return control.lqr(A, B, weight[:N, :N], weight[N:, N:], weight[:N, N:])[0]

    loss = np.block([[Cz, Dz], [np.zeros((M, N)), np.eye(M)]])
    regulator = gain(A, B, loss.T @ block_diag(Q, S) @ loss)
    L = gain(A.T, C.T, np.vstack([E, F]) @ V @ np.vstack([E, F]).T).T
    law = control.ss(A - B @ regulator - L @ (C - D @ regulator), L, -regulator, 0)
    weighted = np.sqrt(block_diag(Q, S)) @ loss
    direct = np.block([[np.zeros((Z + M, K)), weighted[:, N:]], [F, D]])
    closed = control.ss(A, np.hstack([E, B]), np.vstack([weighted[:, :N], C]), direct).lft(
        law, M, Y
    )
    around = law * control.ss(A, B, C, D)
    sensitivity = control.ss(around.A + around.B @ around.C, around.B, around.C, np.eye(M))

    loop = any_plant().linearize(d)
    assert_allclose(loop.controller.B, L, atol=1e-8 * np.abs(L).max())
    assert_allclose(loop.controller.C, -regulator, atol=1e-8 * np.abs(regulator).max())
    assert_allclose(np.block([[*loop.plant[:2]], [*loop.plant[2:]]]), np.block([[A, B], [C, D]]))
    assert_allclose(np.poly(loop.poles), np.poly(closed.poles()), rtol=1e-6)
    assert_allclose(loop.response([0.7])[0], closed(0.7j), rtol=1e-6)
    assert loop.damping == pytest.approx(control.damp(closed, doprint=False)[1].min(), rel=1e-6)
    assert loop.noise_cost**0.5 == pytest.approx(control.norm(closed * np.sqrt(V), 2), rel=1e-6)
    assert loop.peak_gain == pytest.approx(infinity_norm(closed), rel=1e-6)
    assert 1 / loop.margin == pytest.approx(infinity_norm(sensitivity), rel=1e-6)
    start = np.array([1, 0, -1, 2, 0, 0, 0, 0])
    cost_to_go = control.lyap(closed.A.T, closed.C.T @ closed.C)
    assert loop.cost == pytest.approx(start @ cost_to_go @ start, rel=1e-6)


@given(SEEDS, st.sampled_from([0.0, 1.0, 100.0]), st.integers(-4, 4))
def test_the_peak_in_any_units_is_reached_and_is_above_a_fine_grid(seed, direct, exponent):
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.normal(size=shape) for shape in [(5, 5), (5, 2), (3, 5), (3, 2)])
    A, D = A - (np.linalg.eigvals(A).real.max() + 0.02) * np.eye(5), direct * D
    unit, rate = 10.0 ** rng.integers(-4, 5, 5), 10.0**exponent
    height, omega = peak(rate * A * unit / unit[:, None], rate * B / unit[:, None], C * unit, D)
    s = 1j * np.append(np.logspace(-3, 3, 2000), min(omega / rate, 1e30))[:, None, None]
    gains = np.linalg.norm(C @ np.linalg.solve(s * np.eye(5) - A, B) + D, 2, axis=(1, 2))
    assert gains[-1] == pytest.approx(height, rel=1e-10)
    assert gains.max() <= height * (1 + 1e-10)


def test_the_units_of_the_states_do_not_matter_to_lqg():
    A = np.array([[0, 1, 0, 0], [0, 0, -1.962, 0], [0, 0, 0, 1], [0, 0, 23.544, 0]])

    def sizes(unit):
        loop = ccd.Problem(
            lambda x, u, d, w: unit * (A @ (x / unit) + np.array([0, 1, 0, -2]) * (u + w[0])),
            *([0] * 4, [0], unit**-2, 0.1),
            **dict(w_target=[0] * 3, noise=[1, 1e-6, 1e-6], controller=ccd.LQG()),
            sensor=lambda x, u, d, w: (x / unit)[::2] + w[1:],
        ).linearize([])
        return loop.noise_cost, loop.peak_gain, loop.margin, loop.damping

    assert_allclose(sizes(np.array([1e-6, 1, 1e6, 1])), sizes(np.ones(4)), rtol=1e-8)


def oscillator(**options):
    return ccd.Problem(
        lambda x, u, d, w: [x[1], w[0] + u.sum() - x[0] - 2 * d[0] * x[1]],
        **dict(x_target=[0, 0], u_target=[], Q=[1, 0], S=1, w_target=[0]) | options,
    )


def test_a_resonance_too_narrow_for_any_grid():
    metric = oscillator().linear_metric(lambda loop, d: loop.peak_gain)
    for z in (1e-6, 0.3):
        value, slope = metric.value_and_gradient([z])
        assert value == pytest.approx(1 / (2 * z * np.sqrt(1 - z * z)), rel=1e-9)
        assert slope[0] == pytest.approx(-value * (1 - 2 * z * z) / (z * (1 - z * z)), rel=1e-8)


def test_the_highest_peak_is_found_from_the_top_of_a_lower_one(monkeypatch):
    """At the poles' frequencies the gains are 1 and 1.1, but the first peak rises to 1.15."""
    monkeypatch.setattr(norms, "BATCH", 50)  # so that the frequencies need several batches
    A = block_diag([[0, 1], [-1, -1]], [[0, 10], [-10, -0.02]])
    B, C = np.eye(4)[:, 1::2], np.diag([1, 0, 0.022, 0])[::2]
    assert_allclose(peak(A, B, C, np.zeros((2, 2))), [0.75**-0.5, 0.5**0.5], rtol=1e-12)


def test_a_gradient_passes_through_each_way_to_read_the_loop():
    """With the damping ratio z, the variance is 1 / (4 z), and the gain at resonance twice that."""
    factors = [1.0]

    def function(loop, d):
        assert "being traced" in repr(loop)
        in_a_branch = jax.lax.cond(d[0] > 0, lambda: loop.noise_cost, lambda: 0.0)
        gains = abs(jax.vmap(loop.response)(jnp.ones(2)))
        figures = (
            loop.damping,
            loop.plant.A[1, 1],
            in_a_branch,
            loop.noise_cost,
            gains.mean(0).sum(),
        )
        return factors[-1] * jnp.array(figures)

    metric, z = oscillator(noise=1).linear_metric(function), 0.25
    expected = np.array([[z, -2 * z, 1, 1, 2], [1, -2, -4, -4, -8]])
    assert_allclose(np.column_stack(metric.value_and_gradient([z])).T, expected, rtol=1e-12)
    factors.append(3.0)
    assert_allclose(np.column_stack(metric.value_and_gradient([z])).T, 3 * expected, rtol=1e-12)


def test_the_margin_of_lqr_is_one_at_infinite_frequency():
    metric = oscillator(u_target=[0]).linear_metric(lambda loop, d: loop.margin)
    assert_allclose(np.hstack(metric.value_and_gradient([-0.2])), [1, 0], atol=1e-9)


def test_an_unstable_loop_has_poles_by_which_it_can_be_made_stable():
    problem = oscillator(
        u_target=[0], noise=1, controller=ccd.PID(1), sensor=lambda x, u, d, w: x[1]
    )
    loop = problem.linearize([-1.0])
    assert loop.damping == pytest.approx(-0.5)
    for name in ("cost", "noise_cost", "noise_variances", "peak_gain", "margin"):
        with pytest.raises(ccd.SolveError, match=r"unstable.*pole at 0.5"):
            getattr(loop, name)
    with pytest.raises(ccd.SolveError, match="unstable"):
        problem.linear_metric(lambda loop, d: loop.margin).value_and_gradient([-1.0])
    best = ccd.optimize(problem.linear_metric(lambda loop, d: loop.poles.real.max()), [-1], (-1, 0))
    assert best.success and best.cost == pytest.approx(-0.5)


def test_poles_that_coincide_move_as_their_mean():
    """At critical damping each pole has an infinite slope, and their mean has the slope -1."""
    value, slope = (
        oscillator().linear_metric(lambda loop, d: loop.poles.real).value_and_gradient([1])
    )
    assert_allclose([value, slope[:, 0]], -1, rtol=1e-12)


@given(SEEDS, st.booleans())
def test_a_repeated_pole_leaves_the_slopes_of_the_others_exact(seed, rotated):
    rng = np.random.default_rng(seed)
    A = np.diag([-1.0, -2, -2, -2, -5]) + np.triu(rng.uniform(0.5, 1, (5, 5)), 1)
    T = np.linalg.qr(rng.normal(size=(5, 5)))[0] if rotated else np.eye(5)
    A, change = T @ A @ T.T, rng.normal(size=(5, 5))
    ahead, behind = (np.sort(np.linalg.eigvals(A + h * change).real)[::-1] for h in (1e-6, -1e-6))
    moves = (ahead - behind) / 2e-6
    moves[1:4] = moves[1:4].mean()
    assert_allclose(poles(A), [[-1, -2, -2, -2, -5], [0] * 5], atol=1e-12)
    seeds = [np.array([unit, 0 * unit]) for unit in np.eye(5)]
    assert_allclose(
        [(poles_adjoint(A, None, s)[0] * change).sum() for s in seeds], moves, atol=1e-6
    )


@pytest.mark.slow
def test_a_long_noisy_simulation_has_the_mean_loss_of_noise_cost():
    dt, steps, cases, noise = 0.02, 25000, 16, np.array([2.0, 0.05])
    samples = np.random.default_rng(0).normal(size=(cases, steps + 1, 2)) * np.sqrt(noise / dt)
    problem = oscillator(
        **dict(u_target=[0], S=0.1, w_target=[0, 0], noise=noise, dt=dt, steps=steps),
        sensor=lambda x, u, d, w: x[0] + w[1],
        disturbance=ccd.Signal(dt * np.arange(steps + 1), samples),
        controller=ccd.LQG(),
        integrator="rk4",
    )
    run, loop = problem.analyze([0.1]), problem.linearize([0.1])
    losses = run.accumulated_cost[:, -1] / (dt * steps)
    standard_error = losses.std(ddof=1) / cases**0.5
    assert abs(losses.mean() - loop.noise_cost) < 3 * standard_error < 0.06 * loop.noise_cost
    variances = np.dstack([run.z, run.u]).var(axis=(0, 1))
    assert_allclose(variances, loop.noise_variances, rtol=0.06)


@pytest.mark.parametrize(
    ("ours", "theirs"), [(ccd.solve_care, control.care), (ccd.solve_dare, control.dare)]
)
@given(SEEDS)
def test_the_cross_weight_agrees_with_python_control(ours, theirs, seed):
    rng = np.random.default_rng(seed)
    A, B, root = rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), rng.normal(size=(5, 6))
    weight = root @ root.T
    plant = A, B, weight[:3, :3], weight[3:, 3:]
    P = theirs(*plant, weight[:3, 3:])[0]
    assert_allclose(ours(*plant, N=weight[:3, 3:]), P, atol=1e-7 * np.abs(P).max())
