"""The small problem that the facade's tests share, and a way to run code in a forked child."""

import multiprocessing

import numpy as np
import pytest

import mmfbo

T = np.linspace(0, 1, 32)
BOX = [(0, 1), (0, 1)]
BEST = np.array([0.6, 0.3])

both_methods = pytest.mark.parametrize("method", ["auto", "paper"])
needs_fork = pytest.mark.skipif(
    "fork" not in multiprocessing.get_all_start_methods(), reason="needs fork"
)


def f(x):
    return x[0] * np.sin(6 * T) + x[1]


TARGET = f(BEST)


def optimizer(bounds=BOX, target=TARGET, **options):
    return mmfbo.Optimizer(bounds, target, **{"grid": T, "rng": 0, **options})


def minimize(simulate=f, bounds=BOX, target=TARGET, **options):
    return mmfbo.minimize(
        simulate, bounds, target, **{"grid": T, "rng": 0, "budget": 12, **options}
    )


def steps(opt, count, simulate=f):
    for _ in range(count):
        x = opt.ask()
        opt.tell(x, simulate(x))
    return opt


def arrays_of(evidence):
    return [getattr(evidence, name) for name in ("rows", "U", "R", "score", "eligible", "failed")]


def distinct(X):
    return len(np.unique(X, axis=0))


def failing_at(call, error, simulate=f):
    """Return a simulator that raises `error` on its given call, counted from 1."""
    calls = []

    def run(x):
        calls.append(x)
        if len(calls) == call:
            raise error
        return simulate(x)

    return run


def forked(function, *args):
    process = multiprocessing.get_context("fork").Process(target=function, args=args)
    process.start()
    return process


def succeeded(process):
    process.join(120)
    if process.is_alive():
        process.kill()
    return process.exitcode == 0
