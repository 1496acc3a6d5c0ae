"""The paper's equations written out once for the peers. `xp` is jax.numpy or casadi."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

ARM, TIP, HUB = 0.159, 0.133, 0.15 * 0.133


class Case(NamedTuple):
    design: np.ndarray
    x_target: list
    x0: list | np.ndarray
    Q: float
    S: float
    dt: float
    steps: int


CARTPOLE = Case(np.array([1.0, 5, 2]), [1, 0, np.pi, 0], [-1, 0, 2.0, 0], 0.1, 1.0, 0.001, 30000)
BLADE = np.append(np.radians(np.linspace(28.6242, 7.9522, 10)), np.linspace(0.35, 0.05, 10))
QUADROTOR = Case(BLADE, [0.0] * 6, [1, 1, 0.1, 0.5, 0.3, 0.05], 1.0, 0.01, 0.05, 200)
PENDULUM = Case(
    np.array([1.0, 0.3, 0.2, 0.6, 0.4]),
    [0.0] * 6,
    [0.2, 0.05, -0.05, 0, 0, 0],
    1.0,
    0.1,
    0.005,
    1000,
)
# The paper's angle of 2.0 is about the least that LQR recovers from, so these are a little greater.
NEARBY = np.random.default_rng(0).uniform([-1.1, -0.1, 2.1, -0.1], [-0.9, 0.1, 2.3, 0.1], (1024, 4))
STARTS = CARTPOLE._replace(x0=NEARBY, dt=0.002, steps=3000)
CASES = {
    "cartpole": CARTPOLE,
    "quadrotor": QUADROTOR,
    "starts": STARTS,
    "starts-rk4": STARTS._replace(dt=0.008, steps=750),
    "mjx": PENDULUM,
}


def polar_table():
    """The polar's cubic pieces, kept in the working folder so that a peer need not import JAX."""
    if not (file := Path("polar.npy")).exists():
        from adjoint_ccd.rotor import naca0012
        from adjoint_ccd.rotor.airfoil import SplineAirfoil
        from adjoint_ccd.rotor.extension import resample_polar

        np.save(file, SplineAirfoil.through(resample_polar(naca0012(), 50)).pieces)
    return np.load(file)


def cartpole_rate(xp, x, u, d):
    m, M, L, s, c = d[0], d[1], d[2], xp.sin(x[2]), xp.cos(x[2])
    D, F = M + m * s**2, u[0] + m * L * x[3] ** 2 * s
    return [x[1], (F + m * 10 * s * c) / D, x[3], -((m + M) * 10 * s + c * F) / (L * D)]


def quadrotor_motions(xp, x, u):
    """Speed, axial flow and edgewise flow, each for both rotor pairs."""
    s, c = xp.sin(x[2]), xp.cos(x[2])
    axial = [-x[3] * s + x[4] * c + side * ARM * x[5] for side in (1, -1)]
    clipped = [xp.log(np.exp(0.05) + xp.exp(50 * v)) / 50 for v in axial]
    return [u[0], u[1]], clipped, [x[3] * c + x[4] * s] * 2


def quadrotor_rate(xp, x, thrusts):
    drag, lift = 0.1365 * xp.sqrt(x[3] ** 2 + x[4] ** 2 + 1e-60), 2 * (thrusts[0] + thrusts[1])
    ax = (-lift * xp.sin(x[2]) - drag * x[3]) / 1.4
    ay = (lift * xp.cos(x[2]) - drag * x[4]) / 1.4 - 9.81
    return [x[3], x[4], x[5], ax, ay, 2 * (thrusts[0] - thrusts[1]) * ARM / 0.0211]


class Rotor:
    """All sections as one vector: two rotors, three distinct azimuths, forty elements.

    `look_up(index)` gives the columns of `table`, which holds the polar's cubic pieces.
    The guesses are good ones, so that plain Newton steps converge quickly.
    """

    hover_guess = 550.0

    def __init__(self, xp, look_up):
        from scipy.interpolate import BSpline  # the cart-pole need not wait for it

        self.xp, self.look_up = xp, look_up
        self.table = polar_table()
        span = np.tile((np.arange(40) + 0.5) / 40, 6)
        self.r, self.sines = HUB + (TIP - HUB) * span, np.tile(np.repeat([0, 1, -1], 40), 2)
        self.basis = BSpline.design_matrix(
            span, np.pad(np.linspace(0, 1, 8), 3, "edge"), 3
        ).toarray()
        self.spread = np.repeat(np.eye(2), 120, axis=0)
        edges = np.hstack([HUB, self.r[:40], TIP])
        self.weights = (
            self.spread.T * np.tile(np.outer([2, 1, 1], edges[2:] - edges[:-2]).ravel(), 2) / 4
        )
        self.guess = self.basis @ BLADE[:10]

    def shape(self, d):
        return self.basis @ d[:10], TIP * (self.basis @ d[10:])

    def flow(self, omega, axial, edgewise):
        Vy = self.spread @ omega * self.r + self.spread @ edgewise * self.sines
        return self.spread @ axial, Vy

    def section(self, phi, Vx, Vy, twist, chord):
        """The residual, and the load along the axis."""
        xp, r, s, c, alpha = self.xp, self.r, self.xp.sin(phi), self.xp.cos(phi), twist - phi
        start, *p = self.look_up(xp.floor((alpha + np.pi) * (len(self.table) / (2 * np.pi))))
        t = alpha - start
        cl, cd = (((q[0] * t + q[1]) * t + q[2]) * t + q[3] for q in (p[:4], p[4:]))
        cn, ct = cl * c - cd * s, cl * s + cd * c
        F = xp.acos(xp.exp((1 - TIP / r) / s)) * xp.acos(xp.exp((1 - r / HUB) / s))
        k = chord * (np.pi / (16 * r)) / F
        residual = Vy * (s * s - k * cn) - Vx * (s * c + k * ct)
        return residual, 1.225 / 2 * cn * chord * (Vy / (c + k * ct / s)) ** 2
