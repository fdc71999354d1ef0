"""A model that smooths the curves chooses the next design where no descent can.

That is under noise, when it chooses the answer too, and on a slice that has no run of its own yet.
"""

from __future__ import annotations

from math import inf, log, sqrt

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._gp.basis import Expansion, learned_basis
from mmfbo._gp.fit import KERNELS, Covariance, fit_noisy, fit_shared, fitted_rows
from mmfbo._gp.model import Model
from mmfbo._kernels import native
from mmfbo._methods.auto.settings import Settings
from mmfbo._methods.candidates import gate, scatter
from mmfbo._methods.evidence import Evidence
from mmfbo._methods.protocol import Answer, Domain
from mmfbo._problem.loss import Terms


class Regression:
    """A model of the `chosen` rows of the evidence, which lie about the `best`."""

    def __init__(
        self, core: native.Search, settings: Settings, evidence: Evidence, best: int, noise: float,
        origin: float, *, entering: bool = False,
    ) -> None:  # fmt: skip
        self.core, self.settings, self.evidence = core, settings, evidence
        self.best, self.origin, self.entering = best, origin, entering
        U, score = evidence.U, evidence.score
        self.alike = score <= score[best] + settings.indistinct * noise
        if entering:
            # The slice may lie far from the best run, so designs from all over have a say.
            spread = np.empty(max(settings.most_designs, 3 * U.shape[1]), np.intp)
            self.chosen = spread[: native.spread_out(U, best, settings.distinct, spread)]
        else:
            # The designs that noise cannot tell from the best, and a ring around them
            order = np.square(U - U[best]).sum(axis=1).argsort(kind="stable")
            ring = order[~self.alike[order]][: settings.ring * (U.shape[1] + 1)]
            latest = np.flatnonzero(self.alike)[-settings.most_indistinct :]
            self.chosen = np.concatenate([latest, ring])
        rows = evidence.rows
        R, weights, lines = core.view(evidence.tables, rows[best], rows[self.chosen], origin)
        terms = None if lines is None else Terms(*lines).above(origin)
        self.model = smoothing_model(settings, U[self.chosen], R, weights, terms, noise)

    def answer(self, allowed: Mask) -> Answer:
        """Return the allowed evaluation that the model believes best.

        The model only settles what luck could explain. Where the noise is tiny beside the curves,
        its own error is the larger, and the scores that were seen are the better guide.
        """
        g = np.where(
            (allowed & self.alike)[self.chosen], self.model.acquisition(self.model.U, 0.0), inf
        )
        if not g.min() < inf:
            return Answer(self.best, self.evidence.g_of(self.best), noisy=True)
        estimate = max(sqrt(g.min()) + self.origin, 0.0) ** 2
        return Answer(int(self.chosen[g.argmin()]), estimate, noisy=True)

    def step(self, domain: Domain, rng: np.random.Generator) -> Array | None:
        """Minimise α near the model's best design, and settle onto its mean's kinks."""
        evidence, settings = self.evidence, self.settings
        centre = evidence.U[self.best if self.entering else self.answer(evidence.eligible).row]
        extent = float(np.ptp(self.model.U, axis=0).max())
        pool = scatter(domain, centre, extent * np.geomspace(0.3, 1e-3, 64), rng)
        if self.entering:
            pool = np.vstack([pool, self.model.U, domain.sample(settings.pool, rng)])
        rules = gate(domain, evidence, rng, 1e-12, 1e-2 * extent)
        kappa = settings.batch_kappa if len(evidence.pending) else settings.noisy_kappa
        posterior = self.model.believing(evidence.pending).posterior
        v = rules.lowest_acquisition(posterior, pool, kappa, starts=2, evaluations=30, gain=1e-4)
        if v is None:
            return None
        # A gradient method stalls short of a kink, so the minimax solver goes the last small way.
        settled = native.settle_on_kinks(self.core, posterior, v, 0.02 * extent)
        return settled if rules.passes(settled[None])[0] else v


def smoothing_model(
    settings: Settings, U: Array, R: Array, weights: Array, terms: Terms | None, noise: float,
    truncation: float = 0.0,
) -> Model:  # fmt: skip
    """Model curves that carry noise of this deviation at each point, or none if it is 0.

    Under noise the basis is taken about the target, not about the mean curve. The mean's own noise
    would stay in every prediction and decide its worst point.
    """
    n, d = U.shape
    offset = np.zeros(len(weights)) if noise else R.mean(axis=0)
    affordable = min(4 * settings.most_modes, 8_000_000 // len(weights))
    most = max(settings.most_modes, settings.modes_a_parameter * d, affordable)
    expansion, energy = learned_basis(R, offset, weights, truncation, most)
    spread = n * float(np.square(weights).sum())  # the energy of unit noise in any one direction
    if noise:
        # The most that white noise alone would give a mode (Marchenko and Pastur), with a margin.
        expansion, energy = _above(expansion, energy, 2 * (noise * (1 + sqrt(spread))) ** 2)
    extent = float(np.linalg.norm(np.ptp(U, axis=0)))
    rows = fitted_rows(n)
    if not noise:
        # Near copies in a converged descent would be taken for evidence of a small variance.
        rows = rows[: native.spread_out(U, n - 1, settings.distinct * extent, rows)]
    few, scores = U[rows], expansion.scores[rows]
    kind = KERNELS["squared_exponential"]
    covariance = Covariance(kind, settings.global_bias, np.zeros(len(rows)))
    centre = log(max(settings.global_length * extent, 1e-12))
    share = min(max(noise**2 * spread / (energy[0] or 1), 1e-10), 1)
    start = np.array([[centre] * d + [log(share)]])
    hyper = fit_shared(few, scores, energy, covariance, centre, start, 30)
    if noise:
        hyper = fit_noisy(few, scores, covariance, hyper)
    return Model(U, expansion, weights, covariance._replace(nugget=np.zeros(n)), hyper, terms)


def _above(expansion: Expansion, energy: Array, least: float) -> tuple[Expansion, Array]:
    """Drop the modes with less than this energy, but never the first."""
    keep = max(1, int(np.count_nonzero(energy > least)))
    offset, scores, functions, explained = expansion
    explained *= float(energy[:keep].sum() / (energy.sum() or 1.0))
    return Expansion(offset, scores[:, :keep].copy(), functions[:keep], explained), energy[:keep]
