"""A problem of the benchmark, and what counts as a good answer to it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmfbo._base.arrays import Array

NEAR_BEST = 1.05  # A good answer is within this factor of the least worst error known,
NEAR_ZERO = 1e-3  # or, where that is 0, within this share of the target's range.
MANY_PARAMETERS = 25  # From here on, the budget is the smaller one.
GUESS_SPREAD = 0.1  # The side of the box about the best design that holds a good guess.
LARGEST_CUT = 0.5  # A shifted box has lost up to this share of each range.
GIVEN = "given"  # The start of the problems that have a guess of their own, and of no others.
STARTS = {
    "none": "no guess",
    "shifted": "no guess, in shifted boxes",
    "good": "a good guess",
    "poor": "a poor guess",
    GIVEN: "each problem's own guess",
}
UNGUIDED = ("none", "shifted")  # With these starts, every method begins in the middle of the box.

# The judge has its own transforms, so that a fault in the package's cannot pass for a success.
# They use operators and `xp` alone, to serve NumPy and PyTorch.
TRANSFORMS: dict[str | None, Callable[[Any, Any], Any]] = {
    None: lambda y, xp: y,
    "abs": lambda y, xp: abs(y),
    "power": lambda y, xp: abs(y) ** 2,
    "db": lambda y, xp: 20 * xp.log10(abs(y) + 1e-15),
}


class Unavailable(Exception):
    """A simulator, its data or a peer is not installed. The message says which."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """A simulator in a box. `Match` and `Spec` add what is wanted of its curve."""

    simulate: Callable[[Array], ArrayLike]  # A failed run is NaN.
    bounds: ArrayLike  # (d, 2)
    grid: Array | None = None  # Several curves lie end to end, with no grid.
    best: ArrayLike | None = None  # (d,) the best design known
    accuracy: float = 1e-14  # The simulator's relative error, which sets a finite difference.

    @property
    def d(self) -> int:
        return len(self.bounds)

    @property
    def budget(self) -> int:
        return (8 if self.d >= MANY_PARAMETERS else 30) * (self.d + 1)

    @property
    def threshold(self) -> float:
        """The largest error of a good answer."""
        raise NotImplementedError

    @property
    def floor(self) -> float | None:
        """The error below which a run shows that the least error known is too high, if any."""
        return None

    @property
    def span(self) -> tuple[Array, Array]:
        """The bounds of the peers' coordinates, which are those of the unit cube."""
        return np.zeros(self.d), np.ones(self.d)

    def excess(self, y: Any, xp: Any = np) -> Any:
        """Return smooth terms, along the last axis, of which the largest is the curve's error."""
        raise NotImplementedError

    def residuals(self, y: Array) -> Array:
        """Return what a least-squares solver is given for a curve."""
        raise NotImplementedError

    def error(self, y: Array) -> float:
        """Return the worst error of a curve, and infinity for a failed one."""
        return float(self.excess(y).max()) if np.isfinite(y).all() else np.inf

    def design(self, u: Array) -> Array:
        """Return the design at a point in the peers' coordinates."""
        low, high = np.asarray(self.bounds, dtype=float).T
        return np.clip(low + u * (high - low), low, high)

    def posed(self, start: str, seed: int) -> Task:
        """Return the problem that every method faces with this start and seed."""
        if start == GIVEN:
            raise Unavailable("it has no guess of its own")
        if start != "shifted":
            return self
        rng, best = np.random.default_rng([seed, 5]), self._best_in_cube()
        from_below = rng.random(self.d) < 0.5
        # A share of the room, since a cut that stopped at the best design would put it on a bound.
        room = np.where(from_below, best, 1 - best).clip(0, LARGEST_CUT)
        cut = rng.random(self.d) * room
        corners = np.where(from_below, cut, 0), np.where(from_below, 1, 1 - cut)
        return replace(self, bounds=self.design(np.array(corners)).T)

    def guess(self, start: str, seed: int) -> Array:
        """Return the first design of a posed problem, in the peers' coordinates."""
        if start in UNGUIDED:
            return np.full(self.d, 0.5)
        r = np.random.default_rng([seed, 3]).random(self.d)
        if start == "poor":
            return r
        return np.clip(self._best_in_cube() + GUESS_SPREAD * (r - 0.5), 0, 1)

    def restart(self, rng: np.random.Generator) -> Array:
        """Return the design from which a peer starts again, in its coordinates."""
        return rng.random(self.d)

    def _best_in_cube(self) -> Array:
        if self.best is None:
            raise Unavailable("this start needs the best design, and none is known")
        low, high = np.asarray(self.bounds, dtype=float).T
        return (self.best - low) / (high - low)


@dataclass(frozen=True, eq=False, kw_only=True)
class Match(Task):
    """A curve to match. The error is the worst deviation from it."""

    target: Array
    least: float = 0.0  # The least error known.

    @property
    def threshold(self) -> float:
        return NEAR_BEST * self.least or NEAR_ZERO * float(np.ptp(self.target))

    def excess(self, y: Any, xp: Any = np) -> Any:
        r = y - xp.asarray(np.array(self.target))
        return xp.concatenate([r, -r], axis=-1)

    def residuals(self, y: Array) -> Array:
        return y - self.target


@dataclass(frozen=True, eq=False, kw_only=True)
class RandomTarget(Match):
    """A simulator whose target is the curve of a random design, and another for each seed."""

    def posed(self, start: str, seed: int) -> Task:
        at = self.design(np.random.default_rng([seed, 4]).random(self.d))
        return simulated(self.simulate, self.bounds, self.grid, at).posed(start, seed)


@dataclass(frozen=True, eq=False, kw_only=True)
class Spec(Task):
    """Limits to meet. The error is minus the margin, in tolerances."""

    size: int  # grid points
    lower: ArrayLike = -np.inf  # A number or one a point, as are the next two.
    upper: ArrayLike = np.inf
    tolerance: ArrayLike = 1.0
    transform: str | None = None

    AIM = 0.1  # Least squares aims this far inside, or it would only ever approach a limit.

    @property
    def threshold(self) -> float:
        return 0.0

    def limits(self) -> Array:
        """Return (3, T) the lower limit, the upper limit and the tolerance at each point."""
        return np.array([np.full(self.size, v) for v in (self.lower, self.upper, self.tolerance)])

    def excess(self, y: Any, xp: Any = np) -> Any:
        y = TRANSFORMS[self.transform](y, xp)
        lower, upper, tolerance = xp.asarray(self.limits())
        below, above = xp.isfinite(lower), xp.isfinite(upper)
        sides = [
            (lower[below] - y[..., below]) / tolerance[below],
            (y[..., above] - upper[above]) / tolerance[above],
        ]
        return xp.concatenate(sides, axis=-1)

    def residuals(self, y: Array) -> Array:
        return np.maximum(self.excess(y) + self.AIM, 0)

    def real_valued(self) -> Spec:
        """Return the same problem with a simulator that gives only the transformed values."""
        transform = TRANSFORMS[self.transform]
        return replace(self, simulate=lambda x: transform(self.simulate(x), np), transform=None)


def simulated(
    simulate: Callable[[Array], Array], bounds: ArrayLike, grid: Array | None, at: ArrayLike
) -> Match:
    """Return the problem whose target is the curve of the design `at`."""
    best = np.array(at, dtype=float)
    return Match(simulate=simulate, bounds=bounds, grid=grid, target=simulate(best), best=best)
