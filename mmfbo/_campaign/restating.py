"""What becomes of a campaign's runs when its problem is stated anew, and the line that says so."""

from __future__ import annotations

from typing import Any

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._campaign.campaign import Campaign
from mmfbo._campaign.layout import Layout


class Restatement:
    """A campaign that has just taken up the runs of the `stored` problem and its `state`."""

    def __init__(
        self, campaign: Campaign, stored: dict[str, Any], state: dict[str, Any], layout: Layout
    ) -> None:
        self._campaign, self._layout = campaign, layout
        history, count = campaign.history, len(campaign.history)
        self._low, self._high = (
            layout.design([entry[end] for entry in stored["parameters"]]) for end in ("low", "high")
        )
        self._scores = history.signed_scores()[0]
        self._stands = ~np.isin(np.arange(count), list(history.marks.withdrawn))
        self._was_inside = np.asarray(((self._low <= history.X) & (self._high >= history.X)).all(1))
        self._was_inside[state.get("infeasible", [])] = False
        self._is_inside = ~np.isin(np.arange(count), history.ineligible())
        self._cancelled = len(state["pending"]) - len(campaign.requests)

    def carried(self) -> tuple[Array, ...]:
        """Return the old best design moved inside the new problem, if it lies outside."""
        history, space = self._campaign.history, self._campaign.space
        rows = sorted({*np.flatnonzero(~np.isnan(self._scores)).tolist()} - {*history.suspect})
        if not rows:
            return ()
        costs = np.where(self._scores <= 1, np.nan_to_num(history.costs(), nan=np.inf), np.inf)
        rank = zip(
            ~self._was_inside[rows], [not history.is_whole(row) for row in rows],
            costs[rows], self._scores[rows], rows, strict=True,
        )  # fmt: skip
        best = min(rank)[-1]
        if self._is_inside[best] or (x := space.moved_inside(history.X[best])) is None:
            return ()
        return () if self._is_another_day(x != history.X[best]) else (x,)

    def _is_another_day(self, moved: Mask) -> bool:
        """Return whether only fixed values change, as they did before, with few runs at each.

        The best of those few is no answer to keep, and carrying it would repeat it every day.
        """
        few = np.count_nonzero(self._was_inside & self._stands) <= self._campaign.space.d
        before = (self._stands & ~self._was_inside).any()
        return bool(few and before and (self._low == self._high)[moved].all())

    def line(self) -> str | None:
        """Return what was kept and what was not, or None if the runs stand as they did."""
        layout, kept = self._layout, np.count_nonzero(self._stands)
        outside = np.count_nonzero(self._stands & ~self._is_inside)
        moved = (self._stands & (self._was_inside != self._is_inside)).any()
        if not (((layout.changes or layout.renamed) and kept) or moved or self._cancelled):
            return None
        parts = [f"its {kept} evaluations are kept"]
        if layout.added:
            values = ", ".join(f"{name} = {value:.10g}" for name, value in layout.added.items())
            parts[0] += f", as runs with {values}"
        if corners := self._campaign.corners:
            former = self._stands & (corners.of_runs(self._campaign.history.X) < 0)
            outside -= np.count_nonzero(former)
            if former.any():
                parts.append(
                    f"{former.sum()} are at corners that changed or went, and do not count"
                )
        if outside:
            parts.append(
                f"{outside} lie outside the bounds or constraints, so they guide the search but "
                "cannot be the answer"
            )
        if self._campaign.carried:
            parts.append("the old best design is moved inside, and is tried first")
        if layout.renamed:
            (name,) = self._campaign.target.curves
            parts.append(f"their curve {layout.renamed} is taken for {name}")
        if layout.dropped:
            parts.append(f"{_listed(layout.dropped)} no longer counts, but stays in the file")
        if layout.restored:
            parts.append(f"{_listed(layout.restored)} counts again, in the runs that gave it")
        if layout.removed:
            parts.append(f"the one value of {', '.join(layout.removed)} is not kept")
        if self._cancelled:
            parts.append(f"{self._cancelled} pending designs no longer fit, and are cancelled")
        return "; ".join(parts)


def _listed(curves: list[str]) -> str:
    return f"the curve {curves[0]}" if len(curves) == 1 else f"each of {', '.join(curves)}"
