"""Whether the curves' features move with the design, so that their profiles are the better guide.

The test is by leave-one-out error, so it assumes nothing about the features' shape.
"""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._kernels import native
from mmfbo._methods.auto.global_step import well_separated
from mmfbo._methods.auto.situation import Situation
from mmfbo._methods.auto.views import KINDS, Profiles

# Errors are shares of the curves' spread. Profiles are used if the residuals' error is above the
# first figure, and some profile's is under the second times that.
UNPREDICTABLE, ADVANTAGE = 0.7, 0.4
SHORTEST_GRID = 16  # Fewer points cannot show a narrow feature.
SEPARATION = 0.01  # Closer designs predict each other in any view.
# The kernel's length, in diameters of the designs, and its nugget: nearly a plane.
LENGTH, NUGGET = 2.0, 1e-6


def profile_units(now: Situation, best: int) -> list[float] | None:
    """Return the profiles' leave-one-out errors as their units, or None if residuals serve as well.

    In those units each profile counts as far as it can be predicted, as in weighted least squares.
    """
    evidence, loss, d = now.evidence, now.loss, now.domain.d
    if loss.target is None or loss.points < SHORTEST_GRID or now.memory.noise:
        return None
    rows = well_separated(evidence, best, SEPARATION)[: 4 * (d + 1)]
    if len(rows) < d + 2:
        return None
    U, R = evidence.U.take(rows, axis=0), evidence.R.take(rows, axis=0)
    (error,), (spread,) = _errors(U, R[:, None, :: 1 + loss.points // 512].copy())
    if not error > UNPREDICTABLE * spread:
        return None
    profiles = Profiles(evidence, loss, None).of(rows).reshape(len(rows), KINDS, -1)
    errors, spreads = _errors(U, profiles)
    if not any(e * spread < ADVANTAGE * error * s for e, s in zip(errors, spreads, strict=True)):
        return None
    return [value or 1.0 for value in errors]


def _errors(U: Array, F: Array) -> list[list[float]]:
    """Return the leave-one-out errors and the spreads of k views F (n, k, points), or zeros."""
    out = np.zeros((2, F.shape[1]))
    native.left_out_errors(U, F, LENGTH, NUGGET, out)
    return out.tolist()
