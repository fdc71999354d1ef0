"""The cost's slopes, and what each limit that holds it up adds to it."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._base.engineering import engineering
from mmfbo._explain import probes
from mmfbo._explain.margins import UNIT, Margins, at_bound, has_slopes
from mmfbo._explain.record import Record
from mmfbo._explain.site import Site
from mmfbo._explain.slopes import Slopes, find_slopes
from mmfbo._explain.tradeoffs import Price
from mmfbo._explain.trading import Aim, Trade
from mmfbo._problem.limits import Limit
from mmfbo._problem.target import Target

# The limits hold the cost up if they balance all but this share of its slope.
UNBALANCED = 0.1
NEGLIGIBLE = 0.1  # per cent of the cost over a long step: the slope at its own least
# The cost's rise over the answer's is modelled as a measure, whose term is that rise.
_RISE = Target({"cost": Limit(upper=1.0)})


class Prices:
    """The answer's `cost`, its `slopes` (size,) at the costliest corner, and the prices `found`.

    `remarks` say why any is missing, and the corners in `wanted` need slopes to tell more.
    """

    def __init__(self, record: Record, corners: Sequence[Slopes]) -> None:
        self.found: tuple[Price, ...] = ()
        self.remarks: list[str] = []
        self.wanted: list[str | None] = []
        self._record, self._corners, space = record, corners, record.space
        self.slopes: Array = np.full(space.size, np.nan)
        self._rises: list[Slopes] = []
        self._costs = record.campaign.history.costs()
        own = self._costs[[each.site.rows[0] for each in corners]]
        self.cost = float(own.max())
        if np.isnan(self.cost):
            self.remarks.append("The answer's cost is unknown, so it has no slopes or prices.")
            return
        # Corners of the same cost are taken to share it, and the one with most runs is modelled.
        order = np.lexsort(-np.array([[len(each.rows) for each in corners], own]))
        places = order[np.diff(own[order], prepend=np.inf) < 0]
        self._unit = 0.01 * (abs(self.cost) or float(np.nanmax(np.abs(self._costs))) or 1.0)
        self._rises = [find_slopes(self._rise(corners[place].site)) for place in places]
        first, site = self._rises[0], corners[0].site
        slopes = self._unit * first.channels[:, 0] * space.unit_slope(site.x)
        # One number a run says little about a model's doubt, so the corner's curves must agree.
        has_own_designs = len(first.site.steps) > len(corners[places[0]].site.steps)
        known = first.supported & (corners[places[0]].supported | has_own_designs)
        self.slopes[space.free[known]] = slopes[known]
        is_met = site.score <= 1 and not any(each.site.unseen[0] for each in corners)
        if not is_met or record.lacking([each.site for each in corners]):
            return
        if lacking := [each.site.corner for each in (corners[0], first) if not has_slopes(each)]:
            self._lack(lacking)
        else:
            self._search()

    def _rise(self, site: Site) -> Site:
        """Return a site whose curve is the cost. A function is cheap, so it gets more designs."""
        cost, steps, costs = self._record.target.cost, site.steps, self._record.costs(site)
        assert cost is not None
        if cost.function is not None and not cost.is_lost:
            axes, lengths = list(range(site.space.d)), site.scale * np.array([0.1, 1]) * UNIT
            X = np.vstack([probes.along_axes(site, axes, length) for length in lengths])
            steps, costs = (
                np.vstack([steps, site.steps_to(X)]),
                np.r_[costs, *map(cost.of_design, X)],
            )
        known = np.isfinite(costs)
        rises = (costs[known, None] - self.cost) / self._unit
        rows = np.r_[site.rows, np.full(len(steps) - len(site.rows), site.rows.max())]
        return dataclasses.replace(
            site, loss=_RISE.loss, steps=steps[known], residuals=rises - _RISE.centre,
            rows=rows[known], unseen=np.zeros(len(rises), dtype=bool), linearised=None,
        )  # fmt: skip

    def cost_at(self, x: Array) -> float:
        """Return what a design near the answer is expected to cost, or NaN if that is unknown."""
        if not (self._rises and has_slopes(self._rises[0])):
            return np.nan
        step = self._rises[0].site.steps_to(x)
        return self.cost + self._unit * float(Margins(_RISE, self._rises).at(step, 0.0).max())

    def _lack(self, corners: list[str | None]) -> None:
        self.wanted = list(dict.fromkeys(corners))
        needed = (self._record.space.d + 1) * min(len(self._corners), len(self.wanted) + 2)
        self.remarks.append(
            f"Which limits hold the cost up is unknown. About {needed} further evaluations would "
            "tell."
        )

    def _search(self) -> None:
        site, space = self._corners[0].site, self._record.space
        limits, rises = Margins(self._record.target, self._corners), Margins(_RISE, self._rises)
        count = len(limits.side)
        # A parameter that the search has kept at its bound may have no slope, and stays there.
        known = [each.supported for each in (*self._corners, *self._rises) if has_slopes(each)]
        kept = at_bound(site.u) & ~np.all(known, axis=0)
        trade = Trade([limits, rises], kept | (space.spacing > 0))
        is_cost = np.arange(count + len(rises.side)) >= count
        aim = Aim((~is_cost).astype(float), is_cost.astype(float))
        best = trade.least(aim, np.zeros(space.d), within=UNIT * site.scale)
        balance = trade.balance(aim, best)
        weights, of_cost = np.split(balance.terms, [count])
        lacking = limits.corners_of(limits.lack_slopes() & (weights > 0))
        if lacking := lacking + rises.corners_of(rises.lack_slopes() & (of_cost > 0)):
            return self._lack(lacking)
        slope = np.linalg.norm(rises.slopes(best.step, 0.0), axis=1) @ of_cost
        if balance.left > UNBALANCED * slope + NEGLIGIBLE / site.scale:
            cheaper = engineering(self.cost + best.level * self._unit)
            self.remarks.append(
                f"The limits do not hold the cost up yet: the model expects a design nearby to "
                f"meet them at a cost of {cheaper}. Go on with the search."
            )
            return None
        found = []
        for side in np.unique(limits.side[weights > 0]):
            own = self._unit * weights * (limits.side == side)
            rates = float((own / limits.tolerance).sum()), float(own.sum())
            place = limits.place(int(own.argmax()))
            found.append(Price(**place, per_unit=rates[0], per_tolerance=rates[1]))
        self.found = tuple(sorted(found, key=lambda price: -price.per_tolerance))
        if not found:
            self.remarks.append("No limit holds the cost up.")
        if names := site.names(balance.bounds | kept):
            self.remarks.append(f"Wider bounds on {', '.join(names)} may lower the cost.")
        return None
