"""Each way to get value and gradient. It imports only what it needs, since that is timed too."""

import os
from functools import partial
from importlib import import_module

import numpy as np

OURS, ANALYSIS, CCBLADE = "adjoint-ccd", "adjoint-ccd, value only", "adjoint-ccd on CCBlade"
DIFFERENCES, PLAIN_JAX = "Forward differences", "jax.grad through scan"


def pose(study, **settings):
    module = "pendulum_mjx" if study == "mjx" else f"adjoint_ccd.plants.{study}"
    return import_module(module).problem(**settings)


def casadi(compile, study):
    return getattr(import_module("peer_casadi"), study)(compile)


def jax_with_our_setting(study):
    return getattr(import_module("peer_jax"), study)()


def plain_jax(study):
    """It needs a process in which JAX has not computed yet, for then XLA reads its flags."""
    import_module("peer_jax")
    del os.environ["XLA_FLAGS"]
    return jax_with_our_setting(study)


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
    case = import_module("plants").CASES[study]
    equilibrium = {"free": [0, 1], "equations": [4, 5]} if study == "quadrotor" else {}
    return import_module("coupled").coupled_adjoint(pose(study), case.Q, case.S, **equilibrium)


# Each builds a function of d from a study's name, on a problem of its own.
METHODS = {
    OURS: lambda study: pose(study).cost_and_gradient,
    ANALYSIS: analysis,
    "CasADi": partial(casadi, ""),
    "CasADi, step compiled": partial(casadi, "step"),
    "CasADi, all compiled": partial(casadi, "all"),
    PLAIN_JAX: plain_jax,
    "jax.grad, with our XLA setting": jax_with_our_setting,
    DIFFERENCES: forward_differences,
    "Coupled sparse adjoint": coupled,
    CCBLADE: lambda study: pose(study, backend="ccblade").cost_and_gradient,
}
