"""A result's evaluations, those that are added to them, and the checkpoint that keeps these."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign import checkpoint as _checkpoint
from mmfbo._campaign.campaign import Campaign
from mmfbo._campaign.ledger import Ledger
from mmfbo._explain.site import Site
from mmfbo._methods import resolve
from mmfbo._problem.constraints import from_rows, split
from mmfbo._problem.coverage import coverage
from mmfbo._problem.curves import Response, on_grid
from mmfbo._problem.parameters import Integer, Real
from mmfbo._problem.space import Space
from mmfbo._result import Result, lacks_points, origin_of

LOG_RATIO = 1000  # Positive values that span this factor were searched on a log scale.


class Record(Ledger):
    """A campaign in memory, with every curve on the grid alone, so that one model fits them all.

    `misses_peaks` says that some curve broke the limits only between the grid's points.
    `unseen` are the runs that could not meet them for want of points on a grid of their own.
    """

    def __init__(self, result: Result, constraints: Any) -> None:
        space, target = _space_of(result, constraints), origin_of(result).target
        super().__init__(Campaign(space, target, 0, resolve("auto"), np.random.default_rng(0)))
        self.result, self._constraints = result, constraints
        self._keeper: Ledger | None = None
        history = self.campaign.history
        withdrawn, for_explain = (
            frozenset(np.flatnonzero(mask).tolist())
            for mask in (result.withdrawn, result.for_explain)
        )
        history.set_marks(history.marks._replace(withdrawn=withdrawn, for_explain=for_explain))
        for x, y, note in zip(result.X, result.Y, result.notes, strict=True):
            history.append(x, target.check_curve(y), note)
        passes = history.signed_scores()[0] <= 1
        self.misses_peaks = bool((passes & (result.margins < 0)).any())
        self.unseen: set[int] = set()
        if lacks_points(result):
            self.unseen.update(np.flatnonzero((result.x == result.X).all(axis=1)).tolist())
        self.known = len(history)

    def read(self, path: Any) -> Campaign:
        """Take up what the run's checkpoint has gained since the result, and return it."""
        result = self.result
        stored = _checkpoint.load(path, self._functions(), only_to_look=True)
        X, Y = stored.history.X, stored.history.Y
        same = np.array_equal(X[: result.nfev], result.X) and Y.shape[1] == result.Y.shape[1]
        told = ~np.isnan(result.g)
        if not (same and np.array_equal(Y[: result.nfev][told], result.Y[told], equal_nan=True)):
            raise ValueError(f"the checkpoint {path} holds another run than the result's")
        history = self.campaign.history
        withdrawn = history.marks.withdrawn | stored.history.marks.withdrawn
        if withdrawn.issuperset(np.flatnonzero((result.x == result.X).all(axis=1)).tolist()):
            raise ValueError(f"the answer has since been withdrawn from the checkpoint {path}")
        history.set_marks(stored.history.marks._replace(withdrawn=withdrawn))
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

    def tell(self, x: Any, y: Any, note: Any = None, **_: Any) -> None:
        """Record one evaluation: in memory first, so that a failing file cannot lose it."""
        curve = self.campaign.target.check_curve(y)
        self._note_peaks(curve)
        super().tell(x, on_grid(curve), note, for_explain=True)
        if coverage(self.campaign.target, curve):
            self.unseen.add(len(self.campaign.history) - 1)
        if self._keeper is not None:
            self._keeper.tell(x, curve, note, for_explain=True)

    @property
    def spent(self) -> int:
        """The number of further evaluations that have been told."""
        return len(self.campaign.history) - self.known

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

    def site(self) -> Site:
        """Return the usable evaluations as seen from the answer."""
        history, space, x = self.campaign.history, self.campaign.space, self.result.x
        evidence, u = history.evidence(), space.to_unit(x)
        elsewhere = (history.X[history.rows] != x).any(axis=1)
        if elsewhere.all():
            raise ValueError(
                "beside the later evaluations, the answer's own curve looks like a glitch; take a "
                "new result that holds them, and explain that"
            )
        order = np.argsort(elsewhere, kind="stable")
        rows = history.rows[order]
        unseen = np.array([row in self.unseen or not history.is_whole(row) for row in rows])
        return Site(
            space, self.campaign.target.loss, x, evidence.U[order] - u, evidence.R[order],
            rows, evidence.failed - u, unseen,
        )  # fmt: skip

    def curves(self, site: Site, rows: Any) -> Response:
        """Return (k, T) the curves of some of the site's rows, with the gaps that count filled."""
        target, points = self.campaign.target, site.loss.points
        Y, R = self.campaign.history.Y[site.rows[rows]], site.residuals[rows]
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
