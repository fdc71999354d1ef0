"""The corrected model, S(u) = C(u + shift) + r(u), which passes through the nearby fine runs."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.coarse.levels import CoarseFails, Levels
from mmfbo._campaign.coarse.shift import fit_shift
from mmfbo._problem.curves import Response

# The remainder r passes through so many times d + 1 fine runs: slopes, and some curvature.
NEIGHBOURS = 2
# Its length scale, in distances to the farthest of them. It is then nearly a plane among them.
LENGTH = 2.0
# Its mean is unknown, so the constant has this many times the variance of the rest.
BIAS = 10.0
# A run at that farthest distance is matched to this variance, and nearer ones more closely.
NUGGET = 1e-3
JITTER = 1e-12


class Corrected:
    """The coarse model with its input shifted, and with what is then left added to its curves."""

    def __init__(self, levels: Levels, shift: Array) -> None:
        self.levels = levels
        self.shift, self._tangent = fit_shift(levels, shift)
        rows = levels.nearest(NEIGHBOURS * (levels.space.d + 1))
        left = levels.F[rows] - self._tangent.extended(levels.U[rows] + self.shift)
        worked = np.isfinite(left).any(axis=1)
        if not worked[0]:
            raise CoarseFails("it gives no curve beside the best design")
        self._U, self._at_centre = levels.U[rows[worked]], left[0]
        distances = np.linalg.norm(self._U - self._U[0], axis=1)
        farthest = distances.max() or 1.0
        self._length = LENGTH * farthest
        noise = np.diag(NUGGET * (distances / farthest) ** 4 + JITTER)
        changes = np.nan_to_num(left[worked] - left[0])
        self._coefficients = np.linalg.solve(self._covariance(self._U) + noise, changes)

    def _covariance(self, V: Array) -> Array:
        r = np.sqrt(5) * np.linalg.norm(V[:, None] - self._U, axis=2) / self._length
        return BIAS + (1 + r + r**2 / 3) * np.exp(-r)

    def remainder(self, V: Array) -> Response:
        """Return (k, size) r at places in the cube."""
        return self._at_centre + self._covariance(V) @ self._coefficients

    def __call__(self, V: Array) -> Response:
        """Return (k, size) S at places in the cube, for a coarse run each."""
        return self._tangent.extended(V + self.shift) + self.remainder(V)
