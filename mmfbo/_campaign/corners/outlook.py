"""Every design at every corner: as it was run, or else as it is predicted."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._campaign.corners.table import NOT_RUN, Table
from mmfbo._gp.corners import CornerModel
from mmfbo._problem.corners import Corners
from mmfbo._problem.curves import Curve, Response, Sampled, own_grids
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target
from mmfbo._problem.wanted import Wanted

BLOCK = 150  # Designs are predicted so many at a time, since a model's cost is cubic in its runs,
LENT = 200  # and so many of the nearest other runs join each block's own.
TWINS = 1e-9  # Designs this close in the cube are one that was run again, to test for noise.


class Outlook:
    """`Y` (designs, corners, size) has the curves, and `scores` and `costs` have what they give.

    A curve is NaN where no run has anything to predict it from.
    """

    def __init__(self, table: Table, space: Space, target: Target, corners: Corners) -> None:
        self.table, self._space, self._target, self._corners = table, space, target, corners
        history = table.history
        self._designs, self._at = np.nonzero(np.isfinite(table.scores) & ~table.is_due)
        self._told = target.with_phases(history.Y[table.rows[self._designs, self._at]])
        self._V = self._places(table.X)  # of every design
        self._U = self._V[self._designs]
        self.Y = np.empty((*table.rows.shape, target.size), history.Y.dtype)
        partial = np.flatnonzero(~table.is_run.all(axis=1))
        for start in range(0, len(partial), BLOCK):
            block = partial[start : start + BLOCK]
            self.Y[block] = self._predict(table.X[block], np.isin(self._designs, block))
        self.Y[table.is_run] = history.Y[table.rows[table.is_run]]
        self._rows = table.rows.copy()  # the run that each curve is, its twin's if need be
        self._share_between_twins()
        self.scores, self.costs = table.scores.copy(), table.costs.copy()
        for design, corner in zip(*np.nonzero(~table.is_run), strict=True):
            self.scores[design, corner] = self._score(y := self.Y[design, corner])
            if target.cost is not None and target.cost.function is None:
                self.costs[design, corner] = target.costs(table.X[design], y).max()

    def _places(self, X: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(self._space.to_unit(X), posinf=1e6, neginf=-1e6)

    def _twins_of(self, place: Array) -> Mask:
        return np.abs(self._V - place).max(axis=1) < TWINS

    def _share_between_twins(self) -> None:
        """Twins may differ only where both were run, or a prediction would pass for noise."""
        is_run = self.table.is_run
        for design in np.flatnonzero(~is_run.all(axis=1)).tolist():
            twins = np.flatnonzero(self._twins_of(self._V[design]))
            source, lacking = twins[is_run[twins].argmax(axis=0)], ~is_run[design]
            self.Y[design, lacking] = self.Y[source[lacking], lacking]
            self._rows[design, lacking] = self.table.rows[source[lacking], lacking]

    def _score(self, y: Response) -> float:
        loss = self._target.loss
        return float(loss.combined(loss.deviations(self._target.residual(y))))

    def _predict(self, X: Array, own: Mask) -> Response:
        """Return designs' curves at every corner, from their `own` runs and the nearest others."""
        Y, V = np.full((len(X), *self.Y.shape[1:]), np.nan, self.Y.dtype), self._places(X)
        distance = np.square(self._U - V.mean(axis=0)).sum(axis=1)
        runs = np.lexsort((distance, ~own))[: np.count_nonzero(own) + LENT]
        model = CornerModel(self._U[runs], self._at[runs], V, len(self._corners))
        for name, part in self._target.segments.items():
            values = self._told[runs, part]
            points = np.flatnonzero(np.isfinite(values).any(axis=0))
            have = np.flatnonzero(np.isfinite(values[:, points]).all(axis=1))
            if len(points) and len(have):
                known, wanted = values[have][:, points], self._target.curves[name]
                Y[..., part.start + points] = _predicted(model, have, known, wanted)
        return Y

    def worst_corner(self, x: Array, among: Mask) -> int:
        """Return the corner, of some, at which a design is likeliest to be worst."""
        if not len(self._designs):
            return int(among.argmax())
        # Only a corner that its twin was run at can show noise.
        twins = self._twins_of(self._places(x[None]))
        if (repeats := among & self.table.is_run[twins].any(axis=0)).any():
            among = repeats
        own = (self.table.X[self._designs] == x).all(axis=1)
        scores = np.array([self._score(y) for y in self._predict(x[None], own)[0]])
        return int(np.flatnonzero(among)[scores[among].argmax()])

    def curve(self, design: int) -> Curve:
        """Return one design's curves as the stacked target takes them."""
        table = self.table
        own: dict[str, tuple[Array, Response]] = {}
        if table.failed[design]:
            return np.full(self.Y[design].size, np.nan, self.Y.dtype)
        for corner in np.flatnonzero(self._rows[design] != NOT_RUN).tolist():
            runs = own_grids(table.history.curve(self._rows[design, corner]))
            own |= {self._corners.curve_at(name, corner): run for name, run in runs.items()}
        return Sampled(self.Y[design].ravel(), own) if own else self.Y[design].ravel()


def _predicted(model: CornerModel, runs: Indices, values: Response, wanted: Wanted) -> Response:
    """Predict a curve as it is, or in logarithms if its corners differ more by a factor."""
    is_complex = bool(np.iscomplexobj(values) and values.imag.any())
    values = values if is_complex else values.real
    if wanted.turn or not (np.abs(values) if is_complex else values).min() > 0:
        return model.predict(runs, values)
    logs = np.log(values)
    if is_complex:
        # The phase is followed along the grid, from the first run's.
        turned = np.unwrap(np.angle(values / values[0]), axis=1)
        logs = logs.real + 1j * (logs[0].imag + turned)
    # Errors are compared as shares of the values, and the typical run decides.
    errors = model.misses(runs, values) / values, model.misses(runs, logs)
    plain, logarithmic = (np.median(np.abs(error).mean(axis=1)) for error in errors)
    if plain < logarithmic:
        return model.predict(runs, values)
    with np.errstate(over="ignore"):
        return np.exp(model.predict(runs, logs))
