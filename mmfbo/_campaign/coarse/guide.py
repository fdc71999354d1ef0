"""The guide, which proposes each fine run from the corrected coarse model while that helps."""

from __future__ import annotations

import json
import math
import zlib

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.campaign import Campaign
from mmfbo._campaign.coarse.descent import Descent, Standing, standings
from mmfbo._campaign.coarse.levels import Levels, Simulate, fine_curves
from mmfbo._campaign.coarse.model import Corrected
from mmfbo._campaign.coarse_record import CoarseRecord, CoarseRun, Memory
from mmfbo._campaign.history import History
from mmfbo._problem.curves import Response

# The model has missed a run if its error is above this share of the change in the curves.
MISS = 0.8
# It is given up after so many misses in a row, or so many runs in a row without a gain.
MOST_MISSES, MOST_IDLE = 2, 4
# The radius becomes this multiple of a step that gained, or of one that did not.
EXPANSION, CONTRACTION = 2.0, 0.5
# A gain counts if it is this share of the score, or of the cost.
LEAST_GAIN, LEAST_SAVING = 1e-2, 1e-3
# Under a cost, a step keeps this share of the last error in the margin, up to half a tolerance.
CAUTION, MOST_BACKOFF = 0.3, 0.5


def reviewed(campaign: Campaign) -> Memory:
    """Return the guide's memory, once it has learnt from the fine run that it proposed last."""
    history, (_, memory, expected) = campaign.history, campaign.coarse
    tried = [row for row, x in enumerate(history.X.tolist()) if tuple(x) == memory.trial]
    rows = history.rows.tolist()
    if not tried or expected is None or memory.centre not in rows:
        return memory
    step = np.ptp(history.space.to_unit(history.X[[tried[-1], memory.centre]]), axis=0).max()
    gained = missed = False
    backoff = memory.backoff
    if tried[-1] in rows:
        new, old = rows.index(tried[-1]), rows.index(memory.centre)
        ranks, (fine, before) = standings(history), fine_curves(history)[[new, old]]
        gained = _matters(ranks.pop(new), min(ranks))
        missed = _distance(history, fine, expected) > MISS * _distance(history, fine, before)
        if history.target.cost is not None:
            foreseen = history.target.loss.score(history.target.residual(expected))[0]
            error = abs(history.signed_scores()[0][tried[-1]] - foreseen)
            backoff = min(CAUTION * float(np.nan_to_num(error)), MOST_BACKOFF)
    return memory._replace(
        radius=float(max(memory.radius, EXPANSION * step) if gained else CONTRACTION * step),
        backoff=backoff,
        misses=memory.misses + 1 if missed and not gained else 0,
        idle=0 if gained else memory.idle + 1,
        trial=(),
    )


def _matters(new: Standing, old: Standing) -> bool:
    if math.isfinite(old.cost):
        return new.gain_on(old) > LEAST_SAVING * abs(old.cost)
    return new.gain_on(old) > LEAST_GAIN * min(abs(old.score), abs(old.score - 1) + LEAST_GAIN)


def _distance(history: History, one: Response, other: Response) -> float:
    """Return how far apart two curves are after their transforms, in tolerances."""
    target = history.target
    if not target.may_be_complex:
        one, other = one.real, other.real
    R = np.array([target.residual(y) for y in (one, other)])
    if target.loss.terms is not None and target.loss.paired and not np.iscomplexobj(target.values):
        has_transform, points = target.loss.terms.transform > 0, target.loss.points
        R = np.where(has_transform, np.hypot(R[:, :points], R[:, points:]), R[:, :points])
    return float(np.linalg.norm(np.nan_to_num(R[0] - R[1])))


def why_useless(memory: Memory) -> tuple[str, str] | None:
    """Return the kind of cause for which the guide should stop, and its words, if there is one."""
    if memory.misses >= MOST_MISSES:
        return "useless", f"it did not predict how the last {memory.misses} fine runs would change"
    if memory.idle >= MOST_IDLE:
        return "converged", f"its last {memory.idle} designs brought no gain"
    return None


def propose(campaign: Campaign, simulate: Simulate, width: int, most: int) -> CoarseRecord | None:
    """Return the record with a new trial, or None if the corrected model promises no gain.

    It is a function of the campaign, and of the curves that it asks `simulate` for. So a step that
    was interrupted asks for the same runs again, and finds them stored.
    """
    history, memory = campaign.history, campaign.coarse.memory
    ranks = standings(history)
    centre, asked = (
        ranks.index(min(ranks)),
        list(campaign.coarse.runs[memory.first : memory.settled]),
    )

    def noting(X: Array) -> list[CoarseRun]:
        runs = list(simulate(X))
        asked.extend(runs)
        return runs

    levels = Levels(history, centre, noting)
    model = Corrected(levels, np.array(memory.shift or np.zeros(history.space.d)))
    seed = zlib.crc32(json.dumps(campaign.rng_state, sort_keys=True).encode()), len(history)
    descent = Descent(model, memory.radius, memory.backoff, np.random.default_rng(seed))
    descent.reuse(list({run.x.tobytes(): run for run in asked}.values()))
    if (found := descent.run(width, most)) is None:
        return None
    x, expected, standing = found
    if not (_matters(standing, ranks[centre]) and campaign.is_new(x)):
        return None
    memory = memory._replace(
        shift=tuple(model.shift.tolist()), trial=tuple(x.tolist()), centre=int(history.rows[centre])
    )
    return campaign.coarse._replace(memory=memory, expected=expected)
