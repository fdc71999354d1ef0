"""Rows for the search in compiled code: its own time to a good answer, and many fits at once."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from statistics import geometric_mean

import numpy as np

from benchmarks import problems
from benchmarks.problems.task import Unavailable
from benchmarks.speed import peer_playback
from benchmarks.speed.measure import Row, duration, interleaved
from benchmarks.speed.own_time import SMOKE_BUDGET, Recorder, side_by_side
from mmfbo._base.arrays import Array

PLAIN = (*problems.SETS["paper"].problems, *problems.SETS["moving"].problems)


def installed_peers() -> tuple[dict[str, Recorder], list[str]]:
    """Return the peers that can run, by name, and the reason why each other one cannot."""
    from benchmarks.speed.compiled_playback import minpack

    peers = {
        "MINPACK": minpack,
        "`leastsq`": peer_playback.by_leastsq,
        "SLSQP": peer_playback.by_slsqp,
        "BOBYQA": peer_playback.by_bobyqa,
    }
    reasons = []
    for name in list(peers):
        try:
            peers[name](PLAIN[0], 0, SMOKE_BUDGET)
        except Unavailable as reason:
            del peers[name]
            reasons.append(f"without {name}: {reason}")
    return peers, reasons


def to_a_good_answer(smoke: bool, problem: str, *peers: Recorder) -> tuple[Array, Array]:
    """Return the median own seconds and the share solved, for ours and then for each peer."""
    from benchmarks.speed.compiled_playback import search

    seconds, _, solved = side_by_side(smoke, problem, search, *peers)
    # A run that finds no good answer counts as twice its budget.
    return np.median(np.where(solved, seconds, 2 * seconds), axis=0), solved.mean(axis=0)


def good_answer(smoke: bool) -> Iterator[Row]:
    def row(where: str, name: str, *cases: Array, most: float | None = None) -> Row:
        seconds, shares = np.moveaxis(cases, 0, -1)
        ours, peer = times = list(map(geometric_mean, seconds))
        cells = (
            f"{duration(t)}, {s.mean():.0%} solved" for t, s in zip(times, shares, strict=True)
        )
        work = f"own time to a good answer in compiled code, {where}"
        return Row(
            work, next(cells), f"{name} {next(cells)}", ours / peer, " times the time", most=most
        )

    peers, reasons = installed_peers()
    every, solving = [], []
    for problem in PLAIN[: 1 if smoke else None]:
        figures = seconds, shares = np.array(to_a_good_answer(smoke, problem, *peers.values()))
        by_speed = 1 + np.argsort(seconds[1:])
        every.append(figures[:, [0, by_speed[0]]])
        yield row(f"on `{problem}`", list(peers)[by_speed[0] - 1], every[-1])
        # A quick peer can fail its whole budget twice before another has succeeded once.
        solving += [figures[:, [0, peer]] for peer in by_speed if shares[peer] > 0.5][:1]
    fastest = "; ".join(["the fastest", *reasons]) + ","
    yield row("as a geometric mean", fastest, *every, most=3)
    if solving:
        yield row(
            f"on the {len(solving)} problems that a peer mostly solves",
            "the fastest such,",
            *solving,
        )


def fits(smoke: bool) -> Iterator[Row]:
    from benchmarks.speed import epidemics

    targets = epidemics.targets(8 if smoke else 1000)
    calls = [partial(epidemics.by_minimize_many, targets, workers) for workers in (1, 2)]
    calls.append(partial(epidemics.by_leastsq, targets))
    answers = [call() for call in calls]
    np.testing.assert_array_equal(answers[0][0], answers[1][0])
    model = partial(epidemics.infected, answers[0][0][0])
    one, two, peer, evaluation = interleaved(smoke, *calls, model, rounds=5)

    def cell(seconds: float, X: Array, evaluations: Array) -> str:
        good = epidemics.are_good(X, targets).mean()
        return f"{duration(seconds)}, {good:.1%} good, {evaluations.mean():.1f} evaluations a fit"

    work = f"1,000 fits of a Numba model of {duration(evaluation)}, on one thread"
    cells = cell(one, *answers[0]), f"`leastsq` {cell(peer, *answers[2])}"
    yield Row(work, *cells, one / peer, " times the time", most=1)
    cells = f"{duration(two)}, the same bits", f"one thread {duration(one)}"
    yield Row("the same fits on two threads", *cells, one / two, " times as fast", least=1.7)
