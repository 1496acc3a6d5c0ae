"""Turn what users pass into checked float64 arrays."""

from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np

from adjoint_ccd.errors import Error, InputError
from adjoint_ccd.runtime.host import is_traced

EPS = float(np.finfo(np.float64).eps)


def as_array(name: str, value: Any) -> Any:
    """A float64 array: NumPy's, unless the value is traced."""
    try:
        array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a regular array of real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold only real numbers, got {value!r}.")
    return array.astype(np.float64)


def as_vector(name: str, value: Any, size: int | None = None, remedy: str = "") -> Any:
    """What a user's function returned, as a JAX vector. It may be a column, or one number."""
    vector = jnp.atleast_1d(as_array(f"The result of {name[0].lower()}{name[1:]}", value))
    if vector.shape[1:] not in {(), (1,)} or size not in (None, len(vector)):
        wanted = "a vector" if size is None else f"shape ({size},)"
        raise InputError(f"{name} must return {wanted}{remedy}; got shape {vector.shape}.")
    return vector.ravel()


def require_finite(name: str, array: np.ndarray, error: type[Error] = InputError) -> None:
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0].tolist() or ""
        raise error(f"{name}{where} is NaN or infinite. Give finite numbers.")


def positive(name: str, value: Any) -> float:
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive, finite number, got {value!r}.")
    return float(value)


def count(name: str, value: Any) -> int:
    number = positive(name, value)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, got {value!r}. Round it first.")
    return int(number)


def as_weight(name: str, value: Any, size: int) -> Any:
    """A size x size matrix from a matrix, a diagonal or a scalar."""
    array = as_array(name, value)
    if array.shape in {(), (size,)}:
        return array.__array_namespace__().where(np.eye(size, dtype=bool), array, 0.0)
    if array.shape != (size, size):
        raise InputError(
            f"{name} must be a scalar, or have shape ({size},) or ({size}, {size}); "
            f"got shape {array.shape}."
        )
    return array


def symmetric(matrix: Any) -> Any:
    return (matrix + matrix.T) / 2


def check_weight(
    name: str, matrix: np.ndarray, definite: bool = False, error: type[Error] = InputError
) -> None:
    """Require a finite matrix, symmetric to round-off and, if asked, positive definite."""
    require_finite(name, matrix, error)
    skew = np.abs(matrix - matrix.T).max(initial=0.0)
    if skew > 1e-10 * np.abs(matrix).max(initial=0.0):
        raise error(
            f"{name} must be symmetric, but differs from its transpose by {skew:.3g}. "
            f"Pass ({name} + {name}.T) / 2 if that is what you mean."
        )
    if definite and (fault := lacking_definiteness(matrix)):
        raise error(
            f"{name} must be positive definite, but is {fault} (least eigenvalue "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}). Give every control a positive weight."
        )


def lacking_definiteness(matrix: np.ndarray) -> str:
    """Whether a symmetric matrix is "indefinite" or "singular"; "" if it is positive definite."""
    scale = np.sqrt(np.abs(matrix.diagonal()))  # so that the entries' units do not matter
    scale = np.where(scale > 0, scale, 1.0)
    least = np.linalg.eigvalsh(matrix / np.outer(scale, scale)).min(initial=np.inf)
    return "" if least >= 100 * EPS else "singular" if least > -1e-12 else "indefinite"


def is_indefinite(matrix: np.ndarray) -> bool:
    """Beyond doubt: a weight that cancels to zero may be negative by the round-off of the rest."""
    if not np.isfinite(matrix).all() or lacking_definiteness(matrix) != "indefinite":
        return False
    values = np.linalg.eigvalsh(matrix)
    return values[0] < -10 * len(values) * EPS * values[-1]
