"""What every contender shares: the starts, the budget, and what counts as solved.

A problem is a module with CORNERS, BOUNDS, X0, SPEC, GRID, TRANSFORM, COST, BEST_COST and
``simulate(x, corner)``.
"""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target

DESIGNS = 150  # The budget is so many runs a corner.
WITHIN = 1.02  # of the best cost
SCATTER = 0.05  # of each range: the standard deviation of the starts about X0


def start(problem: ModuleType, seed: int) -> Array:
    """Return a seed's first design. Seed 0 starts at X0."""
    space, x = Space(problem.BOUNDS), np.array([problem.X0[name] for name in problem.BOUNDS], float)
    if seed == 0:
        return x
    u = space.to_unit(x) + SCATTER * np.random.default_rng(seed).standard_normal(space.d)
    return space.from_unit(np.clip(u, 0, 1))


class Judge:
    """Runs a design at every corner, and scores it."""

    def __init__(self, problem: ModuleType) -> None:
        self.problem = problem
        self.target = Target(problem.SPEC, problem.GRID, transform=problem.TRANSFORM)

    def __call__(self, x: Array) -> tuple[float, Array]:
        """Return the worst cost, and the margin to each side of each limit at every corner."""
        runs = [self.problem.simulate(x, corner) for corner in self.problem.CORNERS]
        return max(run[self.problem.COST] for run in runs), np.concatenate(
            [self._margins(run) for run in runs]
        )

    def _margins(self, run: dict[str, Any]) -> Array:
        target = self.target
        return 1 - target.loss.term_values(target.residual(target.check_curve(run)))

    def is_solved(self, cost: float, margins: Array) -> bool:
        """Return whether every limit is met, at a cost that is close enough to the best."""
        return bool((margins >= 0).all() and cost <= WITHIN * self.problem.BEST_COST)
