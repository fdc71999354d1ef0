"""The local problem behind conflicts and prices, and its multipliers.

Find the step v and the least t such that ``terms(v) <= ceilings + t * rates``. With every rate 1 it
is the minimax problem. A term whose rate is 0 is a plain constraint.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize, nnls

from mmfbo._base.arrays import Array, Mask
from mmfbo._explain.margins import Margins, at_bound

STEP = 0.1  # of a long step: the solver's unit
ITERATIONS = 60
REDRAWS = 3  # of the constraints' tangents, each at the last solution
SLACK = 1e-5  # of a term's change over a `STEP`: so near its ceiling, it counts as on it
ACTIVE = 10 * SLACK
NEGLIGIBLE = 1e-3  # of the multipliers' sum


class Aim(NamedTuple):
    """(K,) what each term must stay under. One whose ceiling is infinite is left out."""

    ceilings: Array
    rates: Array


class Optimum(NamedTuple):
    """A step, and its t, which is infinite if the terms that have no rate do not hold."""

    step: Array
    level: float


class Balance(NamedTuple):
    """The multipliers at a step."""

    terms: Array  # (K,) what a rise of each ceiling takes off t; 0 where that is negligible
    bounds: Mask  # (d,) the parameters whose bounds hold t up too
    left: float  # the length of the slope that they leave unbalanced


class Trade:
    """The terms of some `Margins`, end to end, with the parameters that are `held` (d,) fixed."""

    def __init__(self, margins: Sequence[Margins], held: Mask) -> None:
        self._margins, self._held, self.site = margins, held, margins[0].sites[0]
        horizon, u = np.min([each.horizon for each in margins], axis=0), self.site.u
        self._box = np.clip([-u, 1 - u], -horizon, horizon) * ~held
        self._unit = STEP * self.site.scale

    def at(self, v: Array, caution: float) -> Array:
        """Return (K,) the terms at the step v, made worse by `caution` standard deviations."""
        return np.concatenate([each.at(v, caution) for each in self._margins])

    def slopes(self, v: Array, caution: float) -> Array:
        """Return (K, d) their slopes."""
        return np.vstack([each.slopes(v, caution) for each in self._margins])

    def inside(self, v: Array) -> Array:
        """Return the nearest step that keeps to the bounds, and leaves what is held alone."""
        return np.asarray(np.clip(v, -self.site.u, 1 - self.site.u) * ~self._held)

    def least(
        self, aim: Aim, start: Array, caution: float = 0.0, *, within: float | None = None,
        floor: float = -np.inf,
    ) -> Optimum:  # fmt: skip
        """Return the optimum within the models' horizon, or `within` a distance of `start`.

        The search stops once t is down to the `floor`.
        """
        site, box = self.site, self._box
        if within is not None:
            box = self.inside(np.array([start - within, start + within]))
        step, lengths = start, self._lengths(start)
        for _ in range(REDRAWS if site.space.constrained else 1):
            step = self._solve(aim, step, caution, box, floor, lengths)
        found = step, start
        levels = [self._level(aim, v, caution, lengths) for v in found]
        return Optimum(found[int(np.argmin(levels))], min(levels))

    def _lengths(self, v: Array) -> Array:
        """Return (K,) how far each term moves over a `STEP`, and at least a little."""
        return np.linalg.norm(self.slopes(v, 0.0), axis=1) * self._unit + 1e-2

    def _level(self, aim: Aim, v: Array, caution: float, lengths: Array) -> float:
        excess, rated = self.at(v, caution) - aim.ceilings, aim.rates > 0
        room = self.site.space.linearize(self.site.u + v)[1]
        if (excess > SLACK * lengths)[~rated].any() or (v.any() and (room < -1e-4).any()):
            return np.inf
        return float((excess[rated] / aim.rates[rated]).max(initial=-np.inf))

    def _solve(
        self, aim: Aim, start: Array, caution: float, box: Array, floor: float, lengths: Array
    ) -> Array:
        kept, unit = np.isfinite(aim.ceilings), self._unit
        ceilings, rates, lengths = aim.ceilings[kept], aim.rates[kept], lengths[kept]
        if not (rated := rates > 0).any():
            return start
        levels = (self.at(start, caution)[kept] - ceilings)[rated] / rates[rated]
        first, scale = levels.max(), (lengths[rated] / rates[rated])[levels.argmax()]
        if first <= floor:
            return start
        A, b = self.site.space.linearize(self.site.u + start)

        def room(s: Array) -> Array:
            v, t = start + unit * s[:-1], first + scale * s[-1]
            own = (ceilings + t * rates - self.at(v, caution)[kept]) / lengths
            return np.r_[own, b / unit - A @ s[:-1]]

        def slopes(s: Array) -> Array:
            J = self.slopes(start + unit * s[:-1], caution)[kept]
            own = np.column_stack([-unit * J, scale * rates]) / lengths[:, None]
            return np.vstack([own, np.column_stack([-A, 0 * b])])

        last = np.eye(len(start) + 1)[-1]
        low, high = (box - start) / unit
        constraint: Any = {"type": "ineq", "fun": room, "jac": slopes}
        options: Any = {"maxiter": ITERATIONS, "ftol": 1e-7}
        found = minimize(  # type: ignore[call-overload]
            lambda s: s[-1],
            0 * last,
            jac=lambda s: last,
            method="SLSQP",
            bounds=[*zip(low, high, strict=True), ((floor - first) / scale, np.inf)],
            constraints=[constraint],
            options=options,
        )
        return np.asarray(np.clip(start + unit * np.nan_to_num(found.x[:-1]), *box))

    def balance(self, aim: Aim, optimum: Optimum, caution: float = 0.0) -> Balance:
        """Return the multipliers that come nearest to cancelling the active terms' slopes."""
        (v, level), site, moves = optimum, self.site, ~self._held
        lengths, J = self._lengths(v), self.slopes(v, caution) * self._unit
        with np.errstate(invalid="ignore"):
            room = aim.ceilings + level * aim.rates - self.at(v, caution)
        active = np.flatnonzero(room <= ACTIVE * lengths)
        (A, b), u = site.space.linearize(site.u + v), site.u + v
        outward = np.where(u > 0.5, 1.0, -1.0) * at_bound(u)
        normals = np.vstack([np.diag(outward), A[b < 1e-4]])
        if not aim.rates[active].any():
            return Balance(np.zeros(len(lengths)), np.zeros(len(u), dtype=bool), np.inf)
        # The last row makes the rated multipliers sum to 1, whatever is left of the others.
        rates = aim.rates[active] / lengths[active]
        weight = 1e3 / rates.max()
        columns = np.vstack([J[active] / lengths[active, None], normals])[:, moves].T
        E = np.vstack([columns, np.r_[weight * rates, np.zeros(len(normals))]])
        found = nnls(E, 1e3 * np.eye(len(E))[-1], maxiter=100 * E.shape[1])[0] / rates.max()
        own, least = found[: len(active)], NEGLIGIBLE * found[: len(active)].sum()
        terms = np.zeros(len(lengths))
        terms[active] = own / lengths[active]
        terms[active] *= (own > least) | (terms[active] * aim.rates[active] > NEGLIGIBLE)
        bounds = found[len(active) :][: len(u)] > least
        return Balance(terms, bounds, float(np.linalg.norm(columns @ found)) / self._unit)
