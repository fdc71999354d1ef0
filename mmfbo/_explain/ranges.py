"""How far each parameter can move, the others adjusting, before the score passes a level."""

from __future__ import annotations

from collections.abc import Sequence
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from mmfbo._base.arrays import Array, Mask
from mmfbo._explain.band import Band, band_at
from mmfbo._explain.local import LocalModel
from mmfbo._explain.prediction import Prediction
from mmfbo._explain.site import FINEST_STEP, Site
from mmfbo._explain.slopes import FLAT, Slopes
from mmfbo._problem.target import Target

CAUTION = 1.5  # standard deviations of the model's error that must fit within the band too
# An end is taken as found if, without that caution, it would lie at most this much farther out.
SETTLED = 0.15
RESOLUTION = 1e-6  # of the change over a long step: the least that the model tells apart
NEAR_BOUND = 1e-3  # of the parameters' scale: SLSQP may stop this short of a bound
MOST_POINTS = 200  # over all corners
LEAST_POINTS = 50  # at each corner
ITERATIONS = 400  # of SLSQP at each end, over the number of parameters; at least LEAST_ITERATIONS
LEAST_ITERATIONS = 6


class Ends(NamedTuple):
    """The two ends of each free parameter's range: the lower, then the upper."""

    steps: Array  # (d, 2, d) the whole design at each end
    open: Mask  # (d, 2) the model's doubt set this end, so the true one may lie beyond it
    at_bound: Mask  # (d, 2) its own bound set it
    blocked: Mask  # (d, 2) it or another parameter has run into a bound


class Criterion(NamedTuple):
    """The score that ends a range, or None if even the answer exceeds it, and what it means."""

    level: float | None
    words: str


def has_band(target: Target) -> bool:
    """Return whether limits or a tolerance were stated, so that a score of 1 has a meaning."""
    return target.loss.limited or bool((target.tolerance[target.active] != 1).any())


def criterion(corners: Sequence[Slopes], target: Target) -> Criterion:
    """Return the limits, or for a fit the answer's worst error plus its noise.

    That noise is the root mean square of the misfit, which holds the noise of the target, that of
    the simulator, and what the simulator cannot express. It is at least what the model resolves.
    """
    slopes = max(corners, key=lambda slopes: slopes.site.score)
    site, score = slopes.site, slopes.site.score
    if has_band(target) and score <= 1 and not any(each.site.unseen[0] for each in corners):
        return Criterion(1.0, "where the limits hold")
    if target.loss.limited:
        return Criterion(None, "where the limits hold")
    misfit = sqrt(float(np.square(site.loss.signed(site.residuals[0])).mean()))
    noise = max(misfit, RESOLUTION * site.scale * float(slopes.size.max()), 1e-100)
    words = f"where the worst error, {score:.3g}, grows by less than the fit's noise, {noise:.3g}"
    return Criterion(score + noise, words)


def find_ends(corners: Sequence[Slopes], level: float) -> Ends:
    """Profile each parameter: push it as far as the models keep every score within `level`."""
    site = corners[0].site
    d, band = site.space.d, band_at(site.loss, level)
    rooms = [np.maximum(band.room(band.sizes(each.site.residuals[0])), 0.0) for each in corners]
    rates = [np.array([band.scatter(J[None]) for J in each.channels]) + 1e-100 for each in corners]
    # The step at which a parameter on its own would take up a typical point's room.
    unit = np.quantile(np.hstack(rooms) / np.hstack(rates), 0.25, axis=1)
    unit = np.minimum(unit + 1e-100, site.scale)
    bounds, most = [], max(MOST_POINTS // len(corners), LEAST_POINTS)
    for slopes, room, rate in zip(corners, rooms, rates, strict=True):
        model = slopes.model
        if (typical := float(np.median(unit))) > 100 * FINEST_STEP * site.scale:
            model = slopes.site.model_across(typical)
        points = band.tightest(room / (unit @ rate), most)
        bounds.append(_Bounds(model, band.take(points), (unit @ rate)[points] / d))
    profile = _Profile(site, bounds, unit)
    ends = Ends(np.zeros((d, 2, d)), *np.zeros((3, d, 2), bool))
    for axis in range(d):
        for side, sign in enumerate((-1.0, 1.0)):
            t, converged = profile.push(axis, sign, np.zeros(d), CAUTION)
            bold, _ = profile.push(axis, sign, t, 0.0)
            settled = converged and abs(bold[axis]) <= (1 + SETTLED) * abs(t[axis])
            settled &= bool((np.abs(unit * bold) < 0.999 * profile.horizon).all())
            ends.steps[axis, side] = step = unit * (bold if settled else t)
            reached = np.abs(site.u + step - [[0.0], [1.0]]) < 1e-9
            ends.at_bound[axis, side] = reached[side, axis]
            ends.blocked[axis, side] = reached[side, axis] or (reached & (abs(step) > 1e-9)).any()
            ends.open[axis, side] = not (settled or ends.at_bound[axis, side])
    return ends


def find_undetermined(corners: Sequence[Slopes], ends: Ends) -> Mask:
    """Return (d,) the parameters that fill their bounds, or are redundant and on no hump.

    A slope of 0 may be the top of a hump, where the level closes the range. But along a flat valley
    the model's least error can close an end too. So one closed end is not believed against an open
    one, since a hump falls away on both sides, nor against a partner that runs the same valley.
    With corners, that must hold at every one.
    """
    return np.asarray(np.all([_undetermined(slopes, ends) for slopes in corners], axis=0))


def _undetermined(slopes: Slopes, ends: Ends) -> Mask:
    site = slopes.site
    own = np.diagonal(site.u + ends.steps, axis1=0, axis2=2).T
    blocked = ends.blocked | (np.abs(own - [0.0, 1.0]) < NEAR_BOUND * site.scale)
    found = slopes.redundant & (ends.open.any(axis=1) | blocked.all(axis=1))
    effects = np.abs(ends.steps[found]) * slopes.size
    partners = (effects > FLAT * effects.max(axis=2, keepdims=True)).any(axis=(0, 1))
    partners &= slopes.redundant & (slopes.own <= FLAT * slopes.size)
    return found | partners | (slopes.supported & ends.at_bound.all(axis=1))


class _Bounds:
    """The room that one corner's model leaves to each bound of a band, in units of `scale` (P,)."""

    def __init__(self, model: LocalModel, band: Band, scale: Array) -> None:
        self.prediction = Prediction(model, band)
        side, self._point = np.nonzero(np.isfinite(band.bounds))
        self._bounds = band.bounds[side, self._point]
        self._scale = np.where(side, -1.0, 1.0) / scale[self._point]
        self._doubt = (self.prediction.doubt / scale)[self._point]

    def room(self, v: Array, caution: float) -> Array:
        sizes, error = self.prediction.at(v)
        return (sizes[self._point] - self._bounds) * self._scale - caution * error * self._doubt

    def slopes(self, v: Array, caution: float) -> Array:
        J, growth = self.prediction.slopes(v)
        return J[self._point] * self._scale[:, None] - np.outer(caution * self._doubt, growth)


class _Profile:
    """The room left at every corner, as a function of the step t in `unit`s."""

    def __init__(self, site: Site, bounds: Sequence[_Bounds], unit: Array) -> None:
        self.site, self.bounds, self.unit = site, bounds, unit
        self.horizon = np.min([each.prediction.model.horizon for each in bounds], axis=0)
        A, self.b = site.space.linearize(site.u)
        self.A = A * unit
        self.low = np.clip(-site.u, -self.horizon, 0) / unit
        self.high = np.clip(1 - site.u, 0, self.horizon) / unit

    def room(self, t: Array, caution: float, *, slopes: bool = False) -> Array:
        """Return (K,) the room at each bound and constraint, or its `slopes` (K, d)."""
        v = self.unit * t
        if slopes:
            return np.vstack([*(e.slopes(v, caution) * self.unit for e in self.bounds), -self.A])
        return np.concatenate([*(e.room(v, caution) for e in self.bounds), self.b - self.A @ t])

    def push(self, axis: int, sign: float, start: Array, caution: float) -> tuple[Array, bool]:
        """Return the step that goes farthest along an axis, and whether the search converged."""
        direction = -sign * (np.arange(len(start)) == axis)
        constraint: Any = {
            "type": "ineq",
            "fun": lambda t: self.room(t, caution),
            "jac": lambda t: self.room(t, caution, slopes=True),
        }
        options: Any = {"maxiter": max(ITERATIONS // len(start), LEAST_ITERATIONS), "ftol": 1e-4}
        found = minimize(  # type: ignore[call-overload]
            lambda t: direction @ t,
            start,
            jac=lambda t: direction,
            method="SLSQP",
            bounds=list(zip(self.low, self.high, strict=True)),
            constraints=[constraint],
            options=options,
        )
        move = np.clip(np.nan_to_num(found.x), self.low, self.high) - start
        if self._holds(start + move, caution):
            return (start + move if direction @ move <= 0 else start), bool(found.success)
        inside, outside = 0.0, 1.0
        for _ in range(20):
            share = (inside + outside) / 2
            holds = self._holds(start + share * move, caution)
            inside, outside = (share, outside) if holds else (inside, share)
        return start + (inside * move if direction @ move <= 0 else 0), inside > 1 - SETTLED

    def _holds(self, t: Array, caution: float) -> bool:
        design = self.site.designs_at(v := self.unit * t)
        within = all(each.room(v, caution).min(initial=0.0) >= -1e-3 for each in self.bounds)
        return bool(within and self.site.allows(design[None])[0])
