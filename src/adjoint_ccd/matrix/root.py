"""The symmetric square root of a weight, and its adjoint."""

import numpy as np

from adjoint_ccd.arrays import EPS
from adjoint_ccd.errors import SolveError
from adjoint_ccd.matrix.weights import lacking_definiteness


def root(weight: np.ndarray) -> np.ndarray:
    """The polar factor of any F with F'F = weight, which keeps the digits of small weights."""
    if lacking_definiteness(weight) == "indefinite":
        raise SolveError(
            "Q is indefinite, so it has no square root to weight the closed loop's outputs with. "
            "Give a positive semi-definite one."
        )
    values, U, scale = _scaled_eigenvalues(weight)
    factor = (U * np.sqrt(values)).T * scale * (weight.diagonal() != 0)
    left, _, right = np.linalg.svd(factor)
    return (left @ right).T @ factor


def root_adjoint(weight: np.ndarray, X: np.ndarray, seed: np.ndarray) -> list[np.ndarray]:
    """Psi of X Psi + Psi X = df/dX. A direction that has no weight is taken to keep none."""
    values, U = np.linalg.eigh(X)
    values[: (_scaled_eigenvalues(weight)[0] == 0).sum()] = 0
    sums = np.add.outer(values, values)
    return [U @ (U.T @ seed @ U / np.where(sums > 0, sums, np.inf)) @ U.T]


def unweighted(weight: np.ndarray) -> np.ndarray:
    """The sum of v v' over the directions v that have no weight, in the units of the others."""
    values, U, scale = _scaled_eigenvalues(weight)
    directions = U[:, values == 0] / scale[:, None]
    return directions @ directions.T


def _scaled_eigenvalues(weight: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With a unit diagonal, and zero where they are round-off; their vectors; and the scale."""
    scale = np.sqrt(np.abs(weight.diagonal()))
    scale = np.where(scale > 0, scale, scale.max() or 1.0)
    values, U = np.linalg.eigh(weight / np.outer(scale, scale))
    return np.where(values > 4 * EPS * len(values), values, 0.0), U, scale
