"""The three models of ``method="auto"``: each a learned basis under a shared kernel."""

from __future__ import annotations

from math import log, sqrt

import numpy as np

from mmfbo._basis import learned_basis
from mmfbo._fit import MOST_FITTED, Covariance, fit_noisy, fit_shared
from mmfbo._model import Model
from mmfbo._protocol import Array

KIND = 3
LOCAL_KIND = 2
BIAS = 1.0
MOST_MODES = 24
COSINE = 0.1
LENGTH = 0.5
LOCAL_LENGTH = 2.0
LOCAL_NOISE = 1e-13
DOUBT = 0.003
GEV = 10
LEV = 8
NOISE_FLOOR = 2.0


def start_from(shape: list[float] | None, centre: float, d: int, noise: float) -> Array:
    return np.array([[centre + value for value in shape or [0.0] * d] + [log(noise)]])


def shape_of(model: Model, centre: float) -> list[float]:
    return [value - centre for value in model.hyper[0, :-1].tolist()]


def global_model(
    U: Array, R: Array, weights: Array, badness: Array, floor: float, shape: list[float] | None
) -> tuple[Model, list[float]]:
    """Model the whole cube. Also returns the log length scales about their prior, a warm start.

    `badness` is each curve's g over a typical one. Bad curves get a nugget, so that the model
    spends its smoothness on the good ones.
    """
    d = U.shape[1]
    expansion, energy = learned_basis(R, R.sum(axis=0) / len(R), weights, floor, MOST_MODES, COSINE)
    covariance = Covariance(KIND, BIAS, DOUBT * np.minimum(badness, 10.0) ** 2)
    centre = log(LENGTH * sqrt(d))
    start = start_from(shape, centre, d, 1e-8)
    hyper = fit_shared(U, expansion.scores, energy, covariance, centre, start, GEV)
    model = Model(U, expansion, weights, covariance, hyper)
    return model, shape_of(model, centre)


def local_model(
    Z: Array, R: Array, weights: Array, extent: float, floor: float, shape: list[float] | None
) -> tuple[Model, list[float]]:
    """Interpolate the curves of designs Z within `extent` of the first, which is the origin."""
    expansion, energy = learned_basis(R, R[0], weights, floor, MOST_MODES, COSINE)
    covariance = Covariance(LOCAL_KIND, BIAS, np.zeros(len(Z)))
    centre = log(LOCAL_LENGTH * extent)
    start = start_from(shape, centre, Z.shape[1], LOCAL_NOISE)
    hyper = fit_shared(Z, expansion.scores, energy, covariance, centre, start, LEV)
    model = Model(Z, expansion, weights, covariance, hyper)
    return model, shape_of(model, centre)


def smoothing_model(U: Array, R: Array, weights: Array, noise: float, floor: float) -> Model:
    """Model curves that carry noise of this deviation at each point, or none if it is 0.

    Under noise the basis is taken about the target, not about the mean curve. The mean's own noise
    would stay in every prediction and decide its worst point.
    """
    n, d = U.shape
    offset = np.zeros(len(weights)) if noise else R.mean(axis=0)
    most = min(4 * MOST_MODES, max(MOST_MODES, 8_000_000 // len(weights)))
    expansion, energy = learned_basis(R, offset, weights, floor, most)
    if noise:
        # The largest energy that white noise alone would give a mode (Marchenko and Pastur).
        edge = (noise * (1 + sqrt(n * float(np.square(weights).sum())))) ** 2
        keep = max(1, np.count_nonzero(energy > NOISE_FLOOR * edge))
        explained = expansion.explained_variance * energy[:keep].sum() / (energy.sum() or 1.0)
        energy = energy[:keep]
        expansion = expansion._replace(
            scores=expansion.scores[:, :keep].copy(),
            functions=expansion.functions[:keep],
            explained_variance=float(explained),
        )
    rows = np.linspace(0, n - 1, min(n, MOST_FITTED)).round().astype(np.intp)
    few, scores = U[rows], expansion.scores[rows]
    covariance = Covariance(KIND, BIAS, np.zeros(len(rows)))
    centre = log(max(LENGTH * float(np.linalg.norm(np.ptp(U, axis=0))), 1e-12))
    share = np.clip(
        n and noise**2 * float(np.square(weights).sum()) * n / (energy[0] or 1), 1e-10, 1
    )
    start = start_from(None, centre, d, share)
    hyper = fit_shared(few, scores, energy, covariance, centre, start, 30)
    if noise:
        hyper = fit_noisy(few, scores, covariance, hyper)
    return Model(U, expansion, weights, covariance._replace(nugget=np.zeros(n)), hyper)
