"""Whether a problem fits the path that it is given: the sparse one or the dense one."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from adjoint_ccd.core.controllers.feedback import Passive
from adjoint_ccd.core.controllers.lqr import LQR
from adjoint_ccd.errors import InputError

FEW = 200  # outputs, controls or outside inputs
DENSE_MATRICES = 50  # of n by n, that a dense gradient holds at once


def needs_dense(what: str, instead: str) -> InputError:
    return InputError(
        f"{what} needs the dense path, but the problem is sparse. Use {instead}, or sparse=False "
        "on a model with fewer states."
    )


def require_sparse_fit(arguments: dict[str, Any], m: int, k: int) -> None:
    if type(controller := arguments["controller"]) not in (LQR, Passive, type(None)):
        raise needs_dense(f"The controller {type(controller).__name__}", "ccd.LQR()")
    if arguments["sensor"] is not None:
        raise needs_dense("A sensor", "ccd.LQR() on the whole state")
    if arguments["dt"] is not None and arguments["integrator"] != "sdirk2":
        raise needs_dense(f'The integrator "{arguments["integrator"]}"', 'integrator="sdirk2"')
    if arguments["outputs"] is None:
        raise InputError(
            "sparse needs outputs: a cost on the whole state gives a P with no low rank. Give "
            "outputs=lambda x, u, d: ..., with the few quantities that Q is to weigh."
        )
    require_few("controls", m)
    require_few("outside inputs", k)
    with suppress(TypeError):  # Q is a number or a function
        require_few("outputs", len(arguments["Q"]))


def require_few(name: str, count: int) -> None:
    if count > FEW:
        raise InputError(
            f"The sparse path takes at most {FEW} {name}, but there are {count}: low rank rests "
            "on there being few. Combine them, as in means over regions."
        )


def require_dense_room(n: int) -> None:
    if (need := DENSE_MATRICES * 8 * n**2) > 1e8 and need > (memory := _memory()):
        raise InputError(
            f"{n} states are too many for the dense path: it needs about {need / 1e9:.3g} GB, and "
            f"the memory is {memory / 1e9:.3g} GB. Give the problem sparse=True, a few outputs and "
            'integrator="sdirk2"; see docs/large-models.md.'
        )


def _memory() -> float:
    """The machine's, or its container's if that is less."""
    sizes = [float("inf")]
    with suppress(AttributeError, ValueError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes)
