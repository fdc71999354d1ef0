"""The share of made parts that meet the limits, and how far it can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._explain.band import band_at
from mmfbo._explain.sampling import PILOT, Judge, Sampler
from mmfbo._explain.site import Site
from mmfbo._explain.spread import PARTS, Spread
from mmfbo._kernels import native

Z95 = 1.96
HEAVY_TAILS = 1.4  # Large errors of the model are commoner than its normal draws make them.
DRAWS = 40  # functions from the posterior, each judged on DRAWN_PARTS parts
DRAWN_PARTS = 2048
# The interval also holds what a direct Monte Carlo check of this many parts would find.
CHECKED_PARTS = 20_000
WIDEST_INTERVAL = 0.25  # One that is wider says nothing that a designer could act on.
MOST_DOUBT = 0.5  # of the curves' variation over the spread; beyond it the model is a guess
LEAST_UNIT = 1 / 30  # of the widest spread, so that a tiny one does not put all designs far away
GAP = 0.02  # standard deviations between designs that are modelled
REACH = 9.0  # standard deviations that the centre may lie from the answer


class PassRate(NamedTuple):
    """An estimate and its 95% interval."""

    rate: float
    interval: tuple[float, float]
    lost: float  # the share that would pass, but for lying where the simulator fails
    supported: bool


class Production:
    """Parts made to designs near the answer, judged by a model of it at each corner."""

    def __init__(self, sites: Sequence[Site], spread: Spread) -> None:
        self.sites, self.spread = sites, spread
        self.site = site = sites[0]  # for what is the same at every corner
        space = site.space
        deviation = spread.deviation[space.free] * space.unit_slope(site.x)
        self.varies = deviation > 0
        unit = np.where(self.varies, deviation, np.median(deviation[self.varies]))
        self.unit = np.maximum(unit, LEAST_UNIT * unit.max())
        fitted = [each.model(self.unit, GAP, sqrt(space.d) + REACH) for each in sites]
        self.models = [model for model, _ in fitted]
        # The model fills a run's gaps, but no part passes on such a guess.
        self._failed_and_worked = [
            (np.vstack([each.failed, each.steps[each.unseen]]), model.steps[~each.unseen[rows]])
            for each, (model, rows) in zip(sites, fitted, strict=True)
        ]
        self.band = band_at(site.loss, 1.0)

    def parts(self, x: Array, count: int, start: int = 0) -> Array:
        """Return (count, d) the steps to some parts that are made to the design x."""
        return self.site.steps_to(self.spread.parts(x, slice(start, start + count)))

    def sampler(self, *designs: Array) -> Judge:
        """Return a judge of parts that are made to these designs, or between them."""
        pilot = np.vstack([self.parts(x, PILOT) for x in designs])
        return Judge([Sampler(model, self.band, pilot) for model in self.models])

    def crashes(self, V: Array) -> Mask:
        """Return (C,) which parts, at some corner, lie nearest to a failed or unseen run."""
        crashes = np.zeros(len(V), dtype=bool)
        for failed, worked in self._failed_and_worked:
            if len(failed) and len(worked):
                to_failed, to_worked = np.empty((2, len(V)))
                native.clearance(V / self.unit, failed / self.unit, to_failed)
                native.clearance(V / self.unit, worked / self.unit, to_worked)
                crashes |= to_failed < to_worked
            else:
                crashes |= len(failed) > 0
        return crashes

    def covered(self, judge: Judge, V: Array) -> Mask:
        """Return (corners,) where the runs cover the parts V well enough to judge them."""
        return np.array([
            (np.abs(V) <= sampler.model.horizon).all(axis=1).mean() >= 0.99
            and sampler.doubt_share <= MOST_DOUBT
            and not site.is_thin
            for site, sampler in zip(self.sites, judge.samplers, strict=True)
        ])  # fmt: skip

    def pass_rate(self, x: Array, rng: np.random.Generator) -> PassRate:
        """Return the pass rate of the design x. Where the simulator fails, so does a part."""
        sampler, V = self.sampler(x), self.parts(x, PARTS)
        passes, crashes = sampler.excess(V) <= 0, self.crashes(V)
        rate, lost = float((passes & ~crashes).mean()), float((passes & crashes).mean())
        few = V[:DRAWN_PARTS]
        drawn = np.array([(excess <= 0).mean() for excess in sampler.drawn_excess(few, DRAWS, rng)])
        # About the mean's rate and not their own, since an uneven error only ever loses parts.
        variance = float(np.square(HEAVY_TAILS * (drawn - passes[:DRAWN_PARTS].mean())).mean())
        variance += (rate * (1 - rate) + 1 / CHECKED_PARTS) * (1 / PARTS + 1 / CHECKED_PARTS)
        half = Z95 * sqrt(variance)
        # The edge of a failing region is known only to within its own size.
        low, high = max(rate - half - lost, 0.0), min(rate + half + lost, 1.0)
        known = bool(self.covered(sampler, few).all())
        return PassRate(rate, (low, high), lost, known and 2 * half <= WIDEST_INTERVAL)
