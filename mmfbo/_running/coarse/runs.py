"""The coarse model's runs: each is made once, is kept as it finishes, and cannot end the search."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Mapping

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.coarse.descent import CoarseSpent
from mmfbo._campaign.coarse.levels import CoarseFails
from mmfbo._campaign.coarse_record import CoarseRun
from mmfbo._campaign.ledger import Ledger
from mmfbo._problem.curves import on_grid
from mmfbo._problem.target import Target
from mmfbo._running.runner import Outcome, Runner, in_words

# After so many times d + 1 failures in a row, more runs would only fail too.
MOST_FAILURES = 2


class CoarseRuns:
    """Gives the coarse runs of designs, from the campaign's record or else from the `runner`.

    With `retry`, the designs that are recorded as failures are run again if they are asked for.
    """

    def __init__(self, ledger: Ledger, runner: Runner, budget: int, *, retry: bool) -> None:
        self._ledger, self._campaign, self._runner = ledger, ledger.campaign, runner
        self._budget, self._failures = budget, 0
        record = self._campaign.coarse
        runs = (run for run in record.runs[record.memory.first :] if not (retry and run.y is None))
        self._known = {run.x.tobytes(): run for run in runs}
        self._has_worked = any(run.y is not None for run in self._known.values())

    def __call__(self, X: Array) -> list[CoarseRun]:
        """Return the runs of a stack of designs."""
        lacking = list({x.tobytes(): x for x in X if x.tobytes() not in self._known}.values())
        if len(self._campaign.coarse.runs) + len(lacking) > self._budget:
            raise CoarseSpent
        while self._advance(lacking):
            self._keep_finished()
        runs = [self._known[x.tobytes()] for x in X]
        for run in runs:
            self._failures = self._failures + 1 if run.y is None else 0
            if self._failures > MOST_FAILURES * (self._campaign.space.d + 1):
                raise CoarseFails(run.note)
        return runs

    def _advance(self, lacking: list[Array]) -> bool:
        """Start what there is room for, and return whether any run is left to keep or await."""
        runner = self._runner
        try:
            while lacking and runner.has_room():
                runner.start(lacking.pop(0))
            return bool(runner.finished or runner.wait())
        except Exception as error:
            raise CoarseFails(in_words(error)) from None

    def _keep_finished(self) -> None:
        finished = self._runner.finished
        while finished:
            if (error := finished[0].error) is not None:
                # It is the fault of the set-up and not of the design, so no run is recorded.
                del finished[0]
                raise CoarseFails(in_words(error))
            self._keep(finished[0])
            del finished[0]

    def _keep(self, outcome: Outcome) -> None:
        campaign, run = self._campaign, _checked(self._campaign.target, outcome)

        def step() -> None:
            campaign.coarse = campaign.coarse._replace(runs=(*campaign.coarse.runs, run))

        self._ledger.change(step)
        self._known[run.x.tobytes()] = run
        self._runner.release(outcome)
        if run.y is not None and not self._has_worked:
            self._has_worked = True
            _warn_of_absences(campaign.target, outcome.y)

    def close(self) -> None:
        """Give up the runs in flight, and keep those that have finished."""
        with contextlib.suppress(Exception):
            self._runner.close()
            self._ledger.catch_up()
            kept = {run.x.tobytes() for run in self._campaign.coarse.runs}
            for outcome in self._runner.finished:
                if outcome.error is None and outcome.x.tobytes() not in kept:
                    self._keep(outcome)
        self._runner.finished.clear()


def _checked(target: Target, outcome: Outcome) -> CoarseRun:
    """Return an outcome as a run. A curve that it leaves out is a gap, and a bad one a failure."""
    x, y, note = outcome.x.copy(), outcome.y, outcome.note
    if isinstance(y, Mapping) and y.keys() & target.curves.keys():
        y = {**dict.fromkeys(target.curves), **y}
    try:
        with warnings.catch_warnings(action="ignore"):  # They would be about a verdict.
            values = on_grid(target.check_curve(y, "the curve from coarse"))
    except (TypeError, ValueError) as error:
        return CoarseRun(x, None, str(error))
    if np.isinf(values[target.active]).any() or not np.isfinite(values).any():
        return CoarseRun(x, None, note or "the curve from coarse is not finite")
    return CoarseRun(x, values.copy())


def _warn_of_absences(target: Target, y: object) -> None:
    if isinstance(y, Mapping) and (absent := [name for name in target.curves if name not in y]):
        text = f"the coarse model gives no {', '.join(absent)}, which only the fine runs then show"
        warnings.warn(text, stacklevel=2)
