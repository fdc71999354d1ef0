"""A model of runs from all over the cube: the surrogate, and the guide on a new slice."""

from __future__ import annotations

from math import log

import numpy as np

from mmfbo._base.arrays import Array, Indices
from mmfbo._gp.basis import learned_basis
from mmfbo._gp.fit import KERNELS, Covariance, fit_shared, fitted_rows
from mmfbo._gp.model import Model
from mmfbo._gp.smoothing import Smoothing, smooth
from mmfbo._kernels import native
from mmfbo._methods.auto.settings import Settings
from mmfbo._methods.candidates import gate, scatter
from mmfbo._methods.evidence import Evidence
from mmfbo._methods.protocol import Domain
from mmfbo._problem.loss import Terms


def seen_from(
    core: native.Search, evidence: Evidence, best: int, chosen: Indices, origin: float
) -> tuple[Array, Array, Terms | None]:
    """Return the chosen curves as a step from the `best` sees them, their weights, and terms."""
    rows = evidence.rows
    R, weights, lines = core.view(evidence.tables, rows[best], rows[chosen], origin)
    return R, weights, None if lines is None else Terms(*lines).above(origin)


def _most_modes(settings: Settings, d: int, points: int) -> int:
    affordable = min(4 * settings.most_modes, 8_000_000 // points)
    return max(settings.most_modes, settings.modes_a_parameter * d, affordable)


def smoothing_of(
    settings: Settings, U: Array, R: Array, weights: Array, terms: Terms | None, noise: float, *,
    may_turn: bool,
) -> Smoothing:  # fmt: skip
    """Model curves in which the search has found this much noise."""
    most = _most_modes(settings, U.shape[1], len(weights))
    return smooth(U, R, weights, terms, level=noise, most_modes=most, may_turn=may_turn)


def global_model(
    settings: Settings, U: Array, R: Array, weights: Array, terms: Terms | None, noise: float,
    truncation: float = 0.0,
) -> Model:  # fmt: skip
    """Model curves that carry this much noise, or none if it is 0."""
    if noise:
        return smoothing_of(settings, U, R, weights, terms, noise, may_turn=False).model
    n, d = U.shape
    most = _most_modes(settings, d, len(weights))
    expansion, energy = learned_basis(R, R.mean(axis=0), weights, truncation, most)
    extent = float(np.linalg.norm(np.ptp(U, axis=0)))
    # Near copies in a converged descent would be taken for evidence of a small variance.
    rows = fitted_rows(n)
    rows = rows[: native.spread_out(U, n - 1, settings.distinct * extent, rows)]
    kind = KERNELS["squared_exponential"]
    covariance = Covariance(kind, settings.global_bias, np.zeros(len(rows)))
    centre = log(max(settings.global_length * extent, 1e-12))
    start = np.array([[centre] * d + [log(1e-10)]])
    hyper = fit_shared(U[rows], expansion.scores[rows], energy, covariance, centre, start)
    return Model(U, expansion, weights, covariance._replace(nugget=np.zeros(n)), hyper, terms)


def first_on_slice(
    core: native.Search, domain: Domain, settings: Settings, evidence: Evidence,
    rng: np.random.Generator,
) -> Array | None:  # fmt: skip
    """Return the design of least α on a slice that has no run of its own yet, or None."""
    best = int(evidence.score.argmin())
    noise, origin, _ = core.noise(evidence.tables, evidence.rows[best])
    # The slice may lie far from the best run, so designs from all over have a say.
    chosen = np.empty(max(settings.most_designs, 3 * domain.d), np.intp)
    chosen = chosen[: native.spread_out(evidence.U, best, settings.distinct, chosen)]
    U = evidence.U[chosen]
    model = global_model(settings, U, *seen_from(core, evidence, best, chosen, origin), noise)
    extent = float(np.ptp(U, axis=0).max())
    cloud = scatter(domain, evidence.U[best], extent * np.geomspace(0.3, 1e-3, 64), rng)
    pool = np.vstack([cloud, U, domain.sample(settings.pool, rng)])
    rules = gate(domain, evidence, rng, 1e-12, 1e-2 * extent)
    kappa = settings.batch_kappa if len(evidence.pending) else settings.entry_kappa
    posterior = model.believing(evidence.pending).posterior
    v = rules.lowest_acquisition(posterior, pool, kappa, starts=2, evaluations=30, gain=1e-4)
    if v is None:
        return None
    # A gradient method stalls short of a kink, so the minimax solver goes the last small way.
    settled = native.settle_on_kinks(core, posterior, v, 0.02 * extent)
    return settled if rules.passes(settled[None])[0] else v
