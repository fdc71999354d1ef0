"""Whether the search is still gaining. It is a function of the history, so it survives resuming."""

from __future__ import annotations

import itertools
import math

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.campaign import Campaign
from mmfbo._kernels import native

# The noise is read from the best curve and so many of its nearest neighbours.
NOISE_NEIGHBOURS = 4


def default_patience(campaign: Campaign) -> int:
    """Return how many evaluations without a gain suggest that more would not help."""
    return 3 * (campaign.space.d + 1)


def since_gain(campaign: Campaign, goal: float | None = None) -> int:
    """Return how many evaluations have followed the last gain that matters.

    The rule is in search/patience.pxi. The starting designs do not count, nor do failures, which
    say nothing of whether a better curve exists, nor evaluations that were withdrawn or made for
    `explain`.
    """
    history = campaign.history
    rows = history.rows[history.evidence().eligible]
    if history.marks.for_explain:
        rows = rows[~np.isin(rows, list(history.marks.for_explain))]
    start = max(campaign.n_init, campaign.space.d + 1, len(campaign.guesses))
    if len(rows) <= start:
        return 0
    scores, loss = history.signed_scores()[0][rows], campaign.target.loss
    wanted = math.inf if goal is None else goal
    return native.since_gain(loss.packed, scores, start, wanted, _noise(campaign))


def _noise(campaign: Campaign) -> float:
    """Return the noise's standard deviation where the best curve is worst, or 0 without noise.

    It is read from the two most alike curves near the best, so that noise which shifts a whole
    curve counts as well as noise at single points, and a lone real gain does not.
    """
    answer = campaign.answer(*campaign.history.scores())
    if answer is None or not answer.noisy:
        return 0.0
    evidence = campaign.history.evidence()
    best = evidence.incumbent(evidence.eligible)
    order = ((evidence.U - evidence.U[best]) ** 2).sum(axis=1).argsort(kind="stable")
    near = campaign.target.loss.deviations(evidence.R[order[: NOISE_NEIGHBOURS + 1]])
    return min(itertools.starmap(_scatter, itertools.combinations(near, 2)))


def _scatter(one: Array, other: Array) -> float:
    """Return the noise in two like curves, over the half of the points that are nearer to worst."""
    level = one + other
    return math.sqrt(np.mean((one - other)[level >= np.median(level)] ** 2) / 2)
