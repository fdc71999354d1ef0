"""The evaluations whose curves have gaps, and the fills that the evidence holds for them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._campaign import gaps
from mmfbo._kernels import native
from mmfbo._problem.target import Target

_MOST_DONORS = 16


class Fill(NamedTuple):
    """What is known of one curve's gaps, once they are filled."""

    reach: float  # a complete curve within this squared distance would change the fill
    points: Indices  # those that are missing
    bounds: Array  # a cautious deviation at each
    wide: Indices  # the points in gaps too wide for that


class Filling:
    """Keeps the gapped rows of the `tables` filled from the complete curves nearest to them.

    `observed` has each such row's score over the points that exist. `blamed` has the missing point
    that decides a row's cautious score, if one does. The rows in `cut_short` yield to any other.
    """

    def __init__(self, target: Target, tables: native.Tables) -> None:
        self._target, self._tables = target, tables
        self.observed: dict[int, float] = {}
        self.blamed: dict[int, int] = {}
        self.cut_short: set[int] = set()
        self._fills: dict[int, Fill] = {}
        self._cautious: Array | None = None
        self._filled_at = 0, 0  # the tables' length and revision

    def add(self, row: int, residual: Array) -> None:
        """Take note of a row that has gaps."""
        deviations = self._target.loss.deviations(residual)
        self.observed[row] = float(self._target.loss.combined(deviations))

    @property
    def is_current(self) -> bool:
        """Whether the fills are those of the tables as they stand."""
        return self._filled_at == (len(self._tables), self._tables.revision)

    def update(self, U: Array, residual_of: Callable[[int], Array]) -> None:
        """Fill again each row whose nearest complete curves have changed; U are the usable ones."""
        tables, loss = self._tables, self._target.loss
        rows, (told, revision) = tables.usable(), self._filled_at
        if revision != tables.revision:
            self._fills = {}
        is_gapped = np.isin(rows, list(self.observed))
        complete, donors, R = U[~is_gapped], rows[~is_gapped], tables.residuals()
        new, count = complete[donors >= told], min(2 * U.shape[1] + 4, _MOST_DONORS)
        for row, u in zip(rows[is_gapped].tolist(), U[is_gapped], strict=True):
            if row in self._fills and not (
                len(new) and ((new - u) ** 2).sum(axis=1).min() <= self._fills[row].reach
            ):
                continue
            distance = ((complete - u) ** 2).sum(axis=1)
            nearest, residual = distance.argsort(kind="stable")[:count], residual_of(row)
            filled, bounds = gaps.fill(residual, R[donors[nearest]], loss)
            if len(failed := np.intersect1d(np.flatnonzero(np.isnan(residual)), loss.measured)):
                steps = complete[nearest] - u
                gaps.fill_measures(filled, bounds, failed, steps, R[donors[nearest]], loss)
            tables.fill(row, filled)
            farthest = (1 + 1e-9) * distance[nearest[-1]] if len(nearest) == count else math.inf
            points = np.flatnonzero(np.isnan(residual).reshape(-1, loss.points).any(axis=0))
            wide = gaps.wide(np.isnan(residual[: loss.points]), loss.axis)
            self._fills[row] = Fill(farthest, points, bounds[points], wide)
        self._prefer_whole(rows)
        self._cautious, self._filled_at = None, (len(tables), tables.revision)

    def _prefer_whole(self, rows: Indices) -> None:
        """Let a curve that is cut short be the answer only while no other may be."""
        short = np.isin(rows, list(self.cut_short))
        others = bool(self._tables.eligible()[~short].any())
        for row in rows[short].tolist():
            self._tables.defer(row, others)

    def revise(self, scores: Array, allowed: Mask, U: Array, Y: Array) -> None:
        """Give the gapped rows cautious `scores`, and allow one as the answer only if it leads."""
        rows = self._tables.usable()
        scores[list(self.observed)] = list(self.observed.values())
        gapped = np.flatnonzero(np.isin(rows, list(self.observed)))
        if self._cautious is None:
            self._cautious = self._cautious_scores(rows, gapped, U, Y)
        # A tie goes to the curve that is complete.
        scores[rows[gapped]] = self._cautious + 5e-10 * np.abs(self._cautious)
        contenders = gapped[allowed[gapped]]
        allowed[gapped] = False
        if len(contenders):
            best = contenders[scores[rows[contenders]].argmin()]
            allowed[best] = scores[rows[best]] < scores[rows[allowed]].min(initial=np.inf)

    def _cautious_scores(self, rows: Indices, gapped: Indices, U: Array, Y: Array) -> Array:
        """Return the gapped rows' scores, taking wide gaps from the nearest curve that has them."""
        fills, R = [self._fills[row] for row in rows[gapped].tolist()], self._tables.residuals()
        loss, bounds = self._target.loss, [fill.bounds.copy() for fill in fills]
        if wide := [k for k, fill in enumerate(fills) if len(fill.wide)]:
            present = ~np.isnan(Y)[np.ix_(rows, self._target.active)]
            somewhere = np.asarray(present.any(axis=0))
            for k in wide:
                points = fills[k].wide[somewhere[fills[k].wide]]
                nearest = ((U - U[gapped[k]]) ** 2).sum(axis=1).argsort(kind="stable")
                donors = rows[nearest[present[nearest][:, points].argmax(axis=0)]]
                for donor in set(donors.tolist()):
                    lent = points[donors == donor]
                    at = fills[k].points.searchsorted(lent)
                    bounds[k][at] = np.maximum(bounds[k][at], loss.deviations(R[donor])[lent])
        self.blamed, scores = {}, np.empty(len(fills))
        for k, row in enumerate(rows[gapped].tolist()):
            if loss.is_fit:
                deviations = loss.deviations(R[row])
                deviations[fills[k].points] = bounds[k]
                scores[k] = loss.combined(deviations)
                continue
            if bounds[k].max() >= self.observed[row]:
                self.blamed[row] = int(fills[k].points[bounds[k].argmax()])
            scores[k] = max(bounds[k].max(), self.observed[row])
        return np.minimum(scores, 1e150)
