"""A fit's misfit at the answer, and what it says about the noise of the measurement.

The misfit has N real *errors*, in tolerances: one for each point that counts and that the answer's
run gave, or two if the target is complex there. A tolerance is the standard deviation of the whole
complex value, so each of the two parts has 1/√2 of it.
"""

from __future__ import annotations

from math import sqrt

import numpy as np
from scipy.special import chdtr, chdtrc

from mmfbo._base.arrays import Array
from mmfbo._explain.slopes import transformed_slopes
from mmfbo._problem.curves import Response
from mmfbo._problem.target import Target

UNLIKELY = 1e-3  # A misfit is remarked on if noise as it was stated or assumed gives one so rarely.
STREAKY = 0.5  # Neighbours that correlate by this much make the true errors about 1.7 times ours.
STREAK_DEVIATIONS = 3.1  # of that correlation under independent noise, for a chance of UNLIKELY
EXACT = 1e-8  # of the target's size. A misfit under this is rounding, and no measurement's noise.
NORMAL_MEDIAN = 0.6745  # of |z|, for a standard normal z


class Misfit:
    """The errors of the answer's `residual`, whose curve is `y` as told and `curve` transformed.

    Near the answer the loss is that of least squares on the errors `pulls / √curvatures`, with each
    slope times √curvatures. Under "squares" the pulls are the errors, and the curvatures 1.
    """

    def __init__(self, target: Target, residual: Array, y: Response, curve: Response) -> None:
        self.target, self._y = target, y
        self.points = target.active[np.isfinite(curve[target.active])]
        parts = target.curves.values()
        is_complex = np.concatenate([np.full(len(w.grid), w.complex_target) for w in parts])
        self._paired = is_complex[self.points]
        self._gain = np.where(self._paired, sqrt(2), 1.0) / target.tolerance[self.points]
        with np.errstate(invalid="ignore"):
            difference = curve - target.values
        self.errors = self._as_errors(difference)
        self.count = len(self.errors)
        self.rounding = EXACT * _root_mean_square(self._as_errors(target.values))
        self.is_robust = target.loss_name == "soft_l1"
        self.pulls, self.curvatures = self.errors, np.ones(self.count)
        if self.is_robust:
            self._knee = max(target.loss.knee(residual), self.rounding, 1e-100)
            self._soften(self._knee)

    def _as_errors(self, changes: Response) -> Array:
        """Return (..., N) changes (..., size) of the transformed curve."""
        scaled = changes[..., self.points] * self._gain
        return np.concatenate([scaled.real, scaled.imag[..., self._paired]], axis=-1)

    def _soften(self, knee: float) -> None:
        paired = np.flatnonzero(self._paired)
        errors, partners = self.errors, np.zeros(self.count)
        partners[paired], partners[len(self.points) :] = errors[len(self.points) :], errors[paired]
        knees = knee * np.r_[np.where(self._paired, sqrt(2), 1.0), np.full(len(paired), sqrt(2))]

        def pull(e: Array) -> Array:
            return e / np.sqrt(1 + (e**2 + partners**2) / knees**2)

        # If the noise is far over the knee, the loss bends only at the few points that the fit
        # passes through. A difference over a width that shrinks as N^(-1/3) shows the average bend.
        noise = float(np.median(np.abs(errors))) / NORMAL_MEDIAN
        width = max(1.5 * noise * self.count ** (-1 / 3), 1e-3 * knee)
        self.pulls = pull(errors)
        self.curvatures = np.maximum(
            (pull(errors + width) - pull(errors - width)) / width / 2, 1e-12
        )

    def changes(self, R: Array) -> Array:
        """Return (k, N) what small changes R (k, channels) of the residual do to the errors."""
        target, count = self.target, self.target.loss.points
        Y = np.zeros((len(R), target.size), complex if target.loss.paired else float)
        Y[:, target.active] = target.unit * (
            R[:, :count] + 1j * R[:, count:] if Y.dtype == complex else R
        )
        return np.nan_to_num(
            self._as_errors(transformed_slopes(target, self._y, Y)), posinf=0, neginf=0
        )

    def variance(self, rank: int, removable: float) -> float:
        """Return what multiplies the inverse of Jᵀ J, for `rank` parameters.

        `removable` is the part of the sum of squares that the step to the best fit would take off.
        Under soft_l1 this is the second of Huber's estimates (Robust Statistics, section 7.6). With
        a tolerance it is at least that of least squares, which no fit beats on normal noise.
        """
        mean = float(self.curvatures.mean())
        least = mean if self.target.has_tolerance else 0.0
        if self.count <= rank or (self.target.has_tolerance and not self.is_robust):
            return least
        correction = 1 + rank / self.count * float(self.curvatures.var()) / mean**2
        # A robust pull is bounded, so it does not fall with the step as an error does.
        squares = float(self.pulls @ self.pulls) - (0.0 if self.is_robust else removable)
        return max(correction * squares / (self.count - rank) / mean, least)

    def summary(self, rank: int) -> dict[str, float | None]:
        """Return the fields of an `Explanation` that describe the misfit of `rank` parameters."""
        if (freedom := self.count - rank) <= 0:
            return {"degrees_of_freedom": 0}
        chi2 = float(self.errors @ self.errors) / freedom
        # With no tolerance, the knee is a robust estimate of the errors' root mean square.
        noise = self._knee * sqrt(self.count / freedom) if self.is_robust else sqrt(chi2)
        return {
            "reduced_chi2": chi2,
            "degrees_of_freedom": freedom,
            "noise": None if self.target.has_tolerance else noise,
        }

    def doubts(self, rank: int, removable: float, run_variance: float) -> list[str]:
        """Return a remark for each sign that the noise is not as the standard errors assume.

        They already allow for what is `removable`, and for the variance of a noisy simulator.
        """
        if self.count <= rank:
            return []
        squares = max(float(self.errors @ self.errors) - removable, 0.0) / (1 + run_variance)
        stated = self._against_tolerance(squares, self.count - rank)
        return [remark for remark in (stated, self._unequal_curves(), self._streaks()) if remark]

    def _against_tolerance(self, squares: float, freedom: int) -> str | None:
        if not self.target.has_tolerance:
            return None
        scatter = f"The misfit is {sqrt(squares / freedom):.2g} times what the tolerance implies"
        if chdtr(freedom, squares) < UNLIKELY:
            return (
                f"{scatter}, which is too good for chance. The standard errors take the tolerance "
                "as the standard deviation; leave it out to estimate the noise from the misfit."
            )
        if chdtrc(freedom, squares) >= UNLIKELY:
            return None
        if self.is_robust:
            return f"{scatter}, as with outliers. The standard errors allow for that."
        return (
            f"{scatter}, which chance does not explain, so the standard errors are too small. If "
            "the model is right, correct the tolerance or leave it out, and for outliers use "
            'loss="soft_l1".'
        )

    def _by_curve(self) -> dict[str, Array]:
        """Return each curve's pulls in the order of its grid; their real parts if it is complex."""
        pulls, grid, found = self.pulls[: len(self.points)], self.target.grid[self.points], {}
        for name, part in self.target.segments.items():
            if (own := (part.start <= self.points) & (self.points < part.stop)).any():
                found[name] = pulls[own][grid[own].argsort(kind="stable")]
        return found

    def _unequal_curves(self) -> str | None:
        curves, common = self._by_curve(), _root_mean_square(self.pulls)
        if self.target.has_tolerance or len(curves) < 2 or not common:
            return None
        for name, pulls in curves.items():
            if chdtr(len(pulls), float(pulls @ pulls) / common**2) < UNLIKELY / len(curves):
                return (
                    f"The standard errors assume the same noise on every curve, but {name} has "
                    "less than the others. Give each curve's standard deviation as its tolerance."
                )
        return None

    def _streaks(self) -> str | None:
        curves = self._by_curve().values()
        together, total = sum(e[1:] @ e[:-1] for e in curves), sum(e @ e for e in curves)
        # A misfit far under the stated noise, as that of simulated data, does no harm in any shape.
        if self.target.has_tolerance and _root_mean_square(self.pulls) < 0.3:
            return None
        if together <= total * max(STREAKY, STREAK_DEVIATIONS / sqrt(len(self.points))):
            return None
        return (
            f"The residuals of neighbouring points correlate by {together / total:.2f}, so the "
            "model misses part of the curve, or the noise is not independent. The standard errors "
            "assume that it is, and are likely too small."
        )


def _root_mean_square(values: Array) -> float:
    return sqrt(float(values @ values) / max(len(values), 1))
