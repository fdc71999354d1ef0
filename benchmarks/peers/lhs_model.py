"""What a statistician would do: Latin hypercubes in a box that shrinks about a GP's best fit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from benchmarks.problems.lab import Lab
from mmfbo._base.arrays import Array


def lhs_model(lab: Lab, budget: int, plate: int) -> Array:
    """Return the recommended design, after rounds of `plate` runs."""
    d, rounds = lab.case.d, budget // plate
    U, Y, x, half = np.empty((0, d)), np.empty((0, len(lab.target))), np.full(d, 0.5), 0.5
    sampler = qmc.LatinHypercube(d, rng=lab.seed)
    for _ in range(rounds):
        low, high = np.maximum(x - half, 0), np.minimum(x + half, 1)
        new = low + (high - low) * sampler.random(plate)
        new[0] = x
        U, Y = np.vstack([U, new]), np.vstack([Y, [lab(u) for u in new]])
        misfit = _misfit(U, Y - lab.target)
        starts = U[np.argsort(((Y - lab.target) ** 2).sum(1))[:2]]
        fits = [least_squares(misfit, u, bounds=(0, 1), max_nfev=15) for u in starts]
        x = min(fits, key=lambda fit: fit.cost).x
        half *= 0.125 ** (1 / (rounds - 1))
    return x


def _misfit(U: Array, R: Array) -> Callable[[Array], Array]:
    """Return the mean of the likeliest GP on a grid of length scales and nuggets."""
    offset, squares, fits = R.mean(0), cdist(U, U, "sqeuclidean"), []
    for length in (0.15, 0.3, 0.6, 1.2, 2.4):
        values, vectors = np.linalg.eigh(np.exp(-0.5 * squares / length**2))
        parts = vectors.T @ (R - offset)
        for nugget in 10.0 ** np.arange(-9, 0.1):
            w = values + nugget
            cost = len(U) * np.log(((parts**2).sum(1) / w).sum()) + np.log(w).sum()
            fits.append((cost, length, vectors @ (parts / w[:, None])))
    _, length, weights = min(fits, key=lambda fit: fit[0])
    return lambda u: np.exp(-0.5 * ((U - u) ** 2).sum(1) / length**2) @ weights + offset
