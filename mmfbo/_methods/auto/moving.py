"""Whether the curves' features move with the design, so that their profiles are the better guide.

The test is by leave-one-out error, so it assumes nothing about the features' shape.
"""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._methods.auto.global_step import well_separated
from mmfbo._methods.auto.situation import Situation
from mmfbo._methods.auto.views import KINDS, Profiles

# Errors are shares of the curves' spread. Profiles are used if the residuals' error is above the
# first figure, and some profile's is under the second times that.
UNPREDICTABLE, ADVANTAGE = 0.7, 0.4
SHORTEST_GRID = 16  # Fewer points cannot show a narrow feature.
SEPARATION = 0.01  # Closer designs predict each other in any view.
# The kernel's squared length, in squared diameters of the designs, and its nugget: nearly a plane.
LENGTH, NUGGET = 4.0, 1e-6


def profile_units(now: Situation, best: int) -> list[float] | None:
    """Return the profiles' leave-one-out errors as their units, or None if residuals serve as well.

    In those units each profile counts as far as it can be predicted, as in weighted least squares.
    """
    evidence, objective, d = now.evidence, now.objective, now.domain.d
    if objective.target is None or objective.points < SHORTEST_GRID or now.memory.noise:
        return None
    rows = well_separated(evidence, best, SEPARATION)[: 4 * (d + 1)]
    if len(rows) < d + 2:
        return None
    left_out = _leave_one_out(evidence.U[rows])
    R = evidence.R[rows, :: 1 + objective.points // 512]
    error, spread = _errors(left_out, R[:, None])
    if not error[0] > UNPREDICTABLE * spread[0]:
        return None
    profiles = Profiles(evidence, objective, None).of(rows).reshape(len(rows), KINDS, -1)
    errors, spreads = _errors(left_out, profiles)
    if not (errors * spread[0] < ADVANTAGE * error[0] * spreads).any():
        return None
    return [value or 1.0 for value in errors.tolist()]


def _leave_one_out(U: Array) -> Array:
    """Return the matrix that takes values at designs U to their leave-one-out errors.

    One smooth kernel serves every view (Dubrule, 1983).
    """
    squares = np.einsum("ij,ij->i", U, U)
    squares = squares[:, None] + squares - 2 * np.einsum("ij,kj->ik", U, U)
    K = 1 + np.exp(-0.5 * squares / (LENGTH * squares.max())) + NUGGET * np.eye(len(U))
    precision = np.linalg.inv(K)
    return precision / precision.diagonal()[:, None]


def _errors(left_out: Array, F: Array) -> tuple[Array, Array]:
    """Return the root-mean-square error and spread (k,) of each of k views F (n, k, points)."""
    F = F - F.mean(axis=0)
    errors = (left_out @ F.reshape(len(F), -1)).reshape(F.shape)
    return np.sqrt(np.square(errors).mean(axis=(0, 2))), np.sqrt(np.square(F).mean(axis=(0, 2)))
