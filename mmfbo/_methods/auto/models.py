"""The three models of ``method="auto"``: each a learned basis under a shared kernel."""

from __future__ import annotations

from math import log, sqrt

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._gp.basis import Expansion, learned_basis
from mmfbo._gp.fit import KERNELS, Covariance, fit_noisy, fit_shared, fitted_rows
from mmfbo._gp.model import Model
from mmfbo._kernels import native
from mmfbo._methods.auto.views import View
from mmfbo._problem.loss import Terms

KIND = KERNELS["squared_exponential"]  # Simulators are mostly analytic, and it extrapolates best.
BIAS = 1.0  # The curves' mean is unknown, and as uncertain as they are varied.
MOST_MODES = 24  # or two a parameter: a slope for each, and as many again for curvature
COSINE = 0.1  # A step gains nothing from modes that are more nearly orthogonal than this.
LENGTH = 0.5  # the prior's length scale, as a share of the diagonal that the designs span
LOCAL_LENGTH = 2.0  # the same for a local model, in distances to its farthest design or its radius
POOR_NUGGET = 0.004  # of a curve of typical error, in the global model
FAR_NUGGET = 1e-5  # of the farthest design, in a local model
JITTER = 1e-13  # A descent's designs span many scales, and more would blur the nearest together.
DISTINCT = 1e-3  # Designs within this share of their extent count once in a fit without noise.
NEIGHBOURS = 4  # times d + 1 designs in a local model: the slopes, and the curvature along the path
# Distance along a direction counts by the fourth root of the curves' slope there, down to a slope
# of 1% of the steepest. A stronger power trusts old slopes too far along a flat valley.
METRIC_POWER, METRIC_LEAST = 0.25, 1e-4
LOCAL_BIAS = 10.0  # The curves' mean lies far from a few close ones, and must not pull steps back.
LOCAL_FITS = 8  # likelihood evaluations a step, from the last step's length scales


def neighbours(d: int) -> int:
    """Return how many designs a local model holds."""
    return NEIGHBOURS * (d + 1)


def _most_modes(d: int) -> int:
    return max(MOST_MODES, 2 * d)


def _start(shape: list[float] | None, centre: float, d: int, noise: float) -> Array:
    return np.array([[centre + value for value in shape or [0.0] * d] + [log(noise)]])


def _shape(model: Model, centre: float) -> list[float]:
    return [value - centre for value in model.hyper[0, :-1].tolist()]


def global_model(
    U: Array, R: Array, weights: Array, terms: Terms | None, errors: Array, floor: float,
    shape: list[float] | None,
) -> tuple[Model, list[float]]:  # fmt: skip
    """Model the whole cube. Also returns the log length scales about their prior, a warm start.

    `errors` are each curve's g over a typical one. A nugget fits poor curves loosely, so that they
    do not shorten the length scales.
    """
    d = U.shape[1]
    expansion, energy = learned_basis(R, R.mean(axis=0), weights, floor, _most_modes(d), COSINE)
    covariance = Covariance(KIND, BIAS, POOR_NUGGET * np.minimum(errors, 10.0) ** 2)
    centre = log(LENGTH * sqrt(d))
    start = _start(shape, centre, d, 1e-8)
    hyper = fit_shared(U, expansion.scores, energy, covariance, centre, start, 10)
    model = Model(U, expansion, weights, covariance, hyper, terms)
    return model, _shape(model, centre)


def local_model(
    Z: Array,
    R: Array,
    view: View,
    floor: float,
    shape: list[float] | None,
    radius: float,
    *,
    refit: bool,
) -> tuple[Model, Array, list[float]]:
    """Model the curves of designs Z, in order of distance from the first, which is the origin.

    Z is overwritten with Z W, for the metric W that is returned, in which the model is made.
    A nugget grows with distance as the square of a cubic remainder does, so that the model passes
    through near curves and is not bent by far ones. Unless it is to `refit`, it keeps the `shape`.
    """
    d = Z.shape[1]
    # Under a shared kernel the mean is the same in any basis, so the modes need not be orthogonal.
    expansion, energy = learned_basis(R, R[0], view.weights, floor, _most_modes(d), 1.0)
    metric = np.empty((d, d))
    native.slope_metric(Z, expansion.scores, METRIC_POWER, METRIC_LEAST, metric)
    covariance = Covariance(KIND, LOCAL_BIAS, np.empty(len(Z)))
    farthest = native.remainder_nugget(Z, FAR_NUGGET, covariance.nugget)
    centre = log(LOCAL_LENGTH * max(farthest, radius))
    hyper = _start(shape, centre, d, JITTER)
    if refit and len(Z) > d + 1:  # Fewer lie on a plane, and say nothing of curvature.
        hyper = fit_shared(Z, expansion.scores, energy, covariance, centre, hyper, LOCAL_FITS)
    model = Model(Z, expansion, view.weights, covariance, hyper, view.terms)
    return model, metric, _shape(model, centre)


def smoothing_model(
    U: Array, R: Array, weights: Array, terms: Terms | None, noise: float, floor: float = 0.0
) -> Model:
    """Model curves that carry noise of this deviation at each point, or none if it is 0.

    Under noise the basis is taken about the target, not about the mean curve. The mean's own noise
    would stay in every prediction and decide its worst point.
    """
    n, d = U.shape
    offset = np.zeros(len(weights)) if noise else R.mean(axis=0)
    most = max(_most_modes(d), min(4 * MOST_MODES, 8_000_000 // len(weights)))
    expansion, energy = learned_basis(R, offset, weights, floor, most)
    spread = n * float(np.square(weights).sum())  # the energy of unit noise in any one direction
    if noise:
        # The most that white noise alone would give a mode (Marchenko and Pastur), with a margin.
        expansion, energy = _above(expansion, energy, 2 * (noise * (1 + sqrt(spread))) ** 2)
    extent = float(np.linalg.norm(np.ptp(U, axis=0)))
    rows = fitted_rows(n)
    if not noise:
        # Near copies in a converged descent would be taken for evidence of a small variance.
        rows = rows[: native.spread_out(U, n - 1, DISTINCT * extent, rows)]
    few, scores = U[rows], expansion.scores[rows]
    covariance = Covariance(KIND, BIAS, np.zeros(len(rows)))
    centre = log(max(LENGTH * extent, 1e-12))
    share = min(max(noise**2 * spread / (energy[0] or 1), 1e-10), 1)
    hyper = fit_shared(few, scores, energy, covariance, centre, _start(None, centre, d, share), 30)
    if noise:
        hyper = fit_noisy(few, scores, covariance, hyper)
    return Model(U, expansion, weights, covariance._replace(nugget=np.zeros(n)), hyper, terms)


def _above(expansion: Expansion, energy: Array, least: float) -> tuple[Expansion, Array]:
    """Drop the modes with less than this energy, but never the first."""
    keep = max(1, int(np.count_nonzero(energy > least)))
    offset, scores, functions, explained = expansion
    explained *= float(energy[:keep].sum() / (energy.sum() or 1.0))
    return Expansion(offset, scores[:, :keep].copy(), functions[:keep], explained), energy[:keep]
