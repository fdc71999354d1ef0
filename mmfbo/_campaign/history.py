"""Every evaluation as it was told, and the evidence that methods see of it."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._campaign import gaps as _gaps
from mmfbo._campaign.divergence import Divergence, extent
from mmfbo._campaign.outliers import SPIKE, Outliers
from mmfbo._campaign.tables import Gapped, Record, Rows, Tables
from mmfbo._methods.protocol import Evidence
from mmfbo._problem.curves import Curve, Response, Sampled, on_grid
from mmfbo._problem.excursions import ROUNDING
from mmfbo._problem.labels import rows_like
from mmfbo._problem.loss import squared
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target

_MOST_DONORS = 16


class Marks(NamedTuple):
    """What has been said about evaluations, by their indices."""

    withdrawn: frozenset[int] = frozenset()  # wrong: kept, and used for nothing
    for_explain: frozenset[int] = frozenset()  # made to judge an answer: they spend no budget


class History:
    """The evaluations in the order told.

    The evidence is a function of that sequence alone, and not of when it was looked at, so a
    history that is told again from a file gives the same bits.

    `asked` holds the pending design that an evaluation answered, where it was told otherwise.
    `barred` are evaluations that are known to break constraints whose code is not at hand.
    """

    def __init__(self, space: Space, target: Target) -> None:
        self.space, self.target = space, target
        self.notes: list[str | None] = []
        self.asked: dict[int, Array] = {}
        self.marks = Marks()
        self.barred: frozenset[int] = frozenset()
        self._X = Rows(space.size)
        self._Y = Rows(target.size, dtype=complex if target.may_be_complex else float)
        self._own_grids: dict[int, dict[str, tuple[Array, Response]]] = {}
        self._records: list[Record] = []
        self._scores = Rows()
        self._nothing = np.empty((0, space.d))
        self._judge_again()

    def __len__(self) -> int:
        return len(self._records)

    @property
    def spent(self) -> int:
        """The number of evaluations that count against a budget."""
        return len(self._records) - len(self.marks.withdrawn | self.marks.for_explain)

    @property
    def X(self) -> Array:
        """(evaluations, size) a view of the designs."""
        return self._X.view()

    @property
    def Y(self) -> Response:
        """(evaluations, points) a view of the curves as told, on the grid."""
        return self._Y.view()

    @property
    def rows(self) -> Indices:
        """(n,) for each row of the evidence, its index among all evaluations."""
        return self._current().rows.view()

    def add(self, X: Any, Y: Any) -> None:
        """Check and append a stack of designs and their curves."""
        designs = self.space.check_designs(X, "X")
        self.target.require_room(len(self) + len(designs), "X")
        curves = self.target.check_curves(rows_like(Y, X), len(designs), "Y")
        for x, y in zip(designs, curves, strict=True):
            self.append(x, y)

    def append(
        self, x: Array, y: Curve, note: str | None = None, asked: Array | None = None
    ) -> None:
        """Append one checked evaluation. If this is interrupted, `truncate` mends the history."""
        index = len(self._records)
        u: Array | None
        if asked is not None and (asked is x or asked.tobytes() == x.tobytes()):
            # It was found feasible when it was asked for.
            u, eligible, asked = self.space.to_unit(x), True, None
        else:
            u, eligible = self.space.place(x, asked)
        residual = self.target.residual(y)
        record = self._record(u, eligible and index not in self.barred, y, residual)
        self._X.append(x)
        self._Y.append(on_grid(y))
        self._scores.append(record.score)
        self.notes.append(note)
        if asked is not None:
            self.asked[index] = asked
        if isinstance(y, Sampled):
            self._own_grids[index] = y.own
        if index not in self.marks.withdrawn:
            self._stale |= self._observe(index, record, residual)
            self._enter(self._tables, index, record, residual)
        self._records.append(record)

    def _record(self, u: Array | None, eligible: bool, y: Curve, residual: Array) -> Record:
        loss = self.target.loss
        score, where = loss.score(residual)
        size = score if loss.terms is None else extent(residual)
        if math.isfinite(score + size):
            return Record(u, eligible, score, where, size)
        # Infinity is no gap: leaving it out would flatter the curve.
        if self.target.has_failed(y, residual):
            return Record(u, eligible, math.nan, -1, math.nan)
        deviations = loss.deviations(residual)
        missing = np.isnan(deviations)
        # A limit cannot be said to hold over a band that was not seen.
        limited = np.isnan(self.target.values[self.target.active])
        unseen = limited[_gaps.wide(missing, loss.axis)].any()
        cut_short = bool(unseen) or _gaps.ends_early(missing, loss.axis)
        return Record(
            u, eligible, float(deviations[~missing].max()), -1, extent(residual), cut_short
        )

    def _observe(self, index: int, record: Record, residual: Array) -> bool:
        """Take note of an evaluation, and return whether it changes a verdict on an earlier one."""
        self.seen[(self._X.view()[index] + 0.0).tobytes()] += 1
        if index in self.asked:
            self.seen[self.asked[index].tobytes()] += 1
        if record.u is None or math.isnan(record.extent):
            return False
        self._divergence.observe(record.u, record.extent)
        if record.where < 0:
            return False
        if index in self._own_grids and self.target.loss.terms is not None:
            # An excursion that was carried into a grid point would look like a spike.
            residual = self.target.residual(self.Y[index])
        return self._outliers.observe(index, record.u, residual, record.extent)

    def _enter(self, tables: Tables, index: int, record: Record, residual: Array) -> None:
        limit, kind = self._divergence.limit, self._outliers.suspect.get(index)
        if kind is None or (kind != SPIKE and record.extent > limit):
            tables.enter(index, record, residual, limit)

    @property
    def suspect(self) -> dict[int, str]:
        """The kind of each curve that looks spoiled, by its index. The evidence leaves them out.

        A curve that has diverged as a whole is not among them: the search is to keep away from it.
        """
        return {
            index: kind
            for index, kind in self._outliers.suspect.items()
            if kind == SPIKE or self._records[index].extent <= self._divergence.limit
        }

    def is_done(self, x: Array) -> bool:
        """Return whether a design has been evaluated. One whose curve is suspect gets one retry."""
        times = self.seen.get(x.tobytes(), 0)
        if times != 1 or not self._outliers.suspect:
            return times > 0
        return not any((self.X[index] == x).all() for index in self.suspect)

    def _standing(self) -> list[tuple[int, Record]]:
        return [entry for entry in enumerate(self._records) if entry[0] not in self.marks.withdrawn]

    def _judge_again(self) -> None:
        """Derive from the evaluations that stand all that depends on more than one of them."""
        self.seen: Counter[bytes] = Counter()
        self._divergence = Divergence(self.space.d, self.target.scale)
        self._outliers = _outliers_for(self.space, self.target)
        for index, record in self._standing():
            self._observe(index, record, self.target.residual(self.curve(index)))
        self._tabulate()

    def _tabulate(self) -> None:
        tables = Tables(self.space.d, self.target.loss.channels)
        for index, record in self._standing():
            self._enter(tables, index, record, self.target.residual(self.curve(index)))
        self._tables, self._stale = tables, False
        self._limit = self._divergence.limit

    def set_marks(self, marks: Marks) -> None:
        """Replace the marks, which may name evaluations that are about to be appended."""
        before, self.marks = self.marks, marks
        if marks.withdrawn != before.withdrawn:
            self._judge_again()

    def truncate(self, count: int) -> None:
        """Forget all but the first `count` evaluations."""
        if self._X.count > count:
            rebuilt = History(self.space, self.target)
            rebuilt.marks, rebuilt.barred = self.marks, self.barred
            for index in range(count):
                told = self.X[index], self.curve(index), self.notes[index], self.asked.get(index)
                rebuilt.append(*told)
            self.__dict__ = rebuilt.__dict__

    def curve(self, index: int) -> Curve:
        """Return one evaluation's curve as it was checked, with any grids of its own."""
        own = self._own_grids.get(index)
        return self.Y[index] if own is None else Sampled(self.Y[index], own)

    def cut_short(self, index: int) -> bool:
        """Return whether a curve ends early or has a wide gap under limits: it meets no goal."""
        return self._records[index].cut_short

    def ineligible(self) -> list[int]:
        """Return the evaluations whose designs lie outside the bounds or the constraints."""
        return [index for index, record in enumerate(self._records) if not record.eligible]

    def evidence(self, pending: Array | None = None) -> Evidence:
        """Return views of the usable evaluations; `pending` is (p, d) in the unit cube."""
        tables = self._current()
        return Evidence(
            tables.U.view(),
            tables.R.view(),
            tables.score.view(),
            tables.binding.view(),
            tables.eligible.view(),
            tables.failed.view(),
            self._nothing if pending is None else pending,
        )

    def scores(self) -> tuple[Array, Mask]:
        """Return g of every evaluation, and (n,) which rows of the evidence may be the answer.

        g is NaN for a failure or a withdrawal, and errs on the high side for a curve with gaps.
        """
        scores, allowed = self.signed_scores()
        return squared(scores), allowed

    def signed_scores(self) -> tuple[Array, Mask]:
        """Return what `scores` does, but 1 - margin for g. It still ranks curves whose g is 0."""
        tables = self._current()
        scores = self._scores.view().copy()
        if self.target.loss.terms is not None:
            # A curve that touches a limit, as a gain of exactly 0 dB may, meets it.
            scores[np.abs(scores - 1) <= ROUNDING] = 1.0
        if self.marks.withdrawn:
            scores[list(self.marks.withdrawn)] = np.nan
        rows, allowed = tables.rows.view(), tables.eligible.view().copy()
        if tables.gapped:
            gapped = np.fromiter(tables.gapped, np.intp)
            cautious = self._cautious(tables)
            # A tie goes to the curve that is complete.
            scores[rows[gapped]] = cautious + 5e-10 * np.abs(cautious)
            contenders = gapped[allowed[gapped]]
            allowed[gapped] = False
            if len(contenders):
                best = contenders[scores[rows[contenders]].argmin()]
                allowed[best] = scores[rows[best]] < scores[rows[allowed]].min(initial=np.inf)
        return scores, allowed

    def _cautious(self, tables: Tables) -> Array:
        """Return the gapped rows' scores, taking wide gaps from the nearest that has them."""
        if tables.cautious is not None:
            return tables.cautious
        U, R, loss = tables.U.view(), tables.R.view(), self.target.loss
        scores = np.array([entry.bound for entry in tables.gapped.values()])
        wide = [(k, row, e.wide) for k, (row, e) in enumerate(tables.gapped.items()) if len(e.wide)]
        if wide:
            present = ~np.isnan(self.Y)[np.ix_(tables.rows.view(), self.target.active)]
            somewhere = present.any(axis=0)
            for k, row, missing in wide:
                points = missing[somewhere[missing]]
                nearest = ((U - U[row]) ** 2).sum(axis=1).argsort(kind="stable")
                donors = nearest[present[nearest][:, points].argmax(axis=0)]
                for donor in set(donors.tolist()):
                    worst = loss.deviations(R[donor])[points[donors == donor]].max()
                    scores[k] = max(scores[k], worst)
        tables.cautious = np.minimum(scores, 1e150)
        return tables.cautious

    def _current(self) -> Tables:
        tables, limit = self._tables, self._divergence.limit
        # A suspect is in no table, so nothing shows whether a new limit has passed it.
        stale = self._stale or (self._outliers.suspect and limit != self._limit)
        if stale or not tables.largest_usable <= limit < tables.smallest_diverged:
            self._tabulate()
            tables = self._tables
        if tables.gapped and tables.filled_at != tables.U.count:
            self._fill(tables)
            self._prefer_whole(tables)
            tables.cautious, tables.filled_at = None, tables.U.count
        return tables

    def _prefer_whole(self, tables: Tables) -> None:
        """Let a curve that ends early be the answer only while no whole one may be."""
        rows, eligible = tables.rows.view(), tables.eligible.view()
        short = [row for row in tables.gapped if self._records[rows[row]].cut_short]
        if short and np.delete(eligible, short).any():
            eligible[short] = False

    def _fill(self, tables: Tables) -> None:
        """Fill again each gapped row whose nearest complete curves have changed."""
        U, R, loss = tables.U.view(), tables.R.view(), self.target.loss
        gapped = np.fromiter(tables.gapped, np.intp)
        complete = np.delete(np.arange(len(U)), gapped)
        reach = np.array([entry.reach for entry in tables.gapped.values()])
        stale = gapped >= tables.filled_at
        for row in () if stale.all() else complete[complete >= tables.filled_at]:
            stale |= ((U[gapped] - U[row]) ** 2).sum(axis=1) <= reach
        count = min(2 * self.space.d + 4, _MOST_DONORS)
        for row in gapped[stale].tolist():
            distance = ((U[complete] - U[row]) ** 2).sum(axis=1)
            nearest = distance.argsort(kind="stable")[:count]
            residual = self.target.residual(self.curve(tables.rows.view()[row]))
            R[row], bound = _gaps.fill(residual, R[complete[nearest]], loss)
            tables.score.view()[row], tables.binding.view()[row] = loss.score(R[row])
            farthest = (1 + 1e-9) * distance[nearest[-1]] if len(nearest) == count else math.inf
            wide = _gaps.wide(np.isnan(residual[: loss.points]), loss.axis)
            tables.gapped[row] = Gapped(farthest, bound, wide)


def _outliers_for(space: Space, target: Target) -> Outliers:
    loss, parts = target.loss, 1 + target.loss.paired
    starts = [loss.axis.starts + part * loss.points for part in range(parts)]
    blank = target.residual(np.zeros(target.size))
    with np.errstate(over="ignore"):
        return Outliers(space.d, blank, np.tile(1 / target.unit, parts), np.concatenate(starts))
