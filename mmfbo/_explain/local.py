"""A Gaussian process for the curves near the answer, with its slopes and its joint doubt.

Designs are *steps* from the answer in the unit cube. All channels share one kernel, so a prediction
is a weighted sum of the neighbours' curves, and its error at a step v is ``sqrt(left(v))`` times a
random curve that is shaped like the neighbours' own surprises (a matrix-normal model).
"""

from __future__ import annotations

from math import log, sqrt

import numpy as np
from scipy.linalg import solve_triangular

from mmfbo._base.arrays import Array, Indices
from mmfbo._gp.basis import learned_basis
from mmfbo._gp.fit import KERNELS, SHARED_FIT
from mmfbo._kernels import native

KIND = KERNELS["squared_exponential"]
BIAS = 1.0  # the variance of an unknown constant, as a share of the kernel's
MOST_NEIGHBOURS = 800  # The likelihood is cubic in them.
# Far beyond its designs a stationary model returns to their mean, and wrongly sure of it. So it is
# trusted only to this many times their reach.
EXTRAPOLATION = 3.0
MOST_FITTED_MODES = 24  # Weaker modes have no weight in the likelihood.
LEAST_NOISE = 1e-13  # Under this share of the variance, K no longer factors.
PRECISIONS = (1.0, 2.0)  # of the prior on the mean log length scale, and on each about that mean
# A smooth simulator, a noisy one and a wavy one: log length about the prior's, and noise.
STARTS = ((0.0, 1e-11), (0.0, 1e-4), (-1.5, 1e-8))
# Fitted length scales are taken as known, which makes errors about this much larger than stated.
OVERCONFIDENCE = 1.5


def neighbours(steps: Array, gap: float, reach: float, finest: float) -> Indices:
    """Return the rows to model, the answer's first: an even cover within `reach`, then the nearest.

    Designs within `gap` of another are left out. A search that has converged leaves hundreds of
    them, which would crowd out the rest and say nothing new. Only if that leaves too few for the
    slopes are closer ones taken, down to the `finest` gap.
    """
    distance = np.linalg.norm(steps, axis=1)
    order = distance.argsort(kind="stable")
    inside = order[: max(1, np.count_nonzero(distance <= reach))]
    count = min(8 * (steps.shape[1] + 1), MOST_NEIGHBOURS)
    picks = np.empty(min(4 * count, MOST_NEIGHBOURS), np.intp)
    found = native.spread_out(steps[inside], 0, gap, picks)
    if found < count // 2:
        found = native.spread_out(steps[inside], 0, finest, picks[: count // 2])
    rows = inside[picks[:found]].tolist()
    for row in order[len(inside) :].tolist():
        if len(rows) >= count:
            break
        if np.linalg.norm(steps[rows] - steps[row], axis=1).min() > gap:
            rows.append(row)
    return np.array(rows, np.intp)


class LocalModel:
    """The posterior given steps (n, d), of which the first is 0, and residuals (n, channels).

    `unit` (d,) is a step in each parameter that is expected to matter as much as any other's.
    `horizon` (d,) is the longest step in each that the model can speak for. Each channel is
    fitted in units of its `balance` (channels,).
    """

    def __init__(self, steps: Array, residuals: Array, unit: Array, balance: Array) -> None:
        n, d = steps.shape
        self.steps, self.offset = steps, residuals[0]
        self.horizon: Array = EXTRAPOLATION * unit * np.linalg.norm(steps / unit, axis=1).max()
        weights = np.full(len(self.offset), 1 / len(self.offset))
        balanced = residuals / balance
        floor = 1e-16 * float(np.square(balanced - balanced[0]).mean())
        expansion, energy = learned_basis(balanced, balanced[0], weights, floor, n)
        self.scores, self.functions = expansion.scores, expansion.functions * balance
        fitted = np.ascontiguousarray(self.scores[:, :MOST_FITTED_MODES])
        weight = np.sqrt(energy[:MOST_FITTED_MODES])
        weight *= SHARED_FIT["samples"] / (weight.sum() or 1.0)

        # Curves often bend along a few mixtures of the parameters, and hardly at all across them.
        # So length scales along the slopes' principal axes compete with those along the cube's.
        axes, fits = np.diag(1 / unit), []
        for _ in range(3):
            cost, theta = _fit(steps @ axes.T, fitted, weight)
            fits.append((cost, np.exp(-theta[:d, None]) * axes, float(np.exp(theta[d]))))
            self._condition(*fits[-1][1:])
            axes = self._principal_axes(unit)
        self._condition(*min(fits, key=lambda fit: fit[0])[1:])

    def _condition(self, metric: Array, noise: float) -> None:
        self.metric, self.Z = np.ascontiguousarray(metric), self.steps @ metric.T
        K = self.correlation(self.steps, self.steps) + BIAS
        while True:
            try:
                self.factor = np.linalg.cholesky(K + noise * np.eye(len(K)))
                break
            except np.linalg.LinAlgError:
                noise *= 10
        self.noise = noise
        self.alpha = self.unwhiten(self.whiten(self.scores))
        # (n, M): a standard normal (n,) times this is an error of the modes, where `left` is 1.
        self.surprises = self.surprises_in(self.scores)

    def surprises_in(self, changes: Array) -> Array:
        """Return (n, k) what `surprises` is for any values, given their changes from the answer."""
        return self.whiten(changes) * (OVERCONFIDENCE / sqrt(max(len(changes) - 1, 1)))

    def _principal_axes(self, unit: Array) -> Array:
        """Return the eigenvectors of the mean of J Jᵀ, as in Constantine's active subspaces."""
        d = len(unit)
        total = np.zeros((d, d))
        for step in self.steps[np.linalg.norm(self.steps / unit, axis=1).argsort()[: 3 * d]]:
            slopes = unit[:, None] * (self.gradients(step).T @ self.alpha)
            total += slopes @ slopes.T / (np.square(slopes).sum() or 1.0)
        return np.linalg.eigh(total)[1].T / unit

    def whiten(self, b: Array) -> Array:
        """Return L⁻¹ b, for K = L Lᵀ."""
        return solve_triangular(self.factor, b, lower=True, check_finite=False)

    def unwhiten(self, b: Array) -> Array:
        """Return L⁻ᵀ b."""
        return solve_triangular(self.factor, b, lower=True, trans=1, check_finite=False)

    def correlation(self, V: Array, W: Array) -> Array:
        """Return (C, E) the kernel, without its bias, between steps (C, d) and (E, d)."""
        a, b = V @ self.metric.T, W @ self.metric.T
        squares = np.square(a).sum(axis=1)[:, None] + np.square(b).sum(axis=1) - 2 * a @ b.T
        return np.exp(-0.5 * np.clip(squares, 0, 200))

    def gradients(self, v: Array) -> Array:
        """Return (n, d) the slope of each design's kernel at the step v."""
        return self.correlation(self.steps, v[None]) * ((self.Z - self.metric @ v) @ self.metric)

    def explained(self, V: Array) -> Array:
        """Return E (n, C): the posterior covariance of steps V is ``k + BIAS - Eᵀ E``."""
        return self.whiten(self.correlation(self.steps, V) + BIAS)

    def coefficients(self, V: Array) -> Array:
        """Return (C, M) the modes' mean at steps V."""
        return (self.correlation(V, self.steps) + BIAS) @ self.alpha

    def slope_covariance(self) -> Array:
        """Return (d, d) what `left` is for the slopes at the answer."""
        explained = self.whiten(self.gradients(self.steps[0]))
        return self.metric.T @ self.metric - explained.T @ explained


def _fit(Z: Array, scores: Array, weight: Array) -> tuple[float, Array]:
    """Return the least cost, and its log length scales and log noise, for designs Z (n, d)."""
    n, d = Z.shape
    centre = log(2 * (float(np.linalg.norm(Z, axis=1).max()) or 1.0))
    bounds = np.array([[centre - 5] * d + [log(LEAST_NOISE)], [centre + 6] * d + [0.0]])
    fits = []
    for length, noise in STARTS:
        theta, cost = np.array([[centre + length] * d + [log(noise)]]), np.empty(1)
        native.fit_likelihood(
            KIND, BIAS, Z, scores, np.zeros(n), weight, (centre, *PRECISIONS), theta, bounds, 40,
            0.02, cost,
        )  # fmt: skip
        fits.append((float(cost[0]), theta[0]))
    return min(fits, key=lambda fit: fit[0])
