"""The terms of every limit at every corner, as functions of a step from the answer.

A term is in tolerances, and its limit holds while it is at most 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._explain.band import DECIBELS_A_NEPER, band_at
from mmfbo._explain.local import LocalModel
from mmfbo._explain.prediction import Prediction
from mmfbo._explain.site import Site
from mmfbo._explain.slopes import Slopes
from mmfbo._problem.limits import Band
from mmfbo._problem.loss import DECIBELS, LEAST_POWER, POWER
from mmfbo._problem.target import Target

MOST_TERMS = 1500  # On long grids, each stretch of a limit is judged by its worst point.
LEAST_TERMS = 24  # of one side of a limit at one corner
UNIT = 0.03  # of a long step: about the distance over which limits are traded
MOST_DOUBT = 0.2  # of a term's slopes, if a price is to rest on them
NEGLIGIBLE = 1e-4  # tolerances
AT_BOUND = 1e-6  # of the cube


class Side(NamedTuple):
    """One side of a limit. Both sides of a plain target are one, whose tolerance can widen."""

    curve: str
    band: Band
    name: str  # "upper", "lower" or "target"


class _Lines(NamedTuple):
    """K terms of one corner."""

    side: Indices  # among all sides
    point: Indices  # among the points that count
    slope: Array
    intercept: Array
    tolerance: Array


def at_bound(u: Array) -> Mask:
    """Return (d,) the parameters of a design in the unit cube that lie at a bound."""
    return np.asarray(np.abs(u - 0.5) >= 0.5 - AT_BOUND)


def has_slopes(slopes: Slopes) -> bool:
    """Return whether a corner's runs give the slope of every parameter that is not at a bound."""
    inside = ~at_bound(slopes.site.u)
    return not slopes.site.is_thin and bool(slopes.supported[inside].all())


class Margins:
    """K terms, each of one of the `sides` at one of the `corners`, of which one must have slopes.

    `side`, `corner`, `point` and `tolerance` (K,) say which. A corner that has no slopes of its own
    is taken to change as the likest that has. Its terms are `guessed`: they show when that corner
    would come to matter, and no figure may rest on them.
    """

    def __init__(self, target: Target, corners: Sequence[Slopes]) -> None:
        self.sites, self._target = [slopes.site for slopes in corners], target
        self.sides, lines = _lines(target)
        models = {
            place: slopes.site.model_across(UNIT * self.sites[0].scale)
            for place, slopes in enumerate(corners)
            if has_slopes(slopes)
        }
        self.horizon: Array = np.min([model.horizon for model in models.values()], axis=0)
        most = max(MOST_TERMS // (len(corners) * len(self.sides)), LEAST_TERMS)
        answers = np.array([site.loss.deviations(site.residuals[0]) for site in self.sites])
        self._parts, known = [], sorted(models, key=lambda place: -len(self.sites[place].steps))
        is_measure = np.isin(lines.point, target.loss.measured)
        for place, site in enumerate(self.sites):
            likest = known[int(np.abs(answers[known] - answers[place]).sum(axis=1).argmin())]
            # A measure that is the same at several corners, as an area is, counts at one of them.
            better = known[: known.index(place)] if place in models else known
            shared = is_measure & (answers[better] == answers[place]).any(axis=0)[lines.point]
            own = _Lines(*(field[~shared] for field in lines))
            self._parts.append(_AtCorner(site, models.get(place, models[likest]), own, most))
        self.side, self.point, _, _, self.tolerance = map(
            np.concatenate, zip(*(part.lines for part in self._parts), strict=True)
        )
        self.corner = np.repeat(np.arange(len(corners)), [len(p.lines.side) for p in self._parts])
        self.guessed: Mask = ~np.isin(self.corner, list(models))

    def at(self, v: Array, caution: float) -> Array:
        """Return (K,) the terms at the step v, made worse by `caution` standard deviations."""
        return np.concatenate([part.at(v, caution) for part in self._parts])

    def slopes(self, v: Array, caution: float) -> Array:
        """Return (K, d) their slopes."""
        return np.vstack([part.slopes(v, caution) for part in self._parts])

    def lack_slopes(self) -> Mask:
        """Return (K,) the terms that are guessed, or whose slopes at the answer are in doubt."""
        site = self.sites[0]
        inside = ~at_bound(site.u)
        steps = UNIT * site.scale * np.eye(len(inside))[inside] / 10
        squares = sum(np.square(self.at(v, 1.0) - self.at(v, 0.0)) for v in steps)
        changes = np.linalg.norm(self.slopes(0 * site.u, 0.0), axis=1) * UNIT * site.scale / 10
        return self.guessed | (np.sqrt(squares) > MOST_DOUBT * changes + NEGLIGIBLE)

    def corners_of(self, terms: Mask) -> list[str | None]:
        """Return the corners that some terms belong to."""
        return [self.sites[place].corner for place in np.unique(self.corner[terms])]

    def place(self, term: int) -> dict[str, Any]:
        """Return one term's limit, corner and place, as the first fields of a finding."""
        curve, band, name = self.sides[self.side[term]]
        wanted = self._target.curves[curve]
        k = self._target.active[self.point[term]] - self._target.segments[curve].start
        bounds = {"upper": band.upper, "lower": band.lower, "target": wanted.values}[name]
        return {
            "curve": curve,
            "limit": band.limit,
            "side": name,
            "bound": bounds[k].item(),
            "at": np.nan if wanted.is_measure else float(wanted.grid[k]),
            "corner": self.sites[self.corner[term]].corner,
        }


def _lines(target: Target) -> tuple[list[Side], _Lines]:
    sides: list[Side] = []
    parts = []
    for curve, wanted in target.curves.items():
        counts = np.isfinite(wanted.tolerance)
        first = target.active.searchsorted(target.segments[curve].start)
        for band, sign, at, slope, intercept in wanted.lines() if counts.any() else ():
            if not len(at):
                continue
            if wanted.limits or sign > 0:
                name = "target" if not wanted.limits else "upper" if sign > 0 else "lower"
                sides.append(Side(curve, band, name))
            side = np.full(len(at), len(sides) - 1)
            parts.append((side, first + at, slope, intercept, band.tolerance[counts][at]))
    return sides, _Lines(*map(np.concatenate, zip(*parts, strict=True)))


class _AtCorner:
    """Up to `most` of each side's terms, from the answer's run there and the changes in a model."""

    def __init__(self, site: Site, model: LocalModel, lines: _Lines, most: int) -> None:
        loss = site.loss
        values = lines.slope * loss.transformed(site.residuals[0])[lines.point] + lines.intercept
        kept: list[int] = []
        for side in np.unique(lines.side):
            terms = np.flatnonzero(lines.side == side)
            stretches = np.array_split(terms, min(most, len(terms)))
            kept += [stretch[values[stretch].argmax()] for stretch in stretches]
        self.lines = lines = _Lines(*(field[kept] for field in lines))  # type: ignore[arg-type]
        band = band_at(loss, 1.0).take(lines.point)
        self._prediction = Prediction(model, band)
        self._doubt = np.sign(lines.slope) * self._prediction.doubt
        self._least = np.where(band.paired, np.sqrt(LEAST_POWER), -np.inf)
        kind = loss.terms.transform[lines.point] if loss.terms else np.zeros(len(kept))
        self._power, self._decibels = kind == POWER, kind == DECIBELS
        self._shift = values[kept] - lines.slope * self._transformed(np.zeros(site.space.d), 0)[0]

    def _transformed(self, v: Array, caution: float) -> tuple[Array, Array]:
        """Return the points after their transforms, and how fast those grow with their sizes."""
        sizes, error = self._prediction.at(v)
        sizes = sizes + caution * error * self._doubt
        z = np.maximum(sizes, self._least)
        rate, power, decibels = (sizes >= z).astype(float), self._power, self._decibels
        rate[power] *= 2 * z[power]
        rate[decibels] *= DECIBELS_A_NEPER / z[decibels]
        z[power], z[decibels] = z[power] ** 2, DECIBELS_A_NEPER * np.log(z[decibels])
        return z, rate

    def at(self, v: Array, caution: float) -> Array:
        return self.lines.slope * self._transformed(v, caution)[0] + self._shift

    def slopes(self, v: Array, caution: float) -> Array:
        J, growth = self._prediction.slopes(v)
        rate = self.lines.slope * self._transformed(v, caution)[1]
        return rate[:, None] * (J + np.outer(caution * self._doubt, growth))
