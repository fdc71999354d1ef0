"""Where further evaluations sharpen the figures most."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._explain.local import BIAS, LocalModel
from mmfbo._explain.passing import Production
from mmfbo._explain.ranges import Ends
from mmfbo._explain.site import Site
from mmfbo._explain.slopes import Slopes
from mmfbo._explain.spread import PARTS

CANDIDATES = 600
FAR_WEIGHT = 0.1  # of a part whose verdict is plain, against one on the edge of passing
BEYOND = 1.5  # times the step to an open end, so that each round can widen the range
NEW_SHARE = 0.1  # of its step, that a design must lie from those tried to be worth a run
TRIAL_SHARE = 0.02  # the same, for a design that a conflict's amounts rest on
PROBE_STEP = 1e-3  # of the parameters' scale: above a solver's rounding, and under its bends
ABOVE_NOISE = 100.0  # times a run's noise, that a step should change the curve by
LONGEST_STEP = 0.1  # of a long step. Farther out, most curves bend too much for a slope.


def across_spread(
    production: Production, designs: list[Array], count: int, rng: np.random.Generator
) -> list[Array]:
    """Return, for each corner, the parts (k, size) that teach most about those made to `designs`.

    There are up to `count` in all. A corner gets more of them the more verdicts it decides, and
    most if its runs do not cover the spread. All keep to the bounds and constraints.
    """
    site, judge = production.site, production.sampler(*designs)
    each = max(CANDIDATES, 2 * count) // len(designs)
    starts = rng.integers(PARTS - each, size=len(designs)).tolist()
    V = np.vstack([production.parts(x, each, s) for x, s in zip(designs, starts, strict=True)])
    excess = np.array([sampler.excess(V) for sampler in judge.samplers])
    edge = float(np.quantile(np.abs(excess.max(axis=0)), 0.3)) + 1e-100
    weights = FAR_WEIGHT + np.exp(-0.5 * np.minimum(np.abs(excess) / edge, 10) ** 2)
    decided = np.bincount(excess.argmax(axis=0), minlength=len(excess)) / len(V)
    claims = np.cumsum(FAR_WEIGHT + decided + ~production.covered(judge, V))
    counts = np.diff(np.round(count * claims / claims[-1]).astype(int), prepend=0).tolist()

    X = site.designs_at(V)
    X = X[site.allows(X)]
    W = site.steps_to(X)
    usable = ~production.crashes(W)
    return [
        X[_most_telling(model, V, weight, W, usable.copy(), min(share, len(X)))]
        for model, weight, share in zip(production.models, weights, counts, strict=True)
    ]


def _most_telling(
    model: LocalModel, V: Array, weight: Array, W: Array, usable: Mask, count: int
) -> list[int]:
    """Return `count` rows of the steps W, for a model that is to judge the parts V.

    Each in turn takes most off the posterior variance, summed over parts and weighted towards
    those on the edge of passing (Cohn's criterion).
    """
    at_parts, at_probes = model.explained(V), model.explained(W)
    across = model.correlation(W, V) + BIAS - at_probes.T @ at_parts
    among = model.correlation(W, W) + BIAS - at_probes.T @ at_probes
    rows = []
    for _ in range(count):
        variance = np.maximum(among.diagonal(), 0.0) + model.noise
        row = int(np.where(usable, np.square(across) @ weight / variance, -1.0).argmax())
        rows.append(row)
        usable[row] = False
        share = among[row] / variance[row]
        across -= np.outer(share, across[row])
        among -= np.outer(share, among[row])
    return rows


def along_axes(site: Site, axes: list[int], length: float) -> Array:
    """Return (k, size) a step along each axis, to the side where less has been tried.

    A discrete parameter goes to its next value. An axis along which no step is allowed has none.
    """
    space, designs = site.space, []
    beside = space.from_unit(space.adjacent(site.u))
    tried = site.tried
    for axis in axes:
        X = site.designs_at(np.outer([-length, length], np.arange(space.d) == axis))
        if space.spacing[axis]:
            X[:, space.free[axis]] = beside[:, space.free[axis]]
        clearance = np.linalg.norm(tried - site.steps_to(X)[:, None], axis=2).min(axis=1)
        clearance[~site.allows(X)] = 0
        if clearance.max() > 1e-6 * length:
            designs.append(X[clearance.argmax()])
    return np.array(designs).reshape(-1, space.size)


def at_open_ends(site: Site, ends: Ends, turn: int) -> Array:
    """Return up to d designs somewhat beyond the ends that doubt set; `turn` says which first."""
    V = np.roll(ends.steps[ends.open], -turn, axis=0) * BEYOND
    tried, designs = site.tried, []
    for x in site.designs_at(V):
        x = np.where(np.isin(np.arange(len(x)), list(site.space.levels)), site.x, x)
        step = site.steps_to(x)
        gap = max(NEW_SHARE * float(np.linalg.norm(step)), PROBE_STEP * site.scale)
        if np.linalg.norm(tried - step, axis=1).min() > gap and site.allows(x[None])[0]:
            designs.append(x)
            tried = np.vstack([tried, step])
    return np.array(designs[: site.space.d]).reshape(-1, site.space.size)


def at_steps(site: Site, steps: list[Array]) -> Array:
    """Return the allowed designs nearest to some steps, less those close to one that was tried."""
    space, tried, designs = site.space, site.tried, []
    for v in steps:
        x = site.allowed_near(v)
        step = site.steps_to(x)
        gap = max(TRIAL_SHARE * float(np.linalg.norm(step)), PROBE_STEP * site.scale)
        if np.linalg.norm(tried - step, axis=1).min() > gap:
            designs.append(x)
            tried = np.vstack([tried, step])
    return np.array(designs).reshape(-1, space.size)


def to_both_sides(slopes: Slopes, stretch: float) -> Array:
    """Return up to (2 d, size) new designs: a step along each direction, then the opposite steps.

    The directions are the slopes' principal axes, since standard errors rest on the weakest of
    those. Each step is `stretch` times as long as it must be to stand clear of the noise.
    """
    site, space, model = slopes.site, slopes.site.space, slopes.model
    discrete = space.spacing > 0
    ways = np.linalg.qr(site.free_ways(discrete) / slopes.unit[:, None])[0] * slopes.unit[:, None]
    J = ways.T @ slopes.coefficients
    squares, axes = np.linalg.eigh(J @ J.T)
    noise = np.sqrt(model.noise) * np.linalg.norm(model.surprises) * (not site.is_thin)
    needed = ABOVE_NOISE * noise / np.sqrt(np.maximum(squares, 1e-200))
    V = (ways @ axes * stretch * np.clip(needed, PROBE_STEP, LONGEST_STEP)).T
    # A discrete parameter goes at least to its next value.
    lengths = np.maximum(
        np.abs(space.adjacent(site.u) - site.u), stretch * PROBE_STEP * slopes.unit
    )
    beside = lengths[:, None] * np.eye(space.d)[discrete]
    tried, designs = site.tried, []
    for v in np.vstack([V, beside[1], -V, -beside[0]]):
        # Where a bound or a constraint blocks one side, the other gets a second, shorter step.
        for share in (1.0, -0.5):
            x = site.allowed_near(share * v)
            step = site.steps_to(x)
            if np.linalg.norm(tried - step, axis=1).min() > NEW_SHARE * np.linalg.norm(v):
                designs.append(x)
                tried = np.vstack([tried, step])
                break
    return np.array(designs).reshape(-1, space.size)
