"""The symmetric square root of a weight, and its adjoint."""

import numpy as np

from adjoint_ccd.arrays import EPS
from adjoint_ccd.errors import SolveError
from adjoint_ccd.matrix.weights import lacking_definiteness

# With a unit diagonal, an eigenvalue below this value times the matrix's order is round-off.
ROUND_OFF = 4 * EPS


def root(weight: np.ndarray) -> np.ndarray:
    """The symmetric X with X X = weight, for a positive semi-definite weight.

    X is the symmetric factor in the polar decomposition of any F with F'F = weight. Here F comes
    from the weight scaled to a unit diagonal, so that small weights keep their digits.
    """
    if np.count_nonzero(weight) == np.count_nonzero(weight.diagonal() > 0):
        return np.sqrt(weight)  # It is diagonal, as most weights are.
    if lacking_definiteness(weight) == "indefinite":
        raise SolveError(
            "Q is indefinite, so it has no square root to weight the closed loop's outputs with. "
            "Give a positive semi-definite Q."
        )
    values, U, scale = _scaled_eigenvalues(weight)
    factor = (U * np.sqrt(values)).T * scale * (weight.diagonal() != 0)
    left, _, right = np.linalg.svd(factor)
    return (left @ right).T @ factor


def root_adjoint(weight: np.ndarray, X: np.ndarray, seed: np.ndarray) -> list[np.ndarray]:
    """df/d(weight), which is the Psi of X Psi + Psi X = df/dX.

    The root has an infinite slope in a direction of zero weight. Such a direction is assumed to
    keep its zero weight, and `core/linear_slopes.py` warns if it does not.
    """
    values, U = np.linalg.eigh(X)
    values[: (_scaled_eigenvalues(weight)[0] == 0).sum()] = 0
    sums = np.add.outer(values, values)
    return [U @ (U.T @ seed @ U / np.where(sums > 0, sums, np.inf)) @ U.T]


def unweighted(weight: np.ndarray) -> np.ndarray:
    """The sum of v v' over the directions v that have zero weight.

    Each v has unit length in the coordinates that give the weight a unit diagonal.
    """
    values, U, scale = _scaled_eigenvalues(weight)
    directions = U[:, values == 0] / scale[:, None]
    return directions @ directions.T


def _scaled_eigenvalues(weight: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of the weight scaled to a unit diagonal, and the scale.

    An eigenvalue that is only round-off is set to zero.
    """
    scale = np.sqrt(np.abs(weight.diagonal()))
    scale = np.where(scale > 0, scale, scale.max() or 1.0)
    values, U = np.linalg.eigh(weight / np.outer(scale, scale))
    return np.where(values > ROUND_OFF * len(values), values, 0.0), U, scale
