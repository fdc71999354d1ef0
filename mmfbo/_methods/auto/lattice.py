"""A step among allowed values, for parameters that are discrete."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._kernels import native
from mmfbo._methods.auto.settings import Settings
from mmfbo._methods.protocol import Domain


def round_to_lattice(
    domain: Domain, settings: Settings, region: native.TrustRegion, gate: native.Candidates,
    v: Array, radius: float, rng: np.random.Generator,
) -> tuple[Array, float] | None:  # fmt: skip
    """Return the best new design with allowed values near the continuous solution v, and its merit.

    Rounding every parameter at once spoils the balance between them. Each *dive* rounds one at a
    time and lets the others make up for it, and then neighbours of the best are compared.
    """
    u, box, count = region.origin, region.box(radius, v), settings.lattice_points
    dives = [_dive(domain, region, v, box, settings.most_dived, rng) for _ in range(settings.dives)]
    best = min((domain.repair(w, u) for w in dives), key=region.merit)
    near = [_neighbours(domain, w, count, rng) for w in (best, u)]
    far = _along_valley(domain, region.metric, v, count, rng)
    V = np.unique(np.vstack([*dives, best, *near, far]), axis=0)
    V = V[gate.passes(V)]
    if not len(V):
        return None
    leading = V[region.ranks(V).argsort()[: 2 * settings.dives]]
    choices = [_settle_reals(domain, region, gate, w, box) for w in leading]
    return min(((w, region.merit(w)) for w in choices), key=lambda choice: choice[1])


def _dive(
    domain: Domain, region: native.TrustRegion, v: Array, box: Array, most: int,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    box, discrete = box.copy(), rng.permutation(np.flatnonzero(domain.spacing))
    for group in np.array_split(discrete, min(len(discrete), most)):
        v = v.copy()
        box[:, group] = v[group] = domain.snap(v)[group]
        v = region.descend(v, box)
    return domain.snap(v)


def _neighbours(domain: Domain, u: Array, most: int, rng: np.random.Generator) -> Array:
    """Return designs with one or two discrete parameters of u at their next values."""
    moves = np.vstack([np.diag(side - u) for side in domain.adjacent(u)])
    moves = moves[moves.any(axis=1)]
    pairs = np.array(list(combinations(range(len(moves)), 2)), dtype=np.intp).reshape(-1, 2)
    if len(pairs) > most:
        pairs = rng.choice(pairs, most, replace=False)
    return domain.snap(u + np.vstack([moves, moves[pairs].sum(axis=1)]))


def _along_valley(
    domain: Domain, metric: Array, v: Array, count: int, rng: np.random.Generator
) -> Array:
    """Return lattice points spread far from v in the directions where the curve changes least.

    A distant one may lie closer to the floor of a valley than any neighbour does.
    """
    moves = rng.standard_normal((count, len(v)))
    moves[:] = np.linalg.solve(metric @ metric, moves.T).T
    moves *= (np.geomspace(0.02, 0.7, count) / np.abs(moves).max(axis=1))[:, None]
    return domain.snap(v + moves)


def _settle_reals(
    domain: Domain, region: native.TrustRegion, gate: native.Candidates, v: Array, box: Array
) -> Array:
    discrete = domain.spacing > 0
    if discrete.all():
        return v
    w = domain.repair(region.descend(v, np.where(discrete, v, box)), v)
    return w if gate.passes(w[None])[0] else v
