"""Whether the search is still gaining. It is a function of the history, so it survives resuming."""

from __future__ import annotations

import itertools
import math

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.campaign import Campaign

# A gain matters if it is this share of the worst error or, under limits, of the margin.
LEAST_SHARE = 0.01
# A target that can be matched exactly gains digits down to rounding. They stop mattering at this
# share of the problem's scale, unless a tolerance or a goal asks for more.
RESOLUTION = 1e-4
# The best of many noisy scores creeps down by luck, but seldom by this many standard deviations.
LUCK = 1.5
# The noise is read from the best curve and so many of its nearest neighbours.
NOISE_NEIGHBOURS = 4


def default_patience(campaign: Campaign) -> int:
    """Return how many evaluations without a gain suggest that more would not help."""
    return 3 * (campaign.space.d + 1)


def since_gain(campaign: Campaign, goal: float | None = None) -> int:
    """Return how many evaluations have followed the last gain that matters.

    Small gains add up: each score is compared with the one at the last gain. The starting
    designs do not count, nor do failures, which say nothing of whether a better curve exists,
    nor evaluations that were withdrawn or made for `explain`.
    """
    history = campaign.history
    rows = history.rows[history.evidence().eligible]
    if history.marks.for_explain:
        rows = rows[~np.isin(rows, list(history.marks.for_explain))]
    start = max(campaign.n_init, campaign.space.d + 1, len(campaign.guesses))
    if len(rows) <= start:
        return 0
    # Under limits it is minus the margin: a share of 1 - margin would depend on the tolerance.
    errors = history.signed_scores()[0][rows] - float(has_limits(campaign))
    reference, last = float(errors[:start].min()), start - 1
    least = max(_resolution(campaign, reference, goal), LUCK * _noise(campaign))
    for index, error in enumerate(errors[start:].tolist(), start):
        if reference - error > max(LEAST_SHARE * abs(reference), least):
            reference, last = error, index
    return len(rows) - 1 - last


def has_limits(campaign: Campaign) -> bool:
    """Return whether any curve is under limits, so that the margin says more than g."""
    return any(curve.limits for curve in campaign.target.curves.values())


def _resolution(campaign: Campaign, first: float, goal: float | None) -> float:
    """Return the least gain that matters on a problem whose best starting error was `first`."""
    extent = campaign.target.scale
    # The range of a flat target says nothing of the problem's scale.
    scale = min(abs(first), extent) if extent > RESOLUTION * abs(first) else abs(first)
    wanted = 1.0 if goal is None else min(1.0, math.sqrt(goal))
    return min(RESOLUTION * scale, LEAST_SHARE * wanted)


def _noise(campaign: Campaign) -> float:
    """Return the noise's standard deviation where the best curve is worst, or 0 without noise.

    It is read from the two most alike curves near the best, so that noise which shifts a whole
    curve counts as well as noise at single points, and a lone real gain does not.
    """
    answer = campaign.answer(*campaign.history.scores())
    if answer is None or not answer.noisy:
        return 0.0
    evidence = campaign.history.evidence()
    best = int(np.where(evidence.eligible, evidence.score, np.inf).argmin())
    order = ((evidence.U - evidence.U[best]) ** 2).sum(axis=1).argsort(kind="stable")
    near = campaign.target.loss.deviations(evidence.R[order[: NOISE_NEIGHBOURS + 1]])
    return min(itertools.starmap(_scatter, itertools.combinations(near, 2)))


def _scatter(one: Array, other: Array) -> float:
    """Return the noise in two like curves, over the half of the points that are nearer to worst."""
    level = one + other
    return math.sqrt(np.mean((one - other)[level >= np.median(level)] ** 2) / 2)
