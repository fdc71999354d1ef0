"""Design problems with named outputs, which may have corners, a cost or a coarse model.

The simulator is a module with BOUNDS, X0, SPEC, GRID, TRANSFORM and ``simulate``. `signoff` and
`coarse` say what else their modules have.
"""

from __future__ import annotations

import enum
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from mmfbo import Limit
from mmfbo._base.arrays import Array
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target

DESIGNS = 150  # With corners, the budget is so many runs a corner,
FINE_RUNS = 80  # and without them it is this.
WITHIN = 1.02  # A good answer's cost is within this factor of the least.
SCATTER = 0.05  # of each range: the standard deviation of the starts about X0
# Central differences stand for an adjoint. An ODE solver's error would show in a shorter step.
ADJOINT_STEP = 1e-4  # of each range


class Aim(enum.Enum):
    """What a good answer is."""

    LIMITS = "It meets every limit."
    CORNERS = "It has been seen to meet every limit at every corner. The cost is one more limit."
    COST = "It has been seen to meet every limit at every corner, at nearly the least cost."


class Effort(NamedTuple):
    """What a method spent. A run is one design at one corner."""

    runs: int
    solved: bool
    coarse_runs: int = 0


@dataclass(frozen=True)
class Design:
    """A simulator, and what is asked of it. A method is a function of a design and a seed."""

    module: ModuleType
    aim: Aim

    def __post_init__(self) -> None:
        # A module whose simulator is another program raises here if that is not installed.
        getattr(self.module, "require", lambda: None)()

    @property
    def d(self) -> int:
        return len(self.module.BOUNDS)

    @property
    def budget(self) -> int:
        return FINE_RUNS if self.aim is Aim.LIMITS else DESIGNS * len(self.module.CORNERS)

    @cached_property
    def space(self) -> Space:
        return Space(self.module.BOUNDS)

    @property
    def spec(self) -> dict[str, Any]:
        """The limits, with the cost among them if that is the aim."""
        if self.aim is not Aim.CORNERS:
            return dict(self.module.SPEC)
        best = self.module.BEST_COST
        return self.module.SPEC | {self.module.COST: Limit(upper=1.15 * best, tolerance=0.1 * best)}

    @property
    def good_cost(self) -> float:
        return WITHIN * self.module.BEST_COST

    def start(self, seed: int) -> Array:
        """Return a seed's first design. Seed 0 starts at X0."""
        x = np.array([self.module.X0[name] for name in self.module.BOUNDS], float)
        if seed == 0:
            return x
        u = self.space.to_unit(x) + SCATTER * np.random.default_rng(seed).standard_normal(self.d)
        return self.space.from_unit(np.clip(u, 0, 1))

    def excess(self, outputs: dict[str, Any]) -> Array:
        """Return how far one run is beyond each side of each limit, in tolerances."""
        target = self._target
        return target.loss.term_values(target.residual(target.check_curve(outputs))) - 1

    def with_jacobian(self, x: Array) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return a run's outputs and their Jacobians, whose differences are not counted."""
        simulate, steps = self.module.simulate, np.diag(ADJOINT_STEP / self.space.unit_slope(x))
        y, sides = simulate(x), [(simulate(x + h), simulate(x - h)) for h in steps]
        changes = {
            name: np.column_stack([np.ravel(a[name] - b[name]) for a, b in sides]) for name in y
        }
        return y, {name: change / (2 * steps.diagonal()) for name, change in changes.items()}

    @cached_property
    def _target(self) -> Target:
        return Target(self.module.SPEC, self.module.GRID, transform=self.module.TRANSFORM)
