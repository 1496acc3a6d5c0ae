"""Check that a linear metric has a gradient at this design.

A hidden mode is a mode on the imaginary axis that is not excited or not seen. The adjoints assume
that such a mode stays on the axis and stays hidden as the design changes. They also assume that a
zero weight under a square root stays zero. Each assumption says that some function of the loop's
matrices has no slope in d, and this module tests those slopes.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from adjoint_ccd.core.design import entry_names, flat
from adjoint_ccd.core.linear import Matrices, weighted_system
from adjoint_ccd.errors import SolveError, warn
from adjoint_ccd.matrix import hidden, norms, root
from adjoint_ccd.matrix.lyapunov import one_thread
from adjoint_ccd.matrix.spectrum import spectrum_of

# A marginal pole counts as moving if doubling a variable would shift it by this fraction of the
# loop's speed, and a zero weight likewise. A conserved quantity's pole moves by round-off only.
MOVING = 1e-8
# The same for a hidden mode's share in the response. A start with seven digits may leave less.
REVEALED = 1e-5
ZERO_VARIABLE = 1e-11  # an optimizer reaches a bound at zero only this nearly
NORMS = ("cost", "noise_cost", "noise_variances", "peak_gain", "margin")


def require_gradient(
    matrices: Matrices, read: Mapping[str, Any], d: Any, gradient: Callable[[Any], Any]
) -> None:
    """Raise or warn if a property of the loop has no gradient at this design.

    `read` names the properties that the metric has read. `gradient(seed)` turns a derivative in the
    matrices into a derivative in d.
    """
    if "root" not in read and not _has_marginal_pole(matrices.loop.A):
        return
    zeros, entries = jax.tree.map(np.zeros_like, matrices), flat(d)
    sizes = np.where(np.abs(entries) > ZERO_VARIABLE, entries, 1.0)

    def mover(seed: Matrices, tolerance: float) -> tuple[str, str] | None:
        """The name of a variable that moves the function of this seed, and a remedy."""
        if not any(part.any() for part in jax.tree.leaves(seed)):
            return None
        if not (moving := np.abs(flat(gradient(seed)) * sizes) > tolerance).any():
            return None
        i = moving.argmax()
        return entry_names(d)[i], f"Bound that variable away from {entries[i]:.4g}."

    if any(name in read for name in (*NORMS, "unknown")):
        seed = zeros._replace(loop=zeros.loop._replace(A=norms.marginal_seed(matrices.loop.A)))
        if found := mover(seed, MOVING):
            raise SolveError(
                f"The closed loop has a marginal pole that moves with {found[0]}. A marginal pole "
                "lies on the imaginary axis, so the loop's cost, peak gain and margin have no "
                f"gradient at this design. {found[1]}"
            )
    for name in (name for name in (*NORMS, "response") if name in read):
        if found := mover(_residue_seed(matrices, name) or zeros, REVEALED):
            raise SolveError(
                "The closed loop has a marginal mode that is hidden at this design only. The mode "
                "is on the imaginary axis, but is not excited or not seen, perhaps because of a "
                f"zero in Q, S or noise. A change in {found[0]} reveals it, so loop.{name} has no "
                f"gradient here. {found[1]}"
            )
    if "root" in read:
        seed = zeros._replace(weight=root.unweighted(matrices.weight))
        if found := mover(seed, MOVING):
            warn(
                f"Q or S has a weight of zero that moves with {found[0]}. The square root of that "
                "weight has an infinite slope. The gradients of loop.closed and loop.response "
                "leave this slope out, and so does that of loop.peak_gain if the gain is zero. "
                f"{found[1]}"
            )


def _has_marginal_pole(A: np.ndarray) -> bool:
    with one_thread(len(A)):
        return bool(hidden.is_marginal(spectrum_of(A)).any())


def _residue_seed(matrices: Matrices, name: str) -> Matrices | None:
    """The slope of the hidden modes' share in what this entry of the loop reads."""
    (A, B, C, _), V, M = weighted_system(matrices, name)
    with one_thread(len(A)):
        spectrum = spectrum_of(A)
        slopes = [
            circle.residue_slopes(B, C, V, M)
            for circle in hidden.circles(spectrum, hidden.is_marginal(spectrum))
            if name != "response" or circle.is_hidden(B, C, V, M)
        ]
    if not slopes:
        return None

    def arrays(matrices: Matrices) -> list:
        system, V, M = weighted_system(matrices, name)
        return [*system[:3], V, M]

    (seed,) = jax.vjp(arrays, matrices)[1]([sum(each) for each in zip(*slopes, strict=True)])
    return jax.tree.map(np.asarray, seed)
