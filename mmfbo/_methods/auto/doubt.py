"""How good a design truly is, under noise: bounds on its score, at every point of the grid."""

from __future__ import annotations

from math import log, sqrt

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._methods.auto.regression import Regression
from mmfbo._problem.loss import Loss


def score_interval(regression: Regression, row: int) -> tuple[float, float]:
    """Return the least and the greatest score that the true curve of a row may have.

    Where the noise is small beside the margin, the row's own curve settles the matter at once.
    """
    from scipy.special import ndtr, stdtrit

    settings, loss = regression.settings, regression.loss
    own = regression.evidence.R[row]
    low, high = _scores(loss, own, settings.lucky_repeat * regression.noise)
    freedom = min(regression.smoothing.samples, len(regression.U) - len(regression.smoothing.units))
    if freedom - 1 < settings.least_freedom or row not in regression.chosen:
        return low, high
    mean, of_modes, of_rest = _curve_at(regression, regression.evidence.U[row], freedom - 1)

    def width(deviations: float) -> Array:
        """Student's t allows for a noise that is itself estimated."""
        modes, rest = stdtrit(freedom - 1, ndtr([settings.sure_of_modes, deviations]))
        return np.sqrt(modes**2 * of_modes + rest**2 * of_rest)

    # The score is too high only if the worst point is. But it is too low if any one point is.
    anywhere = max(sqrt(2 * log(loss.points)) + 0.5, settings.sure_of_rest)
    least = _scores(loss, mean, width(anywhere))[0]
    most = _scores(loss, mean, width(settings.sure_of_rest))[1]
    if loss.costs or (len(loss.measured) and not loss.is_fit):
        most = max(most, _most_by_a_plane(regression, row))
    return (max(low, least), min(high, most)) if least <= high and low <= most else (low, high)


def _most_by_a_plane(regression: Regression, row: int) -> float:
    """Return the greatest score at the measures, by a plane through the nearest runs.

    The model takes the noise of a single number for a mode, and passes through it. Under a cost,
    the runs are too close together for the model, and the plane judges every point.
    """
    from scipy.special import ndtr, stdtrit

    evidence, settings, loss = regression.evidence, regression.settings, regression.loss
    steps = evidence.U - evidence.U[row]
    near = np.square(steps).sum(axis=1).argsort(kind="stable")
    near = near[: settings.fewest_regressed * (steps.shape[1] + 1)]
    plane = np.column_stack([np.ones(len(near)), steps[near] / (np.abs(steps[near]).max() or 1)])
    if (freedom := len(near) - plane.shape[1]) < settings.least_freedom:
        return np.inf
    R = regression.core.with_phase_as_modelled(evidence.tables, evidence.R[near])
    inverse = np.linalg.pinv(plane)
    fit = inverse @ R
    variance = np.square(R - plane @ fit).sum(axis=0) / freedom * np.square(inverse[0]).sum()
    width = stdtrit(freedom, ndtr(settings.sure_of_plane)) * np.sqrt(variance)
    if loss.costs:
        return _scores(loss, fit[0], width)[1]
    return float(_deviations(loss, fit[0], width)[1][loss.measured].max())


def _curve_at(regression: Regression, u: Array, freedom: float) -> tuple[Array, Array, Array]:
    """Return the mean at every channel, and its variance from the modes and from all else.

    The model may see a thinned or a clipped grid, and it shrinks what might be noise. So the whole
    curves are regressed on its scores, and nothing that they show is left out.
    """
    smoothing, count = regression.smoothing, len(regression.U)
    R = regression.core.with_phase_as_modelled(
        regression.evidence.tables, regression.evidence.R[regression.chosen]
    )
    scores = smoothing.model.expansion.scores / smoothing.units
    mean, variance = (values[0] for values in smoothing.scores_at(u[None]))
    step, centre = mean / smoothing.units - scores.mean(axis=0), R.mean(axis=0)
    inverse = np.linalg.pinv(scores - scores.mean(axis=0), rcond=1e-10)
    R -= centre
    functions = inverse @ R
    R -= (scores - scores.mean(axis=0)) @ functions
    # No mode is known better than the mean of all its runs would be.
    variance = np.maximum(variance / smoothing.units**2, 1 / count)
    leverage = 1 / count + float(np.square(step @ inverse).sum())
    rest = np.square(R).sum(axis=0) / max(count - len(functions) - 1, freedom) * leverage
    return centre + step @ functions, variance @ functions**2, rest


def _scores(loss: Loss, mean: Array, width: Array | float) -> tuple[float, float]:
    """Return the least and the greatest score of residuals within `width` of the `mean`."""
    least, worst = _deviations(loss, mean, width)
    return float(loss.combined(least)), float(loss.combined(worst))


def _deviations(loss: Loss, mean: Array, width: Array | float) -> tuple[Array, Array]:
    """Return the same of the deviation at each point."""
    width = np.broadcast_to(width, mean.shape)
    if loss.terms is not None and loss.paired:
        # A transform sees a magnitude, which moves most along the radius and stops at 0.
        parts, widths = mean.reshape(2, -1), width.reshape(2, -1)
        size = np.hypot(*parts)
        direction = np.where(size > 0, parts / np.where(size > 0, size, 1), [[1.0], [0.0]])
        reach = np.where(size > widths.max(axis=0), np.hypot(*(direction * widths)), widths.max(0))
        inward = np.where(loss.terms.transform > 0, np.minimum(reach, size), reach)
        ends = np.array([parts + reach * direction, parts - inward * direction]).reshape(2, -1)
    else:
        ends = np.array([mean + width, mean - width])
    middle, worst = loss.deviations(mean), loss.deviations(ends).max(axis=0)
    worst = np.maximum(worst, middle)
    least = 2 * middle - worst
    if loss.is_fit:
        least = np.maximum(least, 0.0)
    return least, worst
