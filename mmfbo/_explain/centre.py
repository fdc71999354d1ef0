"""Design centring: the design near the answer whose parts pass most often."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import minimize

from mmfbo._base.arrays import Array
from mmfbo._explain.passing import DRAWN_PARTS, DRAWS, REACH, Production
from mmfbo._explain.sampling import Judge

# Standard deviations. The model is surer of a short move, and a long one may gain more.
RADII = (REACH / 27, REACH / 9, REACH / 3, REACH)
SEARCH_PARTS = 2048
SOFTNESS = 0.15  # the width of the smoothed verdict, as a share of the excess's quartile range
CAUTION = 2.0  # standard deviations of the gain that are taken off it
MOST_LATTICE_MOVES = 3


def find_centre(
    production: Production, rng: np.random.Generator, caution: float = CAUTION
) -> Array:
    """Return the design that surely gains most, or the answer if none surely gains."""
    x = production.site.x
    candidates = [x, *_lattice_moves(production)]
    start = candidates[-1]
    for radius in RADII:
        start = _climb(production, start, radius)
        if not any(np.array_equal(start, other) for other in candidates):
            candidates.append(start)
        if np.abs(production.site.steps_to(start) / production.unit).max() < 0.9 * radius:
            break
    # On parts that the search has not seen, and by the same drawn functions for every candidate.
    V = np.vstack([production.parts(c, DRAWN_PARTS, SEARCH_PARTS) for c in candidates])
    sampler, works = production.sampler(*candidates), ~production.crashes(V)
    excess = np.array([sampler.excess(V), *sampler.drawn_excess(V, DRAWS // 2, rng)])
    passes = ((excess <= 0) & works).reshape(len(excess), len(candidates), -1).astype(float)
    gains = passes - passes[:, :1]
    gain = gains.mean(axis=2)
    variance = np.square(gain[1:] - gain[0]).mean(axis=0) + gains[0].var(axis=1) / DRAWN_PARTS
    return candidates[int((gain[0] - caution * np.sqrt(variance)).argmax())].copy()


def _log_odds_against(production: Production, sampler: Judge, x: Array, width: float) -> float:
    """Return the smoothed odds of failing. Unlike the rate, they keep a slope near 0 and 100%."""
    excess = sampler.excess(production.parts(x, SEARCH_PARTS))
    odds = np.exp(np.clip(excess / width, -300, 300))
    return float(np.log((odds / (1 + odds)).sum() / (1 / (1 + odds)).sum()))


def _width(production: Production, sampler: Judge, x: Array) -> float:
    quartiles = np.quantile(sampler.excess(production.parts(x, SEARCH_PARTS)), [0.25, 0.75])
    return SOFTNESS * float(np.ptp(quartiles)) + 1e-9


def _climb(production: Production, start: Array, radius: float) -> Array:
    """Move the continuous parameters from `start`, to within `radius` of the answer."""
    site, space = production.site, production.site.space
    moves = np.flatnonzero(space.spacing == 0)
    if not len(moves):
        return start
    unit, origin, columns = production.unit[moves], site.steps_to(start), space.free[moves]

    def design(t: Array) -> Array:
        step, x = origin.copy(), start.copy()
        step[moves] = t * unit
        x[columns] = site.designs_at(step)[columns]
        return x

    low = np.maximum(-radius, -site.u[moves] / unit)
    high = np.minimum(radius, (1 - site.u[moves]) / unit)
    # The judge must keep every point that could bind anywhere in the box.
    corners = np.where(np.random.default_rng(0).random((8, len(moves))) < 0.5, low, high)
    sampler = production.sampler(start, *map(design, corners))
    width, t = _width(production, sampler, start), origin[moves] / unit
    A, b = space.linearize(site.u + origin)
    A = A[:, moves] * unit
    constraint: Any = {"type": "ineq", "fun": lambda s: b - A @ (s - t)}
    options: Any = {"maxiter": 12, "ftol": 2e-3, "eps": 1e-2}
    found = minimize(  # type: ignore[call-overload]
        lambda t: _log_odds_against(production, sampler, design(t), width),
        t,
        method="SLSQP",
        bounds=list(zip(np.minimum(low, t), np.maximum(high, t), strict=True)),
        constraints=[constraint] if len(b) else [],
        options=options,
    ).x
    # A curved constraint may cut the move short.
    for share in (1.0, 0.9, 0.7, 0.5, 0.25):
        x = design(t + share * (found - t))
        if np.isfinite(x).all() and site.allows(x[None])[0]:
            return x
    return start


def _lattice_moves(production: Production) -> list[Array]:
    """Return designs that each move one discrete parameter to its next value, while that gains."""
    site, space = production.site, production.site.space
    x, moves = site.x, []
    for _ in range(MOST_LATTICE_MOVES if space.spacing.any() else 0):
        beside = space.from_unit(space.adjacent(space.to_unit(x)))
        designs = [x]
        for column in space.free[space.spacing > 0]:
            designs += [np.where(np.arange(len(x)) == column, other, x) for other in beside]
        designs = [c for c in designs if site.allows(c[None])[0]] or [x]
        sampler = production.sampler(*designs)
        width = _width(production, sampler, x)
        best = min(designs, key=lambda c: _log_odds_against(production, sampler, c, width))
        if np.array_equal(best, x):
            break
        moves.append(x := best)
    return moves
