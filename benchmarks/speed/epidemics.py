"""Many fits of one cheap Numba model, by `minimize_many` and by a loop over SciPy's `leastsq`.

Both start in the middle of the box, and stop at the first design that is within `TOLERANCE` of the
target at every point.
"""

from __future__ import annotations

import contextlib

import numpy as np
from numba import njit
from scipy.optimize import leastsq

import mmfbo
from mmfbo._base.arrays import Array

BOUNDS = np.array([(0.3, 0.6), (0.08, 0.2), (0.003, 0.03)])
POINTS, DAYS = 201, 100.0
SUBSTEPS = 6  # These make an evaluation take about 25 µs.
TOLERANCE = 3e-4  # about 0.1% of a typical target's range, as for a good answer elsewhere
BUDGET = 60


@njit(nogil=True)
def infected(x: Array) -> Array:
    """Return the infected share of an SIR epidemic for x = (β, γ, I₀), by Runge–Kutta."""
    h, curve = DAYS / (POINTS - 1) / SUBSTEPS, np.empty(POINTS)
    s, i = 1 - x[2], x[2]
    for point in range(POINTS):
        curve[point] = i
        for _ in range(SUBSTEPS):
            falling = rising = total_falling = total_rising = 0.0
            for ahead, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
                ill = i + ahead * h * rising
                falling = x[0] * (s - ahead * h * falling) * ill
                rising = falling - x[1] * ill
                total_falling += weight * falling
                total_rising += weight * rising
            s, i = s - h / 6 * total_falling, i + h / 6 * total_rising
    return curve


def targets(count: int) -> Array:
    designs = np.random.default_rng(0).uniform(*BOUNDS.T, (count, len(BOUNDS)))
    return np.array([infected(x) for x in designs])


def are_good(X: Array, targets: Array) -> Array:
    """Judge each answer by a run of the model, whatever its optimiser says of it."""
    return np.abs([infected(x) for x in X] - targets).max(axis=1) <= TOLERANCE


def by_minimize_many(targets: Array, workers: int) -> tuple[Array, Array]:
    """Return the answers and the numbers of evaluations."""
    options = {"tolerance": TOLERANCE, "goal": 1, "budget": BUDGET, "rng": 0}
    fits = mmfbo.minimize_many(infected, BOUNDS, targets, workers=workers, **options)
    return fits.x, fits.nfev


class _Good(Exception):
    """Stops `leastsq`, which has no goal of its own."""


@njit
def _residuals(x: Array, target: Array, last: Array) -> Array:
    """Return the residuals. `last` keeps the count, the last design and its residuals.

    `leastsq` evaluates its start several times, and a repeated design is free.
    """
    design, residuals = last[1 : 1 + len(x)], last[1 + len(x) :]
    if last[0] == 0 or not np.array_equal(x, design):
        last[0] += 1
        curve, good = infected(x), True
        for j in range(len(x)):
            design[j] = x[j]
        for t in range(POINTS):
            residuals[t] = curve[t] - target[t]
            good &= abs(residuals[t]) <= TOLERANCE
        if good:
            raise _Good
    return residuals.copy()


def by_leastsq(targets: Array) -> tuple[Array, Array]:
    """Return the answers and the numbers of evaluations. It is spared the bounds and the budget."""
    middle, lasts = BOUNDS.mean(axis=1), np.zeros((len(targets), 1 + len(BOUNDS) + POINTS))
    for target, last in zip(targets, lasts, strict=True):
        with contextlib.suppress(_Good):
            leastsq(_residuals, middle, (target, last))
    return lasts[:, 1 : 1 + len(BOUNDS)], lasts[:, 0]
