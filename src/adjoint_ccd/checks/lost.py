"""Whether a plant has fallen over, or runs away, for good."""

import numpy as np

from adjoint_ccd.checks.reference import AdaptiveReference, AdaptiveState
from adjoint_ccd.checks.simulation import Simulation

AWAY = 0.25  # of the run's mean loss: a plant that keeps this much has not returned
STILL_RISING = (
    1.5  # from one doubling of the time to the next; a steady drift's loss grows fourfold
)
MOVED = 1e6  # times the cost's round-off: a run with less never left its target


def is_lost(
    run: Simulation, reference: AdaptiveReference, end: AdaptiveState, w: np.ndarray
) -> bool:
    """Follow each case beyond the horizon, under a constant w. It must keep its loss throughout.

    If that loss grows to the last, the plant runs away, unless it only coasts as its linearized
    loop does. If it is steady with nothing pushing, an unstable plant has fallen, unless it rests
    well inside where it began, as friction or a dead zone may hold it.
    """
    settings = run.model.settings
    if run.is_led_to_the_end or not settings.m or settings.given["allow_unstable"]:
        return False
    last, away, losses = end, end.cost > MOVED * reference.floor, [end.cost / end.t]
    for reached in reference.doublings(end, w):
        with np.errstate(all="ignore"):
            loss = np.nan_to_num((reached.cost - last.cost) / (reached.t - last.t), nan=np.inf)
        losses.append(np.where(reached.t == last.t, losses[-1], loss))
        last, away = reached, away & (losses[-1] >= AWAY * losses[0])
        if not away.any():
            return False
    coasts = ~(reference.lasting(end) < AWAY * end.cost)
    runs_away = (losses[-1] >= STILL_RISING * losses[-2]) & (~coasts | run.ends_saturated)
    outset = np.maximum(run.costs[:, 0] / 2, run.costs.max(axis=1) / 20) / run.grid.dt
    fallen = (run.is_open_loop_unstable and not w.any()) & (
        (losses[-1] > outset) | run.ends_saturated
    )
    return bool((away & (runs_away | fallen)).any())
