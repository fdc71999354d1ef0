"""Spend a budget of further evaluations, a round at a time, so that each round informs the next."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._explain import probes
from mmfbo._explain.calibration import calibrate
from mmfbo._explain.centre import find_centre
from mmfbo._explain.conflicts import Conflicts
from mmfbo._explain.passing import Production
from mmfbo._explain.prices import Prices
from mmfbo._explain.ranges import criterion, find_ends
from mmfbo._explain.record import Record
from mmfbo._explain.site import Site
from mmfbo._explain.slopes import Slopes, find_slopes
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
    _ProbeLoop(record, runner, _rounds(record, budget, spread, rng)).run()


def _rounds(
    record: Record, budget: int, spread: Spread | None, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield the runs of each round, beginning with the corners that the answer lacks."""
    if lacking := record.lacking(record.sites())[:budget]:
        yield np.array([record.runs(record.result.x, corner) for corner in lacking])
    if record.has_standard_errors:
        yield from _on_standard_errors(record, budget)
    elif spread is None:
        yield from _on_slopes_and_ranges(record, budget)
    else:
        yield from _on_pass_rate(record, budget, spread, rng)


def _runs(record: Record, sites: list[Site], designs: list[Array]) -> Array:
    """Return some designs (k, size) for each site as runs."""
    return np.vstack([record.runs(X, s.corner) for s, X in zip(sites, designs, strict=True)])


def _at_every_corner(record: Record, sites: list[Site], X: Array) -> Array:
    """Return designs as runs, with each design's together and its likely worst first."""
    runs = np.stack([record.runs(X, site.corner) for site in sites], axis=1)
    return runs.reshape(-1, runs.shape[-1])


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
    sites = record.sites()
    site = sites[0]
    if (steady := spread.deviation[site.space.free] == 0).any():
        unknown = [np.flatnonzero(steady & ~find_slopes(each).supported).tolist() for each in sites]
        length = probes.PROBE_STEP * site.scale
        X = [probes.along_axes(*each, length) for each in zip(sites, unknown, strict=True)]
        yield _runs(record, sites, X)[: min(int(SLOPES_SHARE * budget), budget - record.spent)]
    for share in ROUNDS:
        if (count := round(share * budget) - record.spent) > 0:
            sites = record.sites()
            production, designs = Production(sites, spread), [site.x]
            if share > ROUNDS[0] and not any(each.is_thin for each in sites):
                designs.append(find_centre(production, rng, caution=0.5))
            yield _runs(record, sites, probes.across_spread(production, designs, count, rng))


def _on_slopes_and_ranges(record: Record, budget: int) -> Iterator[Array]:
    """Probe conflicts and prices, doubtful slopes, open ends, then ever farther along the axes."""
    length = probes.PROBE_STEP * record.sites()[0].scale
    probed: set[tuple[str | None, int]] = set()
    while (left := budget - record.spent) > 0:
        sites = record.sites()
        corners = [find_slopes(site) for site in sites]
        runs = _on_tradeoffs(record, corners, probed, length)
        runs = runs if len(runs) else _on_slopes(record, corners, probed, length)
        level = criterion(corners, record.target).level
        if not len(runs) and level is not None and not record.target.loss.is_fit:
            X = probes.at_open_ends(sites[0], find_ends(corners, level), record.spent)
            runs = _at_every_corner(record, sites, X)
        while not len(runs) and length < 1:
            designs = [probes.along_axes(each.site, _doubtful(each), length) for each in corners]
            runs = _runs(record, sites, designs)
            length *= 1 if len(runs) else 2
        if not len(runs):
            return
        yield runs[:left]


def _on_tradeoffs(
    record: Record, corners: list[Slopes], probed: set[tuple[str | None, int]], length: float
) -> Array:
    """Return runs for the slopes that conflicts or prices lack, or else at designs they rest on."""
    conflicts, sites = Conflicts(record, corners), [each.site for each in corners]
    wanted = conflicts.wanted + (Prices(record, corners).wanted if record.target.cost else [])
    short = [each for each in corners if each.site.corner in wanted]
    if short and len(runs := _on_slopes(record, short, probed, length)):
        return runs
    return _at_every_corner(record, sites, probes.at_steps(sites[0], conflicts.trials))


def _doubtful(slopes: Slopes, least: float = -1.0) -> list[int]:
    """Return the axes whose slopes are in doubt by over a `least` share, the worst first."""
    doubt = np.where(slopes.supported, slopes.doubt / (slopes.size + 1e-100), np.inf)
    return [axis for axis in np.argsort(-doubt, kind="stable").tolist() if doubt[axis] > least]


def _on_slopes(
    record: Record, corners: list[Slopes], probed: set[tuple[str | None, int]], length: float
) -> Array:
    """Return a run for each doubtful slope that has not been `probed`, and add those to it.

    The corners at which a slope is missing come before any is sharpened.
    """
    corners = [each for each in corners if not each.supported.all()] or corners
    designs = []
    for slopes in corners:
        site = slopes.site
        axes = [axis for axis in _doubtful(slopes, SHARP) if (site.corner, axis) not in probed]
        probed.update((site.corner, axis) for axis in axes)
        # One run more than a plane needs is what checks it.
        axes = axes or _doubtful(slopes)[: site.is_thin and site.corner is not None]
        designs.append(probes.along_axes(site, axes, length))
    return _runs(record, [slopes.site for slopes in corners], designs)


def _on_standard_errors(record: Record, budget: int) -> Iterator[Array]:
    """Step to both sides of the answer in every direction, and farther in each further round."""
    stretch = 1.0
    while (left := budget - record.spent) > 0 and stretch * probes.PROBE_STEP < 1:
        slopes = calibrate(record, record.sites()[0]).slopes
        yield probes.to_both_sides(slopes, stretch)[:left]
        stretch *= 1.5
