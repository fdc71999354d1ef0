"""The kernel of a regression on noisy curves. Its axes may turn to lie along a valley."""

from __future__ import annotations

from math import exp, inf, log
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._gp.fit import KERNELS, WEAK_PRECISIONS
from mmfbo._kernels import native

KIND = KERNELS["squared_exponential"]
BIAS = 1.0  # The curves' mean is unknown, and as uncertain as they are varied.
LENGTH = 1.5  # the prior's length scale, in diagonals of the designs: they lie in one basin
LEAST_SHARE, MOST_SHARE = 1e-10, 30.0  # that the noise may have of a mode's variance
# A parameter that has varied by less than this share of another's extent has a scale of its own, as
# after a guess in loose bounds.
THIN = 0.02
MOSTLY_NOISE = 0.1  # Long length scales take a wavy signal for noise, so short ones are tried too.


class Kernel(NamedTuple):
    """A squared exponential in the coordinates ``(u / scale) @ axes``, with noise."""

    scale: Array  # (d,)
    axes: Array | None  # (d, d) orthogonal, or None for the parameters' own
    theta: Array  # (d + 1,) the logarithms of the length scales and of the noise's share
    centre: float  # of the prior on the log length scales

    @property
    def share(self) -> float:
        """The noise's variance over the signal's."""
        return exp(self.theta[-1])

    @property
    def frame(self) -> Array:
        """(d, d) F, such that the kernel has unit length scales in u @ F."""
        return self._turned(np.eye(len(self.scale))) * np.exp(-self.theta[:-1])

    def _turned(self, U: Array) -> Array:
        return U / self.scale if self.axes is None else U / self.scale @ self.axes

    def between(self, U: Array, V: Array) -> Array:
        """Return the prior covariance of two sets of designs, as a share of a mode's variance."""
        from scipy.spatial.distance import cdist

        frame = self.frame
        return np.exp(-0.5 * cdist(U @ frame, V @ frame, "sqeuclidean")) + BIAS

    def as_metric(self) -> tuple[Array, Array]:
        """Return a symmetric W, and length scales along the axes of W u, that give this kernel."""
        if self.axes is None:
            return np.eye(len(self.scale)), self.scale * np.exp(self.theta[:-1])
        left, values, _ = np.linalg.svd(self.frame)
        return left * values @ left.T, np.ones(len(values))

    def fitted(self, U: Array, scores: Array, *, may_turn: bool) -> Kernel:
        """Return the likeliest kernel for the (n, M) scores, starting from this one."""
        sizes = np.linalg.norm(scores, axis=0)
        if not (len(sizes) and sizes.min() > 0):
            return self
        # Modes count by their size, since the strong ones decide where the optimum lies.
        scores, weights = np.ascontiguousarray(scores), sizes / sizes.max()
        own, cost = self._descend(U, scores, weights)
        if own.share > MOSTLY_NOISE:
            short = self._replace(theta=np.append(np.full(U.shape[1], self.centre - 2), log(1e-2)))
            own, cost = min((own, cost), short._descend(U, scores, weights), key=lambda fit: fit[1])
        if not (may_turn and cost < inf and len(U) > 2 * U.shape[1] + 2):
            return own
        turned, turned_cost = own._along_slopes(U, scores)._descend(U, scores, weights)
        # Each of the angles must earn its place, as by Akaike's criterion.
        return turned if turned_cost + U.shape[1] * (U.shape[1] - 1) / 2 < cost else own

    def _descend(self, U: Array, scores: Array, weights: Array) -> tuple[Kernel, float]:
        d, centre, cost = U.shape[1], self.centre, np.empty(1)
        bounds = np.array(
            [[centre - 5] * d + [log(LEAST_SHARE)], [centre + 3] * d + [log(MOST_SHARE)]]
        )
        theta = np.clip(self.theta, *bounds)[None]
        native.fit_likelihood(
            KIND, BIAS, self._turned(U), scores, np.zeros(len(U)), weights,
            (centre, *WEAK_PRECISIONS), theta, bounds, 15, 0.1, cost,
        )  # fmt: skip
        return self._replace(theta=theta[0]), float(cost[0])

    def _along_slopes(self, U: Array, scores: Array) -> Kernel:
        """Turn to the principal axes of the mean's gradients (Constantine's active subspace)."""
        K, frame = self.between(U, U), self.frame
        alpha = np.linalg.solve(K + self.share * np.eye(len(U)), scores)
        Z, near = U @ frame, K - BIAS
        moments = np.tensordot(near, alpha[:, :, None] * Z[:, None, :], axes=1)
        gradients = moments - (near @ alpha)[:, :, None] * Z[:, None, :]
        gradients = gradients.reshape(-1, U.shape[1]) @ frame.T * self.scale
        axes = np.linalg.eigh(gradients.T @ gradients)[1]
        lengths = 1 / np.linalg.norm(axes.T * self.scale @ frame, axis=1)
        return self._replace(axes=axes, theta=np.append(np.log(lengths), self.theta[-1]))


def first_kernel(U: Array) -> Kernel:
    """Return the kernel that the designs alone suggest."""
    extents = np.ptp(U, axis=0)
    scale = np.where(extents > 1e-10, np.minimum(extents / (THIN * extents.max() or 1), 1), 1)
    centre = log(max(LENGTH * float(np.linalg.norm(extents / scale)), 1e-6))
    return Kernel(scale, None, np.array([centre] * len(scale) + [log(1e-2)]), centre)
