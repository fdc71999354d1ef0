"""Limits as bounds on a channel or on the magnitude of a pair, which need no logarithm."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._problem.loss import DECIBELS, IDENTITY, POWER, Loss

DECIBELS_A_NEPER = 20 / np.log(10)


class Band(NamedTuple):
    """The bounds that a residual keeps to if its score is at most some level.

    They are on a point's *size*: its channel, or if it is `paired` the magnitude of its two.
    """

    real: Indices  # (P,) each point's channel
    imaginary: Indices  # (P,) its second channel, if it is paired
    paired: Mask  # (P,)
    measured: Mask  # (P,) the points that are measures
    bounds: Array  # (2, P) lower and upper; infinite if open
    rates: Array  # (2, P) how fast the deviation grows with the size, at each bound; 0 if open

    def take(self, points: Indices) -> Band:
        """Return the band at some of its points."""
        return Band(*(field[..., points] for field in self))  # type: ignore[arg-type]

    def sizes(self, R: Array) -> Array:
        """Return (..., P) the sizes of residuals (..., channels)."""
        real = R[..., self.real]
        return np.where(self.paired, np.hypot(real, R[..., self.imaginary]), real)

    def room(self, sizes: Array) -> Array:
        """Return (..., P) the distance from each size to its nearer bound; negative outside."""
        return np.minimum(sizes - self.bounds[0], self.bounds[1] - sizes)

    def scatter(self, R: Array) -> Array:
        """Return (P,) the root sum of squares, over its channels, of changes R (k, channels)."""
        squares = np.square(R).sum(axis=0)
        return np.sqrt(squares[self.real] + self.paired * squares[self.imaginary])

    def tightest(self, tightness: Array, most: int) -> Indices:
        """Return about `most` points: on a long grid, the least `tightness` in each stretch.

        Every measure is among them, since its neighbours say nothing of it.
        """
        stretches = np.array_split(np.arange(len(self.real)), min(most, len(self.real)))
        least = [part[tightness[part].argmin()] for part in stretches]
        return np.union1d(least, np.flatnonzero(self.measured))


def band_at(loss: Loss, level: float) -> Band:
    """Return the band in which the score is at most `level`; at 1, the limits as stated."""
    points = np.arange(loss.points)
    measured = np.isin(points, loss.measured)
    if loss.terms is None:
        bounds = np.outer([-level, level], np.ones(len(points)))
        paired = np.zeros(len(points), bool)
        return Band(points, points, paired, measured, bounds, np.ones_like(bounds))
    transform, point, slope, intercept = loss.terms
    kind, bound, rate = transform[point], (level - intercept) / slope, np.abs(slope)
    power, decibels = kind == POWER, kind == DECIBELS
    # The signed root keeps an upper limit under 0 out of reach.
    bound[power] = np.sign(bound[power]) * np.sqrt(np.abs(bound[power]))
    rate[power] *= 2 * np.maximum(np.abs(bound[power]), 1e-8)
    bound[decibels] = np.exp(np.clip(bound[decibels] / DECIBELS_A_NEPER, -100, 100))
    rate[decibels] *= DECIBELS_A_NEPER / bound[decibels]

    bounds, rates = np.outer([-np.inf, np.inf], np.ones(len(points))), np.zeros((2, len(points)))
    upper = slope > 0
    binds = upper | (kind == IDENTITY) | (bound > 0)  # No magnitude is under 0.
    np.maximum.at(bounds[0], point[binds & ~upper], bound[binds & ~upper])
    np.minimum.at(bounds[1], point[upper], bound[upper])
    side = upper.astype(np.intp)
    tightest = bound == bounds[side, point]
    rates[side[tightest], point[tightest]] = rate[tightest]
    paired = transform != IDENTITY
    return Band(points, points + paired * len(points), paired, measured, bounds, rates)
