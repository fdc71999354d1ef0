"""Type-II maximum likelihood: the starts, bounds and priors around the compiled search.

Hyperparameters `theta` are (G, d + 1): for each covariance matrix, the logarithms of the d length
scales and of the noise, which is a share of the mode's variance.
"""

from __future__ import annotations

from functools import cache
from math import log, sqrt
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array, Indices
from mmfbo._kernels import native

KERNELS = {"matern52": 0, "matern32": 1, "squared_exponential": 2}

Hyper = Array
MOST_FITTED = 256  # The likelihood is cubic in the designs, and more than this teach it little.
# Modes that share a kernel count together as so many independent `samples`. `common` and `each` are
# the precisions of the prior on the mean log length scale, and on each about that mean. One may lie
# so far `below` and `above` the prior's centre. A step of the fit must `gain` so much to go on.
SHARED_FIT = {"samples": 4.0, "common": 3.0, "each": 2.5, "below": 4.0, "above": 5.0, "gain": 0.05}
WEAK_PRECISIONS = (1.0, 1.5)  # the same two precisions for a mode on its own, which is one sample


class Covariance(NamedTuple):
    """K = k + bias + diag(noise + nugget), less the hyperparameters that are fitted."""

    kind: int
    bias: float  # variance of an unknown constant, as a share of the mode's variance
    nugget: Array  # (n,)


@cache
def limits(d: int, shortest: float, longest: float, least_noise: float, most_noise: float) -> Array:
    """Return the (2, d + 1) bounds of theta."""
    return np.log([[shortest] * d + [least_noise], [longest] * d + [most_noise]])


def fitted_rows(n: int) -> Indices:
    """Return which of n evaluations enter the likelihood."""
    return np.linspace(0, n - 1, min(n, MOST_FITTED)).round().astype(np.intp)


def fit_independent(U: Array, A: Array, kernel: str, start: Hyper | None = None) -> Hyper:
    """Fit length scales and noise to each column of A (n, M), from `start` if there is one.

    A weak log-normal prior keeps the length scales from running off while n is near d. A warm
    start can sit in an optimum that only suited fewer data, so whenever n is a multiple of four
    a cold start competes with it.
    """
    (n, d), M = U.shape, A.shape[1]
    if n > MOST_FITTED:
        U, A = U[fitted_rows(n)], A[fitted_rows(n)]
    bounds = limits(d, 0.05, 10 * sqrt(d), 1e-10, 1.0)
    nugget, weight, prior = np.zeros(len(U)), np.ones(1), (log(sqrt(d)), *WEAK_PRECISIONS)

    def descend(theta: Hyper) -> Array:
        cost = np.empty(M)
        native.fit_likelihood(
            KERNELS[kernel], 0.0, U, A, nugget, weight, prior, theta, bounds, 30, 0.02, cost
        )
        return cost

    cold = np.full((M, d + 1), log(0.5 * sqrt(d)))
    cold[:, d] = log(1e-4)
    if start is None:
        descend(cold)
        return cold
    warm = np.array(start, dtype=float)
    cost = descend(warm)
    if n % 4 == 0:
        better = descend(cold) < cost
        warm[better] = cold[better]
    return warm


def fit_shared(
    U: Array, A: Array, energy: Array, covariance: Covariance, centre: float, start: Hyper
) -> Hyper:
    """Fit one set of length scales to all the columns of A (n, M), keeping the noise of `start`.

    Modes count by their singular value, since the strong ones decide where the optimum lies. A
    log-normal prior about the length ``exp(centre)`` steadies small samples.
    """
    theta, (kind, bias, nugget) = start.copy(), covariance
    native.fit_lengths(kind, bias, U, A, nugget, energy, SHARED_FIT, centre, theta, 30)
    return theta
