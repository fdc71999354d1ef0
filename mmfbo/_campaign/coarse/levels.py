"""The fine runs and the coarse model, as curves that can be subtracted from one another."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from mmfbo._base.arrays import Array, Indices
from mmfbo._campaign.coarse_record import CoarseRun
from mmfbo._campaign.history import History
from mmfbo._problem.curves import Response

Simulate = Callable[[Array], Sequence[CoarseRun]]
"""Gives the coarse runs of a stack of designs."""


class CoarseFails(Exception):
    """The coarse model gives too little to go on with. The text says why."""


class Levels:
    """Both levels, about the fine run in row `centre` of the evidence.

    `U` and `F` are the fine runs' places in the cube and their curves. All curves are complex, have
    their phases unwrapped, and are NaN where they are not known. `weights` are the points' in the
    fit of the shift. If `phaseless`, only magnitudes are compared wherever only they are judged.
    """

    def __init__(
        self, history: History, centre: int, simulate: Simulate, *, phaseless: bool
    ) -> None:
        self.space, self.target, self._simulate = history.space, history.target, simulate
        self.U, self.centre, self.F = history.evidence().U, centre, fine_curves(history)
        (run,) = simulate(history.X[history.rows[[centre]]])
        if run.y is None:
            raise CoarseFails(run.note)
        self._lacking = ~np.isfinite(run.y)
        self._phaseless = np.zeros(self.target.size, dtype=bool)
        for name, wanted in self.target.curves.items():
            part = self.target.segments[name]
            if wanted.is_paired and not wanted.complex_target:
                self._phaseless[part] = phaseless or _one_is_real(self.F[centre, part], run.y[part])
        self.F[:, self._phaseless] = np.abs(self.F[:, self._phaseless])
        self.unshifted = self.curve_of(run)  # the coarse curve at the centre
        self.weights = np.zeros(self.target.size)
        self.weights[self.target.active] = 1 / self.target.unit
        is_measure = np.concatenate(
            [np.full(len(part.grid), part.is_measure) for part in self.target.curves.values()]
        )
        # Some shift explains any one number, and mostly for the wrong reason.
        self.weights[self._lacking | is_measure] = 0

    def nearest(self, count: int) -> Indices:
        """Return the rows of the fine runs that are nearest the centre, which comes first."""
        distances = np.linalg.norm(self.U - self.U[self.centre], axis=1)
        distances[self.centre] = -1
        return distances.argsort(kind="stable")[:count]

    def inside(self, V: Array) -> Array:
        """Return (k, d) the places nearest to V that keep the bounds and the constraints."""
        return np.array([self.space.repair(v, self.U[self.centre]) for v in self.space.snap(V)])

    def coarse(self, V: Array) -> Response:
        """Return (k, size) the coarse curves at places that are `inside`."""
        return np.array([self.curve_of(run) for run in self._simulate(self.space.from_unit(V))])

    def curve_of(self, run: CoarseRun) -> Response:
        """Return a coarse run's curve. It is 0 at the points that the model does not give."""
        if run.y is None:
            return np.full(self.target.size, np.nan, complex)
        y = self.target.with_phases(np.where(np.isfinite(run.y), run.y, np.nan).astype(complex))
        return np.where(self._lacking, 0, np.where(self._phaseless, np.abs(y), y))

    def weighed(self, Y: Response) -> Array:
        """Return (..., 2 size) differences of curves in tolerances, with 0 for what is unknown."""
        return np.nan_to_num(np.ascontiguousarray(Y * self.weights).view(np.float64))


def fine_curves(history: History) -> Response:
    """Return (n, size) the usable curves as the search sees them, with their gaps filled."""
    target, R, points = history.target, history.evidence().R, history.target.loss.points
    Y = history.Y[history.rows]
    F = target.with_phases(np.where(np.isfinite(Y), Y, np.nan)).astype(complex)
    residuals = R[:, :points] + 1j * R[:, points:] if target.loss.paired else R
    F[:, target.active] = target.centre + target.unit * residuals
    return F


def _one_is_real(fine: Response, coarse: Response) -> bool:
    """Return whether one level gives complex numbers, and the other only their magnitudes."""
    known = np.isfinite(fine + coarse)
    return bool(fine[known].imag.any() != coarse[known].imag.any())
