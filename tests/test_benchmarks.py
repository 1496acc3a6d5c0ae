"""The benchmark's C baseline, whose adjoint is derived by hand, agrees with the library."""

import shutil
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from adjoint_ccd.plants import cartpole

ROUND_OFF = 1e-10  # of a few hundred steps, and of two different Riccati solvers


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("gcc"), reason="needs GCC on Linux")
def test_the_c_baseline_agrees(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    peer = import_module("peer_c")
    x0 = peer.STARTS.x0[: 2 * peer.BLOCK].copy()
    x0[:4, 2] = -4.0, 0.0, 5.0, 9.0  # angles that its sine must reduce by half turns
    case, d = peer.STARTS._replace(x0=x0, steps=100), np.array([1.2, 4.0, 1.7])
    value, gradient = cartpole.problem(case.dt, case.steps, x0=x0).cost_and_gradient(d)
    np.testing.assert_allclose(np.hstack(peer.starts(case)(d)), [value, *gradient], rtol=ROUND_OFF)
