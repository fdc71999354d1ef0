"""Which limits cannot hold together near the answer, and how far each would have to give."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._explain.margins import Margins, has_slopes
from mmfbo._explain.ranges import CAUTION
from mmfbo._explain.record import Record
from mmfbo._explain.slopes import Slopes
from mmfbo._explain.tradeoffs import Conflict
from mmfbo._explain.trading import Aim, Optimum, Trade
from mmfbo._problem.verdict import UNSEEN
from mmfbo._table.answer import is_noisy

NEARBY = 0.02  # of a long step: how far from the model's best design its doubt is searched
MOST_HOPE = 0.3  # of a violation: the most that may be in question, if it is to count as a conflict
FLAT = 0.03  # of a violation: a gain or a doubt that is too small to matter
SPARE = 0.01  # of each amount, which is added so that the relaxed limits leave a search some room
# Of an amount alone. If allowing for the model's error adds more, it is not given.
MOST_DOUBT = 0.3


class Conflicts:
    """The conflicts that are `found`, or else `remarks` on why there are none.

    To tell more, the corners in `wanted` need slopes, and the steps in `trials` need runs.
    """

    def __init__(self, record: Record, corners: Sequence[Slopes]) -> None:
        self.found: tuple[Conflict, ...] = ()
        self.remarks: list[str] = []
        self.wanted: list[str | None] = []
        self.trials: list[Array] = []
        self._record, self._corners, self._site = record, corners, corners[0].site
        if not record.target.loss.limited or record.result.met or self._site.score <= 1:
            return
        if obstacle := self._obstacle():
            self.remarks.append(f"No conflict is sought, as {obstacle}.")
        elif not any(map(has_slopes, corners)):
            self._leave_open()
        else:
            self._margins = Margins(record.target, corners)
            self._search()

    def _obstacle(self) -> str | None:
        record, result = self._record, self._record.result
        if (met := record.met_elsewhere()) is not None:
            return f"evaluation {met} meets every limit; take a new result that holds it"
        if any(each.site.unseen[0] for each in self._corners):
            return f"at the answer {UNSEEN}"
        if is_noisy(result) and result.estimate_interval[0] <= 1:
            return "the noise leaves it in doubt whether the answer meets the limits"
        return None

    def _leave_open(self) -> None:
        """Ask for slopes at the corners that fail, since the search may merely have stopped."""
        failing = [each for each in self._corners if each.site.score > 1]
        self.wanted = self.wanted or [each.site.corner for each in failing]
        target, R = self._record.target, np.array([each.site.residuals[0] for each in failing])
        points = target.active[(target.loss.deviations(R) > 1).any(axis=0)]
        missed = [
            name
            for name, part in target.segments.items()
            if ((part.start <= points) & (points < part.stop)).any()
        ]
        needed = self._site.space.d * (len(self.wanted) + len(self._corners))
        self.remarks.append(
            f"The answer misses the limits on {', '.join(missed)}, but no conflict is shown: the "
            "evaluations leave room for a better design nearby. Go on with the search, or spend "
            f"about {needed} further evaluations here to tell."
        )

    def _search(self) -> None:
        margins, space = self._margins, self._site.space
        count, discrete = len(margins.side), space.spacing > 0
        # A conflict must outlast any value of a discrete parameter. The amounts leave it alone.
        free, self._trade = Trade([margins], discrete & False), Trade([margins], discrete)
        aim = Aim(np.ones(count), np.ones(count))
        best = free.least(aim, np.zeros(space.d), floor=-0.05 * (self._site.score - 1))
        active = free.balance(aim, best).terms > 0
        if best.level > 0 and self._is_stuck(free, aim, best):
            self.wanted = margins.corners_of(active & margins.guessed)
            self._name(best.step * ~discrete)
        elif best.level <= 0 and free.least(aim, best.step, CAUTION, floor=0.0).level <= 1e-6:
            self.trials.append(best.step)
            between = ", if discrete parameters may lie between their values" * bool(discrete.any())
            self.remarks.append(
                "No conflict is shown: the model expects a design nearby to meet the limits"
                f"{between}. Go on with the search."
            )
        else:
            self.trials.append(best.step)
            self.wanted = margins.corners_of(active | (margins.at(0 * best.step, 0.0) > 1))
            self._leave_open()

    def _is_stuck(self, trade: Trade, aim: Aim, best: Optimum) -> bool:
        """Return whether a violation is a true least one, by the corners that have slopes.

        Runs must bear it out, no slope may lead on from it, and it must remain nearby though
        every doubt turned out in its favour.
        """
        site, needed = self._site, (1 - MOST_HOPE) * best.level
        aim = aim._replace(ceilings=np.where(self._margins.guessed, np.inf, aim.ceilings))
        if self._margins.guessed.any():
            best = trade.least(aim, best.step, floor=0.0)
        within, least = NEARBY * site.scale, best.level
        if not self._is_borne_out(trade, aim, best):
            # If that design gains little, the answer's own surroundings may still settle it.
            self.trials.append(best.step)
            best = trade.least(aim, 0 * best.step, within=within, floor=0.0)
        is_least = 0 < max(needed, (1 - MOST_HOPE) * best.level) <= least
        if not is_least or trade.balance(aim, best).left * site.scale > MOST_HOPE * best.level:
            self.trials.append(best.step)
            return False
        # The doubt has no slope at a design that has been run, so one search starts beside it.
        aside = trade.inside(best.step + 0.1 * within * np.where(site.u < 0.5, 1, -1))
        hope = min(
            (trade.least(aim, v, -CAUTION, within=within, floor=0.0) for v in (best.step, aside)),
            key=lambda optimum: optimum.level,
        )
        if hope.level < needed:
            self.trials += [best.step, hope.step]
        return hope.level >= needed

    def _is_borne_out(self, trade: Trade, aim: Aim, best: Optimum) -> bool:
        """Far from its runs a model turns back to their mean, and so has minima of its own."""
        if (trade.at(0 * best.step, 0.0) - aim.ceilings).max() <= (1 + FLAT) * best.level:
            return True
        steps = np.vstack([site.steps for site in self._margins.sites])
        is_near = np.abs(steps - best.step).max(axis=1).min() <= NEARBY * self._site.scale
        most = (trade.at(best.step, CAUTION) - aim.ceilings).max()
        return bool((1 - (MOST_HOPE if is_near else FLAT)) * most <= best.level)

    def _compromise(self, start: Array) -> tuple[Array, dict[int, int]]:
        """Let the limits that tie give alike, and then any others that still cannot hold.

        Returns the step at which they do, and for each such side its term of greatest multiplier.
        """
        margins, trade = self._margins, self._trade
        aim = Aim(np.ones(len(margins.side)), np.ones(len(margins.side)))
        step = start
        binding: dict[int, int] = {}
        if trade.at(start, CAUTION).max() > self._site.score:
            step = 0 * start
        while aim.rates.any():
            best = trade.least(aim, step, CAUTION if binding else 0.0, floor=-SPARE)
            if not 0 < best.level < np.inf:
                step = best.step
                break
            weights = trade.balance(aim, best, CAUTION if binding else 0.0).terms * aim.rates
            if not binding:
                best = trade.least(aim, best.step, CAUTION)
            step, values = best.step, trade.at(best.step, CAUTION)
            for side in np.unique(margins.side[weights > 0]).tolist():
                terms = margins.side == side
                binding[side] = int((weights * terms).argmax())
                aim.rates[terms] = 0
                aim.ceilings[terms] = 1 + (1 + SPARE) * max(values[terms].max() - 1, 0)
            if not weights.any():
                break
        return step, binding

    def _name(self, start: Array) -> None:
        margins, (step, binding) = self._margins, self._compromise(start)
        self.trials.append(step)
        values = self._trade.at(step, CAUTION)
        if (guessed := margins.guessed & self._decide(values)).any():
            # The answer is a compromise too, and one that has been run.
            self.wanted += margins.corners_of(guessed)
            step, binding = 0 * step, {}
            values = self._trade.at(step, 0.0)
        found = []
        for side in np.unique(margins.side[values > 1 + 1e-6]).tolist():
            terms = margins.side == side
            term = binding.get(side, int(np.where(terms, values, -np.inf).argmax()))
            found.append((side, term, self._amount(values, terms)))
        self.found = tuple(
            Conflict(
                **margins.place(term),
                together=together,
                alone=self._alone(margins.side == side, step) if found[1:] else together,
            )
            for side, term, together in found
        )
        self._qualify()

    def _decide(self, values: Array) -> Mask:
        """Return (K,) the terms that set how far their side must give."""
        excess, side = (values - 1) * self._margins.tolerance, self._margins.side
        most = np.full(len(self._margins.sides), 0.0)
        np.maximum.at(most, side, excess)
        return (excess > 0) & (excess >= most[side])

    def _amount(self, values: Array, terms: Mask) -> float:
        """Return the shift of a side, in its own units, that takes in its terms."""
        excess = ((values - 1) * self._margins.tolerance)[terms].max()
        return (1 + SPARE) * max(float(excess), 0.0)

    def _alone(self, terms: Mask, start: Array) -> float:
        margins, trade, ones = self._margins, self._trade, np.ones(len(terms))
        others = Aim(np.where(terms, np.inf, 1.0), ones)
        best = trade.least(others, start, floor=-SPARE)
        if best.level > 0:
            if self._is_stuck(trade, others, best):
                return np.inf
            guessed = margins.guessed & (trade.balance(others, best).terms > 0)
            self.wanted += margins.corners_of(guessed)
            return np.nan
        aim = Aim(ones, terms * margins.tolerance[terms].min() / margins.tolerance)
        bold = trade.least(aim, best.step)
        safe = trade.least(aim, bold.step, CAUTION)
        self.trials.append(bold.step)
        if not 0 < bold.level < np.inf:
            return np.nan
        guessed = margins.guessed & (trade.balance(aim, bold).terms > 0)
        self.wanted += margins.corners_of(guessed)
        if guessed.any() or safe.level > (1 + MOST_DOUBT) * bold.level:
            return np.nan
        return self._amount(trade.at(safe.step, CAUTION), terms)

    def _qualify(self) -> None:
        record, site = self._record, self._site
        self.remarks.append(
            "The conflict is that of designs near the answer. One far from it may do better."
        )
        if any(np.isnan(conflict.alone) for conflict in self.found):
            self.remarks.append("Further evaluations can show how far a limit must give alone.")
        causes = {
            "the corners that the answer lacks": record.lacking(self._margins.sites),
            "the nonlinear constraints": site.space.lost_constraints,
            "peaks between the grid's points": -record.result.margin > 1.01 * (site.score - 1),
            "the noise": is_noisy(record.result),
        }
        if left_out := [cause for cause, holds in causes.items() if holds]:
            self.remarks.append(
                f"The amounts do not allow for {' or '.join(left_out)}, so they may fall short."
            )
