"""The studies in CasADi: rootfinders for every inner solve, and `mapaccum` over time.

`compile` is "" for CasADi's virtual machine, "step" to compile the time step and its derivative to
C, or "all" to compile the whole gradient. The Riccati rootfinder starts from SciPy's solution.
"""

import os

import casadi as ca
import numpy as np
from plants import (
    CARTPOLE,
    QUADROTOR,
    STARTS,
    Rotor,
    cartpole_rate,
    quadrotor_motions,
    quadrotor_rate,
)
from scipy.linalg import solve_continuous_are

JIT = {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O3", "-march=native"]}}
UNROLLED = 10  # steps in one expression, in the study of many starts; this must divide their number


def rootfinder(unknown, parameters, residual, tolerance):
    function = ca.Function("residual", [unknown, *parameters], [residual])
    return ca.rootfinder("root", "fast_newton", function, {"abstolStep": tolerance, "abstol": 0})


def regulator(rate, case, d, p, u, inner):
    """The gain W, the symbol for the guess of its Riccati solution, and a value for that.

    `rate(x, u, p, guess)` gives x' and its inner solution. p, u and `inner` depend on d.
    """
    n, m, x = len(case.x_target), u.numel(), ca.DM(case.x_target)
    linearize = rate.factory("linearize", rate.name_in(), ["jac:o0:i0", "jac:o0:i1"])
    J, G = map(ca.densify, linearize(x, u, p, inner))

    A, B, lower = ca.SX.sym("A", n, n), ca.SX.sym("B", n, m), ca.SX.sym("P", ca.Sparsity.lower(n))
    P = ca.tril2symm(lower)
    left = ca.tril(A.T @ P + P @ A - P @ B @ B.T @ P / case.S + case.Q * ca.SX.eye(n))
    riccati = rootfinder(lower.nz[:], [A, B], left.nz[:], 1e-9)
    guess = ca.MX.sym("guess", lower.nnz())
    W = -G.T @ ca.tril2symm(ca.MX(lower.sparsity(), riccati(guess, J, G))) / case.S

    matrices = ca.Function("matrices", [d], [J, G])
    # An optimizer's last solution is as good a guess, so SciPy's time is not counted.
    start = solve_continuous_are(
        *map(np.array, matrices(case.design)), case.Q * np.eye(n), case.S * np.eye(m)
    )
    return W, guess, start[np.triu_indices(n)]


def time_step(rate, case, compile=""):
    """From (e, inner solution), W, u and p, the next (e, inner solution) and the step's cost."""
    x, (n, m, parameters, inner) = ca.DM(case.x_target), map(rate.numel_in, range(4))
    sym = ca.SX.sym if rate.is_a("SXFunction") else ca.MX.sym
    e, z, gain = sym("e", n), sym("z", inner), sym("W", m, n)
    target, held = sym("u", m), sym("p", parameters)
    slope, solution = rate(x + e, target + gain @ e, held, z)
    later = e + case.dt * slope
    loss = case.dt * (case.Q * ca.sumsqr(later) + case.S * ca.sumsqr(gain @ later))
    ins, outs = [ca.vertcat(e, z), gain, target, held], [ca.vertcat(later, solution), loss]
    return ca.Function("step", ins, outs, {"cse": True} | (JIT if compile == "step" else {}))


def closed_loop(rate, case, d, p, u, inner, compile):
    W, guess, start = regulator(rate, case, d, p, u, inner)
    march = time_step(rate, case, compile).mapaccum(case.steps, {"base": 10})
    cost = ca.sum2(march(ca.vertcat(np.subtract(case.x0, case.x_target), inner), W, u, p)[1])

    options = JIT if compile == "all" else {}
    both = ca.Function("both", [d, guess], [cost, ca.gradient(cost, d)], options)
    return lambda d: tuple(np.array(out).ravel() for out in both(d, start))


def cartpole_function():
    x, u, p, z = (ca.SX.sym(name, size) for name, size in zip("xupz", (4, 1, 3, 0), strict=True))
    return ca.Function("rate", [x, u, p, z], [ca.vertcat(*cartpole_rate(ca, x, u, p)), z])


def cartpole(compile=""):
    d = ca.MX.sym("d", 3)
    return closed_loop(cartpole_function(), CARTPOLE, d, d, ca.MX.zeros(1), ca.MX(0, 1), compile)


def two_sweeps(step, steps):
    """From the first e and p = (W, d), the cost and its gradient in p, compiled to C.

    `ca.gradient` would simulate again at each level of `mapaccum`, and take three times as long.
    """
    e, p, sums, by_later = (ca.SX.sym("s", size) for size in (4, 7, 8, 4))
    later, cost = e, 0
    for _ in range(UNROLLED):
        later, loss = step(later, p[:4].T, 0, p[4:])
        cost += loss
    by_p, by_e = (ca.gradient(cost + ca.dot(by_later, later), each) for each in (p, e))
    carry, earlier = ca.vertcat(sums, by_later), ca.vertcat(sums + ca.vertcat(cost, by_p), by_e)
    forward = ca.Function("forward", [e, p], [later], {"cse": True})
    backward = ca.Function("backward", [carry, e, p], [earlier], {"cse": True})

    e, p, count = ca.MX.sym("e", 4), ca.MX.sym("p", 7), steps // UNROLLED
    states = ca.horzcat(e, forward.mapaccum(count - 1)(e, p))
    sums = backward.mapaccum(count)(0, states[:, ::-1], p)[:8, -1]
    return ca.Function("two_sweeps", [e, p], [sums], JIT)


def starts(case=STARTS):
    rate, d, count = cartpole_function(), ca.MX.sym("d", 3), len(case.x0)
    W, guess, start = regulator(rate, case, d, d, ca.MX.zeros(1), ca.MX(0, 1))
    each = two_sweeps(time_step(rate, case), case.steps).map(count, "thread", os.cpu_count())
    mean = ca.sum2(each((case.x0 - case.x_target).T, p := ca.vertcat(W.T, d))) / count
    both = ca.Function("both", [d, guess], [mean[0], ca.jtimes(p, d, mean[1:], True)])
    return lambda d: tuple(np.array(out).ravel() for out in both(d, start))


def quadrotor(compile=""):
    rotor = Rotor(ca, lambda index: [ca.MX(ca.DM(column))[index] for column in rotor.table.T])
    for name in ("basis", "spread", "weights"):
        setattr(rotor, name, ca.sparsify(ca.DM(getattr(rotor, name))))
    phi, *given = (ca.MX.sym(name, 240) for name in ("phi", "Vx", "Vy", "twist", "chord"))
    sections = rootfinder(phi, given, rotor.section(phi, *given)[0], 1e-8)

    x, u, p = ca.MX.sym("x", 6), ca.MX.sym("u", 2), ca.MX.sym("p", 80)
    flow = rotor.flow(*(ca.vertcat(*pair) for pair in quadrotor_motions(ca, x, u)))
    given = *flow, ca.repmat(p[:40], 6), ca.repmat(p[40:], 6)
    solution = sections(phi, *given)
    thrusts = rotor.weights @ rotor.section(solution, *given)[1]
    rate = ca.Function(
        "rate", [x, u, p, phi], [ca.vertcat(*quadrotor_rate(ca, x, thrusts)), solution]
    )

    omega, d = ca.MX.sym("omega"), ca.MX.sym("d", 20)
    hover = rootfinder(omega, [p], rate(0, ca.repmat(omega, 2), p, rotor.guess)[0][4], 1e-6)
    shape = ca.vertcat(*(column[:40] for column in rotor.shape(d)))
    speeds = ca.repmat(hover(rotor.hover_guess, shape), 2)
    return closed_loop(
        rate, QUADROTOR, d, shape, speeds, rate(0, speeds, shape, rotor.guess)[1], compile
    )
