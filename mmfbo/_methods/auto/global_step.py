"""A step over the whole cube, by the acquisition α on a model of well-separated designs."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array, Indices
from mmfbo._kernels import native
from mmfbo._methods.auto import models
from mmfbo._methods.auto.descent import PROFILES
from mmfbo._methods.auto.situation import Situation
from mmfbo._methods.candidates import Screen, clearance, lowest_acquisition, scatter
from mmfbo._methods.protocol import Evidence

BLEND = 8.0  # Far from an optimum the mean deviation is the better guide, so α adds so much.
KAPPA = 0.3  # the weight of exploration, before it is scaled up with the blend
KAPPA_BATCH = 0.7  # More, while designs are pending, or a batch would pile up on one design.
BATCH_GAP = 0.3  # between the designs of a batch, as a share of their step
POOL = 96  # random candidates, beside a cloud of these widths about the best design
WIDTHS = np.geomspace(0.3, 0.02, 48)
STARTS = 2
SEPARATION = 0.005  # A descent's tight cluster would set the length scales, and cost time.
MOST_DESIGNS = 96  # in the model, or three a parameter; its fit is cubic in them
RESOLUTION = 1e-3  # The basis resolves this share of the best squared deviation.


def well_separated(evidence: Evidence, first: int, gap: float = SEPARATION) -> Indices:
    """Return row `first`, then others in farthest-point order."""
    rows = np.empty(min(len(evidence.U), max(MOST_DESIGNS, 3 * evidence.U.shape[1])), np.intp)
    return rows[: native.spread_out(evidence.U, first, gap, rows)]


def step(now: Situation, stage: str, best: int) -> Array | None:
    """Return the design of least α in a stage's view."""
    domain, evidence, memory, rng, d = now.domain, now.evidence, now.memory, now.rng, now.domain.d
    view, rows = now.view(stage, best), well_separated(evidence, best)
    if len(rows) < 2:
        return None
    R = view.of(rows)
    g = (
        np.square(R).max(axis=1)
        if stage == PROFILES
        else (evidence.score[rows] - memory.floor) ** 2
    )
    typical = float(np.sort(g[: 2 * d + 2])[min(len(g) // 2, d + 1)]) or 1.0
    floor = RESOLUTION * max(g[0], RESOLUTION * typical)
    if now.loss.paired:
        floor = min(floor, RESOLUTION**2 * float(R.var(axis=0) @ view.weights))
    if stage != PROFILES:
        floor = max(floor, 1.5 * memory.noise**2)
    terms = view.terms and view.terms.above(memory.floor)
    model, memory.shape = models.global_model(
        evidence.U[rows], R, view.weights, terms, g / typical, floor,
        memory.shape,
    )  # fmt: skip

    kappa, pending_gap = KAPPA, 1e-4
    if len(evidence.pending):
        model, kappa = model.believing(evidence.pending), KAPPA_BATCH
        pending_gap += BATCH_GAP * min(clearance(evidence.pending, evidence.U).max(), 0.2)
    pool = np.concatenate([rng.random((POOL, d)), scatter(domain, evidence.U[best], WIDTHS, rng)])
    screen = Screen(domain, evidence, 1e-4, pending_gap)
    return lowest_acquisition(
        model, kappa * (1 + BLEND / 4), pool, screen, rng,
        starts=STARTS, evaluations=30, gain=1e-3, blend=BLEND,
    )  # fmt: skip
