"""The designs that a method written in Python draws, and the rules that they must pass."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._kernels import native
from mmfbo._methods.evidence import Evidence
from mmfbo._methods.protocol import Domain


def gate(
    domain: Domain, evidence: Evidence, rng: np.random.Generator, gap: float, pending_gap: float
) -> native.Candidates:
    """Return what admits designs that are feasible, safe, and so far from the known ones."""
    known = evidence.U, evidence.failed, evidence.pending
    return native.gate_on(domain, rng, *known, gap, pending_gap)


def scatter(domain: Domain, centre: Array, widths: Array, rng: np.random.Generator) -> Array:
    """Return a Gaussian cloud about `centre`, one design a width; integers move a step or so."""
    return centre + np.maximum(widths[:, None], 0.5 * domain.spacing) * rng.standard_normal(
        (len(widths), domain.d)
    )
