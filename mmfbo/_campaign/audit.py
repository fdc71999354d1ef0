"""Whether the curves bear out the Jacobians that came with them.

Between two designs the curve should change by the mean of their slopes times the step, which is the
trapezoid rule. A long step can miss that by curvature, and a short one by noise, so a miss only
opens an *inquiry*. A short step the same way confirms it, and steps along the axes then find the
parameters at fault. All of it follows from the sequence of evaluations.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array, Indices
from mmfbo._problem.loss import Loss
from mmfbo._problem.space import Space

MISS = 0.3  # of a change. An adjoint is seldom exact, and the model allows for less than this.
STALE = 0.5  # A secant that stands in for a slope may be off by this share.
SHORTEST = 1e-4  # A solver's own tolerance may decide the change over a shorter step.
TEST = 0.01  # of a range: the longest step of a test,
SHARE = 0.2  # and its most as a share of the step that missed.
# A wrong slope misses in proportion to the step, and noise misses as far however short that is.
PROPORTION = 3.0
FALSE_ALARMS = 3  # Each costs a run, so after so many the slopes are believed.
IDLE = 1e-3  # The search never moves a parameter whose slopes are under this share of the largest.
ROUNDING = 1e-6  # in tolerances


class Run(NamedTuple):
    """A place in the cube, its residual on the grid, and its (d, channels) slopes if it has any."""

    u: Array
    residual: Array
    slopes: Array | None


@dataclass
class Inquiry:
    """Tests about the run `base`, on the `channels` of the curve that missed by `miss`."""

    base: Run
    channels: Indices
    miss: float
    steps: list[Array]  # that are still to be taken, in order
    confirmed: Run | None = None  # the short step's run, once that has missed too
    untested: list[int] = field(default_factory=list)  # axes along which no run could be made


class Audit:
    """`wrong` are the axes whose slopes are set aside, and `test` is a design to be run."""

    def __init__(self, space: Space, loss: Loss) -> None:
        self._space, self._runs = space, list[Run]()
        parts = np.split(np.arange(loss.points), loss.axis.starts[1:-1])
        self._curves = [np.r_[part, part + loss.points] if loss.paired else part for part in parts]
        self._secants = np.full((space.d, loss.channels), np.nan)
        self._inquiry: Inquiry | None = None
        self._alarms, self._has_tried_idle = 0, False
        self.wrong: list[int] = []
        self.test: Array | None = None

    def note(self, x: Array, run: Run | None) -> None:
        """Take the next evaluation, which was asked for as x. Its `run` is None if it failed."""
        if self._inquiry is not None and (x == self.test).all():
            self._judge(self._inquiry, run)
        elif run is not None:
            self._compare_with_nearest(run)
        if run is not None and run.slopes is not None:
            self._runs.append(run)
            self._seek_idle_axes()
        self._plan()

    def _compare_with_nearest(self, run: Run) -> None:
        if not self._runs:
            return
        base = min(self._runs, key=lambda other: float(np.square(other.u - run.u).sum()))
        step = run.u - base.u
        if (length := np.abs(step).max()) < SHORTEST:
            return
        self._note_secant(base, run)
        if self._inquiry is not None or run.slopes is None or self._alarms == FALSE_ALARMS:
            return
        for channels in self._curves:
            short = step * min(SHARE, TEST / length) * self._is_known(base, channels)
            if short.any() and (miss := self._miss(base, run, channels)) is not None:
                size = float(np.linalg.norm(miss)) * min(SHARE, TEST / length)
                self._inquiry = Inquiry(base, channels, size, [short])
                return

    def _seek_idle_axes(self) -> None:
        """A slope that is wrongly zero is never contradicted by a step, so it is tested once."""
        d, base = self._space.d, self._runs[-1]
        if self._has_tried_idle or self._inquiry is not None or len(self._runs) < 2 * (d + 1):
            return
        self._has_tried_idle = True
        told = (run.slopes for run in self._runs if run.slopes is not None)
        sizes = np.asarray(np.fmax.reduce([np.abs(slopes).max(axis=1) for slopes in told]))
        sizes[self.wrong] = np.nan
        idle = sizes < IDLE * np.fmax.reduce(sizes)
        if idle.any():
            step = TEST * idle * np.where(base.u < 0.5, 1, -1)
            self._inquiry = Inquiry(base, np.arange(len(base.residual)), np.inf, [step])

    def _note_secant(self, base: Run, run: Run) -> None:
        step = run.u - base.u
        if len(moved := np.flatnonzero(np.abs(step) > 1e-3 * np.abs(step).max())) == 1:
            self._secants[moved[0]] = (run.residual - base.residual) / step[moved[0]]

    def _is_known(self, run: Run, channels: Indices) -> Array:
        """Return (d,) 1 for each axis whose slope is in use on that curve, and else 0."""
        assert run.slopes is not None
        known = np.asarray(np.isfinite(run.slopes[:, channels]).any(axis=1))
        known[self.wrong] = False
        return known.astype(float)

    def _miss(self, base: Run, run: Run, channels: Indices) -> Array | None:
        """Return how far a curve's change is from what the slopes foretold, if that is too far."""
        assert base.slopes is not None
        step, known = run.u - base.u, self._is_known(base, channels) > 0
        step[np.abs(step) < 1e-12] = 0
        told, rest = np.flatnonzero(known & (step != 0)), np.flatnonzero(~known & (step != 0))
        ends = [
            step[told] @ (base.slopes if end.slopes is None else end.slopes)[np.ix_(told, channels)]
            for end in (base, run)
        ]
        guessed = step[rest] @ self._secants[np.ix_(rest, channels)]
        change, foretold = (run.residual - base.residual)[channels], sum(ends) / 2 + guessed
        parts = np.array([change - foretold, change, foretold, ends[1] - ends[0], guessed])
        parts = np.where(np.isfinite(parts).all(axis=0), parts, 0.0)
        miss, seen, expected, bend, secant = np.linalg.norm(parts, axis=1)
        allowed = MISS * max(seen, expected) + bend + STALE * secant
        return parts[0] if miss > allowed + ROUNDING * np.sqrt(len(channels)) else None

    def _judge(self, inquiry: Inquiry, run: Run | None) -> None:
        base, channels, step = inquiry.base, inquiry.channels, inquiry.steps.pop(0)
        miss = None if run is None else self._miss(base, run, channels)
        axes = np.flatnonzero(step).tolist()
        if inquiry.confirmed is None:
            if run is None or miss is None or np.linalg.norm(miss) > PROPORTION * inquiry.miss:
                return
            inquiry.confirmed = run
            if len(axes) > 1:
                inquiry.steps = self._steps_by_suspicion(base, step, miss, channels)
                return
        if run is None:
            inquiry.untested += axes
        elif miss is not None:
            self._note_secant(base, run)
            self.wrong += axes
            if self._miss(base, inquiry.confirmed, channels) is None:
                inquiry.steps, inquiry.untested = [], []

    def _steps_by_suspicion(
        self, base: Run, step: Array, miss: Array, channels: Indices
    ) -> list[Array]:
        """A slope of the wrong sign or unit has the shape of the miss, so its axis goes first."""
        assert base.slopes is not None
        slopes = np.nan_to_num(base.slopes[:, channels])
        likeness = np.abs(slopes @ miss) / (np.linalg.norm(slopes, axis=1) + 1e-300)
        moves = np.diag(np.abs(step).max() * np.where(base.u < 0.5, 1.0, -1.0))
        return [moves[axis] for axis in np.argsort(-likeness, kind="stable") if step[axis]]

    def _plan(self) -> None:
        """Set the next test that the bounds and constraints allow, or close the inquiry."""
        self.test, space = None, self._space
        while (inquiry := self._inquiry) is not None and inquiry.steps:
            for sign in (1, -1):
                u = inquiry.base.u + sign * inquiry.steps[0]
                x = space.from_unit(u)
                if np.abs(space.to_unit(x) - u).max() < 1e-9 and space.place(x)[1]:
                    self.test = x
                    return
            self._judge(inquiry, None)
        if inquiry is not None:
            # What no tested axis explains must be the fault of those that could not be tested.
            self.wrong += inquiry.untested
            self._alarms += inquiry.confirmed is None or bool(
                self._miss(inquiry.base, inquiry.confirmed, inquiry.channels) is not None
            )
            self._alarms, self._inquiry = min(self._alarms, FALSE_ALARMS), None
