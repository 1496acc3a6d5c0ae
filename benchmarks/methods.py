"""Each way to get value and gradient. It imports only what it needs, since that is timed too."""

import os
from functools import partial
from importlib import import_module

import numpy as np
from plants import CASES

OURS, ANALYSIS, CCBLADE = "adjoint-ccd", "adjoint-ccd, value only", "adjoint-ccd on CCBlade"
DIFFERENCES, PLAIN_JAX = "Forward differences", "jax.grad through scan"
SCENARIOS = "adjoint-ccd, as scenarios"
TUNED_JAX, MAPPED, HAND_C = "JAX, tuned by hand", "CasADi, compiled map", "C, vectorized by hand"


def pose(study, **settings):
    if study.startswith("starts"):
        case, integrator = CASES[study], "rk4" if study == "starts-rk4" else "euler"
        return pose("cartpole", dt=case.dt, steps=case.steps, x0=case.x0, integrator=integrator)
    module = "pendulum_mjx" if study == "mjx" else f"adjoint_ccd.plants.{study}"
    return import_module(module).problem(**settings)


def as_scenarios(study):
    """Each start is a scenario. The controller does not know it, so all share one gain."""
    import adjoint_ccd as ccd
    from adjoint_ccd.plants.cartpole import dynamics

    _, x_target, x0, Q, S, dt, steps = CASES[study]
    problem = ccd.Problem(
        lambda x, u, d: dynamics(x, u, d["design"]),
        x_target,
        [0.0],
        Q,
        S,
        lambda d: d["start"],
        dt,
        steps,
        scenarios=ccd.Scenarios({"start": x0}, nominal={"start": x0.mean(axis=0)}),
    )

    def both(d):
        value, gradient = problem.cost_and_gradient({"design": d})
        return value, gradient["design"]

    return both


def peer(module, study):
    return getattr(import_module(module), study)()


def casadi(compile, study):
    return getattr(import_module("peer_casadi"), study)(compile)


def plain_jax(study):
    """It needs a process in which JAX has not computed yet, for then XLA reads its flags."""
    import_module("peer_jax")
    del os.environ["XLA_FLAGS"]
    return peer("peer_jax", study)


def analysis(study):
    cost = pose(study).cost
    return lambda d: (float(cost(d)), None)


def forward_differences(study):
    cost = pose(study).cost

    def both(d):
        value, *ahead = (float(cost(d + 1e-7 * unit)) for unit in np.eye(len(d) + 1, len(d), -1))
        return value, (np.array(ahead) - value) / 1e-7

    return both


def coupled(study):
    case = CASES[study]
    equilibrium = {"free": [0, 1], "equations": [4, 5]} if study == "quadrotor" else {}
    return import_module("coupled").coupled_adjoint(pose(study), case.Q, case.S, **equilibrium)


# Each builds a function of d from a study's name, on a problem of its own.
METHODS = {
    OURS: lambda study: pose(study).cost_and_gradient,
    SCENARIOS: as_scenarios,
    ANALYSIS: analysis,
    "CasADi": partial(casadi, ""),
    "CasADi, step compiled": partial(casadi, "step"),
    "CasADi, all compiled": partial(casadi, "all"),
    PLAIN_JAX: plain_jax,
    "jax.grad, with our XLA setting": partial(peer, "peer_jax"),
    TUNED_JAX: partial(peer, "peer_jax_tuned"),
    MAPPED: partial(peer, "peer_casadi"),
    HAND_C: partial(peer, "peer_c"),
    DIFFERENCES: forward_differences,
    "Coupled sparse adjoint": coupled,
    CCBLADE: lambda study: pose(study, backend="ccblade").cost_and_gradient,
}
