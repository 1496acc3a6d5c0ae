"""The cart-pole from many starts in C, to show about what the machine can do.

starts.c has the two sweeps. The gain and its derivative come from SciPy. Nothing is checked.
"""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from plants import STARTS
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

BLOCK = 16  # cases, which must divide their number
FLAGS = ["-O3", "-march=native", "-fopenmp", "-fno-trapping-math", "-shared", "-fPIC"]
COMPLEX_STEP = 1e-30  # so small that its square is lost in round-off


def linearized(m, M, L):
    """J and G with the pole upright."""
    J = [[0, 1, 0, 0], [0, 0, 10 * m / M, 0], [0, 0, 0, 1], [0, 0, 10 * (m + M) / (L * M), 0]]
    return np.array(J), np.array([0, 1 / M, 0, 1 / (L * M)])


def gain(case, d):
    """W, and its derivative in each design variable, from the differentiated Riccati equation."""
    J, G = linearized(*d)
    P = solve_continuous_are(J, G[:, None], case.Q * np.eye(4), case.S)
    W, slopes = -G @ P / case.S, []
    for moved in d + 1j * COMPLEX_STEP * np.eye(3):
        dJ, dG = (matrix.imag / COMPLEX_STEP for matrix in linearized(*moved))
        half = P @ (dJ + np.outer(dG, W))
        dP = solve_continuous_lyapunov((J + np.outer(G, W)).T, -half - half.T)
        slopes.append(-(dG @ P + G @ dP) / case.S)
    return W, np.array(slopes)


def starts(case=STARTS):
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("starts.c"), f"{folder}/starts.so"
        subprocess.run(["gcc", *FLAGS, f"-DBLOCK={BLOCK}", source, "-o", library], check=True)
        both_sweeps = ctypes.CDLL(library).both_sweeps
    array = np.ctypeslib.ndpointer(float, flags="C")
    both_sweeps.argtypes = [array, ctypes.c_int, ctypes.c_int, array, array]
    blocks = (case.x0 - case.x_target).reshape(-1, BLOCK, 4)

    def both(d):
        (W, slopes), results = gain(case, d), np.empty((len(blocks), 8, BLOCK))
        loop = np.hstack([d, W, case.Q, case.S, case.dt])
        both_sweeps(loop, case.steps, len(blocks), blocks, results)
        cost, by_d, by_W = np.split(results.mean(axis=(0, 2)), [1, 4])
        return cost[0], by_d + slopes @ by_W

    return both
