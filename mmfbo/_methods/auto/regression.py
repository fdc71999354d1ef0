"""Under noise, a model that smooths the curves near the best one chooses the answer."""

from __future__ import annotations

from functools import cached_property
from math import inf, sqrt

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._gp.noise import principal
from mmfbo._kernels import native
from mmfbo._methods.auto.global_model import seen_from, smoothing_of
from mmfbo._methods.auto.settings import Settings
from mmfbo._methods.candidates import gate, scatter
from mmfbo._methods.evidence import Evidence
from mmfbo._methods.protocol import Domain
from mmfbo._problem.loss import Loss


class Regression:
    """A model of the `chosen` rows of the evidence, which lie about the `best`.

    It depends on the evaluations alone, and not on what is pending, so one serves a whole plate.
    """

    def __init__(
        self, core: native.Search, domain: Domain, loss: Loss, settings: Settings,
        evidence: Evidence, best: int, noise: float, origin: float,
    ) -> None:  # fmt: skip
        self.core, self.domain, self.loss, self.settings = core, domain, loss, settings
        self.evidence, self.best, self.noise, self.origin = evidence, best, noise, origin
        self.chosen = _neighbourhood(evidence, best, settings)
        self.U = evidence.U[self.chosen]
        curves = seen_from(core, evidence, best, self.chosen, origin)
        self.smoothing = smoothing_of(settings, self.U, *curves, noise, may_turn=True)

    def scores(self, V: Array) -> Array:
        """Return the (C,) scores that it expects. Its doubt counts against a design."""
        model, places = self.smoothing.model, V @ self.smoothing.metric
        if self.loss.is_fit:
            mean, deviation = model.curves_at(places)
            doubt = np.square(deviation).reshape(len(V), -1, self.loss.points).sum(axis=1)
            return self.loss.combined(np.sqrt(np.square(self.loss.deviations(mean)) + doubt))
        return np.sqrt(model.acquisition(places, 0.0)) + self.origin

    def choice(self, allowed: Mask) -> int:
        """Return the allowed row of the evidence that it believes best.

        It only settles what luck could explain. Where the noise is tiny beside the curves, its own
        error is the larger, and the scores that were seen are the better guide.
        """
        scores = np.where(self._contenders(allowed), self._own, inf)
        return int(self.chosen[scores.argmin()]) if scores.min() < inf else self.best

    def answer(self, allowed: Mask) -> int:
        """Return its choice, or the last run if that is as good: a run ends on its optimum."""
        last = len(allowed) - 1
        is_contender = self.chosen[-1] == last and self._contenders(allowed)[-1]
        if is_contender and self.is_as_good_as_the_optimum(self.U[-1]):
            return last
        return self.choice(allowed)

    def _contenders(self, allowed: Mask) -> Mask:
        seen, luck = self.evidence.score, self.settings.indistinct * self.noise
        return (allowed & (seen <= seen[self.best] + luck))[self.chosen]

    @cached_property
    def _own(self) -> Array:
        return self.scores(self.U)

    @cached_property
    def optimum(self) -> Array:
        """The place in the cube that it believes best, among those that are allowed and safe."""
        domain, smoothing = self.domain, self.smoothing
        rng = np.random.default_rng(0)  # so that looking at the answer does not change the run
        rules = gate(domain, self.evidence, rng, -1.0, -1.0)
        u = self.evidence.U[self.choice(self.evidence.eligible)]
        for radius in np.ptp(self.U, axis=0).max() * np.array(self.settings.regression_radii):
            V = native.settle_on_kinks(
                self.core, smoothing.model.posterior, u, radius, smoothing.metric
            )[None]
            if domain.discrete:
                V = domain.snap(np.vstack([V, scatter(domain, V[0], np.zeros(64), rng)]))
            V = np.vstack([u, V[rules.passes(V)]])
            u = V[self.scores(V).argmin()]
        return u

    def is_as_good_as_the_optimum(self, u: Array) -> bool:
        """Return whether the two curves differ by much less than the doubt about either."""
        mean, variance = self.smoothing.scores_at(np.array([u, self.optimum]))
        apart = float(np.square(mean[0] - mean[1]).sum())
        # Far from its designs the mean says nothing, and may well look like the optimum's.
        own, theirs = variance.sum(axis=1)
        return bool(apart + max(own - theirs, 0.0) <= self.settings.as_good**2 * theirs)


def _neighbourhood(evidence: Evidence, best: int, settings: Settings) -> Indices:
    """Return the rows whose curves are like the best one, and if those are few the nearest others.

    The bound is far above the noise. One that cut the noise's tails off would flatten the slopes.
    """
    U, R, d = evidence.U, evidence.R, evidence.U.shape[1]
    order = np.square(U - U[best]).sum(axis=1).argsort(kind="stable")[: 4 * settings.most_regressed]
    apart = np.array([np.square(R[row] - R[best]).sum() for row in order])
    near = R[order[: 2 * d + 6]]
    widest = principal(near - near.mean(axis=0))[0][:1].sum() / sqrt(len(near))
    alike = apart <= 2 * np.median(apart[: len(near)]) + (settings.alike * widest) ** 2
    alike |= np.cumsum(~alike) <= settings.fewest_regressed * (d + 1) - alike.sum()
    return np.sort(order[alike][: max(settings.most_regressed, 3 * d)])
