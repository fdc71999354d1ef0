"""One replication: shared starting designs, then a method spends the budget."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from mmfbo._base.arrays import Array

if TYPE_CHECKING:
    from mmfbo.problems import Problem

_MOST_REPEATS = 10_000


class BudgetSpent(BaseException):
    """Ends a method that asks for one evaluation too many.

    Not an `Exception`, so that a solver which guards its objective cannot swallow it.
    """


@dataclass(frozen=True, eq=False)
class Run:
    """The record of one replication. Every g is the true one, without added noise.

    Attributes
    ----------
    seed, n_init : int
        The replication's seed, and how many of the evaluations are starting designs.
    U : (n, d) ndarray
        Every design evaluated, in order, in the unit cube.
    g : (n,) ndarray
        Their worst squared deviations; NaN where the curve was not finite.
    returned : float
        The g of the design that the method gave as its answer.
    seconds, cpu_seconds : (n - n_init,) ndarray
        The method's own wall-clock and processor time for each step, without the simulator's.
    """

    seed: int
    n_init: int
    U: Array
    g: Array
    returned: float
    seconds: Array
    cpu_seconds: Array


class Trial:
    """What a method is given: the evaluations so far, and the means to make more.

    A method is a function of one trial. It calls `evaluate` until `remaining` is 0, and returns
    its answer, a (d,) design, or None for the one with the least observed g. Designs lie in the
    unit cube, and curves are residuals: the simulator's curve less the target.

    Attributes
    ----------
    d : int
        The number of parameters.
    grid : (T,) ndarray
        The problem's grid.
    seed : int
        The replication's seed.
    rng : numpy.random.Generator
        The method's own random numbers, seeded from `seed`.
    noisy : bool
        Whether noise is added to the curves.
    """

    def __init__(self, problem: Problem, *, seed: int, budget: int, noise: float = 0.0) -> None:
        self._problem = problem
        self._std = noise_level(problem, noise)
        self.d = len(problem.bounds)
        self.grid = np.array(problem.grid, dtype=float)
        self.seed = seed
        self.noisy = noise > 0
        # Separate streams, so that the k-th curve gets the same noise under every method.
        self.rng = np.random.default_rng([seed, 1])
        self._noise_rng = np.random.default_rng([seed, 2])

        self._n_init = 2 * self.d + 2
        size = self._n_init + budget
        self._U = np.empty((size, self.d))
        self._R = np.empty((size, len(self.grid)))
        self._g, self._true_g = np.empty(size), np.empty(size)
        self._rows: dict[bytes, int] = {}
        self._n = self._repeats = 0
        for u in qmc.LatinHypercube(self.d, rng=seed).random(self._n_init):
            self._observe(u)
        if np.isnan(self.g).all():
            raise ValueError(f"no starting design of {problem.name!r} gave a finite curve")
        self._times: list[Array] = []
        self._since = _clocks()

    @property
    def U(self) -> Array:
        """(n, d) the designs evaluated so far, the starting designs first."""
        return self._U[: self._n].copy()

    @property
    def R(self) -> Array:
        """(n, T) their residuals, as observed; a row of NaN where the curve was not finite."""
        return self._R[: self._n].copy()

    @property
    def g(self) -> Array:
        """(n,) their worst squared residuals, as observed."""
        return self._g[: self._n].copy()

    @property
    def remaining(self) -> int:
        """How many evaluations are left."""
        return len(self._g) - self._n

    def evaluate(self, u: ArrayLike) -> Array:
        """Return the (T,) residual at the (d,) design `u`, which is clipped to the unit cube.

        Without noise, a design already evaluated is free. A call past the budget ends the
        method, so a solver that keeps its own loop can simply be left to run.
        """
        if not self.remaining:
            raise BudgetSpent
        design = self._checked(u)
        row = None if self.noisy else self._rows.get(design.tobytes())
        if row is None:
            self._times.append(_clocks() - self._since)
            row = self._observe(design)
            self._repeats = 0
            self._since = _clocks()
        else:
            self._repeats += 1
            if self._repeats > _MOST_REPEATS:
                raise RuntimeError(
                    f"the method asked for {_MOST_REPEATS:,} known designs in a row, which are "
                    "free; it must propose a new design or return"
                )
        return self._R[row].copy()

    def _checked(self, u: ArrayLike) -> Array:
        design = np.asarray(u, dtype=float)
        if design.shape != (self.d,) or not np.isfinite(design).all():
            raise ValueError(f"a design must be {self.d} finite numbers in [0, 1]; got {u!r}")
        return np.clip(design, 0.0, 1.0)

    def _observe(self, u: Array) -> int:
        row, r = self._n, residual(self._problem, u)
        self._true_g[row] = np.max(r**2)
        if self.noisy:
            r = r + self._std * self._noise_rng.standard_normal(len(r))
        self._U[row], self._R[row], self._g[row] = u, r, np.max(r**2)
        self._rows[u.tobytes()] = row
        self._n += 1
        return row

    def _record(self, answer: ArrayLike | None) -> Run:
        u = self._U[np.nanargmin(self.g)] if answer is None else self._checked(answer)
        row = self._rows.get(u.tobytes())
        returned = np.max(residual(self._problem, u) ** 2) if row is None else self._true_g[row]
        seconds, cpu_seconds = np.reshape(self._times, (-1, 2)).T
        g = self._true_g[: self._n]
        return Run(self.seed, self._n_init, self.U, g, float(returned), seconds, cpu_seconds)


Method = Callable[[Trial], ArrayLike | None]


def replicate(problem: Problem, method: Method, seed: int, budget: int, noise: float = 0.0) -> Run:
    """Run one method once on one problem."""
    if hasattr(method, "prepare"):
        method.prepare()
    trial = Trial(problem, seed=seed, budget=budget, noise=noise)
    try:
        answer = method(trial)
    except BudgetSpent:
        answer = None
    return trial._record(answer)


def residual(problem: Problem, u: Array) -> Array:
    """Return the (T,) curve less the target at a design in the unit cube; all NaN if it failed."""
    low, high = np.asarray(problem.bounds, dtype=float).T
    r = problem(np.clip(low + u * (high - low), low, high)) - problem.target
    # Beyond this size the square overflows.
    return r if (np.abs(r) < 1e150).all() else np.full(len(r), np.nan)


def noise_level(problem: Problem, noise: float) -> float:
    """Return the standard deviation that is the share `noise` of the target's range."""
    span = float(np.ptp(problem.target))
    if noise > 0 and span == 0:
        raise ValueError(
            f"noise is a share of the target's range, but the target of {problem.name!r} is "
            "flat; leave out the problem or the noise"
        )
    return noise * span


def _clocks() -> Array:
    return np.array([time.perf_counter(), time.process_time()])
