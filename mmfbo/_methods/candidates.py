"""Which designs a method may propose, and the multi-start search for the lowest α among them."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._gp.model import Model
from mmfbo._kernels import native
from mmfbo._methods.protocol import Domain, Evidence


@cache
def unit_box(d: int) -> Array:
    return np.array([[0.0] * d, [1.0] * d])


def clearance(V: Array, U: Array) -> Array:
    """Return each candidate's distance from the nearest of U."""
    nearest = np.empty(len(V))
    native.clearance(V, U, nearest)
    return nearest


def distances(U: Array, u: Array) -> Array:
    """Return each design's distance from u."""
    gaps = np.empty(len(U))
    native.distances(U, u, gaps)
    return gaps


def incumbent(evidence: Evidence) -> int:
    """Return the row of the eligible evaluation with the least score."""
    if evidence.eligible[row := int(evidence.score.argmin())]:
        return row
    return int(np.where(evidence.eligible, evidence.score, np.inf).argmin())


def likely_to_fail(V: Array, evidence: Evidence) -> Mask:
    """Let the evaluations vote, by the inverse fourth power of their distance.

    The vote has no length scale. It closes off a region of failures, while the shadow of one
    chance failure shrinks as successes gather round it, so that the search can pass.
    """

    V = np.ascontiguousarray(V)

    def votes(U: Array) -> Array:
        if len(V) < len(U):
            return np.array([(1 / (distances(U, v) ** 2 + 1e-60) ** 2).sum() for v in V])
        total = np.zeros(len(V))
        for u in U:
            total += 1 / (distances(V, u) ** 2 + 1e-60) ** 2
        return total

    return votes(evidence.failed) > 0.5 * votes(evidence.U)


class Screen(NamedTuple):
    """The rules that a proposal must pass at one step."""

    domain: Domain
    evidence: Evidence
    gap: float  # from every evaluation
    pending_gap: float
    vote: bool = True  # whether to refuse designs that are `likely_to_fail`

    def passes(self, V: Array) -> Mask:
        """Return which snapped designs are feasible, safe, and clear of those tried or pending."""
        evidence = self.evidence
        good = clearance(V, evidence.U) > self.gap
        if len(evidence.pending):
            good &= clearance(V, evidence.pending) > self.pending_gap
        if self.vote and len(evidence.failed):
            good &= ~likely_to_fail(V, evidence)
        if self.domain.constrained:
            good[good] = self.domain.feasible(V[good])
        return good


def scatter(domain: Domain, centre: Array, widths: Array, rng: np.random.Generator) -> Array:
    """Return a Gaussian cloud about `centre`, one design a width; integers move a step or so."""
    return centre + np.maximum(widths[:, None], 0.5 * domain.spacing) * rng.standard_normal(
        (len(widths), domain.d)
    )


def lowest_acquisition(
    model: Model,
    kappa: float,
    pool: Array,
    screen: Screen,
    rng: np.random.Generator,
    *,
    starts: int,
    evaluations: int,
    gain: float,
    blend: float = 0.0,
) -> Array | None:
    """Descend from the best designs of the pool, and return the best that passes the screen."""
    domain = screen.domain
    pool = domain.snap(pool)
    pool = pool[screen.passes(pool)]
    if domain.constrained and len(pool) < 8 * starts:
        inside = domain.sample(8 * starts, rng)
        pool = np.concatenate([pool, inside[screen.passes(inside)]])
    if not len(pool):
        return None
    values = model.acquisition(pool, kappa, blend)
    best = values.argsort(kind="stable")[:starts]
    pool, values = pool[best], values[best]
    ends, end_values = model.descend(pool, kappa, unit_box(domain.d), evaluations, gain, blend)
    if domain.discrete:
        integers, ends = domain.spacing > 0, domain.snap(ends)
        for end in ends:
            box = np.where(integers, end, unit_box(domain.d))
            end[:] = model.descend(end[None], kappa, box, evaluations, gain, blend)[0][0]
    if domain.constrained:
        ends = np.array([domain.repair(*pair) for pair in zip(ends, pool, strict=True)])
    if domain.discrete or domain.constrained:
        end_values = model.acquisition(ends, kappa, blend)
    end_values[~screen.passes(ends)] = np.inf
    winner = end_values.argmin()
    return ends[winner] if end_values[winner] <= values[0] else pool[0]
