"""A result's evaluations, those that are added to them, and the checkpoint that keeps these."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array, Indices
from mmfbo._campaign import checkpoint as _checkpoint
from mmfbo._campaign.campaign import Campaign
from mmfbo._campaign.corners.campaign import new_campaign
from mmfbo._campaign.history import History
from mmfbo._campaign.ledger import Ledger
from mmfbo._explain.site import Site
from mmfbo._methods import resolve
from mmfbo._problem.constraints import from_rows, split
from mmfbo._problem.coverage import coverage
from mmfbo._problem.curves import Response, on_grid
from mmfbo._problem.parameters import Integer, Real
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target
from mmfbo._result import Result, origin_of
from mmfbo._table.answer import is_noisy, lacks_points

LOG_RATIO = 1000  # Positive values that span this factor were searched on a log scale.
NO_LONGER_STATED = -1.0  # in place of a corner's key


class Record(Ledger):
    """A campaign in memory, with every curve on the grid alone, so that one model fits them all.

    `misses_peaks` says that some curve broke the limits only between the grid's points.
    `unseen` are the runs that could not meet them for want of points on a grid of their own.
    `space` and `target` are the problem as stated. With `corners` the campaign is one of runs.
    """

    def __init__(self, result: Result, constraints: Any, cost: Any = None) -> None:
        self.space, self.target = _space_of(result, constraints), _target_of(result, cost)
        self.corners, self.result, self._constraints = (
            origin_of(result).corners,
            result,
            constraints,
        )
        method = 0, resolve("auto"), np.random.default_rng(0), np.empty((0, self.space.size))
        super().__init__(new_campaign(self.corners, self.space, self.target, *method))
        self._keeper: Ledger | None = None
        history = self.campaign.history
        history.recorded = tuple(result.costs.tolist())
        withdrawn, for_explain = (
            frozenset(np.flatnonzero(mask).tolist())
            for mask in (result.withdrawn, result.for_explain)
        )
        history.set_marks(history.marks._replace(withdrawn=withdrawn, for_explain=for_explain))
        for x, y, note, corner in zip(result.X, result.Y, result.notes, result.corner, strict=True):
            history.append(self.runs(x, corner), self.target.check_curve(y), note)
        passes = history.signed_scores()[0] <= 1
        self.misses_peaks = bool((passes & (result.margins < 0)).any())
        self.unseen: set[int] = set()
        if lacks_points(result):
            self.unseen.update(np.flatnonzero((result.x == result.X).all(axis=1)).tolist())
        self.known = len(history)

    def runs(self, X: Array, corner: str | None) -> Array:
        """Return designs (..., size) as the campaign and its runners take them at one corner."""
        if self.corners is None:
            return X
        if corner is None:
            return np.append(X, NO_LONGER_STATED)
        return self.corners.runs(X, self.corners.names.index(corner))

    def read(self, path: Any) -> Campaign:
        """Take up what the run's checkpoint has gained since the result, and return it."""
        result = self.result
        cost = self.target.cost
        function = None if cost is None or cost.is_lost else cost.function
        stored = _checkpoint.load(path, self._functions(), function, only_to_look=True)
        X, Y = stored.history.X, stored.history.Y
        same = X.shape[1] == self.campaign.space.size and Y.shape[1] == result.Y.shape[1]
        same = same and np.array_equal(X[: result.nfev, : self.space.size], result.X)
        told = ~np.isnan(result.g)
        if not (same and np.array_equal(Y[: result.nfev][told], result.Y[told], equal_nan=True)):
            raise ValueError(f"the checkpoint {path} holds another run than the result's")
        history = self.campaign.history
        withdrawn = history.marks.withdrawn | stored.history.marks.withdrawn
        if withdrawn.issuperset(np.flatnonzero((result.x == result.X).all(axis=1)).tolist()):
            raise ValueError(f"the answer has since been withdrawn from the checkpoint {path}")
        history.set_marks(stored.history.marks._replace(withdrawn=withdrawn))
        history.recorded = tuple(stored.history.costs().tolist())
        for row in range(result.nfev, len(X)):
            self._note_peaks(stored.history.curve(row))
            history.append(X[row], Y[row], stored.history.notes[row])
        self.unseen.update(row for row in range(len(X)) if not stored.history.is_whole(row))
        self.known = len(history)
        return stored

    def keep_in(self, path: Any, *, create: bool) -> None:
        """Write every later evaluation to the run's checkpoint, or if need be `create` one."""
        if create and not os.path.exists(path):
            _checkpoint.save(path, self.campaign)
        self._keeper = Ledger(self.read(path))
        self._keeper.attach(path)
        self._keeper.require_writable()

    def tell(self, x: Any, y: Any, note: Any = None, *, jac: Any = None, **_: Any) -> None:
        """Record one evaluation: in memory first, so that a failing file cannot lose it."""
        curve = self.campaign.target.check_curve(y)
        self._note_peaks(curve)
        super().tell(x, on_grid(curve), note, for_explain=True)
        if coverage(self.campaign.target, curve):
            self.unseen.add(len(self.campaign.history) - 1)
        if self._keeper is not None:
            self._keeper.tell(x, curve if jac is None else y, note, for_explain=True, jac=jac)

    @property
    def has_standard_errors(self) -> bool:
        """Whether the problem is a fit, and each run gives all of its points."""
        return self.target.loss.is_fit and self.corners is None

    @property
    def spent(self) -> int:
        """The number of further evaluations that have been told."""
        return len(self.campaign.history) - self.known

    def met_elsewhere(self) -> int | None:
        """Return a run of a design that was seen to meet every limit at every corner, if any."""
        history, size = self.campaign.history, self.space.size
        rows = [row for row in history.rows[history.passing()].tolist() if row not in self.unseen]
        if self.misses_peaks or is_noisy(self.result):
            return None
        if self.corners is None:
            return rows[0] if rows else None
        passed: dict[bytes, set[int]] = {}
        for row, place in zip(rows, self.corners.of_runs(history.X[rows]).tolist(), strict=True):
            (places := passed.setdefault(history.X[row, :size].tobytes(), {-1})).add(place)
            if len(places) > len(self.corners):
                return row
        return None

    def holds(self, x: Array) -> bool:
        """Return whether this design is among the further evaluations."""
        further = self.campaign.history.X[self.known :]
        return bool((further == self.campaign.space.tidy(x)).all(axis=1).any())

    def _note_peaks(self, curve: Any) -> None:
        target = self.campaign.target
        whole, coarse = (target.loss.score(target.residual(y))[0] for y in (curve, on_grid(curve)))
        self.misses_peaks |= coarse <= 1 < whole

    def _functions(self) -> list[Any]:
        """Return the nonlinear constraints, as far as their code is at hand."""
        return split(self._constraints)[1]

    def sites(self) -> list[Site]:
        """Return the evaluations at each corner where the answer has a usable run, the worst first.

        Without corners there is one. No site holds a curve that was only predicted.
        """
        history, corners = self.campaign.history, self.corners
        if corners is None:
            found = [self._site(history, np.arange(len(history)), None)]
        else:
            found, at = [], corners.of_runs(history.X)
            at[[*history.marks.withdrawn, *np.flatnonzero(self.result.suspect)]] = -1
            for place, name in enumerate(corners.names):
                own, rows = History(self.space, self.target), np.flatnonzero(at == place)
                for row in rows:
                    own.append(history.X[row, :-1], history.Y[row])
                found.append(self._site(own, rows, name))
        if not (sites := [site for site in found if site is not None]):
            raise ValueError(
                "beside the later evaluations, the answer's own curve looks like a glitch; take a "
                "new result that holds them, and explain that"
            )
        return sorted(sites, key=lambda site: -site.score)

    def lacking(self, sites: list[Site]) -> list[str]:
        """Return the corners that have no site."""
        return [name for name in self.result.corners if all(s.corner != name for s in sites)]

    def _site(self, history: History, rows: Indices, corner: str | None) -> Site | None:
        """Return a history of these `rows` of all evaluations, as seen from the answer."""
        x, loss, usable = self.result.x, self.target.loss, history.rows
        elsewhere = (history.X[usable] != x).any(axis=1)
        if elsewhere.all():
            return None
        evidence, u = history.evidence(), self.space.to_unit(x)
        judged = rows[usable] == self.result.at_corners.get(corner or "", -1)
        order = np.lexsort((~judged, elsewhere))
        # Nothing can stand in for a measure that failed, so such a run is a failure here.
        measures = history.Y[np.ix_(usable, self.target.active[loss.measured])]
        failed = np.asarray(np.isnan(measures).any(axis=1))
        failed[order[0]] = False
        order = order[~failed[order]]
        unseen = [rows[row] in self.unseen or not history.is_whole(row) for row in usable[order]]
        site = Site(
            self.space, loss, x, evidence.U[order] - u, evidence.R[order], rows[usable[order]],
            np.vstack([evidence.failed, evidence.U[failed]]) - u, np.array(unseen), corner,
        )  # fmt: skip
        # Neighbours that shared the answer's noise would pass for evidence against it.
        if (jacobian := origin_of(self.result).jacobian) is None or is_noisy(self.result):
            return site
        return site.with_jacobian(self.target, history.Y[usable[order[0]]], jacobian)

    def costs(self, site: Site) -> Array:
        """Return (n,) the cost of each of the site's rows, or NaN."""
        costs, cost = self.campaign.history.costs()[site.rows], self.target.cost
        if site.linearised is not None and cost is not None:
            count = len(site.linearised)
            pairs = zip(site.designs_at(site.steps[-count:]), site.linearised, strict=True)
            costs[-count:] = [
                np.nan if cost.function else self.target.costs(*p).max() for p in pairs
            ]
        return costs

    def curves(self, site: Site, rows: Any) -> Response:
        """Return (k, T) the curves of some of the site's rows, with the gaps that count filled.

        A phase is unwrapped, as the loss takes it.
        """
        target, points = self.target, site.loss.points
        Y = self.campaign.history.Y[site.rows[rows]]
        if site.linearised is not None:
            place = np.arange(len(site.rows))[rows] - len(site.rows) + len(site.linearised)
            Y[place >= 0] = site.linearised[place[place >= 0]]
        Y, R = target.with_phases(Y), site.residuals[rows]
        filled: Array = R[:, :points]
        if np.iscomplexobj(Y) and site.loss.paired:
            filled = filled + 1j * R[:, points:]
        told = Y[:, target.active]
        Y[:, target.active] = np.where(
            np.isfinite(told), told, target.centre + target.unit * filled
        )
        return Y


def _space_of(result: Result, constraints: Any) -> Space:
    space, (linear, nonlinear) = origin_of(result).space, split(constraints)
    if space is None:
        return Space(_bounds_seen(result), constraints)
    if not linear and not nonlinear:
        return space
    if len(nonlinear) < space.nonlinear_count:
        raise ValueError(
            f"the run has {space.nonlinear_count} nonlinear constraints, but constraints has "
            f"{len(nonlinear)}; give them all"
        )
    return Space(space.parameters, (linear or from_rows(space.linear_rows)) + nonlinear)


def _target_of(result: Result, cost: Any) -> Target:
    target = origin_of(result).target
    if cost is None:
        return target
    if target.cost is None or target.cost.function is None or not callable(cost):
        had = target.cost is not None and target.cost.function is not None
        raise ValueError(
            "cost is only for giving back the function that a pickled result has lost, and this "
            f"run {'needs a function' if had else 'had none'}; to change the cost, run again"
        )
    return Target(**target.statement() | {"cost": cost})


def _bounds_seen(result: Result) -> dict[str, Real | Integer]:
    """Return the box of the designs, for a result that was stored without its bounds."""
    bounds: dict[str, Real | Integer] = {}
    for name, values in zip(result.names, result.X.T, strict=True):
        low, high = float(values.min()), float(values.max())
        whole = not (values % 1).any() and max(-low, high) < 2**52
        log = low > 0 and high > LOG_RATIO * low and np.median(values) < high / 10
        bounds[name] = (Integer if whole else Real)(low, high, log=bool(log))  # type: ignore[arg-type]
    if all(entry.low == entry.high for entry in bounds.values()):
        raise ValueError("the result holds one design and no bounds, so nothing can be explained")
    return bounds
