"""The curve's slopes at the answer, and which of them the evaluations support."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._explain.band import DECIBELS_A_NEPER
from mmfbo._explain.site import FINEST_STEP, Site
from mmfbo._problem.curves import Response
from mmfbo._problem.target import Target

MOST_DOUBT = 0.4  # of a slope's own size, beyond which it is not given
FLAT = 0.03  # A slope that is surely under this share of another is nothing beside it.
SIGNIFICANT = 3.0  # standard deviations
ROUNDING = 1e-6  # A slope is never known to better than this share of the largest.
GAP = 0.02  # of the reach, between the designs that are modelled within it
WIDER = 0.03  # of a long step: the reach of a second model, where the nearest designs fall short


class Slopes:
    """The residual's slope in each free parameter. Sizes are root mean squares over the channels.

    `own` (d,) is the part of each slope that no change in the other parameters can make up for,
    and `own_doubt` its standard deviation. The model takes the nearest designs, after an even cover
    of those within `reach` times `unit` (d,), a long step in each parameter.
    """

    def __init__(self, site: Site, unit: Array | None = None, reach: float = 0.0) -> None:
        self.site, d = site, site.space.d
        self.unit = np.full(d, site.scale) if unit is None else unit
        self.model, self.rows = site.model(self.unit, max(FINEST_STEP, GAP * reach), reach)
        model = self.model
        gradients = model.gradients(np.zeros(d))
        # (d, n): a slope is this sum of the neighbours' curves, less the answer's.
        self.weights: Array = model.unwhiten(model.whiten(gradients)).T
        J, covariance = gradients.T @ model.alpha, model.slope_covariance()
        self.coefficients: Array = J  # (d, M) the slopes of the model's modes
        self.channels: Array = J @ model.functions
        self.size: Array = np.linalg.norm(J, axis=1)
        largest = float(self.size.max())
        self._left = np.sqrt(np.abs(covariance.diagonal()))
        self.doubt: Array = self._left * np.linalg.norm(model.surprises)

        self.own, self.own_doubt = np.zeros(d), np.zeros(d)
        for axis in range(d):
            others = np.delete(J, axis, axis=0)
            inverse = np.linalg.pinv(others, rtol=ROUNDING)
            direction = np.insert(-J[axis] @ inverse, axis, 1.0)
            unmatched = model.surprises - model.surprises @ inverse @ others
            self.own[axis] = np.linalg.norm(direction @ J)
            left = abs(direction @ covariance @ direction)
            self.own_doubt[axis] = np.sqrt(left) * np.linalg.norm(unmatched) + ROUNDING * largest

        moved = np.ptp(model.steps, axis=0) > 0
        enough = moved & (len(self.rows) >= d + 2)
        flat = enough & _is_flat(self.size, self.doubt)
        self.supported: Mask = flat | (enough & (self.doubt <= MOST_DOUBT * self.size))
        idle = flat & (self.size <= SIGNIFICANT * self.doubt + ROUNDING * largest)
        matched = (self.own <= SIGNIFICANT * self.own_doubt) & (self.own <= FLAT * self.size)
        self.redundant = idle | (matched & self.supported.all())

    def supports(self, changes: Response) -> Mask:
        """Return (d,) which slopes are known of one curve, given (n, k) its change in each row."""
        changes = np.nan_to_num(np.hstack([changes.real, changes.imag]), posinf=0.0, neginf=0.0)
        size = np.linalg.norm(self.weights @ changes, axis=1)
        doubt = self._left * np.linalg.norm(self.model.surprises_in(changes))
        return self.supported & (_is_flat(size, doubt) | (doubt <= MOST_DOUBT * size))


def _is_flat(size: Array, doubt: Array) -> Mask:
    return np.asarray(size + 2 * doubt <= FLAT * size.max())


def find_slopes(site: Site) -> Slopes:
    """Return the slopes at a site, by the nearest designs unless a wider model knows more.

    A search that has converged leaves a crowd of designs that differ in only a few directions.
    """
    near = Slopes(site)
    if near.supported.all() or len(near.rows) == len(site.steps):
        return near
    return max(near, Slopes(site, reach=WIDER), key=lambda slopes: slopes.supported.sum())


def transformed_slopes(target: Target, y: Response, J: Response) -> Response:
    """Return (k, size) the slopes of the curve y after its transform, given those J before it.

    A phase must have been unwrapped in both, and then has nothing left to transform.
    """
    J = J.copy()
    with np.errstate(all="ignore"):
        for name, part in target.segments.items():
            if (transform := target.curves[name].transform) and not target.curves[name].turn:
                size = np.abs(y[part])
                rate = {"abs": 1.0, "power": 2 * size, "db": DECIBELS_A_NEPER / size}[transform]
                J[:, part] = (y[part].conj() * J[:, part]).real / size * rate
                # The power alone has a slope at an exact null.
                J[:, part][:, (size == 0) & (transform == "power")] = 0
    return J
