"""Curves with missing points: a best guess for the model, and a cautious one for the score."""

from __future__ import annotations

import itertools

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._base.axis import Axis
from mmfbo._problem.coverage import is_wide, stretches
from mmfbo._problem.loss import IDENTITY, Loss


def extent(residuals: Array) -> float:
    """Return the largest magnitude among residuals, leaving out NaN; 0 if there is none."""
    return float(np.fmax.reduce(np.abs(residuals), axis=None, initial=0.0))


def fill(residual: Array, donors: Array, loss: Loss) -> tuple[Array, Array]:
    """Return the residual with its NaN filled, and (T,) a cautious deviation at each point.

    `donors` are (k, channels) complete residuals, nearest first; k may be 0. The fill is their
    affine combination that fits the points that exist, plus what is left, interpolated along the
    grid.
    """
    missing = np.isnan(residual)
    present = ~missing
    worst, (position, _, starts, _) = extent(residual), loss.axis
    if loss.paired:
        # The imaginary parts are so many more curves.
        position, starts = np.tile(position, 2), np.append(starts, starts[1:] + loss.points)
    donors = donors[: 1 + np.count_nonzero(present) // 3]
    guess = _affine_fit(residual, donors, present) if len(donors) else np.zeros(len(residual))
    leftover = residual - guess
    misfit = float(np.sqrt(np.mean(leftover[present] ** 2))) if len(donors) else 0.0
    doubt = np.zeros(len(residual))
    for start, stop in itertools.pairwise(starts):
        known = start + np.flatnonzero(present[start:stop])
        gaps = start + np.flatnonzero(missing[start:stop])
        if len(known) == 0:
            guess[gaps] += 0.0 if len(donors) else worst
            doubt[gaps] = misfit if len(donors) else worst
            continue
        sign = 1.0 if position[stop - 1] >= position[start] else -1.0
        at, along = sign * position[gaps], sign * position[known]
        guess[gaps] += np.interp(at, along, leftover[known])
        # Between two points the leftover may move as much as it does between their neighbours.
        steps = np.abs(np.diff(leftover[known]))
        roughness = np.maximum(np.append(steps, 0.0), np.append(0.0, steps))
        doubt[gaps] = misfit + np.interp(at, along, roughness)
    bounds = _worst_within(np.where(missing, guess, residual), doubt, loss)
    # A wild extrapolation must not become the largest curve that the model sees.
    cap = 2 * max(worst, extent(donors))
    return np.where(missing, np.clip(guess, -cap, cap), residual), bounds


def fill_measures(
    filled: Array, bounds: Array, points: Indices, steps: Array, donors: Array, loss: Loss
) -> None:
    """Fill the measures at `points` anew, from the `donors` at `steps` (k, d) from this design.

    A measure has no neighbours along a grid, so it follows a plane through the nearest designs, and
    lies on its limit while there are none. Its bound is at least a tolerance outside.
    """
    channels = np.concatenate([points + part * loss.points for part in range(1 + loss.paired)])
    filled[channels] = 0.0
    if len(donors):
        values, lengths = donors[:, channels], np.linalg.norm(steps, axis=1)
        reach = float(np.median(lengths)) or 1.0
        weights = 1 / (lengths / reach + 0.1) ** 2
        plane = weights[:, None] * np.column_stack([np.ones(len(steps)), steps / reach])
        # A direction that no donor spans gets no slope.
        ridge = 1e-3 * np.eye(plane.shape[1])[1:]
        wanted = np.vstack([weights[:, None] * values, np.zeros((len(ridge), len(channels)))])
        guess = np.linalg.lstsq(np.vstack([plane, ridge]), wanted, rcond=None)[0][0]
        spread = np.ptp(values, axis=0)
        filled[channels] = np.clip(guess, values.min(axis=0) - spread, values.max(axis=0) + spread)
    bounds[points] = np.maximum(loss.deviations(filled)[points], 2.0)


def _worst_within(residual: Array, doubt: Array, loss: Loss) -> Array:
    """Return each point's worst deviation among the residuals within ±doubt of this one."""
    outward = np.copysign(doubt, residual)
    nearer = residual - outward
    if loss.terms is not None and loss.paired:
        # A magnitude is least at 0, and grows again beyond it.
        transformed = np.tile(loss.terms.transform != IDENTITY, 2)
        nearer[transformed & (doubt > np.abs(residual))] = 0.0
    return np.maximum(loss.deviations(residual + outward), loss.deviations(nearer))


def _affine_fit(residual: Array, donors: Array, present: Mask) -> Array:
    directions = donors[1:] - donors[0]
    unit = extent(directions)
    if unit == 0:
        return donors[0].copy()
    wanted = (residual - donors[0])[present] / unit
    left, values, right = np.linalg.svd(directions[:, present].T / unit, full_matrices=False)
    along = left.T @ wanted
    # A ridge at the level of the misfit keeps noise from being fitted and then extrapolated.
    ridge = min(float(np.abs(wanted - left @ along).max()), 1e100) ** 2 + 1e-26
    return donors[0] + (right.T @ (along * values / (values**2 + ridge))) @ directions


def wide(missing: Mask, axis: Axis) -> Indices:
    """Return the points that lie in gaps too wide for interpolation to be trusted."""
    found = [np.empty(0, np.intp)]
    for start, stop in itertools.pairwise(axis.starts):
        gaps = stretches(missing[start:stop])
        found += [start + np.arange(a, b) for a, b in gaps if is_wide(b - a, stop - start)]
    return np.concatenate(found)
