"""The simulator's runs in flight, as the loop sees them."""

from __future__ import annotations

import cmath
import contextlib
import math
import time
from pathlib import Path

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.ledger import Ledger
from mmfbo._cli.config import Config, Simulator
from mmfbo._cli.config.curves import Curve
from mmfbo._cli.ledger import NotPending, id_in, settle
from mmfbo._cli.outputs import Absence, measures_in, without_value
from mmfbo._cli.render.text import gist
from mmfbo._files.dialect import Ambiguous
from mmfbo._files.measures import read_measures
from mmfbo._optimizer import Optimizer, ledger_of
from mmfbo._running.process.job import Attempt, Job, unrecorded
from mmfbo._running.process.supervisor import STDERR, STDOUT
from mmfbo._running.process.templates import Recipe
from mmfbo._running.progress import Progress
from mmfbo._running.runner import Outcome, Runner

_MAX_FAILURES = 5
# A simulator that has worked before may fail this many times as often: it may be in a bad region.
_ALLOWANCE = 3
# A shell's exit statuses for a program that it cannot run or find.
_CANNOT_START = (126, 127)
# Looking for finished runs slows from the first pause to the second, as they prove to be long.
_PAUSE_SECONDS = (0.001, 0.1)


class Interrupted(BaseException):
    """A signal has asked the run to end."""


class _NeverAppeared(Ambiguous):
    """No run has named a measure, so it is rather misspelt than failed."""


class Jobs(Runner):
    """Runs designs as processes. `signals` is a list to which a handler appends."""

    def __init__(
        self,
        config: Config,
        simulator: Simulator,
        recipe: Recipe,
        optimizer: Optimizer,
        progress: Progress,
        signals: list[int],
    ) -> None:
        super().__init__()
        self._config, self._simulator, self._recipe = config, simulator, recipe
        self._optimizer, self._progress, self._signals = optimizer, progress, signals
        self._campaign = ledger_of(optimizer).campaign
        self.width = simulator.workers
        self._jobs: list[Job] = []
        self._attempts: dict[str, Attempt] = {}  # of the outcomes that are not yet recorded
        self._failures = 0  # in a row
        self._last_failure = ""
        self._mentioned: set[str] = set()  # the measures that a run has named, if only as failed

    def has_room(self) -> bool:
        if self._signals:
            raise Interrupted
        busy = len(self._jobs) + len(self.finished)
        return busy < self.width and not self.gave_up

    def start(self, x: Array) -> None:
        name, runs = id_in(self._campaign, x), self._simulator.runs
        if (earlier := unrecorded(x, name, self._recipe, runs)) is not None:
            # Output that cannot be read may come from a set-up that has since been mended.
            with contextlib.suppress(ValueError, OSError):
                self._finish(earlier, self._read(earlier))
                return
            earlier.drop_receipt()
        self._jobs.append(Job(x, name, self._recipe, runs, self._simulator.timeout))

    def wait(self) -> bool:
        pause, longest = _PAUSE_SECONDS
        while self._jobs:
            over = [job for job in self._jobs if job.is_over()]
            # Looked at after the jobs: the signal may have reached the simulators as well.
            if self._signals:
                raise Interrupted
            for job in over:
                self._jobs.remove(job)
                self._finish(job, self._outcome(job))
            if over:
                return True
            time.sleep(pause)
            pause = min(pause * 1.2, longest)
        return False

    def wind_down(self, *, after_error: bool) -> None:
        if after_error:
            self.close()

    def close(self) -> None:
        for job in self._jobs:
            job.stop()
        while self._jobs:
            job = self._jobs.pop()
            job.wait()
            if job.status == 0:
                self._finish(job, self._outcome(job))

    def _finish(self, attempt: Attempt, outcome: Outcome) -> None:
        self._attempts[attempt.id] = attempt
        self.finished.append(outcome._replace(label=attempt.id, seconds=attempt.seconds))

    def _read(self, attempt: Attempt) -> Outcome:
        """Return a finished run's curves and measures, or raise ValueError with why it has none."""
        if attempt.failure:
            raise ValueError(attempt.failure)
        config = self._config
        files = {name: self._file_of(attempt, curve) for name, curve in config.curves.items()}
        values = {name: curve.read_as_stated(files[name]) for name, curve in config.sweeps.items()}
        measures, absences = measures_in(config, files)
        values |= measures
        if absences:
            # ngspice says on its error output alone that a .meas has failed.
            with contextlib.suppress(ValueError, OSError):
                names = {absence.name: "" for absence in absences}
                said = read_measures(attempt.folder / STDERR, names).values
                self._mentioned |= {name for name, value in said.items() if cmath.isnan(value)}
        lacking = without_value(config, values)
        self._check_absences(absences, gave_nothing=len(lacking) == len(values))
        note = f"no value for {', '.join(lacking)}" if lacking else None
        return Outcome(attempt.x, values, note)

    def _file_of(self, attempt: Attempt, curve: Curve) -> Path:
        path = attempt.folder / (curve.output or STDOUT)
        if not path.is_file():
            names = sorted({file.name for file in attempt.folder.glob("[!.]*")} - {STDOUT, STDERR})
            held = f" (which holds {', '.join(names[:5])}{', ...' * (len(names) > 5)})"
            raise ValueError(
                f"the simulator did not write {curve.output} in its folder{held * bool(names)}"
            )
        if curve.output is None and not path.stat().st_size:
            raise ValueError(
                f"the simulator printed nothing; if it writes a file, name it as {curve.place}"
                ".output"
            )
        return path

    def _check_absences(self, absences: list[Absence], *, gave_nothing: bool) -> None:
        """Raise if a run leaves out a measure that no other run has given."""
        self._mentioned |= self._config.measures.keys() - {absence.name for absence in absences}
        for absence in absences:
            told = self._campaign.history.Y[:, self._campaign.target.segments[absence.name]]
            if absence.name in self._mentioned or not np.isnan(told).all():
                continue
            # A simulator may break down at one design, and still exit with 0.
            if gave_nothing and not absence.likely:
                raise ValueError(str(absence))
            raise _NeverAppeared(
                f"{absence} If a run leaves it out when it fails, set "
                f"{self._config.measures[absence.name].place}.may_be_absent = true"
            )

    def _outcome(self, job: Job) -> Outcome:
        if job.was_stopped:
            text = f"the run in {job.folder} was ended from outside; the same command resumes"
            return Outcome(job.x, error=ValueError(text))
        try:
            return self._read(job)
        except (ValueError, OSError) as error:
            words = "" if isinstance(error, Ambiguous) else job.last_words()
            note = f"{error}\n{words}".strip()
            # These say nothing about the design. It stays pending, and costs no evaluation.
            if job.status in _CANNOT_START and not self._has_worked:
                return Outcome(job.x, error=ValueError(f"the simulator cannot start: {gist(note)}"))
            is_unclear = isinstance(error, Ambiguous) and not self._has_worked
            if is_unclear or isinstance(error, _NeverAppeared):
                return Outcome(job.x, error=error)
            return Outcome(job.x, note=self._note(job, note))

    def _note(self, job: Job, text: str) -> str:
        """Return what is kept of a failure's text."""
        return text

    def record(self, ledger: Ledger, outcome: Outcome) -> bool:
        attempt = self._attempts[outcome.label]
        if ledger.checkpoint is None:
            return False  # the file has failed, and the receipt keeps the result for the next run
        try:
            settle(self._optimizer, attempt.id, outcome.y, note=outcome.note)
        except NotPending:
            self._progress.say(
                f"{attempt.id} was told or cancelled elsewhere; its output is in {attempt.folder}"
            )
            attempt.drop_receipt()
            return False
        except OSError as error:
            cause = error.strerror or error
            raise ValueError(f"{cause}; the output is in {attempt.folder}") from None
        attempt.drop_receipt()
        if math.isnan(self._campaign.history.scores()[0][-1]):
            self._failures += 1
            cause = gist(outcome.note or "the curve is not finite")
            self._last_failure = f"in {attempt.folder}: {cause}"
        else:
            self._failures = 0
        return True

    @property
    def _has_worked(self) -> bool:
        return len(self._campaign.history.rows) > 0

    @property
    def gave_up(self) -> bool:
        """Whether so many runs in a row have failed that no more are started."""
        limit = self._simulator.max_failures
        if not self._has_worked:
            return self._failures >= (limit or _MAX_FAILURES)
        # A start is often given because most designs fail, and the search then needs its misses.
        if limit is None and self._config.options.get("x0") is not None:
            return False
        return self._failures >= _ALLOWANCE * (limit or _MAX_FAILURES)

    def why_given_up(self) -> str:
        """Return the error for a run that `gave_up`."""
        text = f"stopped after {self._failures} failures in a row, the last {self._last_failure}. "
        if not self._has_worked:
            text += "If the set-up is at fault, mend it and take the failures back with "
            text += f"`mmfbo withdraw {self._config.path} --failed`. "
        return text + "To go on, run again or raise simulator.max_failures."
