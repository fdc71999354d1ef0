"""The shift of the coarse model's input that best aligns it with the fine runs.

This is the parameter extraction of space mapping. Lengths are in the unit cube.
"""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.coarse.levels import Levels
from mmfbo._problem.curves import Response

# One fine run leaves some directions of the shift open. Each further one costs d coarse runs.
ANCHORS = 2
# A probe is short enough for a resonance, and long enough for a simulator that meshes anew.
PROBE = 0.01
# In loose bounds it is so many times the parameter's value, but keeps this share of its length.
PROBE_OF_VALUE, LEAST_PROBE = 0.02, 1e-3
# A shift of this length is unremarkable, and must only explain its share of the misfit.
USUAL_SHIFT = 0.1
# With few points a shift could explain anything, so this share of the misfit is left to the rest.
UNEXPLAINED = 0.2
# The fit ends after so many steps, or at one that promises under this share of the misfit.
MOST_STEPS, LEAST_GAIN = 8, 0.02
# It takes its slopes anew at most so often, since each time costs d coarse runs an anchor.
MOST_RENEWALS = 2


class Tangent:
    """The coarse curve at a `place` in the cube, and its (d, size) `slopes` there."""

    def __init__(self, levels: Levels, wanted: Array) -> None:
        self._levels, space = levels, levels.space
        (self.place,) = levels.inside(wanted[None])
        of_value = PROBE_OF_VALUE * space.magnitude(self.place)
        lengths = np.clip(of_value, LEAST_PROBE * PROBE, PROBE)
        ahead, back = (levels.inside(self.place + np.diag(s * lengths)) for s in (1, -1))
        # A bound or a constraint may block one side.
        is_ahead = np.diag(ahead - self.place) >= 0.9 * np.diag(self.place - back)
        probes = np.where(is_ahead[:, None], ahead, back)
        curves = levels.coarse(np.vstack([self.place, probes]))
        self.curve, changes = curves[0], curves[1:] - curves[0]
        worked = np.isfinite(changes).any(axis=1)
        moves = (probes - self.place) * worked[:, None] / lengths
        self.slopes = np.linalg.pinv(moves, 1e-3) @ np.nan_to_num(changes) / lengths[:, None]

    def extended(self, V: Array) -> Response:
        """Return (k, size) the coarse curves at V, going on in a straight line past the bounds."""
        inside = self._levels.inside(V)
        return self._levels.coarse(inside) + (V - inside) @ self.slopes


def fit_shift(levels: Levels, shift: Array) -> tuple[Array, Tangent]:
    """Return the (d,) shift, improved from an earlier one, and the tangent near the centre.

    These are damped Gauss-Newton steps, with Broyden's update of the slopes between renewals.
    """
    if not levels.weights.any():
        return np.zeros_like(shift), Tangent(levels, levels.U[levels.centre])
    rows = levels.nearest(ANCHORS)
    U, F = levels.U[rows], levels.F[rows]

    def linearised(at: Array) -> tuple[list[Tangent], Array]:
        tangents = [Tangent(levels, u + at) for u in U]
        return tangents, np.hstack([levels.weighed(tangent.slopes) for tangent in tangents])

    def misfit(at: Array) -> Array | None:
        C = np.vstack([t.extended(u[None] + at) for t, u in zip(tangents, U, strict=True)])
        return levels.weighed(C - F).ravel() if np.isfinite(C).any(axis=1).all() else None

    tangents, J = linearised(shift)
    if (error := misfit(shift)) is None:
        return np.zeros_like(shift), Tangent(levels, U[0])
    unshifted = levels.weighed(levels.unshifted - F[0])
    floor = UNEXPLAINED**2 * len(U) * np.sum(unshifted**2)
    renewals, is_fresh, reach = 0, True, USUAL_SHIFT
    for _ in range(MOST_STEPS):
        ridge = (error @ error + floor) / (len(shift) * USUAL_SHIFT**2)
        if not 0 < ridge < np.inf:
            break
        step = -np.linalg.solve(J @ J.T + ridge * np.eye(len(shift)), J @ error + ridge * shift)
        step *= reach / max(np.abs(step).max(), reach)
        before, penalty = error @ error + ridge * shift @ shift, ridge * np.sum((shift + step) ** 2)
        promised = before - np.sum((error + step @ J) ** 2) - penalty
        if not promised > LEAST_GAIN * before:
            break
        new = misfit(shift + step)
        gained = -np.inf if new is None else before - new @ new - penalty
        if new is not None and gained > 0:
            J = J + np.outer(step, new - error - step @ J) / (step @ step)
            shift, error, is_fresh = shift + step, new, False
        if gained < promised / 4 and not is_fresh and renewals < MOST_RENEWALS:
            (tangents, J), renewals, is_fresh = linearised(shift), renewals + 1, True
        elif gained <= 0:
            reach = np.abs(step).max() / 3
    return shift, tangents[0]
