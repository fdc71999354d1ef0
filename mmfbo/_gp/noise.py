"""The covariance of the noise along the grid: a few shared patterns, and a white rest.

A drift within a run, or a gain that changes between runs, is a pattern that moves many points
together. In *whitened* curves the noise is independent, with a deviation of 1 in every direction.
"""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array

# The white rest is at least this share of the noise. What is quieter still is not to be trusted so
# far, since the model's own error then outweighs it.
QUIETEST = 0.03
# A point's own variance is drawn towards the mean of all, as if by so many further curves.
POOLED = 6.0
EDGE = 1.15  # A direction must exceed what white noise would give it by this factor.


class Noise(NamedTuple):
    """Σ = D (I + Pᵀ (diag(gains)² - I) P) D, for D = diag(scale) and orthonormal patterns P."""

    scale: Array  # (T,)
    patterns: Array  # (r, T)
    gains: Array  # (r,)

    def whiten(self, R: Array) -> Array:
        """Return (..., T) curves in units of the noise."""
        return self._stretch(R / self.scale, 1 / self.gains)

    def colour(self, Z: Array) -> Array:
        """Undo `whiten`."""
        return self._stretch(Z, self.gains) * self.scale

    def _stretch(self, Z: Array, factors: Array) -> Array:
        return Z + (Z @ self.patterns.T * (factors - 1)) @ self.patterns


def principal(Z: Array) -> tuple[Array, Array]:
    """Return the singular values of Z (k, T) that are not negligible, and their (r, T) vectors."""
    if len(Z) >= Z.shape[1]:
        squares, vectors = np.linalg.eigh(Z.T @ Z)
    else:
        squares, vectors = np.linalg.eigh(Z @ Z.T)
    kept = np.flatnonzero(squares > 1e-14 * squares[-1])[::-1]
    values, rows = np.sqrt(squares[kept]), vectors.T[kept]
    return values, rows if len(Z) >= Z.shape[1] else rows @ Z / values[:, None]


def white_edge(rows: float, points: float) -> float:
    """Return the singular value above which a direction is not white noise (Marchenko, Pastur)."""
    return EDGE * (sqrt(rows) + sqrt(points))


def estimate_noise(E: Array, samples: float, least: float) -> Noise:
    """Fit probabilistic PCA to errors E (n, T), for which EᵀE estimates Σ from so many `samples`.

    No point's deviation is taken to be under `least`.
    """
    variance = np.square(E).sum(axis=0)
    live = variance > 0
    usual = max(float(variance[live].mean()) if live.any() else 0.0, least**2)
    scatter = np.var(variance[live]) if live.any() else 0.0
    # Variances that differ no more than chance would make them are one variance.
    chance = 2 * usual**2 / samples
    pooling = max(POOLED / (POOLED + samples), min(chance / (scatter or chance), 1.0))
    scale = np.sqrt(pooling * usual + (1 - pooling) * variance)
    values, vectors = principal(E / scale)
    squares, points, count = values**2, max(int(live.sum()), 1), 0
    while True:
        rest = squares[count:].sum() / (max(points - count, 1) * (1 - count / samples))
        rest = max(rest, QUIETEST**2, least**2 / usual)
        strong = squares * samples > rest * white_edge(samples, points) ** 2
        above = min(int(strong.sum()), int(samples / 2), points - 1)
        if above <= count:
            break
        count = above
    return Noise(scale * sqrt(rest), vectors[:count], np.maximum(values[:count] / sqrt(rest), 1))
