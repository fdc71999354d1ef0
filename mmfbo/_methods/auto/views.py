"""The forms in which one step sees the curves: each is a matrix with a row a design."""

from __future__ import annotations

from itertools import pairwise
from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np

from mmfbo._base.arrays import Array, Indices
from mmfbo._kernels import native
from mmfbo._methods.protocol import Evidence
from mmfbo._problem.loss import IDENTITY, Loss, Terms

BINS = 256  # A grid over twice this long is thinned, so that a step's cost does not grow with it.
RECENT = 64  # So many of the latest curves add their worst points to a thinned grid.
SOFTNESS = 1.0  # the width of the soft clip, in median margins of the centre's curve
KINDS = 4  # of profile
PROFILE_POINTS = 48  # Profiles are monotonic or nearly so, and need few points.


class View(Protocol):
    """Curves as rows to be modelled, with the weights of their columns and what scores them."""

    weights: Array
    terms: Terms | None

    def of(self, rows: Indices) -> Array:
        """Return a new matrix for these rows of the evidence."""


class Residuals:
    """The residuals on the working grid, which is the whole grid unless that is long.

    Of a long grid it holds even samples, the peak of the centre's deviation in each bin, and the
    worst points of recent curves. A peak that a step raises thus joins the next step's grid, as in
    Remez's exchange, and the method converges to the optimum of the whole grid.

    Real values under a one-sided limit are clipped softly below the `floor`. Nothing there can
    bind, and a null in decibels is a spike that no smooth model can follow.
    """

    def __init__(
        self, evidence: Evidence, loss: Loss, weights: Array, centre: int, floor: float
    ) -> None:
        self._R, self.terms = evidence.R, loss.terms
        self._columns: Indices | None = None
        self._clip: tuple[Indices, Array, Array] | None = None
        if loss.points > 2 * BINS:
            points = _working_grid(evidence, loss, centre)
            self._columns, self.terms = loss.columns(points), loss.terms_at(points)
            weights = np.add.reduceat(weights, points)
        self.weights = np.concatenate([weights, weights]) if loss.paired else weights
        if self.terms is not None and not self.terms.transform.all():
            self._clip = _soft_clip(self.terms, self.of(np.array([centre]))[0], floor)

    def of(self, rows: Indices) -> Array:
        if self._columns is None:
            R = self._R.take(rows, axis=0)
        else:
            R = self._R[rows[:, None], self._columns]
        if self._clip is not None:
            points, knee, width = self._clip
            beyond = (R[:, points] - knee) / width
            R[:, points] = knee + width * (np.maximum(beyond, 0) + np.expm1(np.minimum(beyond, 0)))
        return R


def _working_grid(evidence: Evidence, loss: Loss, centre: int) -> Indices:
    T = loss.points
    width = -(-T // BINS)
    starts = np.arange(0, T, width)
    deviations = np.full(len(starts) * width, -np.inf)
    deviations[:T] = loss.deviations(evidence.R[centre])
    peaks = starts + deviations.reshape(-1, width).argmax(axis=1)
    return np.unique(np.concatenate([starts, peaks, evidence.binding[-RECENT:], [T - 1]]))


def _soft_clip(terms: Terms, residual: Array, knee: float) -> tuple[Indices, Array, Array] | None:
    """Return the points to clip, and for each the residual where it begins and its signed width."""
    transform, point, slope, intercept = terms
    alone = (np.bincount(point)[point] == 1) & (transform[point] == IDENTITY)
    if not alone.any():
        return None
    point, slope, intercept = point[alone], slope[alone], intercept[alone]
    width = SOFTNESS * float(np.median(np.abs(knee - slope * residual[point] - intercept)))
    return (point, (knee - intercept) / slope, width / slope) if width > 0 else None


class Profiles:
    """Four summaries of a curve, less the target's, that change smoothly when its features move.

    Once a narrow peak or a fringe is a width away from the target's, the residual no longer says
    which way it should go. The running integral and the running total variation still do. That
    variation's quantiles are linear in a feature's position, as in optimal transport, and the
    sorted values give the features' heights wherever they lie. Only a plain target has them.
    """

    terms: Terms | None = None

    def __init__(self, evidence: Evidence, loss: Loss, units: list[float] | None) -> None:
        assert loss.target is not None
        self._R, self._loss, self._target = evidence.R, loss, loss.target
        self._units = np.array(units or [1.0] * KINDS)[:, None]
        self._wanted, self.weights = _of_target(loss)

    def of(self, rows: Indices) -> Array:
        profiles = _profiles(self._R.take(rows, axis=0) + self._target, self._loss)
        profiles -= self._wanted
        profiles /= self._units
        return profiles.reshape(len(rows), -1)


_TARGETS: WeakKeyDictionary[Loss, tuple[Array, Array]] = WeakKeyDictionary()


def _of_target(loss: Loss) -> tuple[Array, Array]:
    """Return the target's profiles, and even weights for them."""
    assert loss.target is not None
    if loss not in _TARGETS:
        wanted = _profiles(loss.target[None].copy(), loss)
        _TARGETS[loss] = wanted, np.full(wanted.size, 1 / wanted.size)
    return _TARGETS[loss]


def _profiles(Y: Array, loss: Loss) -> Array:
    """Return (n, KINDS, points) the profiles of curves Y (n, T), which are overwritten."""
    parts = []
    for start, stop in pairwise(loss.axis.starts.tolist()):
        y, stride = Y[:, start:stop], -((start - stop) // PROFILE_POINTS)
        profiles = np.empty((len(Y), KINDS, -((start - stop) // stride)))
        native.running_sums(Y, start, stop, stride, profiles)
        y.sort(axis=1)
        profiles[:, 3] = y[:, ::-stride]
        parts.append(profiles)
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
