"""Designs chosen for what they teach a local model, which needs neighbours in every direction."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._methods.candidates import Screen
from mmfbo._methods.protocol import Domain, Evidence

NEAREST = 0.2  # A neighbour within this share of a probe's length does not stand in for it.
UNSPANNED = 0.01  # A direction lacks a probe while the neighbours' squared cosines sum to less.
# The share of a move that must survive the bounds, or constraints, which may leave little room.
AHEAD = {False: 0.7, True: 0.3}
SHORTENINGS = (1.0, -1.0, 0.3, -0.3, 0.1, -0.1)  # tried in turn, where a move is not allowed


def probe(
    domain: Domain, evidence: Evidence, u: Array, lengths: Array, rng: np.random.Generator
) -> Array | None:
    """Return a move from u along an axis that no design yet tells of, or None if all are known."""
    known = np.concatenate([evidence.U, evidence.pending])
    leverage = _inverse_coverage((known - u) / lengths).diagonal()
    # The jitter breaks ties, so that no parameter comes first by its place in the list.
    for axis in (-leverage * (1 + 1e-3 * rng.random(domain.d))).argsort():
        if leverage[axis] * UNSPANNED < 1:
            break
        move = np.zeros(domain.d)
        move[axis] = lengths[axis] * rng.uniform(0.9, 1.1)
        if (v := _allowed(domain, evidence, u, move, lengths, known, rng)) is not None:
            return v
    return None


def _inverse_coverage(Z: Array) -> Array:
    """Return the inverse of Σ z zᵀ over the directions of offsets Z.

    It is large in a direction that they do not span, as the Lagrange polynomials are.
    """
    size = np.sqrt(np.einsum("ij,ij->i", Z, Z))
    Z = Z[size > NEAREST] / size[size > NEAREST, None]
    return np.linalg.inv(Z.T @ Z + 0.01 * UNSPANNED * np.eye(Z.shape[1]))


def _allowed(
    domain: Domain, evidence: Evidence, u: Array, move: Array, lengths: Array, known: Array,
    rng: np.random.Generator,
) -> Array | None:  # fmt: skip
    """Return the move, either way or shortened, as far as the domain and the failures allow."""
    move = move if rng.random() < 0.5 else -move
    if domain.discrete:
        below, above = domain.adjacent(u)
        least = np.where(np.abs(move) > 0.5 * lengths, np.maximum(u - below, above - u), 0.0)
        move = np.copysign(np.maximum(np.abs(move), least), move)
    gap = 1e-3 * float(np.abs(move).max())
    screen = Screen(domain, evidence, gap, gap)
    for share in SHORTENINGS:
        v = domain.repair(u + share * move, u)
        # A bound or a constraint may turn the move aside, into a direction that is known.
        ahead = (v - u) @ move / (share * move @ move)
        if not (ahead > AHEAD[domain.constrained] and screen.passes(v[None])[0]):
            continue
        if not domain.constrained or _is_novel((v - u) / lengths, (known - u) / lengths):
            return v
    return None


def _is_novel(z: Array, Z: Array) -> bool:
    return bool(z @ _inverse_coverage(Z) @ z * UNSPANNED > 0.1 * z @ z)
