"""The one loop behind `minimize`, `mmfbo run` and `explain`. It loses no evaluation."""

from __future__ import annotations

import abc
import contextlib

from mmfbo._base.arrays import Array
from mmfbo._campaign.ledger import Ledger
from mmfbo._problem.jacobian import split_outcome
from mmfbo._running.runner import Outcome, Runner
from mmfbo._status import Status
from mmfbo._summary import summarize


class Loop(abc.ABC):
    """Runs designs on a runner and tells them to a ledger. A subclass says which designs."""

    name = "the run"
    """What a message calls it."""

    def __init__(self, ledger: Ledger, runner: Runner) -> None:
        self.ledger, self.runner, self.campaign = ledger, runner, ledger.campaign
        self.stopping = False  # Once it is set, no further design starts.

    @abc.abstractmethod
    def next_design(self) -> Array | None:
        """Return a design to start, or None if there is none for now."""

    @abc.abstractmethod
    def next_round(self) -> bool:
        """Get ready for more designs, and return whether there may be any.

        It is called first of all, and then whenever none is left to start or in flight.
        """

    @abc.abstractmethod
    def is_awaited(self, x: Array) -> bool:
        """Return whether a design that was started has yet to be told."""

    def after_tell(self, outcome: Outcome) -> None:  # noqa: B027
        """Act on an outcome that has just become the last evaluation."""

    def run(self) -> None:
        """Run to the end. An exception leaves with the result so far attached to it."""
        try:
            try:
                while not self.stopping and self.next_round():
                    self._evaluate()
            except Exception:
                self._finish_after_error()
                raise
            finally:
                self.close()
            self.conclude()
        except BaseException as error:
            self._rescue(error)
            raise

    def close(self) -> None:
        """Give up all that is still in flight."""
        self.runner.close()

    def conclude(self) -> None:  # noqa: B027
        """Sum up after the last evaluation, while an exception still gets the result so far."""

    def _evaluate(self) -> None:
        runner = self.runner
        while not self.stopping:
            while runner.has_room() and (x := self.next_design()) is not None:
                runner.start(x)
            if not runner.finished and not runner.wait():
                return
            self._tell_finished()
        runner.wind_down(after_error=False)
        while runner.finished or runner.wait():
            self._tell_finished()

    def _tell_finished(self) -> None:
        finished = self.runner.finished
        while finished:
            outcome = finished[0]
            if outcome.error is not None:
                raise outcome.error
            # An outcome stays listed until it is told, so an interruption cannot lose it.
            told = self.runner.record(self.ledger, outcome)
            del finished[0]
            if told:
                self.after_tell(outcome)

    def _finish_after_error(self) -> None:
        """Keep what the other evaluations give. A second error must not hide the first."""
        with contextlib.suppress(Exception):
            self.runner.wind_down(after_error=True)
            self._salvage()
            while self.runner.wait():
                self._salvage()

    def _salvage(self) -> None:
        """Tell every finished evaluation that can be told: in memory if the file fails."""
        for outcome in self.runner.finished:
            if outcome.error is None:
                with contextlib.suppress(Exception):
                    try:
                        # An interrupted tell may have reached the file, and must not be repeated.
                        self.ledger.catch_up()
                        self._tell_once(outcome)
                    except (OSError, ValueError):
                        self._tell_in_memory(outcome)
        self.runner.finished.clear()

    def _tell_once(self, outcome: Outcome) -> None:
        if self.is_awaited(outcome.x):
            self.runner.record(self.ledger, outcome)

    def _tell_in_memory(self, outcome: Outcome) -> None:
        # A malformed curve raises here, and is no reason to give up the file.
        self.campaign.target.check_curve(
            split_outcome(outcome.y)[0] if self.runner.jac else outcome.y
        )
        self.ledger.detach()
        self._tell_once(outcome)

    def _rescue(self, error: BaseException) -> None:
        self._salvage()
        with contextlib.suppress(Exception):
            message = f"{self.name} was stopped by {type(error).__name__}"
            result = summarize(self.campaign, Status.ERROR, message, success=False, at_once=True)
            error.mmfbo_result = result  # type: ignore[attr-defined]
            if result.nfev:
                error.add_note(
                    f"mmfbo kept the {result.nfev} finished evaluations in this exception's "
                    "`mmfbo_result` (at a prompt: sys.last_value.mmfbo_result)."
                )
