"""Under noise a model smooths the curves, and chooses both the next design and the answer."""

from __future__ import annotations

from math import inf, sqrt

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._gp import noise
from mmfbo._gp.model import Model
from mmfbo._methods.auto import models
from mmfbo._methods.auto.descent import MINIMAX
from mmfbo._methods.auto.global_step import KAPPA_BATCH
from mmfbo._methods.auto.situation import Situation
from mmfbo._methods.auto.trust_region import Subproblem
from mmfbo._methods.candidates import Screen, distances, lowest_acquisition, scatter
from mmfbo._methods.protocol import Answer

KAPPA = 0.2  # A little exploration spreads the designs, which a regression needs.
INDISTINCT = 3.0  # Scores within so many deviations of the best may be the better by luck.
MOST_INDISTINCT = 96  # The latest of them enter the model, whose fit is cubic.
ROUNDING = 1e-14  # of the target. Once that is matched exactly, rounding looks like white noise.
MOST_CHANNELS = 4096  # Noise is judged on one stretch this long, about the worst point.


def measure(now: Situation, best: int, certain: bool, *, stalled: bool) -> tuple[float, bool]:
    """Return the noise's root-mean-square deviation near row `best`, and whether it is certain."""
    evidence = now.evidence
    rows = distances(evidence.U, evidence.U[best]).argsort(kind="stable")[: 2 * now.domain.d + 6]
    first = max(0, min(evidence.binding[best], evidence.R.shape[1] - MOST_CHANNELS))
    R = evidence.R[rows, first : first + MOST_CHANNELS]
    least = noise.NEGLIGIBLE * max(float(evidence.score[best]) - now.memory.floor, 0.0)
    if (target := now.loss.target) is not None:
        least = max(least, ROUNDING * float(np.abs(target).max()))
    deviation, certain = noise.measure(evidence.U[rows], R, least, certain, stalled=stalled)
    return 0.0 if deviation is None else sqrt(np.mean(deviation**2)), certain


def smooth(now: Situation, best: int, level: float, allowed: Mask) -> tuple[Model, Answer]:
    """Model the designs that noise cannot tell from row `best`, and a ring around them."""
    evidence, view = now.evidence, now.view(MINIMAX, best)
    order = distances(evidence.U, evidence.U[best]).argsort(kind="stable")
    alike = evidence.score[order] < evidence.score[best] + INDISTINCT * level
    ring = order[~alike][: models.neighbours(now.domain.d)]
    rows = np.concatenate([np.sort(order[alike])[-MOST_INDISTINCT:], ring])
    terms = view.terms and view.terms.above(now.memory.floor)
    model = models.smoothing_model(evidence.U[rows], view.of(rows), view.weights, terms, level)
    g = np.where(allowed[rows], model.acquisition(model.U, 0.0), inf)
    if not g.min() < inf:
        return model, Answer(best, float(evidence.g[best]), noisy=True)
    estimate = max(sqrt(g.min()) + now.memory.floor, 0.0) ** 2
    return model, Answer(int(rows[g.argmin()]), estimate, noisy=True)


def step(now: Situation, best: int) -> Array | None:
    """Minimise the smoothing model's α near its best design, and settle onto its mean's kinks."""
    domain, evidence, rng = now.domain, now.evidence, now.rng
    model, answer = smooth(now, best, now.memory.noise, evidence.eligible)
    extent = float(np.ptp(model.U, axis=0).max())
    pool = scatter(domain, evidence.U[answer.row], extent * np.geomspace(0.3, 1e-3, 64), rng)
    screen = Screen(domain, evidence, 1e-12, 1e-2 * extent)
    kappa = KAPPA_BATCH if len(evidence.pending) else KAPPA
    model = model.believing(evidence.pending)
    v = lowest_acquisition(model, kappa, pool, screen, rng, starts=2, evaluations=30, gain=1e-4)
    if v is None:
        return None
    # A gradient method stalls short of a kink, so the minimax solver goes the last small way.
    problem = Subproblem(model, domain, 0 * v, 1.0, None, True, 0.0)
    settled = domain.repair(problem.solve(v, 0.02 * extent)[0], v)
    return settled if screen.passes(settled[None])[0] else v
