"""The standard errors of a fit, or for each parameter the reason why it has none."""

from __future__ import annotations

from math import sqrt
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from mmfbo._base.arrays import Array, Mask
from mmfbo._explain.linear import Linear
from mmfbo._explain.local import BIAS
from mmfbo._explain.misfit import Misfit
from mmfbo._explain.record import Record
from mmfbo._explain.site import Site
from mmfbo._explain.slopes import SIGNIFICANT, Slopes
from mmfbo._table.answer import is_noisy

TRUSTED = 0.1  # A standard error is given if the doubt of its slopes is under this share of it.
# The nearest designs of a noisy run differ by little but noise. These reaches, as shares of a
# long step, take in wider ones.
REACHES = (0.0, 0.03, 0.3)
SHARP = 0.02  # With no more doubt than this, a wider model has nothing to add.
MISFITS = 10.0  # stand for the range of a target that is flat
SHORTEST = 1e-3  # of the parameters' scale: the least that counts as a long step
NEGLIGIBLE = 1e-3  # of the largest effect. It stands for the noise where the misfit shows none.
ON_EDGE = 1e-7  # in the unit cube: a search ends this near to the bound or constraint that stops it
RULED_OUT = 9.0  # A rise of χ² by this much, three standard deviations, is not chance.
NOTICEABLE = 0.5  # standard errors. A step of this length widens them by 12%.
CONFIDENCE = 0.95


class Calibration:
    """What the evaluations say about the errors of an answer under "squares" or "soft_l1".

    A parameter at a bound stays free in `linear`, since its true value may lie inside: holding it
    would make the errors of the others too small.
    """

    def __init__(self, record: Record, site: Site, slopes: Slopes) -> None:
        self.site, self.slopes = site, slopes
        self.target, d = record.target, site.space.d
        y = record.curves(site, [0])[0]
        self.misfit = Misfit(self.target, site.residuals[0], y, record.result.curve)
        self._is_noisy = is_noisy(record.result)
        self._moved = np.ptp(self.slopes.model.steps, axis=0) > 0
        self._farthest = np.maximum(site.u, 1 - site.u)
        self._discrete = site.space.spacing > 0
        self._gaps = site.space.gaps(site.x)[site.space.free] * site.space.unit_slope(site.x)
        self.at_bound = (self._farthest > 1 - ON_EDGE) & ~self._discrete

        self._hold(np.zeros(d, bool))
        self.set_by_equalities = ~self.linear.moves
        self.pinned = self._discrete & self.linear.moves & self._is_pinned()
        if self.pinned.any():
            self._hold(self.pinned)
        self.redundant = self._hold_redundant()
        self.doubt = float(self.linear.relative_doubt.max())
        if len(self.slopes.rows) < self.linear.rank + 2:
            self.doubt = np.inf

    def _hold(self, held: Mask) -> None:
        self.linear = linear = Linear(self.site, self.slopes, self.misfit, held)
        self.step, self.gain = linear.allowed_step()
        self.variance = self.misfit.variance(linear.rank, self.gain)
        self._run_variance = linear.run_variance if self._is_noisy else 0.0
        self.freedom = self.misfit.count - linear.rank
        self.has_noise = self.target.has_tolerance or sqrt(self.variance) > self.misfit.rounding

    def _hold_redundant(self) -> Mask:
        """Hold parameters until all that are left have an effect, and return the groups of those.

        Any one of a redundant group can be held, at no cost to the parameters outside the group.
        The rest of it are those that would have to move by more than their error to make up for it.
        """
        d, before = self.site.space.d, self.linear.held
        while True:
            unseen = self.linear.relative_doubt > 1 / SIGNIFICANT
            if not (idle := unseen & self._is_idle(SIGNIFICANT)).any():
                break
            first = np.where(idle, self._farthest, -1.0).argmax()
            self._hold(self.linear.held | (np.arange(d) == first))
        held, ways = self.linear.held & ~before, self.site.free_ways(before)
        V = ways[held] @ ways.T / np.square(ways[held]).sum(axis=1, keepdims=True)
        moves = np.abs(self.linear.made_up(V * self._farthest[held, None]))
        tied = (moves * self.linear.own > self._noise()).any(axis=0)
        return held | (tied & self.linear.moves)

    def _noise(self) -> float:
        return sqrt(self.variance) if self.has_noise else NEGLIGIBLE * float(self.linear.size.max())

    def _is_idle(self, caution: float) -> Mask:
        """Return which own effects stay under the noise all the way to the farther bound."""
        linear = self.linear
        effect = (linear.own + caution * linear.doubt) * self._farthest
        return linear.moves & self._moved & (effect <= self._noise()) & (not self.site.is_thin)

    def _is_hump(self) -> Mask:
        """Return which parameters have no slope at the answer, but surely move the curve nearby."""
        model, u, noise = self.slopes.model, self.site.u, self._noise()
        humps = np.zeros(len(u), bool)
        for axis in np.flatnonzero(self.linear.size * self._farthest <= noise):
            lengths = np.outer([-1, 1], model.horizon[axis] / 3.0 ** np.arange(1, 4)).ravel()
            V = np.outer(np.clip(lengths, -u[axis], 1 - u[axis]), np.arange(len(u)) == axis)
            moved = np.linalg.norm(
                self.misfit.changes(model.coefficients(V) @ model.functions), axis=1
            )
            left = np.abs(1 + BIAS - np.square(model.explained(V)).sum(axis=0))
            doubt = np.sqrt(left) * np.linalg.norm(
                self.misfit.changes(model.surprises @ model.functions)
            )
            humps[axis] = (moved > SIGNIFICANT * (noise + doubt)).any()
        return humps

    def _is_pinned(self) -> Mask:
        """Return where the next allowed values are ruled out, or the slope towards them unknown."""
        linear, gaps = self.linear, self._gaps
        rise = gaps * (gaps - 2 * np.abs(self.step)) * linear.own**2
        return (rise > RULED_OUT * self.variance) | (linear.relative_doubt > TRUSTED)

    def _distance(self) -> tuple[float, bool]:
        """Return how many standard errors away the best fit lies, and whether that is near.

        Near is no farther than the truth is expected to be, or than allowed values force it to be.
        A noisy search cannot come so close, and gets SIGNIFICANT times that.
        """
        linear, variance = self.linear, self.variance + self._run_variance
        expected = linear.rank * variance * (SIGNIFICANT**2 if self._is_noisy else 1)
        rounded = np.square(self._gaps / 2 * linear.own)[linear.moves].sum()
        return sqrt(self.gain / variance), bool(self.gain <= expected + rounded)

    def _obstacle(self) -> str | None:
        """Return why no parameter has a standard error, if that is so."""
        if self.freedom <= 0 and not self.target.has_tolerance:
            return (
                f"{self.misfit.count} values leave no misfit from which to estimate the noise; "
                "measure more points, or give their standard deviation as the tolerance"
            )
        if self.doubt > 1 / SIGNIFICANT:
            return f"the evaluations do not show the slopes well enough. {self._remedy()}"
        if not self.has_noise:
            return (
                "the model can match the target exactly, so the misfit shows no noise; give the "
                "standard deviation of a measurement as the tolerance"
            )
        distance, near = self._distance()
        if near:
            return None
        return (
            f"the fit has not converged, as the slopes point to a better one about {distance:.2g} "
            "standard errors away. Go on with the search, with a larger budget or a lower goal"
        )

    def _remedy(self) -> str:
        return f"Let explain make {2 * self.site.space.d} more, with simulate= or --budget"

    def figures(self, remarks: list[str]) -> dict[str, Any]:
        """Return the fields of an `Explanation`, and add to `remarks` why any is missing."""
        space, linear, obstacle = self.site.space, self.linear, self._obstacle()
        undetermined = self.redundant | (self._is_idle(0.0) & (obstacle is None))
        inaccuracy = linear.inaccuracy if self._is_noisy else linear.relative_doubt
        sound = linear.moves & ~undetermined & (inaccuracy <= TRUSTED)
        sound &= obstacle is None
        humps = undetermined & self._is_hump()
        undetermined &= ~humps
        if obstacle:
            remarks.append(f"There are no standard errors: {obstacle}.")
        else:
            remarks += self._cautions() if sound.any() else []
            remarks += self._on_edges(undetermined)
            remarks += self._left_out(~(sound | undetermined | self.at_bound), humps)
        if undetermined.any():
            remarks.append(
                f"There is no standard error for {self._names(undetermined)}, whose effect at the "
                "answer is too slight to measure, or can be made up by another parameter."
            )
        within = self._covariance()
        given, slope = sound & ~self.at_bound, space.unit_slope(self.site.x)
        covariance = np.full((space.size, space.size), np.nan)
        columns = space.free[given]
        covariance[np.ix_(columns, columns)] = (within / np.outer(slope, slope))[given][:, given]
        return {
            "stderr": np.sqrt(covariance.diagonal()),
            "covariance": covariance,
            "ranges": self._ranges(np.sqrt(within.diagonal()), sound, undetermined),
            "open_ends": np.zeros((space.size, 2), bool),
            "criterion": f"the {CONFIDENCE:.0%} confidence interval from the standard error",
            "undetermined": self.site.names(undetermined),
            **self.misfit.summary(linear.rank),
        }

    def _covariance(self) -> Array:
        """Return (d, d) the mean square error of the answer, in the unit cube.

        The answer is a design that was run, so its step to the best fit is part of its error.
        """
        linear, variance = self.linear, self.variance
        extra = np.outer(self.step, self.step)
        if self._is_noisy:
            extra += linear.run_covariance
            if not self.target.has_tolerance:  # The misfit holds the run's noise already.
                variance = max(variance - linear.run_variance, variance / 2)
        return variance * linear.inverse + extra

    def _ranges(self, errors: Array, sound: Mask, undetermined: Mask) -> Array:
        site, free, level = self.site, self.site.space.free, (1 + CONFIDENCE) / 2
        estimated = self.freedom > 0 and not self.target.has_tolerance
        half = errors * (stdtrit(self.freedom, level) if estimated else ndtri(level))
        ranges = site.designs_at(np.outer([-1.0, 1.0], np.where(sound, half, 0.0))).T
        ranges[free[~sound]] = np.nan
        ranges[free[undetermined]] = -np.inf, np.inf
        return ranges

    def _cautions(self) -> list[str]:
        """Return what to know before quoting the standard errors."""
        linear = self.linear
        remarks = self.misfit.doubts(linear.rank, self.gain, self._run_variance)
        if (np.abs(self.step) * linear.own > NOTICEABLE * sqrt(self.variance)).any():
            remarks.append(
                "The standard errors include the answer's distance from the best fit, so more "
                "search may narrow them."
            )
        return remarks

    def _on_edges(self, undetermined: Mask) -> list[str]:
        """Return the remarks on bounds and constraints that the answer lies on."""
        remarks, at_bound = [], self.at_bound & ~undetermined & ~self.set_by_equalities
        if at_bound.any():
            remarks.append(
                f"There is no standard error for {self._names(at_bound)}, at a bound. Those of the "
                "others allow for a true value inside it."
            )
        if (self.site.inequalities()[1] < ON_EDGE).any():
            remarks.append(
                "The answer lies on the edge of a constraint. The standard errors allow for true "
                "values inside it."
            )
        beyond = (self.linear.free_step()[1] - self.gain) / self.variance
        if remarks and beyond > RULED_OUT:
            remarks.append(
                f"The data ask for a design about {sqrt(beyond):.2g} standard errors beyond the "
                "bounds or constraints. If those are wrong, they bias every value; widen them."
            )
        return remarks

    def _left_out(self, missing: Mask, humps: Mask) -> list[str]:
        """Return the remarks on the other parameters whose standard errors are `missing`."""
        doubtful = missing & ~self.pinned & ~self.set_by_equalities & ~humps
        reasons = (
            (humps, "which bends the curve but has no slope here. The others' may be too small"),
            (self.set_by_equalities, "which the constraints set"),
            (self.pinned, "with only certain values allowed. Those of the others take it as known"),
            (
                doubtful,
                f"since the evaluations do not show the slopes well enough. {self._remedy()}",
            ),
        )
        return [
            f"There is no standard error for {self._names(which)}, {why}."
            for which, why in reasons
            if which.any()
        ]

    def _names(self, which: Mask) -> str:
        return ", ".join(self.site.names(which))


def calibrate(record: Record, site: Site) -> Calibration:
    """Return the calibration by whichever neighbourhood of the answer shows the slopes best."""
    found, unit = [], _long_steps(site)
    for reach in REACHES:
        found.append(Calibration(record, site, Slopes(site, unit, reach)))
        if found[-1].doubt <= SHARP:
            break
    return min(found, key=lambda calibration: calibration.doubt)


def _long_steps(site: Site) -> Array:
    """Return (d,) a step in each parameter over which the curve may bend a good deal.

    Generous bounds say little about that. It is the parameter's own size, or if that is less, what
    would move the curve by the target's range or by many times the misfit.
    """
    change = max(site.loss.scale, MISFITS * sqrt(float(np.square(site.residuals[0]).mean())))
    moving = change / np.maximum(Slopes(site).size, 1e-100)
    steps = np.maximum(
        np.where(site.x[site.space.free] == 0, 0, site.space.magnitude(site.u)), moving
    )
    return np.clip(steps, SHORTEST * site.scale, site.scale)
