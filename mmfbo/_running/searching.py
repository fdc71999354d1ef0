"""The loop as `minimize` and `mmfbo run` use it: ask the search, and decide when to stop."""

from __future__ import annotations

import contextlib
import os
import pathlib
from collections.abc import Callable, Iterator
from typing import Any

from mmfbo._base.arrays import Array
from mmfbo._campaign.exhaustion import NoneFound, SpaceExhausted
from mmfbo._campaign.ledger import BudgetTaken, Ledger
from mmfbo._result import Result
from mmfbo._running.coarse.steering import Coarse, Steering
from mmfbo._running.loop import Loop
from mmfbo._running.patience import since_gain
from mmfbo._running.progress import Progress
from mmfbo._running.runner import Outcome, Runner
from mmfbo._status import Status
from mmfbo._summary import summarize


class SearchLoop(Loop):
    """One run of the search, with its arguments checked.

    After `run`, `result` is what it found, and `reason` why it stopped, even with no answer.
    """

    result: Result

    def __init__(
        self,
        ledger: Ledger,
        runner: Runner,
        *,
        budget: int,
        goal: float | None,
        patience: int | None,
        progress: Progress,
        callback: Callable[[Result], object] | None = None,
        coarse: Coarse | None = None,
    ) -> None:
        super().__init__(ledger, runner)
        self._budget, self._goal, self._patience = budget, goal, patience
        self._progress, self._callback = progress, callback
        # Designs that an earlier run left pending come first, so that it resumes where it was.
        # Those that another process asks for from now on are that process's to run.
        self._queued = list(self.campaign.pending)[: max(budget - self.campaign.spent, 0)]
        self._inherited = len(self._queued)
        self._begun = False
        self._steering = coarse and Steering(ledger, coarse, budget, progress)
        self._started: list[Array] = []  # while the coarse model guides
        self._exhausted: SpaceExhausted | None = None
        self.reason, self._message = Status.RUNNING, ""

    def next_round(self) -> bool:
        # The whole search is one round, since a new design may start whenever one ends.
        if self._begun:
            return False
        self._begun = True
        self._progress.resume(self.campaign)
        self._check_stop()
        # A new design is written before it runs, but one that was left pending is not.
        if self._inherited and not self.stopping:
            self.ledger.require_writable()
        return True

    def next_design(self) -> Array | None:
        if self._steering is None or not self._steering.is_active:
            return self._searched_design(self.runner.batch)
        campaign = self.campaign
        self._started = [x for x in self._started if campaign.is_pending(x)]
        if not (self._queued or self._steering.awaits_starts()):
            if self._started:
                return None  # The guide learns from each run before it chooses the next.
            self._queued = self._steering.next_designs()
        x = self._searched_design(1)
        self._started += [] if x is None else [x]
        return x

    def _searched_design(self, batch: int) -> Array | None:
        while self._inherited:
            self._inherited -= 1
            # Another process may have told or cancelled it since this run began.
            self.ledger.catch_up()
            if self.campaign.is_pending(x := self._queued.pop(0)):
                return x
        if not self._queued and not self._exhausted:
            try:
                self._queued = self.ledger.ask(batch, budget=self._budget, goal=self._goal)
            except BudgetTaken:
                pass
            except SpaceExhausted as error:
                self._exhausted = error
        return self._queued.pop(0) if self._queued else None

    def close(self) -> None:
        if self._steering is not None:
            self._steering.close()
        super().close()

    def is_awaited(self, x: Array) -> bool:
        return self.campaign.is_pending(x)

    def after_tell(self, outcome: Outcome) -> None:
        if self._progress.shown:
            self._progress.report(self.campaign, outcome)
        if self._goal is not None or self._patience is not None:
            self._check_stop()
        if self._callback is not None:
            self._call_back(self._callback)

    def _stop(self, reason: Status, message: str) -> None:
        self.stopping, self.reason, self._message = True, reason, message

    def _check_stop(self) -> None:
        # An evaluation that was in flight when the run began to end may still reach the goal.
        if self.reason is not Status.GOAL and self.campaign.meets(self._goal):
            self._stop(Status.GOAL, f"{self._goal_in_words()} was reached")
        if not self.stopping and self._patience is not None:
            idle = since_gain(self.campaign, self._goal)
            if idle >= self._patience and self.campaign.spent < self._budget:
                message = f"patience ran out: no gain that matters in {idle} evaluations"
                self._stop(Status.PATIENCE, message)

    def _goal_in_words(self) -> str:
        if self.campaign.target.cost is None:
            return f"the goal g <= {self._goal:g}"
        return f"the goal cost <= {self._goal:g} within the limits"

    def _call_back(self, callback: Callable[[Result], object]) -> None:
        message = f"{len(self.campaign.history)} evaluations so far"
        try:
            callback(summarize(self.campaign, Status.RUNNING, message))
        except StopIteration:
            self._callback = None
            if not self.stopping:
                self._stop(Status.CALLBACK, "the callback stopped the run")

    def conclude(self) -> None:
        if not self.stopping:
            self._stop(*self._why_no_more())
        short = self._goal is not None and self.reason is not Status.GOAL
        message = self._message + (f", short of {self._goal_in_words()}" if short else "")
        if self._steering is not None and (cause := self.campaign.coarse.memory.cause):
            message += f"; the coarse model was set aside, as {cause}"
        self.result = summarize(self.campaign, self.reason, message, success=not short)

    def _why_no_more(self) -> tuple[Status, str]:
        spent, waiting = self.campaign.spent, len(self.campaign.pending)
        if isinstance(self._exhausted, NoneFound):
            return Status.NONE_FOUND, f"after {spent} evaluations, {self._exhausted}"
        if self._exhausted:
            return Status.EXHAUSTED, f"the design space is exhausted after {spent} evaluations"
        state = f"taken, with {waiting} pending" if spent < self._budget else "spent"
        return Status.BUDGET, f"the budget of {self._budget} evaluations is {state}"


@contextlib.contextmanager
def sole_run(ledger: Ledger, checkpoint: Any, budget: int, rival: str) -> Iterator[None]:
    """Resume from the checkpoint, if there is one, and keep other runs off it for the block.

    A run takes over the pending designs, so two at once would repeat each other's. `rival` is
    what the error calls the other. A run that is refused leaves no file and changes none.
    """
    ledger.campaign.target.require_room(budget, "budget")
    if checkpoint is None:
        yield
        return
    from mmfbo._campaign import database

    path = database.absolute(checkpoint)
    database.require_place(path, create=True)
    refusal = (
        f"another {rival} is at work on the checkpoint {path}, and two would run the same "
        "designs; let it end, or stop it and start again with more workers"
    )
    with database.claimed(pathlib.Path(f"{os.path.realpath(path)}.lock"), refusal):
        ledger.attach(path)
        yield
