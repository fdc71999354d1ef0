"""The coarse simulator's runs in flight."""

from __future__ import annotations

from mmfbo._cli.config.curves import Told
from mmfbo._cli.outputs import measures_in
from mmfbo._cli.render.text import gist
from mmfbo._cli.runner import Jobs
from mmfbo._problem.target import UNNAMED
from mmfbo._running.process.job import Attempt, Job
from mmfbo._running.runner import Outcome


class CoarseJobs(Jobs):
    """Runs a simulator that need not give every curve and measure."""

    def _read(self, attempt: Attempt) -> Outcome:
        if attempt.failure:
            raise ValueError(attempt.failure)
        values: dict[str, Told] = {}
        causes: list[object] = []
        for name, curve in self._config.curves.items():
            try:
                path = self._file_of(attempt, curve)
                if name in self._config.sweeps:
                    values[name] = curve.read(path)
                else:
                    measured, absences = measures_in(self._config, {name: path})
                    values |= {} if absences else measured
                    causes += absences
            except ValueError as error:
                causes.append(error)
        if not values:
            raise ValueError(str(causes[0]))
        return Outcome(attempt.x, values if self._campaign.target.named else values[UNNAMED])

    def _note(self, job: Job, text: str) -> str:
        """No id leads to a coarse run's folder, so the note names it."""
        return f"in {job.folder}: {gist(text)}"

    def release(self, outcome: Outcome) -> None:
        self._attempts.pop(outcome.label).drop_receipt()
