"""The models and runs that every speed benchmark shares."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

import mmfbo
from mmfbo._base.arrays import Array
from mmfbo._gp.basis import mercer_basis
from mmfbo._problem.target import Target

SIZES = {"small": (60, 4, 10), "wide": (128, 14, 20), "long": (500, 4, 10)}  # n, d, M
T = 201


def table(n: int, d: int, points: int = T) -> tuple[Array, Array]:
    """Return designs (n, d) in the unit cube, and wavy curves (n, points) that depend on all d."""
    rng = np.random.default_rng(0)
    X = rng.random((n, d))
    return X, waves(X, rng.normal(size=(d, 24)), points)


def waves(X: Array, directions: Array, points: int = T) -> Array:
    """Return the curves of designs (n, d), each mode a sine along one of (d, 24) directions."""
    phases, t = X @ directions * 3 / np.sqrt(len(directions)), np.linspace(0, 1, points)
    return (np.sin(phases) / np.arange(1, 25)) @ np.cos(np.pi * np.outer(np.arange(24), t))


def surrogate(size: str) -> mmfbo.Surrogate:
    """Fit the paper's model, with one Matérn 5/2 kernel a mode, at one of `SIZES`."""
    n, d, M = SIZES[size]
    spectrum = mercer_basis(Target(np.zeros(T)).axis, "squared_exponential", 1 / M, 1.0).eigenvalues
    method = mmfbo.Paper(grid_length=1 / M, tau=float(spectrum[:M].sum() - spectrum[M - 1] / 2))
    model = mmfbo.Surrogate.fit(*table(n, d), 0.0, bounds=[(0, 1)] * d, method=method)
    assert model.n_modes == M
    return model


def candidates(size: str, count: int) -> Array:
    return np.random.default_rng(1).random((count, SIZES[size][1]))


def operations(size: str, count: int) -> int:
    """Count the floating-point operations of α at `count` candidates, with a kernel a mode."""
    n, d, M = SIZES[size]
    return count * (M * (n * n + n * (3 * d + 32)) + T * (4 * M + 10))


class Ringing:
    """A damped oscillation in three parameters, cheap on a grid of any length."""

    def __init__(self, points: int) -> None:
        self.bounds = [(0.1, 1.0), (1.0, 3.0), (0.5, 1.5)]
        self.grid = np.linspace(0, 6, points)
        self.target = self(np.array([0.35, 1.7, 1.1]))

    def __call__(self, x: Array) -> Array:
        return x[2] * np.exp(-x[0] * self.grid) * np.cos(x[1] * self.grid)


class Resonances:
    """Three resonances in six parameters: complex under limits in dB, or a magnitude to match."""

    def __init__(self, *, limited: bool) -> None:
        self.limited, self.grid = limited, np.linspace(0, 1, T)
        self.bounds = [(0.1, 0.35), (0.4, 0.6), (0.65, 0.9)] + [(0.5, 1.5)] * 3

    def __call__(self, x: Array) -> Array:
        y = (x[3:, None] / (1 + 8j * (self.grid - x[:3, None]))).sum(axis=0)
        return y if self.limited else np.abs(y)

    def optimizer(self, seed: int) -> mmfbo.Optimizer:
        wanted = np.abs(self(np.array([0.3, 0.45, 0.8, 0.7, 1.3, 0.9])))
        if not self.limited:
            return mmfbo.Optimizer(self.bounds, wanted, grid=self.grid, rng=seed)
        level = 20 * np.log10(wanted)
        limit = mmfbo.Limit(np.where(self.grid < 0.5, level - 0.1, -np.inf), level + 0.1)
        return mmfbo.Optimizer(self.bounds, limit, grid=self.grid, transform="db", rng=seed)


def started(problem: Any, method: str, n: int = 0, seed: int = 0) -> mmfbo.Optimizer:
    """Return an optimiser that has been told `n` random designs, by default 2d + 2."""
    low, high = np.transpose(problem.bounds)
    X = np.random.default_rng(seed).uniform(low, high, (n or 2 * len(low) + 2, len(low)))
    optimizer = mmfbo.Optimizer(
        problem.bounds, problem.target, grid=problem.grid, method=method, rng=seed
    )
    for x in X:
        optimizer.tell(x, problem(x))
    return optimizer


def step_times(optimizer: mmfbo.Optimizer, problem: Any, steps: int) -> Array:
    """Take steps, and return the seconds (steps,) of each ask and tell, without the simulator's."""
    seconds = np.empty(steps)
    for step in range(steps):
        start = time.perf_counter()
        x = optimizer.ask()
        asked = time.perf_counter()
        y = problem(x)
        simulated = time.perf_counter()
        optimizer.tell(x, y)
        seconds[step] = time.perf_counter() - simulated + asked - start
    return seconds


def long_history(n: int, d: int) -> tuple[mmfbo.Optimizer, Any]:
    """Return an optimiser that has been told n random designs of `waves`, and the simulator."""
    rng = np.random.default_rng(0)
    directions, X = rng.normal(size=(d, 24)), rng.random((n + 1, d))
    Y = waves(X, directions)
    optimizer = mmfbo.Optimizer([(0, 1)] * d, Y[0], rng=0)
    optimizer.tell(X[1:], Y[1:])
    return optimizer, lambda x: waves(x[None], directions)[0]


def long_grid_run(method: str, points: int = 250_000) -> None:
    """Reach 100 evaluations. Memory peaks in the last steps, so the others are told at once."""
    problem = Ringing(points)
    optimizer = started(problem, method, 88)
    step_times(optimizer, problem, 12)
    optimizer.result()
