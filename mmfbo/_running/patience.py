"""Whether the search is still gaining. It is a function of the history, so it survives resuming."""

from __future__ import annotations

import itertools
import math

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._campaign.campaign import Campaign
from mmfbo._kernels import native

# The noise is read from the best curve and so many of its nearest neighbours.
NOISE_NEIGHBOURS = 4
# A gain in cost matters if it is this share of the cost, or of the range of all costs if that is
# less. A cost that tends to 0 gains such shares for ever, and stops at a share of that range.
LEAST_SAVING, FINEST_SAVING = 1e-3, 1e-6


def default_patience(campaign: Campaign) -> int:
    """Return how many evaluations without a gain suggest that more would not help."""
    return 3 * (campaign.stated[0].d + 1)


def since_gain(campaign: Campaign, goal: float | None = None) -> int:
    """Return how many evaluations have followed the last gain that matters.

    The rule is in search/patience.pxi. The starting designs do not count, nor do failures, which
    say nothing of whether a better curve exists, nor evaluations that were withdrawn or made for
    `explain`. With corners it counts designs, however many runs each has had.
    """
    history = campaign.judged()
    rows = history.rows[history.evidence().eligible]
    if history.marks.for_explain:
        rows = rows[~np.isin(rows, list(history.marks.for_explain))]
    start = max(campaign.n_init, campaign.stated[0].d + 1, len(campaign.guesses))
    if len(rows) <= start:
        return 0
    scores, loss = history.signed_scores()[0][rows], history.target.loss
    if campaign.target.cost is not None:
        is_met = np.isin(rows, history.rows[history.passing()])
        if np.isfinite(history.costs()[rows[is_met]]).any():
            return min(_since_saving(history.costs()[rows], scores, is_met), len(rows) - start)
        goal = 1.0
    wanted = math.inf if goal is None else goal
    return native.since_gain(loss.packed, scores, start, wanted, _noise(campaign))


def _since_saving(costs: Array, scores: Array, is_met: Mask) -> int:
    """Return how many runs follow the last that made the answer cheaper, or came nearer to it.

    The cheapest design is often neared from outside the limits. So a run that is cheaper than the
    answer also gains, if it has under half the violation of every such run since the last saving.
    """
    # A poor design may have a huge cost, so the range is from the least to the median.
    spread = float(np.nanmedian(costs) - np.nanmin(costs))
    bar = violation = math.inf
    last = 0
    for row, cost in enumerate(costs.tolist()):
        if cost < bar and is_met[row]:
            saving = max(LEAST_SAVING * min(abs(cost), spread), FINEST_SAVING * spread)
            bar, violation, last = cost - saving, math.inf, row
        elif cost < bar and 0 < scores[row] - 1 < violation / 2:
            violation, last = scores[row] - 1, row
    return len(costs) - 1 - last


def _noise(campaign: Campaign) -> float:
    """Return the noise's standard deviation where the best curve is worst, or 0 without noise.

    It is read from the two most alike curves near the best, so that noise which shifts a whole
    curve counts as well as noise at single points, and a lone real gain does not.
    """
    answer = campaign.answer(*campaign.history.scores())
    if answer is None or not answer.noisy:
        return 0.0
    history = campaign.judged()
    evidence = history.evidence()
    best = evidence.incumbent(evidence.eligible)
    order = ((evidence.U - evidence.U[best]) ** 2).sum(axis=1).argsort(kind="stable")
    near = history.target.loss.deviations(evidence.R[order[: NOISE_NEIGHBOURS + 1]])
    return min(itertools.starmap(_scatter, itertools.combinations(near, 2)))


def _scatter(one: Array, other: Array) -> float:
    """Return the noise in two like curves, over the half of the points that are nearer to worst."""
    level = one + other
    return math.sqrt(np.mean((one - other)[level >= np.median(level)] ** 2) / 2)
