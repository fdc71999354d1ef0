"""What the loop asks of a coarse model: the next design, for as long as it has good ones."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.campaign import Campaign
from mmfbo._campaign.coarse import guide
from mmfbo._campaign.coarse.descent import CoarseSpent
from mmfbo._campaign.coarse.handover import hand_over
from mmfbo._campaign.coarse.levels import CoarseFails
from mmfbo._campaign.coarse_record import CoarseRecord, Memory
from mmfbo._campaign.ledger import Ledger
from mmfbo._running.coarse.runs import CoarseRuns
from mmfbo._running.progress import Progress
from mmfbo._running.runner import Runner

# The default budget, in runs over d + 1. It is enough for about fifteen steps of the guide.
USUAL_BUDGET = 150
# One step takes the slopes and then descends, which cannot be done with less.
LEAST_BUDGET = 4


class Coarse(NamedTuple):
    """A coarse model: what runs it, its budget of runs, and a digest of it if there is one."""

    runner: Runner
    budget: int
    model: str = ""


def coarse_budget_for(campaign: Campaign, given: int | None, name: str = "coarse_budget") -> int:
    """Return the budget of coarse runs, or refuse a campaign that a coarse model cannot guide."""
    space = campaign.stated[0]
    if campaign.corners is not None:
        raise ValueError("coarse does not work with corners; leave one of them out")
    if discrete := space.discrete_names:
        raise ValueError(
            f"coarse does not work with a lattice, and {discrete[0]} is an Integer, a Choice or "
            "has a step; make it a plain Real, fix it, or leave coarse out"
        )
    if campaign.options.name != "auto":
        raise ValueError(
            f"coarse does not work with method={campaign.options.name!r}; leave one of them out"
        )
    if given is not None and given < (least := LEAST_BUDGET * (space.d + 1)):
        raise ValueError(
            f"{name} is {given}, but with {space.d} free parameters one step takes at "
            f"least {least} coarse runs; raise it, or leave coarse out"
        )
    return given or USUAL_BUDGET * (space.d + 1)


class Steering:
    """Asks the guide for designs within a `budget` of fine runs, and stores what it remembers."""

    def __init__(self, ledger: Ledger, coarse: Coarse, budget: int, progress: Progress) -> None:
        self._ledger, self._campaign = ledger, ledger.campaign
        self._coarse, self._budget, self._progress = coarse, budget, progress
        retry = self._campaign.coarse.memory.ending == "failed"
        if (record := self._resumed()).memory != self._campaign.coarse.memory:
            self._store(record)
        self._runs = CoarseRuns(ledger, coarse.runner, coarse.budget, retry=retry)
        self.close = self._runs.close

    def _resumed(self) -> CoarseRecord:
        """Return the record, with the guide begun again if what stopped it may have been mended."""
        record, coarse = self._campaign.coarse, self._coarse
        memory = record.memory
        has_changed = memory.model and coarse.model and memory.model != coarse.model
        withdrawn = len(self._campaign.history.marks.withdrawn)
        has_more_room = memory.ending == "spent" and memory.cause != self._spent
        if has_changed:
            record = CoarseRecord(record.runs, Memory(first=len(record.runs)))
        elif has_more_room or memory.ending == "failed" or memory.withdrawn != withdrawn:
            record = record.afresh()
        memory = record.memory._replace(withdrawn=withdrawn, model=coarse.model or memory.model)
        return record._replace(memory=memory)

    @property
    def _spent(self) -> str:
        return f"its budget of {self._coarse.budget} runs has no room for another step"

    @property
    def is_active(self) -> bool:
        """Whether the ordinary search has yet to take over."""
        return not self._campaign.coarse.memory.handed_over

    def awaits_starts(self) -> bool:
        """Return whether guesses or starting designs come before the guide's first design."""
        is_put_off = self._campaign.coarse.memory.scouted or self._may_scout()
        return not is_put_off and self._campaign.is_opening()

    def _may_scout(self) -> bool:
        campaign = self._campaign
        has_runs = len(campaign.history) or campaign.requests or campaign.n_init
        return not has_runs and len(campaign.guesses) <= 1 < self._budget

    def _is_the_guess_due(self) -> bool:
        """It is run once the model is in doubt, and at the latest as the last of the budget."""
        campaign, memory = self._campaign, self._campaign.coarse.memory
        is_last = campaign.spent + 1 >= self._budget
        return bool(memory.misses or memory.ending or is_last) and campaign.is_opening()

    def next_designs(self) -> list[Array]:
        """Return designs that are now pending, or none to leave the choice to the campaign."""
        campaign = self._campaign
        if self._room() and not campaign.coarse.memory.ending:
            if campaign.coarse.memory.told != len(campaign.history):
                told, settled = len(campaign.history), len(campaign.coarse.runs)
                memory = guide.reviewed(campaign)._replace(told=told, settled=settled)
                self._store(campaign.coarse._replace(memory=memory))
            if (x := self._guided()) is not None:
                return [x]
        if not campaign.coarse.memory.ending or self._is_the_guess_due() or not self._room():
            return []

        def step() -> list[Array]:
            memory = campaign.coarse.memory._replace(handed_over=True)
            campaign.coarse = campaign.coarse._replace(memory=memory)
            return hand_over(campaign, self._room())

        return self._ledger.change(step, searches=True)

    def _guided(self) -> Array | None:
        campaign, scouts = self._campaign, self._may_scout()
        if ending := guide.why_stop(campaign.coarse.memory):
            self._stop(*ending)
            return None
        if self._is_the_guess_due() or not (scouts or campaign.history.signed_scores()[1].any()):
            return None
        propose = guide.scout if scouts else guide.propose
        room = self._coarse.budget - campaign.coarse.memory.settled
        try:
            with np.errstate(all="ignore"):
                record = propose(campaign, self._runs, self._coarse.runner.width, room // 2)
        except CoarseSpent:
            self._stop("spent", self._spent)
            return None
        except (CoarseFails, np.linalg.LinAlgError) as error:
            self.close()
            self._stop("failed", f"it failed: {error}")
            return None
        if record is None and scouts:
            return None
        left = self._coarse.budget - len(campaign.coarse.runs)
        if record is None and left < LEAST_BUDGET * (campaign.space.d + 1):
            self._stop("spent", self._spent)
            return None
        if record is None:
            self._stop("converged", "it promises no further gain")
            return None

        def step() -> Array | None:
            # Another process may have asked for designs while the coarse model ran.
            x = np.array(record.memory.trial)
            if not (self._room() and campaign.is_new(x)):
                return None
            campaign.coarse = record
            return campaign.request(x)

        return self._ledger.change(step)

    def _room(self) -> int:
        return max(self._budget - self._campaign.spent - len(self._campaign.requests), 0)

    def _is_met(self) -> bool:
        campaign = self._campaign
        return guide.is_specified(campaign.target) and len(campaign.history.passing()) > 0

    def _store(self, record: CoarseRecord) -> None:
        self._ledger.change(lambda: setattr(self._campaign, "coarse", record))

    def _stop(self, ending: str, cause: str) -> None:
        campaign = self._campaign
        memory = campaign.coarse.memory._replace(ending=ending, cause=cause)
        self._store(campaign.coarse._replace(memory=memory))
        line = f"the search goes on without the coarse model, as {cause}"
        # A model that has done its work, or had none to do, is no cause for alarm.
        is_done = campaign.coarse.memory.helped or self._is_met()
        if ending == "failed" or not is_done:
            warnings.warn(line, stacklevel=8)
        else:
            self._progress.say(line)
