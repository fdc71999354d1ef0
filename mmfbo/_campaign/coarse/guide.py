"""The guide, which proposes each fine run from the corrected coarse model while that helps."""

from __future__ import annotations

import json
import math
import zlib
from collections.abc import Sequence

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.campaign import Campaign
from mmfbo._campaign.coarse.descent import WORST, Descent, Found, Standing, descent_about, standings
from mmfbo._campaign.coarse.levels import Simulate, fine_curves
from mmfbo._campaign.coarse.model import corrected_model
from mmfbo._campaign.coarse_record import CoarseRecord, CoarseRun, Memory
from mmfbo._methods import Auto
from mmfbo._problem.curves import Response
from mmfbo._problem.target import Target

# The model has missed a run if its error is above this share of the change in the curves.
MISS = 0.8
# A run is in vain if it brings under this share of the gain that the model promised.
KEPT_PROMISE = 0.25
# The model is given up after so many misses in a row, or so many vain runs in all. By then a few
# probes of the fine simulator, which the ordinary search makes, are the better buy.
MOST_MISSES, MOST_VAIN = 2, 4
# The radius becomes this multiple of a step that gained, or of one that did not.
EXPANSION, CONTRACTION = 2.0, 0.5
LEAST_RADIUS = 1e-6  # The bounds of a smaller region could be lost to rounding.
# A gain counts if it is this share of the score, or of the cost.
LEAST_GAIN, LEAST_SAVING = 1e-2, 1e-3
# Under a cost, a step keeps this share of the last error in the margin, up to half a tolerance.
CAUTION, MOST_BACKOFF = 0.3, 0.5
# The model is not exact, so neither need its optimum be. A search of it ends once d + 2 runs have
# brought under this share of its whole gain. The first begins much farther off.
STALLED, SCOUT_STALLED = 0.05, 0.001
# Other basins are searched early if the nearest optimum has this score, a tolerance outside,
# and keeps this share of the best run's.
HOPELESS, REMAINING = 2.0, 0.5
# A design in another basin is far less sure, so it must promise this share of the score.
CLEARLY_BETTER = 0.7


def reviewed(campaign: Campaign) -> Memory:
    """Return the guide's memory, once it has learnt from the fine run that it proposed last."""
    history, (_, memory, expected) = campaign.history, campaign.coarse
    tried = [row for row, x in enumerate(history.X.tolist()) if tuple(x) == memory.trial]
    rows, target = history.rows.tolist(), history.target
    if memory.misses and not memory.trial and _is_the_guess_best(campaign):
        # The guess was put off, and has now beaten all that the model proposed.
        return memory._replace(misses=MOST_MISSES)
    if not tried or expected is None or memory.centre not in rows:
        return memory
    step = np.ptp(history.space.to_unit(history.X[[tried[-1], memory.centre]]), axis=0).max()
    gained = missed = is_kept = False
    if tried[-1] in rows:
        new, old = rows.index(tried[-1]), rows.index(memory.centre)
        ranks, (fine, before) = standings(history), fine_curves(history)[[new, old]]
        standing, best = ranks.pop(new), min(ranks)
        foreseen = target.loss.score(target.residual(expected))[0]
        gained = _matters(standing, best)
        least = 0.0 if target.cost else KEPT_PROMISE * (best.score - foreseen)
        is_kept = gained and standing.gain_on(best) > least
        missed = _distance(target, fine, expected) > MISS * _distance(target, fine, before)
        if target.cost is not None:
            error = np.nan_to_num(abs(history.signed_scores()[0][tried[-1]] - foreseen))
            memory = memory._replace(backoff=min(CAUTION * float(error), MOST_BACKOFF))
    radius = max(memory.radius, EXPANSION * step) if gained else CONTRACTION * step
    return memory._replace(
        radius=max(float(radius), LEAST_RADIUS),
        misses=memory.misses + 1 if missed and not is_kept else 0,
        helped=memory.helped or (is_kept and not missed),
        vain=memory.vain + (not is_kept),
        trial=(),
    )


def _is_the_guess_best(campaign: Campaign) -> bool:
    history, ranks = campaign.history, standings(campaign.history)
    is_last = bool((campaign.guesses == history.X[-1]).all(axis=1).any())
    return is_last and len(history) - 1 in history.rows and ranks[-1] == min(ranks)


def _matters(new: Standing, old: Standing) -> bool:
    if math.isfinite(old.cost):
        return new.gain_on(old) > LEAST_SAVING * abs(old.cost)
    return new.gain_on(old) > LEAST_GAIN * min(abs(old.score), abs(old.score - 1) + LEAST_GAIN)


def _distance(target: Target, one: Response, other: Response) -> float:
    """Return how far apart two curves are in tolerances, by magnitude where only that is judged."""
    change = one - other
    for name, wanted in target.curves.items():
        if wanted.is_paired and not wanted.complex_target:
            part = target.segments[name]
            change[part] = np.abs(one[part]) - np.abs(other[part])
    return float(np.linalg.norm(np.nan_to_num(change[target.active]) / target.unit))


def why_stop(memory: Memory) -> tuple[str, str] | None:
    """Return the kind of cause for which the guide should stop, and its words, if there is one."""
    if memory.misses >= MOST_MISSES:
        return "missed", f"it did not predict how the last {memory.misses} fine runs would change"
    if memory.vain >= MOST_VAIN:
        return "converged", f"{memory.vain} of its designs fell short of what it promised"
    return None


def propose(campaign: Campaign, simulate: Simulate, width: int, most: int) -> CoarseRecord | None:
    """Return the record with a new trial, or None if the corrected model promises no gain.

    It is a function of the campaign, and of the curves that it asks `simulate` for. So a step that
    was interrupted asks for the same runs again, and finds them stored. `width` of them can be made
    at once, and a search makes at most `most`.
    """
    history, record, memory = campaign.history, campaign.coarse, campaign.coarse.memory
    known = {run.x.tobytes(): run for run in record.runs[memory.first : memory.settled]}

    def noting(X: Array) -> Sequence[CoarseRun]:
        runs = simulate(X)
        known.update((run.x.tobytes(), run) for run in runs)
        return runs

    def search(radius: float) -> Descent:
        return descent_about(model, list(known.values()), radius, memory.backoff, _rng(campaign))

    ranks = standings(history)
    centre = ranks.index(best := min(ranks))
    memory = memory._replace(centre=int(history.rows[centre]))
    model = corrected_model(
        history, centre, noting, np.array(memory.shift or [0.0] * history.space.d)
    )
    found = search(memory.radius).descend(width, most, STALLED)
    if found is not None and not _matters(found.standing, best):
        found = None
    if not memory.explored and _needs_another_basin(history.target, best, found):
        memory, far = memory._replace(explored=True), search(1.0).explore(width, most)
        if far and far.standing.score < CLEARLY_BETTER * (found.standing if found else best).score:
            found = far
    if found is None or not campaign.is_new(found.x):
        return None
    shift, trial = tuple(model.shift.tolist()), tuple(found.x.tolist())
    memory = memory._replace(shift=shift, trial=trial)
    return campaign.coarse._replace(memory=memory, expected=found.curve)


def scout(campaign: Campaign, simulate: Simulate, width: int, most: int) -> CoarseRecord | None:
    """Return the record with the coarse model's own optimum as the first trial, as `propose` does.

    A fine run corrects the model best near the optimum, so it is worth more there than at a guess.
    It is None if the coarse model alone cannot judge a design, or finds none better than the first.
    """
    space, target, record = campaign.space, campaign.target, campaign.coarse
    inner = Campaign(space, target, 0, Auto(noisy=False), _rng(campaign), campaign.guesses)
    gap = np.full(target.size, np.nan)
    descent = Descent(
        inner, lambda X: np.array([gap if y is None else y for _, y, _ in simulate(X)])
    )
    (first,) = simulate(np.array(inner.ask(1)))
    if first.y is None or not np.isfinite(first.y[target.active]).all():
        return None
    descent.tell(first.x[None], first.y[None])
    start = min(standings(inner.history), default=WORST)
    if (found := descent.descend(width, most, SCOUT_STALLED)) is None or not _matters(
        found.standing, start
    ):
        return None
    if explored := _needs_another_basin(target, start, found):
        found = descent.explore(width, most // 2) or found
    memory = record.memory._replace(trial=tuple(found.x.tolist()), explored=explored, scouted=True)
    return campaign.coarse._replace(memory=memory, expected=found.curve)


def _rng(campaign: Campaign) -> np.random.Generator:
    """Return a generator that follows from the campaign's, and leaves that as it is."""
    seed = zlib.crc32(json.dumps(campaign.rng_state, sort_keys=True).encode())
    return np.random.default_rng([seed, len(campaign.history)])


def is_specified(target: Target) -> bool:
    """Return whether limits or a tolerance say when a design is good enough."""
    return target.loss.limited or target.has_tolerance


def _needs_another_basin(target: Target, best: Standing, found: Found | None) -> bool:
    """Return whether this basin is done with, or hopeless, and leaves something to be desired."""
    if not is_specified(target):
        return found is None
    if found is None:
        return best.score > 1
    return found.standing.score > max(HOPELESS, REMAINING * best.score)
