"""Rows for a whole step, ask and tell, beside the peers' on the study's protocol.

A method's time on a problem is its mean step, and its figure the geometric mean over the problems.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import mmfbo
from benchmarks.peers import PEERS
from benchmarks.speed.measure import Row, duration, in_new_process
from benchmarks.suite.workloads import EIGHT
from mmfbo._base.arrays import Array
from mmfbo.experiments._methods import Own
from mmfbo.experiments._trial import Trial, replicate

# BoTorch would take minutes a run, so it takes a step in the middle of each third of the budget.
BOTORCH_STEPS = (8, 25, 42)
NAMES = {"optuna": "Optuna", "botorch": "BoTorch"}

Timer = Callable[[str, int, int], float]  # problem, seed, budget -> seconds a step


def _seconds(method: object, problem: str, seed: int, budget: int) -> Array:
    return replicate(mmfbo.problems.get(problem), method, seed, budget).seconds


def _ours(method: str, problem: str, seed: int, budget: int) -> float:
    return _seconds(Own(method), problem, seed, budget).mean()


def _peer(name: str, problem: str, seed: int, budget: int) -> float:
    if name != "botorch":
        return _seconds(PEERS[name], problem, seed, budget).mean()

    def last_step(trial: Trial) -> None:
        # Random designs, since clustered ones could trouble its fit and so flatter us.
        while trial.remaining > 1:
            trial.evaluate(trial.rng.random(trial.d))
        PEERS[name](trial)

    steps = [step for step in BOTORCH_STEPS if step <= budget] or [1]
    return np.mean([_seconds(last_step, problem, seed, step)[-1] for step in steps])


def _compare(smoke: bool, *timers: tuple[Timer, int]) -> list[float]:
    """Return the figure of each (timer, number of seeds). They take turns, run by run."""
    problems, budget = (EIGHT[:1], 2) if smoke else (EIGHT, 50)
    for timer, _ in timers:
        timer(problems[0], 0, 2)  # The first call pays for imports.
    times = np.full((len(timers), len(problems), max(seeds for _, seeds in timers)), np.nan)
    for problem, seed, row in np.ndindex(*times.shape[1:], len(timers)):
        timer, seeds = timers[row]
        if seed < seeds:
            times[row, problem, seed] = timer(problems[problem], seed, budget)
    return np.exp(np.log(np.nanmedian(times, axis=2)).mean(axis=1)).tolist()


def _installed(name: str) -> bool:
    try:
        PEERS[name].prepare()
    except ModuleNotFoundError:
        return False
    return True


def _beside(smoke: bool, method: str, seeds: int, **peers: tuple[int, float]) -> Iterator[Row]:
    """Yield a row for each peer, given its number of seeds and our least lead."""
    present = [name for name in peers if _installed(name)]
    timers = [(partial(_peer, name), peers[name][0]) for name in present]
    with threadpool_limits(1):  # Again, for the libraries that the peers have just loaded.
        ours, *theirs = _compare(smoke, (partial(_ours, method), seeds), *timers)
    for name, (_, least) in peers.items():
        seconds = theirs[present.index(name)] if name in present else np.nan
        peer = f"{NAMES[name]} {duration(seconds) if name in present else 'is not installed'}"
        work = f'a step of `method="{method}"`'
        yield Row(work, duration(ours), peer, seconds / ours, " times as fast", least=least)


def auto(smoke: bool) -> Iterator[Row]:
    return _beside(smoke, "auto", 5, botorch=(1, 1000))


def paper(smoke: bool) -> Iterator[Row]:
    return _beside(smoke, "paper", 1, optuna=(1, 10))


def _with_threads(limit: int | None, method: str, problem: str, seed: int, budget: int) -> float:
    with threadpool_limits(limit):
        return _ours(method, problem, seed, budget)


def _free_and_limited(smoke: bool) -> dict[str, list[float]]:
    return {
        method: _compare(smoke, *[(partial(_with_threads, n, method), seeds) for n in (None, 1)])
        for method, seeds in (("auto", 5), ("paper", 2))
    }


def blas(smoke: bool) -> Iterator[Row]:
    for method, (free, one) in in_new_process(_free_and_limited, smoke, one_thread=False).items():
        work = f"a step of `{method}` with default BLAS threads"
        cells = duration(free), f"one thread {duration(one)}"
        yield Row(work, *cells, free / one, " times the time", most=1.1)
