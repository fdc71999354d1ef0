"""Spend a budget of further evaluations, a round at a time, so that each round informs the next."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._explain import probes
from mmfbo._explain.calibration import calibrate
from mmfbo._explain.centre import find_centre
from mmfbo._explain.passing import Production
from mmfbo._explain.ranges import criterion, find_ends
from mmfbo._explain.record import Record
from mmfbo._explain.slopes import Slopes
from mmfbo._explain.spread import Spread
from mmfbo._running.loop import Loop
from mmfbo._running.runner import Runner

# How much of the budget is spent by the end of each round. The first is about the answer alone.
ROUNDS = (0.5, 0.75, 1.0)
SLOPES_SHARE = 0.25  # the most that goes to the slopes of parameters that have no spread
SHARP = 0.01  # A slope whose doubt is under this share of it needs no probe.


def spend(
    record: Record, runner: Runner, budget: int, spread: Spread | None, rng: np.random.Generator
) -> None:
    """Make up to `budget` evaluations. An exception leaves with all of them attached to it."""
    if record.campaign.target.loss.is_fit:
        rounds = _on_standard_errors(record, budget)
    elif spread is None:
        rounds = _on_slopes_and_ranges(record, budget)
    else:
        rounds = _on_pass_rate(record, budget, spread, rng)
    _ProbeLoop(record, runner, rounds).run()


class _ProbeLoop(Loop):
    """Runs each round's designs to the end, before it asks for those of the next."""

    name = "explain"

    def __init__(self, record: Record, runner: Runner, rounds: Iterator[Array]) -> None:
        super().__init__(record, runner)
        self._record, self._rounds = record, rounds
        self._designs: Iterator[Array] = iter(())

    def next_round(self) -> bool:
        if (X := next(self._rounds, None)) is not None:
            self._designs = iter(X)
        return X is not None

    def next_design(self) -> Array | None:
        return next(self._designs, None)

    def is_awaited(self, x: Array) -> bool:
        return not self._record.holds(x)


def _on_pass_rate(
    record: Record, budget: int, spread: Spread, rng: np.random.Generator
) -> Iterator[Array]:
    """Probe the slopes that no spread will show, then sample the spread."""
    site = record.site()
    if (steady := spread.deviation[site.space.free] == 0).any():
        unknown = np.flatnonzero(steady & ~Slopes(site).supported).tolist()
        X = probes.along_axes(site, unknown, probes.PROBE_STEP * site.scale)
        yield X[: int(SLOPES_SHARE * budget)]
    for share in ROUNDS:
        if (count := round(share * budget) - record.spent) > 0:
            production, designs = Production(record.site(), spread), [site.x]
            if share > ROUNDS[0] and not production.site.is_thin:
                designs.append(find_centre(production, rng, caution=0.5))
            yield probes.across_spread(production, designs, count, rng)


def _on_slopes_and_ranges(record: Record, budget: int) -> Iterator[Array]:
    """Probe the doubtful slopes, then the ranges' open ends, then ever farther along the axes."""
    length = probes.PROBE_STEP * record.site().scale
    probed: set[int] = set()
    while (left := budget - record.spent) > 0:
        site = record.site()
        slopes = Slopes(site)
        doubt = np.where(slopes.supported, slopes.doubt / (slopes.size + 1e-100), np.inf)
        order = np.argsort(-doubt, kind="stable").tolist()
        axes = [axis for axis in order if doubt[axis] > SHARP and axis not in probed]
        probed.update(axes)
        X = probes.along_axes(site, axes, length)
        level = criterion(site, slopes, record.campaign.target).level
        if not len(X) and level is not None:
            X = probes.at_open_ends(site, find_ends(site, slopes, level), record.spent)
        while not len(X) and length < 1:
            X = probes.along_axes(site, order, length)
            length *= 1 if len(X) else 2
        if not len(X):
            return
        yield X[:left]


def _on_standard_errors(record: Record, budget: int) -> Iterator[Array]:
    """Step to both sides of the answer in every direction, and farther in each further round."""
    stretch = 1.0
    while (left := budget - record.spent) > 0 and stretch * probes.PROBE_STEP < 1:
        site = record.site()
        yield probes.to_both_sides(site, calibrate(record, site).slopes, stretch)[:left]
        stretch *= 1.5
