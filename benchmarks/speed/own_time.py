"""Rows for the optimiser's own time, from runs that are recorded and played back."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from statistics import geometric_mean

import numpy as np

from benchmarks import harness, problems
from benchmarks.problems.task import Unavailable
from benchmarks.speed import peer_playback
from benchmarks.speed.measure import Row, duration, in_turn
from benchmarks.speed.playback import Recording, ask_and_tell
from mmfbo._base.arrays import Array

FEW_PARAMETERS = 8
SEEDS, ROUNDS = 5, 5
SMOKE_BUDGET = 8

Recorder = Callable[[str, int, int | None], Recording]  # problem, seed, budget


def side_by_side(smoke: bool, problem: str, *recorders: Recorder) -> tuple[Array, Array, Array]:
    """Return the seconds, the evaluations and whether it was solved, each (seeds, recorders)."""
    table = []
    for seed in range(1 if smoke else SEEDS):
        runs = [record(problem, seed, SMOKE_BUDGET if smoke else None) for record in recorders]
        plays, evaluations, solved = zip(*runs, strict=True)
        table.append([in_turn(*plays, rounds=1 if smoke else ROUNDS), evaluations, solved])
    return tuple(np.swapaxes(table, 0, 1))


def an_evaluation(smoke: bool, problem: str, *recorders: Recorder) -> Array:
    """Return each one's own seconds an evaluation, as the median of its runs' means."""
    seconds, evaluations, _ = side_by_side(smoke, problem, *recorders)
    return np.median(seconds / evaluations, axis=0)


def small_problems(name: str) -> list[str]:
    return [p for p in problems.SETS[name].problems if problems.get(p).d <= FEW_PARAMETERS]


def step(smoke: bool) -> Iterator[Row]:
    def row(where: str, *times: Array, most: float | None = None) -> Row:
        ours, peer = map(geometric_mean, zip(*times, strict=True))
        cells = duration(ours), f"SLSQP {duration(peer)} an evaluation"
        return Row(f"`ask` and `tell` {where}", *cells, ours / peer, " times the time", most=most)

    every = []
    for name, kind in (("paper", "on plain targets"), ("specs", "under limits")):
        times = []
        for problem in small_problems(name)[: 1 if smoke else None]:
            times.append(an_evaluation(smoke, problem, ask_and_tell, peer_playback.by_slsqp))
            yield row(f"on `{problem}`", times[-1])
        yield row(f"{kind}, as a geometric mean", *times)
        every += times
    yield row("on all of those, as a geometric mean", *every, most=1)


def many(smoke: bool) -> Iterator[Row]:
    """Time whole runs to a good answer, whose first d steps are cheap."""
    for problem in problems.TAGS["many"][: 1 if smoke else None]:
        (ours,) = an_evaluation(smoke, problem, ask_and_tell)
        yield Row(f"`ask` and `tell` on `{problem}`", duration(ours), "", 1e6 * ours, " µs")


def botorch(smoke: bool) -> Iterator[Row]:
    """Compare on one problem and one seed, since BoTorch takes seconds a step."""
    (ours,) = an_evaluation(smoke, "sir", ask_and_tell)
    try:
        run = harness.run("sir", method="botorch", budget=SMOKE_BUDGET if smoke else None)
    except Unavailable:
        peer, words = np.nan, "BoTorch is not installed"
    else:
        peer = run.seconds / len(run.errors)
        words = f"BoTorch {duration(peer)} an evaluation"
    yield Row("`ask` and `tell` on `sir`", duration(ours), words, peer / ours, " times as fast")
