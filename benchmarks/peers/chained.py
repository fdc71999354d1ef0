"""Peers that do as an expert would: least squares while it gains fast, and then minimax."""

from __future__ import annotations

import numpy as np

from benchmarks.peers import dfo_ls, local, madsen, slsqp
from benchmarks.problems.tally import Tally
from mmfbo._base.arrays import Array

# DFO-LS has slowed once its last two successful steps gained under about 5% each on average, or
# once its radius is LAST_RADIUS.
SLOW = {"slow.history_for_slow": 2, "slow.thresh_for_slow": 0.05, "slow.max_slow_iters": 1}
LAST_RADIUS = 1e-3
POLISH_RADIUS = 0.02  # Madsen's method goes on with this.


def _until_slow(tally: Tally, start: Array) -> tuple[Array, Array]:
    """Run DFO-LS. Return its design with the least worst error, and those of its last model."""
    residuals, designs = local.scaled(tally, tally.task.residuals, start), []

    def recorded(u: Array) -> Array:
        designs.append(np.array(u))
        return residuals(u)

    first = local.first_radius(tally, start, "chained")
    result = dfo_ls.solve_dfols(
        tally, recorded, start, rhobeg=first, rhoend=LAST_RADIUS, user_params=SLOW
    )
    best = min(designs, key=lambda u: tally.task.error(tally.curve(u)))
    numbers = [] if result.jacmin_eval_nums is None else result.jacmin_eval_nums
    return best, np.array([designs[number - 1] for number in numbers])


@local.restarted
def hybrid(tally: Tally, start: Array) -> None:
    """DFO-LS, then Madsen's method from DFO-LS's Jacobian."""
    best, points = _until_slow(tally, start)
    excess, slopes = local.scaled(tally, tally.task.excess, start), None
    if len(points) > len(start):
        # Under limits DFO-LS's own Jacobian is 0 wherever they are met, so the terms themselves
        # are interpolated through its designs. For a target, that gives its Jacobian.
        terms = np.array([excess(u) for u in points])
        slopes = np.linalg.lstsq(points[1:] - points[0], terms[1:] - terms[0])[0].T
    madsen.descend(tally, excess, best, POLISH_RADIUS, patience=2, slopes=slopes)


@local.restarted
def dfols_slsqp(tally: Tally, start: Array) -> None:
    """DFO-LS, then SLSQP on the epigraph form."""
    best, _ = _until_slow(tally, start)
    slsqp.lower_level(tally, best, *slsqp.epigraph(tally, best))
