"""How designs rank, and when one is worth running at every corner."""

from __future__ import annotations

from math import inf

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._campaign.campaign import Ending
from mmfbo._campaign.corners.outlook import Outlook

SLOW = 0.01  # The search has slowed once its last design gains under this share.
WORTH = 0.005  # The best design is then finished, if it betters the answer by this share.
NEARER = 0.5  # An unfinished design is the answer if it has under this share of the violation.


class Standing:
    """How designs rank: by cost among those that pass if there is one, and else by score.

    `scores` and `costs` are the worst over the corners, whether run or predicted.
    """

    def __init__(self, outlook: Outlook, *, has_cost: bool) -> None:
        self.outlook, self.table = outlook, outlook.table
        table = outlook.table
        self.scores: Array = np.fmax.reduce(outlook.scores, axis=1, initial=-inf)
        self.costs: Array = np.fmax.reduce(outlook.costs, axis=1, initial=np.nan)
        self.costs[(table.is_run & np.isnan(table.costs)).any(axis=1)] = np.nan
        self.passes: Mask = (self.scores <= 1) & (table.whole | ~table.complete)
        priced = np.where(self.passes & has_cost, np.nan_to_num(self.costs, nan=inf), inf)
        order = np.lexsort((self.scores, priced, ~self.passes))
        self.order = order[table.eligible[order]]
        self._priced, self._has_cost = priced, has_cost

    def first(self, among: Mask) -> int | None:
        """Return the best of some designs, or None if none is eligible."""
        found = self.order[among[self.order]]
        return int(found[0]) if len(found) else None

    def gain(self, design: int, other: int | None) -> float:
        """Return the share by which a design is better than another; infinite if only it passes."""
        if other is None or self.passes[design] > self.passes[other]:
            return inf
        values = self._priced if self._priced[other] < inf else self.scores
        return float((values[other] - values[design]) / (abs(values[other]) or 1e-300))

    def is_worth_finishing(self, design: int, ending: Ending) -> bool:
        """Return whether the best design should now be run at the corners that it lacks.

        While the search gains fast it would soon be outdone, so its verdict can wait.
        """
        table = self.table
        gain = self.gain(design, self.first(table.complete))
        if gain == inf or ending.room <= np.count_nonzero(~table.is_run[design]) + 1:
            return True
        priced = self._priced[design]
        value = priced if self._has_cost else max(self.scores[design], 0.0) ** 2
        if ending.goal is not None and value <= ending.goal and gain > 0:
            return True
        # One that does not pass is finished only once the search has left it in the lead for long.
        if not (self.passes[design] or len(table) - design > table.X.shape[1] + 2):
            return False
        earlier = self.first(np.arange(len(table)) < len(table) - 1)
        return gain > WORTH and self.gain(design, earlier) < SLOW

    def answer(self) -> int | None:
        """Return the best design that has been run at every corner, unless it is far behind."""
        design, best = self.first(self.table.complete), self.first(self.table.eligible)
        if design is None or best is None:
            return best
        is_behind = self.scores[best] - 1 < NEARER * (self.scores[design] - 1)
        return best if is_behind and not self.passes[design] else design
