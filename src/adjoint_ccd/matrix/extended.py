"""A matrix product in extended precision, from float64 operations alone."""

import numpy as np


def plus_product(C: np.ndarray, A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """C + A B, with each product rounded to 64 bits and none of them lost in the sum.

    A number is carried as a float and what that float leaves out: by Dekker's product, and by
    Knuth's sum.
    """
    total, rest = C, np.zeros_like(C)
    for a, b in zip(A.T[:, :, None], B, strict=True):
        product, (a1, a2), (b1, b2) = a * b, _halves(a), _halves(b)
        low = a1 * b1 - product + a1 * b2 + a2 * b1 + a2 * b2
        last_bit = np.frexp(product)[1] - 64
        low = np.ldexp(np.rint(np.ldexp(low, -last_bit)), last_bit)
        before, total = total, total + product
        added = total - before
        rest += (before - (total - added)) + (product - added) + low
    return total + rest


def _halves(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two numbers of 26 bits that add up to x, so that products of such halves are exact."""
    large = (2.0**27 + 1) * x
    high = large - (large - x)
    return high, x - high
