"""Gaussian elimination for a small matrix, written out row by row in array operations.

JAX calls LAPACK for a linear solve, such as that for a robot's mass matrix. Each call takes far
longer than the arithmetic, and keeps XLA from compiling the time steps as one loop. These functions
take the arguments and give the results of their namesakes in `jax.lax.linalg`. The algorithms are
those of Golub and Van Loan (Matrix Computations, 2013), sections 3.1, 3.4 and 4.2.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

LARGEST = 7  # rows, as for a robot arm. The time to compile grows with them, and the gain falls.


def lu(A: Any) -> tuple[Any, Any, Any]:
    """L and U of a square A in one matrix, the pivot of each column, and the order of the rows."""
    rows = np.arange(len(A), dtype=np.int32)
    order, pivots = jnp.asarray(rows), []
    for k in rows:
        pivots.append(pivot := k + jnp.argmax(abs(A[k:, k])).astype(np.int32))
        swapped = jnp.where(rows == k, pivot, jnp.where(rows == pivot, k, rows))
        A, order = A[swapped], order[swapped]
        factors = A[:, k, None] / jnp.where(A[k, k] == 0, 1.0, A[k, k])
        eliminated = jnp.where(rows == k, factors, A - factors * A[k])
        A = jnp.where((rows[:, None] > k) & (rows >= k), eliminated, A)
    return A, jnp.stack(pivots), order


def cholesky(A: Any) -> Any:
    """The lower triangular L with L L' = A. It is NaN if A is not positive definite."""
    rows, columns = np.arange(len(A)), []
    for k in rows:
        columns.append(column := jnp.where(rows >= k, A[:, k] / jnp.sqrt(A[k, k]), 0.0))
        A = A - column[:, None] * column
    L = jnp.stack(columns, axis=1)
    return jnp.where(jnp.isnan(L).any(), jnp.nan, L)


def triangular_solve(
    A: Any,
    B: Any,
    *,
    left_side: bool,
    lower: bool,
    transpose_a: bool,
    unit_diagonal: bool,
    **_: Any,
) -> Any:
    """Solve A X = B, or X A = B, by forward or back substitution."""
    if transpose_a == left_side:
        A, lower = A.T, not lower
    B, X = B if left_side else B.T, dict[int, Any]()
    for i in range(len(A))[:: 1 if lower else -1]:
        rest = B[i] - sum(A[i, j] * X[j] for j in X)
        X[i] = rest if unit_diagonal else rest / A[i, i]
    return jnp.stack([X[i] for i in sorted(X)], axis=0 if left_side else 1)
