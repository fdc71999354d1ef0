"""The designs that feed a regression: its optimum now and then, and others spread about that.

Each of those is the candidate that leaves the least doubt near the optimum (Cohn's integrated
variance), given the pending designs. A plate is thus a greedy optimal design for its model.
"""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._kernels import native
from mmfbo._methods.auto.regression import Regression
from mmfbo._methods.candidates import gate
from mmfbo._methods.evidence import Evidence


def next_design(
    regression: Regression, evidence: Evidence, rng: np.random.Generator, *, closing: bool
) -> Array | None:
    """Return a new place in the cube, or None. A run that is `closing` gets the optimum."""
    u, axes = regression.optimum, _ellipsoid(regression)
    lengths = np.linalg.norm(axes, axis=1)
    gap = 1e-2 * float(lengths[lengths > 0].min())
    rules = gate(regression.domain, evidence, rng, 1e-12, gap)
    turn = (len(evidence.U) + len(evidence.pending)) % regression.settings.optimum_every == 0
    if closing or turn:
        # No design is asked for twice, so an optimum that has been run is moved by a hair.
        for v in (u, regression.domain.repair(u + 1e-3 * rng.normal(size=len(axes)) @ axes, u)):
            if rules.passes(v[None])[0]:
                return v
    # On a lattice the designs nearby run out.
    for widening in (1, 2, 4, 8):
        V = _candidates(regression, widening * axes, widening, rng)
        if (passing := rules.passes(V)).any():
            return _most_telling(regression, V[passing], axes, evidence.pending)
    return None


def _ellipsoid(regression: Regression) -> Array:
    """Return the (d, d) half axes of the region about the optimum in which designs are spread.

    Along each, the curve changes by a few deviations of the noise, so that the slope can be seen.
    None is so long that the model's curvature would cost more than that gains.
    """
    settings, smoothing, u = regression.settings, regression.smoothing, regression.optimum
    frame = smoothing.kernel.frame / settings.spread_of_length
    stiffness = frame @ frame.T + np.eye(len(u)) / settings.widest_spread**2
    held = regression.domain.held
    free = np.eye(len(u)) if held is None else np.eye(len(u))[np.isnan(held)]
    values, vectors = np.linalg.eigh(free @ stiffness @ free.T)
    reach = (vectors / np.sqrt(values)).T @ free
    change = smoothing.scores_at(u + 0.1 * reach)[0] - smoothing.scores_at(u - 0.1 * reach)[0]
    slopes = change / (0.2 * smoothing.units * settings.spread_in_noise)
    values, vectors = np.linalg.eigh(slopes @ slopes.T)
    return (vectors / np.sqrt(1 + np.maximum(values, 0))).T @ reach


def _candidates(
    regression: Regression, axes: Array, widening: float, rng: np.random.Generator
) -> Array:
    """Return designs in the outer half of the ellipsoid, at allowed values."""
    domain, u, count = regression.domain, regression.optimum, regression.settings.spread_pool
    Z = rng.standard_normal((count, len(axes)))
    Z *= (rng.uniform(0.5, 1, count) / np.linalg.norm(Z, axis=1))[:, None]
    V = u + Z @ axes
    if domain.discrete:
        V += 0.5 * widening * domain.spacing * rng.standard_normal(V.shape)
    V = domain.snap(V)
    if domain.constrained and np.count_nonzero(domain.feasible(V)) < count // 8:
        # Under an equality none is feasible, and repairs are costly.
        return np.array([domain.repair(v, u) for v in V[: count // 8]])
    return V


def _most_telling(regression: Regression, V: Array, axes: Array, pending: Array) -> Array:
    from scipy.linalg import solve_triangular

    u, smoothing = regression.optimum, regression.smoothing
    between, near = smoothing.kernel.between, regression.settings.of_interest * axes
    near = np.vstack([u + near, u - near])
    share = float(np.exp(smoothing.model.hyper[: len(u), -1].mean())) + 1e-9
    known = np.vstack([regression.U, pending[-native.BELIEVED :]])
    factor = np.linalg.cholesky(between(known, known) + share * np.eye(len(known)))
    own, theirs = (solve_triangular(factor, between(known, W), lower=True) for W in (V, near))
    shared = between(V, near) - own.T @ theirs
    variance = np.maximum(between(u[None], u[None])[0] - np.square(own).sum(axis=0), 0.0)
    return V[(np.square(shared).sum(axis=1) / (variance + share)).argmax()]
