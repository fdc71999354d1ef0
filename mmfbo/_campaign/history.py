"""Every evaluation as it was told, and the evidence that methods see of it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._campaign.filling import Filling
from mmfbo._campaign.jacobians import Jacobians
from mmfbo._campaign.rows import Rows
from mmfbo._kernels import native
from mmfbo._methods.evidence import Evidence, Request
from mmfbo._problem.coverage import Coverage, coverage
from mmfbo._problem.curves import Curve, Response, Sampled
from mmfbo._problem.labels import rows_like
from mmfbo._problem.loss import squared
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target

ELIGIBLE, INELIGIBLE, NOWHERE, WITHDRAWN = native.STANDINGS
UNASKED = -1  # in place of a request's id


class Marks(NamedTuple):
    """What has been said about evaluations, by their indices."""

    withdrawn: frozenset[int] = frozenset()  # wrong: kept, and used for nothing
    for_explain: frozenset[int] = frozenset()  # made to judge an answer: they spend no budget


class Evaluation(NamedTuple):
    """One checked evaluation, and the request that it answers."""

    x: Array
    y: Curve
    note: str | None = None
    asked: Array | None = None  # the request's design
    request: int = UNASKED  # its id


class History:
    """The evaluations in the order told.

    The evidence is a function of that sequence alone, and not of when it was looked at, so a
    history that is told again from a file gives the same bits.

    `asked` holds the pending design that an evaluation answered, where it was told otherwise, and
    `answers` the id of each one's request. `barred` are evaluations that are known to break
    constraints whose code is not at hand, and `recorded` the costs that such a function gave.
    `jacobians` is None until an evaluation brings one.
    """

    def __init__(self, space: Space, target: Target) -> None:
        self.space, self.target = space, target
        self.notes: list[str | None] = []
        self.answers: list[int] = []
        self.asked: dict[int, Array] = {}
        self.marks = Marks()
        self.barred: frozenset[int] = frozenset()
        self.recorded: tuple[float, ...] = ()
        self._costs = Rows(max(target.loss.costs, 1))
        self._X = Rows(space.size)
        self._Y = Rows(target.size, complex if target.may_be_complex else float)
        self._own_grids: dict[int, dict[str, tuple[Array, Response]]] = {}
        self._jacobians: dict[int, Response] = {}
        self._standings: list[int] = []
        self._tabulate()

    def __reduce__(self) -> tuple[Any, ...]:
        told = [self.told(index) for index in range(len(self))]
        return _retold, (self.space, self.target, self.marks, self.barred, told, self.recorded)

    def __len__(self) -> int:
        return len(self._standings)

    @property
    def spent(self) -> int:
        """The number of evaluations that count against a budget."""
        withdrawn, for_explain = self.marks
        return len(self._standings) - len(withdrawn | for_explain)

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
        return self._tables.usable()

    def add(self, X: Any, Y: Any) -> None:
        """Check and append a stack of designs and their curves."""
        designs = self.space.check_designs(X, "X")
        self.target.require_room(len(self) + len(designs), "X")
        curves = self.target.check_curves(rows_like(Y, X), len(designs), "Y")
        for x, y in zip(designs, curves, strict=True):
            self.append(x, y)

    def append(
        self, x: Array, y: Curve, note: str | None = None, asked: Array | None = None,
        request: int = UNASKED,
    ) -> None:  # fmt: skip
        """Append one checked evaluation. If this is interrupted, `truncate` mends the history."""
        index = len(self._standings)
        if asked is not None and (asked is x or asked.tobytes() == x.tobytes()):
            # It was found feasible when it was asked for.
            standing, asked = ELIGIBLE, None
        else:
            u, eligible = self.space.place(x, asked)
            standing = NOWHERE if u is None else ELIGIBLE if eligible else INELIGIBLE
        if index in self.barred:
            standing = max(standing, INELIGIBLE)
        costs = None if self.target.cost is None else self._costs_of(index, x, y)
        design = self._X.append(x)
        if isinstance(y, Sampled) and y.jacobian is not None:
            self._jacobians[index] = y.jacobian
            if self.jacobians is None:
                self._tabulate()
        if costs is not None:
            self._costs.append(costs)
        if isinstance(y, Sampled):
            if y.own:
                self._own_grids[index] = y.own
            y = y.values
        if asked is not None:
            self.asked[index] = np.ascontiguousarray(asked)
        self.notes.append(note)
        self.answers.append(request)
        self._enter(index, design, self._Y.append(y), standing)
        self._standings.append(standing)

    def _costs_of(self, index: int, x: Array, y: Curve) -> Array:
        if self.target.cost is not None and self.target.cost.is_lost:
            return np.array(self.recorded[index : index + 1] or [np.nan])
        return self.target.costs(x, y)

    def _enter(self, index: int, x: Array, y: Array, standing: int) -> None:
        """Give the tables one evaluation, whose complex numbers come as pairs."""
        if index in self.marks.withdrawn:
            standing = WITHDRAWN
        sampled = index in self._own_grids and self.target.loss.terms is not None
        carried = self._residual(index) if sampled else None
        if self.target.has_phase:
            y = self.target.with_phases(self.Y[index]).view(np.float64)
        gapped = self._tables.enter(
            x, y, standing, self.answers[index], self.asked.get(index), carried
        )
        if self.target.cost is not None:
            self._tables.set_costs(index, self._costs.view()[index])
        if self.jacobians is not None:
            curve = self.Y[index] if standing in (ELIGIBLE, INELIGIBLE) else None
            asked = self.asked.get(index, x)
            self.jacobians.enter(index, x.copy(), asked, curve, self._jacobians.get(index))
        if standing != WITHDRAWN and (gapped or index in self._own_grids):
            if gapped:
                self._filling.add(index, self._residual(index))
            if covered := coverage(self.target, self.curve(index)):
                self._partial.add(index)
            if covered is Coverage.CUT_SHORT:
                self._filling.cut_short.add(index)

    def _residual(self, index: int) -> Array:
        return self.target.residual(self.curve(index))

    def _tabulate(self) -> None:
        """Derive from the evaluations all that depends on more than one of them."""
        sloped = bool(self._jacobians)
        self._tables = native.Tables(self.space.packed, self.target.loss.packed, sloped)
        self.jacobians = Jacobians(self.space, self.target, self._tables) if sloped else None
        self._filling = Filling(self.target, self._tables)
        self._partial: set[int] = set()
        X, Y = self.X, self.Y.view(np.float64)
        for index, standing in enumerate(self._standings):
            self._enter(index, X[index], Y[index], standing)

    @property
    def suspect(self) -> dict[int, str]:
        """The kind of each curve that looks spoiled, by its index. The evidence leaves them out."""
        return self._tables.suspects()

    def is_done(self, x: Array) -> bool:
        """Return whether a design has been evaluated. One whose curve is suspect gets one retry."""
        return self._tables.is_done(np.ascontiguousarray(x))

    def set_marks(self, marks: Marks) -> None:
        """Replace the marks, which may name evaluations that are about to be appended."""
        before, self.marks = self.marks, marks
        if marks.withdrawn != before.withdrawn:
            self._tabulate()

    def truncate(self, count: int) -> None:
        """Forget all but the first `count` evaluations."""
        if self._X.count > count or len(self._tables) != count:
            told = [self.told(index) for index in range(count)]
            problem = self.space, self.target, self.marks, self.barred
            self.__dict__ = _retold(*problem, told, self.recorded).__dict__

    def curve(self, index: int) -> Curve:
        """Return one evaluation's curve as it was checked, with its own grids and Jacobian."""
        if index not in self._own_grids and index not in self._jacobians:
            return self.Y[index]
        return Sampled(self.Y[index], self._own_grids.get(index, {}), self._jacobians.get(index))

    def believed_jacobian(self, index: int) -> Response | None:
        """Return an evaluation's Jacobian if it has one, with NaN for what is set aside."""
        if self.jacobians is None or index not in self._jacobians:
            return None
        return self.jacobians.believed(self._jacobians[index])

    def told(self, index: int) -> Evaluation:
        """Return what `append` was given for one evaluation."""
        note, asked, request = self.notes[index], self.asked.get(index), self.answers[index]
        return Evaluation(self.X[index], self.curve(index), note, asked, request)

    def is_whole(self, index: int) -> bool:
        """Return whether a run gave the points that it takes to meet a limit or a goal."""
        return index not in self._partial

    def blamed_gap(self, index: int) -> int | None:
        """Return the missing grid point that decided a curve's last score, if one did."""
        point = self._filling.blamed.get(index)
        return None if point is None else int(self.target.active[point])

    @property
    def has_strays(self) -> bool:
        """Whether a design may have another value of a fixed parameter."""
        return len(self.space.fixed) > 0 and NOWHERE in self._standings

    def standing(self) -> Array:
        """Return the designs of the evaluations that have not been withdrawn."""
        return np.delete(self.X, list(self.marks.withdrawn), axis=0)

    def ineligible(self) -> list[int]:
        """Return the evaluations whose designs lie outside the bounds or the constraints."""
        return [index for index, standing in enumerate(self._standings) if standing != ELIGIBLE]

    def evidence(self, requests: tuple[Request, ...] = (), next_id: int = UNASKED) -> Evidence:
        """Return the usable evaluations beside the pending `requests`."""
        if (self._filling.observed or self._partial) and not self._filling.is_current:
            self._filling.update(self.space.to_unit(self.X[self.rows]), self._residual)
        return Evidence(self.space, self._tables, self._X.view(), requests, next_id)

    def scores(self) -> tuple[Array, Mask]:
        """Return g of every evaluation, and (n,) which rows of the evidence may be the answer.

        g is NaN for a failure or a withdrawal, and errs on the high side for a curve with gaps.
        """
        scores, allowed = self.signed_scores()
        return squared(scores), allowed

    def signed_scores(self) -> tuple[Array, Mask]:
        """Return what `scores` does, but 1 - margin for g. It still ranks curves whose g is 0."""
        evidence = self.evidence() if self._filling.observed or self._partial else None
        scores, allowed = self._tables.scores(True), self._tables.eligible()
        if evidence is not None:
            self._filling.revise(scores, allowed, evidence.U, self.Y)
        return scores, allowed

    def costs(self) -> Array:
        """Return every evaluation's cost: the largest, if it has several.

        It is NaN with no cost, for a failure or a withdrawal, and where a cost is not finite.
        """
        if self.target.cost is None:
            return np.full(len(self), np.nan)
        costs = self._costs.view()[: len(self)]
        known = np.isfinite(costs).all(axis=1) & ~np.isnan(self._tables.scores(True))
        return np.where(known, costs.max(axis=1), np.nan)

    def passing(self) -> Indices:
        """Return the rows of the evidence that may be the answer and were seen to meet every limit.

        They are in order of cost, with those that have none last.
        """
        rows, scores = self.rows, self.signed_scores()[0]
        is_whole = ~np.isin(rows, list(self._partial))
        found = np.flatnonzero(self._tables.eligible() & is_whole & (scores[rows] <= 1))
        return found[np.lexsort((scores[rows[found]], self.costs()[rows[found]]))]


def _retold(
    space: Space, target: Target, marks: Marks, barred: frozenset[int], told: list[Evaluation],
    recorded: tuple[float, ...] = (),
) -> History:  # fmt: skip
    history = History(space, target)
    history.marks, history.barred, history.recorded = marks, barred, recorded
    for evaluation in told:
        history.append(*evaluation)
    return history
