"""How the first descent begins: from the middle of the box, from a guess, or from earlier data."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._methods.auto import geometry
from mmfbo._methods.auto.descent import SQUARES, Descent
from mmfbo._methods.auto.situation import Situation
from mmfbo._methods.candidates import distances
from mmfbo._methods.protocol import Domain, Evidence

# Probes and first radius, in the unit cube. With no guess the optimum may be anywhere, so the
# probes are long enough to see the box. From a guess they are short, to give accurate slopes.
WIDE_PROBE, WIDE_RADIUS = 0.15, 0.25
NEAR_PROBE, NEAR_RADIUS = 0.025, 0.08
CLOSE = 0.15  # Designs that span less than this are taken for one guess.
PLACEHOLDER = 0.05  # A guess under this share of its range suggests that the bounds are loose.
GLOBAL_STEPS = 10  # the most, where there are enough scattered designs to model the whole cube


def first_design(
    domain: Domain, evidence: Evidence, rng: np.random.Generator, again: bool
) -> Array | None:
    """Return a design while no usable one has been told: the middle, then probes for a batch.

    If asked `again` with nothing pending, the middle was cancelled and is not offered twice.
    """
    if len(evidence.U) or len(evidence.failed) or (again and not len(evidence.pending)):
        return None
    if len(evidence.pending):
        u = evidence.pending[0]
        lengths = WIDE_PROBE if _is_middle(domain, u) else NEAR_PROBE * _scale(domain, u)
        return geometry.probe(domain, evidence, u, np.full(domain.d, lengths), rng)
    feasible = domain.sample(1, rng)
    return _middle(domain, feasible[0]) if len(feasible) else None


def first_descent(now: Situation, best: int) -> Descent:
    """Return a descent from row `best`, sized by what kind of start that is."""
    domain, evidence, u = now.domain, now.evidence, now.evidence.U[best]
    descent = Descent(0, SQUARES, WIDE_RADIUS, probe=WIDE_PROBE)
    spread = np.ptp(np.concatenate([evidence.U, evidence.failed]), axis=0).max()
    if spread < CLOSE and not _is_middle(domain, evidence.U[0]):
        descent.radius, descent.probe = NEAR_RADIUS, NEAR_PROBE
        scale = _scale(domain, u)
        descent.scale = scale.tolist() if scale.min() < 1 else None
    if len(evidence.U) > domain.d + 1:
        # An earlier descent may have come close already, and its last steps show how close.
        reach = float(np.sort(distances(evidence.U, u))[domain.d])
        descent.radius = min(CLOSE, reach or CLOSE)
        descent.probe = min(descent.probe, descent.radius)
        now.memory.global_steps = GLOBAL_STEPS if reach > NEAR_PROBE else 0
    now.offer(descent, best)
    return descent


def _middle(domain: Domain, feasible: Array) -> Array:
    """Return the feasible design nearest the middle of the box, which is nearest to most others."""
    return domain.repair(np.full(domain.d, 0.5), feasible)


def _is_middle(domain: Domain, u: Array) -> bool:
    return bool(np.abs(u - _middle(domain, u)).max() < 1e-9)


def _scale(domain: Domain, u: Array) -> Array:
    """Return each parameter's scale as a share of its range: about the guess's size, if tiny."""
    size = np.where(domain.spacing > 0, np.inf, domain.magnitude(u))
    return np.clip(np.maximum(2 * size, (size / PLACEHOLDER) ** 2), 1e-9, 1.0)
