"""A regression on noisy curves, whose noise may be correlated along the grid.

It is the coregionalised model cov(R) = K ⊗ B + I ⊗ Σ. In whitened curves the modes of B are
independent processes with white noise, so each is fitted on its own. A direction that is quiet
then counts for more, as in generalised least squares.
"""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._gp.basis import Expansion
from mmfbo._gp.fit import Covariance, fitted_rows
from mmfbo._gp.kernel import BIAS, KIND, LEAST_SHARE, MOST_SHARE, Kernel, first_kernel
from mmfbo._gp.model import Model
from mmfbo._gp.noise import Noise, estimate_noise, principal, white_edge
from mmfbo._problem.loss import Terms

SHARES = np.geomspace(LEAST_SHARE, MOST_SHARE, 54)  # that are tried for each mode's noise
# The search's estimate may be mostly signal, but no point is so much quieter.
LEAST_OF_LEVEL = 1e-3


class Smoothing(NamedTuple):
    """The model, and what it knows of the noise. Its designs are multiplied by the `metric`."""

    model: Model
    kernel: Kernel
    metric: Array  # (d, d) symmetric; the identity unless the kernel has turned
    units: Array  # (M,) the noise's deviation in each mode's scores
    samples: float  # how many independent curves the estimate of the noise is worth

    def scores_at(self, V: Array) -> tuple[Array, Array]:
        """Return the modes' mean and variance at designs V (C, d), each (C, M)."""
        return self.model.coefficients_at(V @ self.metric)


def smooth(
    U: Array, R: Array, weights: Array, terms: Terms | None, *, level: float, most_modes: int,
    may_turn: bool,
) -> Smoothing:  # fmt: skip
    """Model curves R (n, T), in which the search has found noise of about this `level`."""
    few, d = fitted_rows(len(U)), U.shape[1]
    designs, mean = U[few], R[few].mean(axis=0)
    varied = R[few] - mean
    # So few designs cannot tell noise from curvature, and the level is then taken for white noise.
    is_told = len(U) <= 2 * d + 2
    noise = Noise(np.full(len(mean), level), np.empty((0, len(mean))), np.empty(0))
    kernel, scores = first_kernel(U), varied @ principal(varied)[1][:d].T
    # The noise is read from what a smoother leaves, and the smoother is better once it is known.
    for _ in range(2):
        kernel = kernel.fitted(designs, scores[:, :d], may_turn=may_turn)
        values, vectors = np.linalg.eigh(kernel.between(designs, designs))
        values = np.maximum(values, 0.0)
        rough, parts = kernel.share / (values + kernel.share), vectors.T @ varied
        samples = float(np.sum(rough**2) ** 2 / np.sum(rough**4))
        if not is_told:
            errors = parts * (rough / np.linalg.norm(rough))[:, None]
            noise = estimate_noise(errors, samples, LEAST_OF_LEVEL * level)
        misfit = noise.whiten(mean) * sqrt(len(few))
        modes = _signal_modes(noise.whiten(parts), 1 - rough, misfit, d)[:most_modes]
        scores = noise.whiten(varied) @ modes.T
    shares = _noise_shares(values, vectors.T @ scores, 1.0 if is_told else np.inf)
    offset = noise.colour(_shrunk(misfit, noise, modes)) / sqrt(len(few))
    scores, functions = noise.whiten(R - mean) @ modes.T, noise.colour(modes)
    units = np.sqrt(functions**2 @ weights) + 1e-300
    total, missed = (np.sum(E**2 @ weights) for E in (R - mean, R - mean - scores @ functions))
    explained = max(1 - float(missed / total), 0.0) if total else 1.0
    expansion = Expansion(offset, scores * units, functions / units[:, None], explained)
    metric, lengths = kernel.as_metric()
    hyper = np.column_stack([np.tile(np.log(lengths), (len(shares), 1)), np.log(shares)])
    covariance = Covariance(KIND, BIAS, np.zeros(len(U)))
    model = Model(U @ metric, expansion, weights, covariance, hyper, terms)
    return Smoothing(model, kernel, metric, units, 0.0 if is_told else samples)


def _signal_modes(parts: Array, passed: Array, misfit: Array, fewest: int) -> Array:
    """Return the directions in which smoothed, whitened curves vary more than noise would.

    The mean's `misfit` joins them, and there is one for each parameter. A weak effect would else be
    dropped, and the misfit that it could remove be taken for unreachable.
    """
    values, vectors = principal(np.vstack([parts * np.sqrt(passed)[:, None], misfit]))
    if not len(values):
        return np.eye(1, parts.shape[1])
    edge = white_edge(float(passed.sum()), parts.shape[1])
    return vectors[: max(int(np.count_nonzero(values > edge)), fewest)]


def _shrunk(misfit: Array, noise: Noise, modes: Array) -> Array:
    """Return a misfit with unit noise, less what noise would explain of its part beyond the modes.

    That noise would stay in every prediction, and decide its worst point. This is the estimator of
    James and Stein, two deviations more cautious, on the noise's patterns and then its white rest.
    """
    kept = misfit @ modes.T @ modes
    shared = (misfit - kept) @ noise.patterns.T @ noise.patterns
    ranks = len(noise.patterns), max(len(misfit) - len(noise.patterns) - len(modes), 0)
    for part, rank in zip((shared, misfit - kept - shared), ranks, strict=True):
        kept += part * max(1 - (rank + 2 * sqrt(2 * rank)) / (part @ part or 1), 0.0)
    return kept


def _noise_shares(values: Array, parts: Array, most: float) -> Array:
    """Return each mode's likeliest share of noise, given K's eigenvalues and its (n, M) parts.

    Whitening has made the noise's variance 1. It may be up to `most`, if the kernel does not suit.
    """
    spectra = values / SHARES[:, None] + 1
    misfits = (1 / spectra) @ parts**2
    variances = np.clip(misfits / len(values), 1.0, most)
    costs = misfits / variances + len(values) * np.log(variances)
    return SHARES[(costs + np.log(spectra).sum(axis=1)[:, None]).argmin(axis=0)]
