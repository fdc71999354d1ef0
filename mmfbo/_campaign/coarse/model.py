"""The corrected model, S(u) = C(u + shift) + r(u), which passes through the nearby fine runs.

For a curve that is rather off by a factor, it is C(u + shift) exp r(u).
"""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._campaign.coarse.levels import CoarseFails, Levels, Simulate
from mmfbo._campaign.coarse.shift import fit_shift
from mmfbo._campaign.history import History
from mmfbo._gp.matern import matern52
from mmfbo._problem.curves import Response
from mmfbo._problem.target import Target

# The remainder r passes through so many times d + 1 fine runs: slopes, and some curvature.
NEIGHBOURS = 2
# Its length scale, in distances to the farthest of them. It is then nearly a plane among them.
LENGTH = 2.0
# Its mean is unknown, so the constant has this many times the variance of the rest.
BIAS = 10.0
# A run at that farthest distance is matched to this variance, and nearer ones more closely.
NUGGET = 0.03
JITTER = 1e-12  # keeps runs that nearly coincide from making the covariance singular
# The levels' phases may have different references if this share of the curves is left over.
# The phase is then dropped if that leaves so many times less.
POOR_FIT, PHASE_PENALTY = 0.3, 3.0


class Corrected:
    """The coarse model with its input shifted, and with what is then left added to its curves.

    `misfit` is the size of what is left at the centre, in tolerances.
    """

    def __init__(self, levels: Levels, shift: Array) -> None:
        self.levels = levels
        self.shift, self._tangent = fit_shift(levels, shift)
        rows = levels.nearest(NEIGHBOURS * (levels.space.d + 1))
        F, C = levels.F[rows], self._tangent.extended(levels.U[rows] + self.shift)
        self._scaled = _is_off_by_a_factor(levels.target, F, C)
        ratio = F / C  # Taken over the centre's, its logarithm stays on one branch.
        left = np.where(self._scaled, np.log(ratio[0]) + np.log(ratio / ratio[0]), F - C)
        worked = np.asarray(np.isfinite(left).any(axis=1))
        if not worked[0]:
            raise CoarseFails("it gives no curve beside the best design")
        self.misfit = float(np.linalg.norm(levels.weighed(F[0] - C[0])))
        self._U, self._at_centre = levels.U[rows[worked]], left[0]
        distances = np.linalg.norm(self._U - self._U[0], axis=1)
        farthest = distances.max() or 1.0
        self._length = LENGTH * farthest
        noise = np.diag(NUGGET * (distances / farthest) ** 4 + JITTER)
        changes = np.nan_to_num(left[worked] - left[0])
        self._coefficients = np.linalg.solve(self._covariance(self._U) + noise, changes)

    def _covariance(self, V: Array) -> Array:
        r = np.sqrt(5) * np.linalg.norm(V[:, None] - self._U, axis=2) / self._length
        return BIAS + matern52(r)

    def corrected(self, V: Array, C: Response) -> Response:
        """Return (k, size) S at places in the cube, from the coarse curves at their shifts."""
        r = self._at_centre + self._covariance(V) @ self._coefficients
        return np.where(self._scaled, C * np.exp(r), C + r)

    def __call__(self, V: Array) -> Response:
        """Return (k, size) S at places in the cube, for a coarse run each."""
        return self.corrected(V, self._tangent.extended(V + self.shift))


def corrected_model(history: History, centre: int, simulate: Simulate, shift: Array) -> Corrected:
    """Return the model about one fine run, of the complex curves unless their phases mislead."""
    model = Corrected(levels := Levels(history, centre, simulate, phaseless=False), shift)
    fine = levels.F[centre]
    if fine.imag.any() and model.misfit > POOR_FIT * np.linalg.norm(levels.weighed(fine)):
        other = Corrected(Levels(history, centre, simulate, phaseless=True), shift)
        if PHASE_PENALTY * other.misfit < model.misfit:
            return other
    return model


def _is_off_by_a_factor(target: Target, F: Response, C: Response) -> Mask:
    """Return (size,) the points of the curves whose levels differ by a steadier ratio than sum.

    One fine run cannot tell. Then it is the curves in decibels, which are judged by ratios.
    """
    ratio, difference, unit = F / C, F - C, np.full(target.size, np.inf)
    unit[target.active] = target.unit
    by_factor, by_sum = np.abs(F - C * ratio[0])[1:], np.abs(difference - difference[0])[1:]
    scaled = np.zeros(target.size, dtype=bool)
    for name, wanted in target.curves.items():
        part = target.segments[name]
        own, scale = ratio[:, part], 1.0 if wanted.is_measure else unit[part]
        changes_sign = not wanted.is_paired and (own.real <= 0).any()
        if not (changes_sign or np.isinf(np.log(own)).any()):
            errors = [np.nansum((error[:, part] / scale) ** 2) for error in (by_factor, by_sum)]
            scaled[part] = errors[0] < errors[1] if len(F) > 1 else wanted.transform == "db"
    return scaled & ~((F == 0) & (C == 0)).any(axis=0)
