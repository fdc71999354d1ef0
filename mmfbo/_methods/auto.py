"""The default method: global steps by the paper's α, and trust-region minimax steps between."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, sqrt
from typing import Any, ClassVar

import numpy as np

from mmfbo._kernels import native
from mmfbo._methods import learned, noise
from mmfbo._methods.candidates import Screen, clearance, incumbent, lowest_acquisition, scatter
from mmfbo._methods.trust_region import minimax_step
from mmfbo._methods.working_grid import Curves
from mmfbo._model import Model
from mmfbo._protocol import Answer, Array, Axis, Domain, Evidence, Indices, Mask

OPENING = 6
OPENING_MISSES = 2
KAPPA = 0.2
KAPPA_BETWEEN = 0.3
KAPPA_JUMP = 0.5
KAPPA_BATCH = 0.7
KAPPA_NOISY = 0.2
POOL = 96
WIDTHS = np.geomspace(0.3, 0.02, 48)
STARTS = 2
RADIUS = 0.15
MISSES = 4
SHRINK = 0.8
GROW = 2.0
KA, KB = 4, 4
FLOOR = 1e-4
STALL = 1e-2
AWAY = 0.25
JUMPS = 2
THIN = 0.005
BATCH_GAP = 0.3
LEAST_NOISE = 0.003
NOISY_EXPLORE = 5
NOISY_RADIUS = 0.02


@dataclass(frozen=True, kw_only=True)
class Auto:
    """Options of ``method="auto"``, which needs none.

    Parameters
    ----------
    noisy : bool, optional
        Whether evaluating a design twice would give different curves. By default the method
        decides from the curves.
    """

    name: ClassVar[str] = "auto"

    noisy: bool | None = None

    def __post_init__(self) -> None:
        if self.noisy is not None and not isinstance(self.noisy, bool):
            raise TypeError(f"noisy is {self.noisy!r}; it must be True, False or None")

    def start(self, domain: Domain, axis: Axis) -> AutoSearch:
        return AutoSearch(self, domain, axis)


def distances(U: Array, u: Array) -> Array:
    steps = U - u
    return np.sqrt(np.einsum("ij,ij->i", steps, steps))


class AutoSearch:
    def __init__(self, options: Auto, domain: Domain, axis: Axis) -> None:
        self.options, self.domain, self.axis = options, domain, axis
        self.state: dict[str, Any] = {
            "phase": "open",
            "steps": 0,
            "asked": [],
            "centre": 0,
            "best": None,
            "radius": RADIUS,
            "misses": 0,
            "trail": [],
            "done": [],
            "gain": None,
            "global": None,
            "local": None,
            "noise": 0.0,
            "clustered": False,
        }

    def learn(self, e: Evidence, best: int) -> None:
        s = self.state
        if s["centre"] >= len(e.g) or not e.eligible[s["centre"]]:
            s["centre"] = best
        waiting = []
        for asked in s["asked"]:
            u, kind, old, hoped, length = asked
            v = np.array([u])
            if len(e.pending) and clearance(v, e.pending)[0] < 1e-9:
                waiting.append(asked)
                continue
            gaps = distances(e.U, v)
            row = int(gaps.argmin())
            new = sqrt(e.g[row]) if e.eligible[row] else inf
            if len(e.failed) and clearance(v, e.failed)[0] < gaps[row]:
                new = inf
            if kind == "jump":
                if new < inf and (s["fresh"] or e.g[row] < e.g[s["centre"]]):
                    s["centre"], s["fresh"] = row, False
            elif kind != "stale" and new < inf and e.g[row] < e.g[s["centre"]]:
                s["centre"] = row
            if kind == "local":
                rho = (old - new) / (old - hoped)
                if rho > 0.1:
                    s["misses"] = 0
                    s["radius"] = min(
                        0.5, max(0.5 * s["radius"], (GROW if rho > 0.6 else 1) * length)
                    )
                else:
                    s["misses"] += 1
                    s["radius"] = max(SHRINK * min(s["radius"], 1.5 * length), 0.1 * s["radius"])
                s["gain"] = old - hoped
                s["trail"] = [*s["trail"][-self.domain.d - 2 :], min(old, new)]
            elif kind == "open":
                s["misses"] = 0 if new < old else s["misses"] + 1
            elif kind == "between" and new < old:
                s["radius"] = max(s["radius"], 0.5 * RADIUS)
        s["asked"] = waiting
        if s["best"] != e.g[best]:
            if s["centre"] != best and s["phase"] != "open":
                self.begin_descent()
            s["centre"], s["best"] = best, float(e.g[best])

    def begin_descent(self) -> None:
        self.state.update(phase="local", radius=RADIUS, misses=0, trail=[], gain=None)

    def propose(self, evidence: Evidence, rng: np.random.Generator) -> Array | None:
        s, e, d = self.state, evidence, self.domain.d
        best = incumbent(e)
        self.learn(e, best)
        centre = s["centre"]
        curves = Curves(e, self.axis.weights, centre)
        current = sqrt(e.g[centre])
        s["steps"] += 1
        if s["phase"] == "open" and (s["steps"] > OPENING or s["misses"] >= OPENING_MISSES):
            self.begin_descent()
        if s["phase"] != "open" and (s["misses"] or s["noise"] or self.options.noisy):
            s["noise"], s["clustered"] = self.noise_level(e, best, curves)
        self.dbg = (s["phase"], s["misses"], "%.1e" % s["radius"], s["noise"])
        if s["noise"]:
            return self.noisy_step(e, best, curves, rng)
        if s["phase"] == "open":
            return self.global_step(e, curves, "open", KAPPA, rng)
        if s["phase"] == "local":
            if s["misses"] >= MISSES:
                s["misses"] = 0
                return self.global_step(e, curves, "between", KAPPA_BETWEEN, rng)
            if not self.stalled(e, best, current):
                u = self.local_step(e, curves, centre, 1e-7 if centre == best else STALL, rng)
                if u is not None:
                    return u
            s["done"].append(centre)
            s.update(phase="jump", steps=0, fresh=True)
            for asked in s["asked"]:
                asked[1] = "stale"
        if s["steps"] >= JUMPS - 1:
            self.begin_descent()
        return self.global_step(e, curves, "jump", KAPPA_JUMP, rng)

    def stalled(self, e: Evidence, best: int, current: float) -> bool:
        trail, d = self.state["trail"], self.domain.d
        if len(trail) < d + 3:
            return False
        won, least = trail[0] - current, sqrt(e.g[best])
        if current > least:
            return won < 0.5 * (current - least)
        return won <= STALL * min(current, abs(sqrt(e.g[: 2 * d + 2].min()) - current))

    def global_step(
        self, e: Evidence, curves: Curves, kind: str, kappa: float, rng: np.random.Generator
    ) -> Array | None:
        s, domain, d = self.state, self.domain, self.domain.d
        centre = s["centre"]
        rows = np.empty(min(len(e.g), max(96, 3 * d)), dtype=np.intp)
        rows = rows[: native.spread_out(e.U, centre, THIN, rows)]
        g = e.g[rows]
        typical = float(np.sort(g[: 2 * d + 2])[min(len(g) // 2, d + 1)]) or 1.0
        floor = max(1e-3 * max(g[0], 1e-3 * typical), 1.5 * s["noise"] ** 2)
        model, s["global"] = learned.global_model(
            e.U[rows], curves.of(rows), curves.weights, g / typical, floor, s["global"]
        )
        pending_gap = 0.0
        if len(e.pending):
            model, kappa = model.believing(e.pending), max(kappa, KAPPA_BATCH)
            pending_gap = BATCH_GAP * min(clearance(e.pending, e.U).max(), 0.2)
        pool = np.concatenate([rng.random((POOL, d)), scatter(domain, e.U[centre], WIDTHS, rng)])
        screens = [Screen(domain, e, 1e-4, max(pending_gap, 1e-4))]
        if kind == "jump":
            done = e.U[[row for row in s["done"] if row < len(e.g)]]
            reach = AWAY * sqrt(d) / max(1, len(done)) ** (1 / d)
            screens.insert(0, Screen(domain, e, 1e-3, pending_gap, done, reach))
        for screen in screens:
            u = lowest_acquisition(
                model, kappa, pool, screen, rng, starts=STARTS, evaluations=30, gain=1e-3
            )
            if u is not None:
                s["asked"].append([u.tolist(), kind, sqrt(g[0]), 0.0, 0.0])
                return u
        return None

    def local_step(
        self, e: Evidence, curves: Curves, centre: int, least: float, rng: np.random.Generator
    ) -> Array | None:
        s, domain, u = self.state, self.domain, e.U[centre]
        gaps = distances(e.U, u)
        gaps[gaps <= 1e-6 * s["radius"]] = inf
        gaps[centre] = 0
        rows = gaps.argsort(kind="stable")[: KA * domain.d + KB]
        if gaps[rows[-1]] == inf:
            rows = rows[gaps[rows] < inf]
        current, extent = sqrt(e.g[centre]), float(gaps[rows[-1]])
        if current == 0 or extent == 0:
            return None
        R = curves.of(rows)
        floor = FLOOR * min(current, s["gain"] or inf) ** 2
        model, s["local"] = learned.local_model(
            e.U[rows] - u, R, curves.weights, extent, floor, s["local"]
        )
        v, hoped = minimax_step(model, u, u, R[0], s["radius"], domain)
        length = float(np.abs(v - u).max())
        if not current - hoped > least * current or length < 1e-14:
            return None
        kind = "local"
        screen = Screen(domain, e, 1e-3 * length, BATCH_GAP * length)
        if not screen.passes(v[None])[0]:
            kind = "extra" if len(e.pending) else "local"
            found = self.next_best(model, u, u, v, screen, rng)
            if found is None:
                return None
            v = found
        s["asked"].append([v.tolist(), kind, current, hoped, length])
        return v

    def next_best(
        self,
        model: Model,
        origin: Array,
        u: Array,
        v: Array,
        screen: Screen,
        rng: np.random.Generator,
    ) -> Array | None:
        """Return a design near the step from u to v, whose end the screen has refused."""
        domain, pending = self.domain, screen.evidence.pending
        length = max(float(np.linalg.norm(v - u)), screen.pending_gap) / sqrt(domain.d)
        back = rng.random((128, 1)) ** 2 * (u - v)
        V = domain.snap(back + scatter(domain, v, length * np.geomspace(0.1, 2, 128), rng))
        if domain.constrained and np.count_nonzero(domain.feasible(V)) < 16:
            V = np.array([domain.repair(w, u) for w in V[::8]])
        V = V[screen.passes(V)]
        if not len(V):
            return None
        kappa = KAPPA_BATCH if len(pending) else 0.0
        return V[model.believing(pending - origin).acquisition(V - origin, kappa).argmin()]

    def noise_level(self, e: Evidence, best: int, curves: Curves) -> tuple[float, bool]:
        if self.options.noisy is False:
            return 0.0, False
        gaps = distances(e.U, e.U[best])
        rows = gaps.argsort(kind="stable")[: 2 * self.domain.d + 6]
        R, least = curves.of(rows), LEAST_NOISE * sqrt(e.g[best])
        level = noise.white_noise(R[:8], least)
        known = self.options.noisy or self.state["clustered"]
        if level or not (known or (gaps[rows[-1]] < 0.05 and self.state["misses"] > 1)):
            return level, self.state["clustered"]
        level, spread = noise.scatter_about_plane(e.U[rows], R)
        if known:
            return max(level, least), True
        return (level, True) if level > max(least, 0.5 * spread) else (0.0, False)

    def noisy_model(
        self, e: Evidence, best: int, curves: Curves, level: float
    ) -> tuple[Model, Indices]:
        d = self.domain.d
        order = distances(e.U, e.U[best]).argsort(kind="stable")
        alike = e.g[order] < (sqrt(e.g[best]) + 3 * level) ** 2
        ring = order[~alike][: KA * d + KB]
        rows = np.concatenate([np.sort(order[alike])[-96:], ring])
        return learned.smoothing_model(e.U[rows], curves.of(rows), curves.weights, level, 0.0), rows

    def noisy_step(
        self, e: Evidence, best: int, curves: Curves, rng: np.random.Generator
    ) -> Array | None:
        s, domain = self.state, self.domain
        model, rows = self.noisy_model(e, best, curves, s["noise"])
        worst = np.where(e.eligible[rows], model.acquisition(model.U, 0.0), inf)
        s["centre"] = int(rows[worst.argmin()]) if worst.min() < inf else best
        if s["steps"] % NOISY_EXPLORE == 0:
            return self.global_step(e, curves, "stale", 1.0, rng)
        u, extent = e.U[s["centre"]], float(np.ptp(model.U, axis=0).max())
        pool = scatter(domain, u, extent * np.geomspace(0.3, 1e-3, 64), rng)
        screen = Screen(domain, e, 1e-12, 1e-2 * extent)
        kappa = KAPPA_BATCH if len(e.pending) else KAPPA_NOISY
        model = model.believing(e.pending)
        v = lowest_acquisition(model, kappa, pool, screen, rng, starts=2, evaluations=30, gain=1e-4)
        if v is not None and NOISY_RADIUS:
            w, _ = minimax_step(model, 0 * v, v, None, NOISY_RADIUS * extent, domain)
            if screen.passes(w[None])[0]:
                return w
        return v

    def answer(self, evidence: Evidence, allowed: Mask) -> Answer:
        best = incumbent(evidence._replace(eligible=allowed))
        curves = Curves(evidence, self.axis.weights, best)
        level, _ = self.noise_level(evidence, best, curves)
        if not level:
            return Answer(best, float(evidence.g[best]), noisy=False)
        model, rows = self.noisy_model(evidence, best, curves, level)
        worst = np.where(allowed[rows], model.acquisition(model.U, 0.0), inf)
        if not worst.min() < inf:
            return Answer(best, float(evidence.g[best]), noisy=True)
        return Answer(int(rows[worst.argmin()]), float(worst.min()), noisy=True)

    def model(self, evidence: Evidence) -> Model:
        best = int(evidence.g.argmin())
        level, _ = self.noise_level(evidence, best, Curves(evidence, self.axis.weights, best))
        floor = 1e-4 * float(evidence.g[best])
        return learned.smoothing_model(evidence.U, evidence.R, self.axis.weights, level, floor)
