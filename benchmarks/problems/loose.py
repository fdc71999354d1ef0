"""Problems that start from a guess of their own, in loose bounds.

A good answer is Moré and Wild's: it has made all but a small share of the possible gain over the
guess.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from benchmarks.problems.task import GIVEN, Match, Spec, Task, Unavailable
from mmfbo._base.arrays import Array

BOUND = 100.0  # Every parameter lies within this of 0.
SHARE_LEFT = 1e-5  # A good answer leaves at most this share of the possible gain.
RESTART_SPREAD = 0.5  # A peer restarts this far from the guess, as a standard deviation in units.


@dataclass(frozen=True, eq=False, kw_only=True)
class Loose(Task):
    """A simulator with a guess. The peers work in units of max(1, |x0|), and not in the cube."""

    x0: Array  # (d,)
    jitter: float = 0.0  # A seed changes each entry of the guess by up to this share of it.
    least: float = 0.0  # The least error known.

    @property
    def budget(self) -> int:
        return 50 * (self.d + 1)

    @cached_property
    def slack(self) -> float:
        """How far above the least error a good answer may be."""
        return SHARE_LEFT * (self.error(np.asarray(self.simulate(self.x0))) - self.least)

    @property
    def threshold(self) -> float:
        return self.least + self.slack

    @property
    def floor(self) -> float:
        return self.least - self.slack

    @cached_property
    def unit(self) -> Array:
        return np.maximum(1, abs(self.x0))

    @property
    def span(self) -> tuple[Array, Array]:
        low, high = np.transpose(self.bounds) / self.unit
        return low, high

    def design(self, u: Array) -> Array:
        return np.clip(u * self.unit, *np.transpose(self.bounds))

    def posed(self, start: str, seed: int) -> Loose:
        if start != GIVEN:
            raise Unavailable(f"it has a guess of its own, so its only start is {GIVEN!r}")
        r = np.random.default_rng([seed, 3]).uniform(-1, 1, self.d)
        return replace(self, x0=self.x0 * (1 + self.jitter * r), jitter=0.0)

    def guess(self, start: str, seed: int) -> Array:
        return self.x0 / self.unit

    def restart(self, rng: np.random.Generator) -> Array:
        """Return a design near the guess, since most of a loose box is absurd."""
        return np.clip(self.x0 / self.unit + rng.normal(0, RESTART_SPREAD, self.d), *self.span)


@dataclass(frozen=True, eq=False, kw_only=True)
class Residuals(Loose, Match):
    """The error is the largest residual, in magnitude."""


@dataclass(frozen=True, eq=False, kw_only=True)
class OneSided(Loose, Spec):
    """The error is the largest of the simulator's values, and may be negative."""

    upper: float = 0.0


def box(d: int) -> list[tuple[float, float]]:
    """Return the loose bounds of d parameters."""
    return [(-BOUND, BOUND)] * d
