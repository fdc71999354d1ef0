"""The runs of a history, by design and corner."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._campaign.history import History
from mmfbo._problem.corners import Corners

NOT_RUN = -1


class Table:
    """`X` are the designs in the order first told, and `rows` their latest run at each corner.

    `scores` and `costs` are those runs', and NaN where there is none. A design has `failed` if a
    run did, and is `whole` if every corner's run gave the points that a verdict needs.
    """

    def __init__(self, history: History, corners: Corners) -> None:
        self.history, at = history, corners.of_runs(history.X)
        # Curves of other corners are no witnesses to a swap. A spike or a blank gets one more run.
        self.spoiled = [row for row, kind in history.suspect.items() if kind != "swapped"]
        self._places: dict[bytes, int] = {}
        self.firsts: list[int] = []  # each design's first run
        runs = [r for r in np.flatnonzero(at >= 0).tolist() if r not in history.marks.withdrawn]
        for row in runs:
            if self._places.setdefault(history.X[row, :-1].tobytes(), len(self)) == len(self):
                self.firsts.append(row)
        self.X: Array = history.X[self.firsts, :-1]
        self.rows: Indices = np.full((len(self), len(corners)), NOT_RUN)
        self.is_due: Mask = np.zeros(self.rows.shape, dtype=bool)  # to be run again
        for row in runs:
            cell = self.place(history.X[row]), at[row]
            self.is_due[cell] = row in self.spoiled and self.rows[cell] == NOT_RUN
            self.rows[cell] = row
        self.is_run: Mask = self.rows != NOT_RUN
        self.scores = self._spread(history.signed_scores()[0])
        self.costs = self._spread(history.costs())
        self.failed: Mask = (self.is_run & np.isnan(self.scores)).any(axis=1)
        self.eligible: Mask = ~(self.failed | np.isin(self.firsts, history.ineligible()))
        self.complete: Mask = (self.is_run & ~self.is_due).all(axis=1)
        seen = np.array([history.is_whole(row) for row in self.rows.ravel().tolist()], dtype=bool)
        self.whole: Mask = self.complete & seen.reshape(self.rows.shape).all(axis=1)

    def __len__(self) -> int:
        return len(self.firsts)

    def _spread(self, values: Array) -> Array:
        return np.append(values, np.nan)[self.rows]

    def place(self, run: Array) -> int | None:
        """Return the place of a run's design, or None if it has not been run at any corner."""
        return self._places.get(run[:-1].tobytes())

    def worst_run(self, design: int) -> int:
        """Return the run that has a design's worst score, which must not have failed."""
        return int(self.rows[design, np.nanargmax(self.scores[design])])
