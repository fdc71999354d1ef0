"""Madsen's minimax method, with Broyden's update in place of most derivatives.

Each step minimises the largest of the linearised terms within a box about the best design, by a
linear programme.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize

from benchmarks.peers import local
from benchmarks.peers.local import Function
from benchmarks.problems.tally import Tally
from mmfbo._base.arrays import Array

# A step is judged by the share of its predicted gain that it makes.
WILD = -10.0  # Below this, it has left the linear region, and says nothing of the slopes.
FAILED = 0.1
POOR = 0.25  # Below this, the radius shrinks,
GOOD = 0.75  # and above this, it grows.
SMALLEST_STEP = 1e-9


def linear_step(terms: Array, slopes: Array, low: Array, high: Array) -> Array:
    """Return the step from `low` to `high` that minimises the largest of terms + slopes @ step."""
    radius, d = max(-low.min(), high.max()), len(low)
    reach = radius * abs(slopes).sum(axis=1)
    # The solver's tolerances are absolute, so it gets a problem of size 1, with the terms that can
    # be the largest.
    kept = terms + reach >= np.max(terms - reach)
    size = reach[kept].max()
    if not 0 < size < np.inf:
        return np.zeros(d)
    rows = np.c_[slopes[kept] * (radius / size), -np.ones(kept.sum())]
    found = optimize.milp(
        np.eye(d + 1)[-1],
        constraints=(rows, -np.inf, (terms.max() - terms[kept]) / size),
        bounds=(np.r_[low / radius, -np.inf], np.r_[high / radius, np.inf]),
        options={"presolve": False},
    )
    return radius * found.x[:d] if found.success else np.zeros(d)


def descend(
    tally: Tally,
    excess: Function,
    u: Array,
    radius: float,
    *,
    patience: int,
    slopes: Array | None = None,
) -> None:
    """Lower the largest term of `excess` from u. `slopes` is its Jacobian, if one is at hand.

    After `patience` failed steps in a row, the Jacobian is taken afresh by differences.
    """
    differences, (low, high) = local.differences(tally, excess), tally.task.span
    enough = local.settings(tally).madsen_gain
    terms, failures = excess(u), 0
    # Whether the differences have been taken at u. Taking them again is free.
    measured = slopes is None
    slopes = differences(u) if measured else slopes
    while radius > SMALLEST_STEP:
        step = linear_step(terms, slopes, *np.clip([low - u, high - u], -radius, radius))
        predicted = terms.max() - np.max(terms + slopes @ step)
        if not predicted > enough * abs(terms.max()):
            if measured and np.array_equal(slopes, differences(u)):
                return
            slopes, measured, failures = differences(u), True, 0
            continue
        tried = excess(u + step)
        share = (terms.max() - tried.max()) / predicted
        if share > WILD and local.worked(tally.curve(u + step)):
            slopes = slopes + np.outer(tried - terms - slopes @ step, step) / (step @ step)
        if share < POOR:
            # With slopes that are only updated, the fault may be theirs and not the radius's.
            radius = (0.5 if measured else 1) * abs(step).max()
        elif share > GOOD:
            radius = max(radius, 2 * abs(step).max())
        failures = failures + 1 if share <= FAILED else 0
        if share > 0:
            u, terms, measured = u + step, tried, False
        if failures == patience:
            slopes, measured, failures = differences(u), True, 0


@local.restarted
def madsen(tally: Tally, start: Array) -> None:
    excess = local.scaled(tally, tally.task.excess, start)
    descend(tally, excess, start, local.first_radius(tally, start, "madsen"), patience=1)
