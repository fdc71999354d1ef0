"""The one search, run on the coarse model, or on the corrected one within a trust region."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.campaign import Campaign
from mmfbo._campaign.coarse.model import Corrected
from mmfbo._campaign.coarse_record import CoarseRun
from mmfbo._campaign.exhaustion import SpaceExhausted
from mmfbo._campaign.history import History
from mmfbo._methods import Auto
from mmfbo._problem.curves import Response
from mmfbo._problem.loss import Loss, Scaling
from mmfbo._problem.target import Target

# It starts from so many times d + 1 earlier coarse runs, which is what a local model holds.
REUSED = 3
# A search that has not stalled ends after so many times d + 1 runs.
LONGEST = 15
# A search for other basins goes on for so many times d + 1 runs, which is several restarts.
EXPLORATION = 40


class CoarseSpent(Exception):
    """The coarse budget has no room for a run that is needed."""


class Standing(NamedTuple):
    """How good a run is. The lesser of two is the better."""

    score: float  # 1 - margin; under a cost, no less than 1
    cost: float  # infinite unless there is one, and the limits are met

    def gain_on(self, other: Standing) -> float:
        """Return the fall in cost, or in score if neither has one; infinite if only one has."""
        if math.isinf(self.cost) and math.isinf(other.cost):
            return other.score - self.score
        return other.cost - self.cost


WORST = Standing(math.inf, math.inf)


class Found(NamedTuple):
    """A design, with the curve and the standing that the corrected model gives it."""

    x: Array
    curve: Response
    standing: Standing


def standings(history: History) -> list[Standing]:
    """Return the standing of each row of the evidence; the worst if it cannot be the answer."""
    scores, allowed = history.signed_scores()
    scores, costs = np.where(allowed, scores[history.rows], np.inf), np.full(len(allowed), np.inf)
    if history.target.cost is not None:
        met = history.passing()
        costs[met] = np.nan_to_num(history.costs()[history.rows[met]], nan=np.inf)
        scores = np.maximum(scores, 1.0)
    return list(map(Standing, scores.tolist(), costs.tolist()))


class Descent:
    """The search of an `inner` campaign, for whose designs `curves` gives (k, size) curves."""

    def __init__(self, inner: Campaign, curves: Callable[[Array], Response]) -> None:
        self._inner, self._curves, self._space = inner, curves, inner.space

    def tell(self, X: Array, S: Response) -> None:
        """Give it curves, whether or not it asked for them."""
        curves = S if self._inner.target.may_be_complex else S.real
        for x, y in zip(X, np.ascontiguousarray(curves), strict=True):
            if (request := self._inner.request_for(x)) is None:
                self._inner.history.append(x, y)
            else:
                self._inner.answer_request(request, y, None)

    def descend(self, width: int, most: int, stalled: float) -> Found | None:
        """Return the best design once the search stalls, or None if that is the first.

        It makes `width` coarse runs at a time, and at most `most` in all. It has stalled once
        d + 2 runs have brought under the share `stalled` of its whole gain.
        """
        d = self._space.d
        # Runs side by side teach less than runs in turn, so more of them are allowed.
        waste = math.sqrt(min(width, d))
        window, best = math.ceil((d + 2) / waste), []
        for standing in self._steps(width, min(most, int(LONGEST * (d + 1) * waste))):
            best.append(standing)
            if len(best) > 2 * window and _has_stalled(best, window, stalled):
                break
        return self._best()

    def explore(self, width: int, most: int) -> Found | None:
        """Return the best design after the search has also restarted in other basins."""
        for _ in self._steps(width, min(most, EXPLORATION * (self._space.d + 1))):
            pass
        return self._best()

    def _steps(self, width: int, most: int) -> Iterator[Standing]:
        """Yield the best standing at first, and after each batch of coarse runs."""
        yield min(standings(self._inner.history), default=WORST)
        width = min(width, self._space.d)
        with contextlib.suppress(CoarseSpent, SpaceExhausted):
            for _ in range(math.ceil(most / width)):
                X = np.array(self._inner.ask(width))
                self.tell(X, self._curves(X))
                yield min(standings(self._inner.history), default=WORST)

    def _best(self) -> Found | None:
        history, ranks = self._inner.history, standings(self._inner.history)
        if not ranks or (row := history.rows[ranks.index(min(ranks))]) == 0:
            return None
        return Found(history.X[row].copy(), history.Y[row].copy(), min(ranks))


def descent_about(
    model: Corrected, runs: Sequence[CoarseRun], radius: float, backoff: float,
    rng: np.random.Generator,
) -> Descent:  # fmt: skip
    """Return a search of the model within `radius` of its centre, with a margin of `backoff`.

    It begins with the earlier coarse `runs` that the shift moves nearest to the centre.
    """
    levels, space = model.levels, model.levels.space
    centre = levels.U[levels.centre]
    region = space.within(centre - radius, centre + radius)
    inner = Campaign(region, _tightened(levels.target, backoff), 0, Auto(noisy=False), rng)
    descent = Descent(inner, lambda X: model(space.to_unit(X)))
    descent.tell(space.from_unit(centre[None]), levels.F[[levels.centre]])
    runs = [run for run in runs if run.y is not None and space.place(run.x)[1]]
    V = space.to_unit(np.array([run.x for run in runs])) - model.shift
    distances = np.abs(V - centre).max(axis=1)
    rows = np.flatnonzero((distances > 1e-9) & (distances <= radius) & (space.snap(V) == V).all(1))
    rows = rows[distances[rows].argsort(kind="stable")[: REUSED * (space.d + 1)]]
    if len(rows):
        C = np.array([levels.curve_of(runs[row]) for row in rows])
        descent.tell(space.from_unit(V[rows]), model.corrected(V[rows], C))
    return descent


def _has_stalled(best: list[Standing], window: int, share: float) -> bool:
    first = next((one for one in best if math.isfinite(best[-1].gain_on(one))), WORST)
    return best[-1].gain_on(best[-1 - window]) <= share * best[-1].gain_on(first)


def _tightened(target: Target, margin: float) -> Target:
    """Return the target with every limit moved inwards by so many tolerances."""
    if not margin or (loss := target.loss).terms is None:
        return target
    tight = copy.copy(target)
    tight.loss = Loss(
        loss.axis, Scaling(target.size, target.active, target.centre, target.unit),
        loss.terms.above(-margin), limited=loss.limited, measured=loss.measured.tolist(),
        costs=loss.costs,
    )  # fmt: skip
    return tight
