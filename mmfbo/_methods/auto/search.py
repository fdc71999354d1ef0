"""The default method: which kind of step to take next, and which design to answer with."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._gp.model import Model
from mmfbo._methods.auto import global_step, local_step, models, moving, noisy_step, restarts, start
from mmfbo._methods.auto.descent import MINIMAX, OTHER, PROBE, PROFILES, SQUARES, Descent
from mmfbo._methods.auto.floor import place_floor
from mmfbo._methods.auto.memory import Memory
from mmfbo._methods.auto.situation import Situation
from mmfbo._methods.candidates import incumbent
from mmfbo._methods.protocol import Answer, Domain, Evidence
from mmfbo._problem.loss import Loss

# The global phase ends after so many steps in a row without a gain, or once the worst deviation
# is down to this share of the starting designs'. A local model is the better guide from there.
GLOBAL_FAILURES, GLOBAL_GOAL = 3, 0.15
STALLED = 0.03  # The incumbent has stalled once a window of steps removes under this share.
POLISH_EVERY = 6  # It then gets every sixth step, ever more seldom, until it has converged.
EARLY = 1.5  # Profiles are considered for so many times d + 2 steps, and then at restarts.
OVERDUE = 2  # times d + 1 evaluations, after which a pending probe is not waited for
WIDENING = 30.0  # A scale taken from a guess grows so much when its descent has converged.
# A regression on close, noisy designs has poor slopes, and its steps crawl. So while the misfit is
# this many times the noise, designs are scattered until there are 2d + 2.
FAR_ABOVE_NOISE = 2.0
NOISY_GLOBAL_EVERY = 5  # Under noise no descent converges, so restarts give way to global steps.


class AutoSearch:
    """One run: probe, descend while that pays, then restart in other basins."""

    version: ClassVar[int] = 3

    def __init__(self, domain: Domain, loss: Loss, noisy: bool | None) -> None:
        self.domain, self.loss, self.noisy = domain, loss, noisy
        axis = loss.axis
        # Any point can be the worst, however little of the span it covers.
        self.weights = axis.weights if axis.chosen else np.full(loss.points, 1 / loss.points)
        self.memory = Memory()

    @property
    def state(self) -> dict[str, Any]:
        return self.memory.to_json()

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        self.memory = Memory.from_json(state)

    def propose(self, evidence: Evidence, rng: np.random.Generator) -> Array | None:
        if not np.count_nonzero(evidence.eligible):
            u = start.first_design(self.domain, evidence, rng, self.memory.started)
            self.memory.started = True
            return u
        memory, best = self.memory, incumbent(evidence)
        now = Situation(self.domain, self.loss, self.weights, evidence, memory, rng)
        memory.steps += 1
        now.settle_requests()
        place_floor(now, best)
        descent = self._follow(now, best)

        if descent.probe:
            if (u := local_step.probe(now, descent)) is not None:
                return u
            # A probe that is long overdue may never come, and the descent cannot wait for it.
            recent = len(evidence.U) - OVERDUE * (self.domain.d + 1)
            if any(r.kind == PROBE and r.told >= recent for r in memory.requests):
                return self._globally(now, descent)
            memory.noise, memory.noise_certain = self._noise(now, best)
            descent.probe = 0.0
        elif not memory.global_steps and memory.steps <= EARLY * (self.domain.d + 2):
            self._turn_to_profiles(now, descent, best)
        if memory.global_steps and (u := self._global_phase(now, descent, best)) is not None:
            return u

        # A new failure of the incumbent's is what noise would cause, and all that could show it.
        failed = (descent.failures or descent.converged) and memory.noise_sought != descent.steps
        if failed or memory.noise or self.noisy:
            memory.noise_sought = descent.steps
            memory.noise, memory.noise_certain = self._noise(now, best)
        if memory.noise:
            return self._under_noise(now, descent, best)

        stalled = descent.stage == MINIMAX and descent.recent_reduction(self.domain.d) < STALLED
        turn = memory.steps % (POLISH_EVERY << descent.polished // (self.domain.d + 2)) == 0
        if not descent.converged and (not stalled or turn):
            descent.polished = descent.polished + 1 if stalled else 0
            if (u := local_step.step(now, descent, local_step.CONVERGED)) is not None:
                return u
            descent.converged = True
        return restarts.step(now, descent, best)

    def _follow(self, now: Situation, best: int) -> Descent:
        """Return the descent that holds row `best`, and make it the incumbent."""
        memory, score = now.memory, float(now.evidence.score[best])
        descent, restart = memory.incumbent, memory.restart
        if descent is None:
            descent = start.first_descent(now, best)
        elif descent.score != score and restart is not None and restart.score == score:
            memory.mark_explored(descent.centre)
            descent, memory.restart = restart, None
        elif descent.score != score:
            # The best design was told unasked, or the one before it has been set aside.
            moved = float(np.abs(now.evidence.U[best] - descent.centre).max())
            descent.radius = max(descent.radius, min(moved, restarts.RADIUS))
            descent.centre, descent.score, descent.merits = None, None, []
            now.offer(descent, best)
        elif descent.converged and now.evidence.score[now.centre_of(descent)] > score:
            # It passed a better design on its way down the sum of squares.
            memory.mark_explored(descent.centre)
            descent = Descent(memory.steps, MINIMAX, restarts.RADIUS)
            now.offer(descent, best)
        elif descent.converged and descent.scale is not None:
            # The guess may only have been near zero, and its size no guide to the scale.
            scale = np.minimum(WIDENING * np.array(descent.scale), 1.0)
            descent = Descent(memory.steps, SQUARES, start.NEAR_RADIUS, probe=start.NEAR_PROBE)
            descent.scale = scale.tolist() if scale.min() < 1 else None
            now.offer(descent, best)
        memory.incumbent = descent
        return descent

    def _turn_to_profiles(self, now: Situation, descent: Descent, best: int) -> None:
        """Turn the first descent to the curves' profiles, if their features move."""
        if now.memory.units or (units := moving.profile_units(now, best)) is None:
            return
        now.rescale(now.memory.floor, units)
        descent.enter(PROFILES)
        descent.radius, descent.converged = max(descent.radius, restarts.RADIUS), False
        now.memory.global_steps = start.GLOBAL_STEPS
        rows = global_step.well_separated(now.evidence, best)
        rows = rows[now.evidence.eligible[rows]]
        misfit = np.square(now.view(PROFILES, best).of(rows)).sum(axis=1)
        now.offer(descent, int(rows[misfit.argmin()]))

    def _under_noise(self, now: Situation, descent: Descent, best: int) -> Array | None:
        """Return a scattered design, a step on the smoothing model, or a global step."""
        memory, evidence, d = now.memory, now.evidence, self.domain.d
        far = now.merit(SQUARES, best) > FAR_ABOVE_NOISE * memory.noise
        if far and len(evidence.U) + len(evidence.pending) < 2 * d + 2:
            u = restarts.redraw(now, evidence.U[best], d, None)
            return None if u is None else now.request(descent, OTHER, u)
        if memory.steps % NOISY_GLOBAL_EVERY:
            return noisy_step.step(now, best)
        return self._globally(now, descent)

    def _globally(self, now: Situation, descent: Descent) -> Array | None:
        u = global_step.step(now, descent.stage, now.centre_of(descent))
        return None if u is None else now.request(descent, OTHER, u)

    def _global_phase(self, now: Situation, descent: Descent, best: int) -> Array | None:
        """Return a global step, or end the phase and return None."""
        memory, evidence = now.memory, now.evidence
        first = float(evidence.score[: 2 * self.domain.d + 2].min()) - memory.floor
        taken = start.GLOBAL_STEPS - memory.global_steps - len(memory.requests)
        failures = min(taken, len(evidence.U) - 1 - now.centre_of(descent))
        close = evidence.score[best] - memory.floor < GLOBAL_GOAL * first
        u = None if close or failures >= GLOBAL_FAILURES else self._globally(now, descent)
        memory.global_steps = 0 if u is None else memory.global_steps - 1
        return u

    def _noise(self, now: Situation, best: int) -> tuple[float, bool]:
        if self.noisy is False:
            return 0.0, False
        descent = now.memory.incumbent
        stalled = descent is not None and (descent.failures > 1 or descent.converged)
        certain = bool(self.noisy or now.memory.noise_certain)
        return noisy_step.measure(now, best, certain, stalled=stalled)

    def _looking(self, evidence: Evidence, best: int) -> Situation:
        """Return a situation with a copy of the memory, for calls that must leave it as it is."""
        memory = Memory.from_json(self.state)
        now = Situation(self.domain, self.loss, self.weights, evidence, memory, _UNUSED)
        place_floor(now, best)
        return now

    def answer(self, evidence: Evidence, allowed: Mask) -> Answer:
        best = incumbent(evidence._replace(eligible=allowed))
        now = self._looking(evidence, best)
        if level := self._noise(now, best)[0]:
            return noisy_step.smooth(now, best, level, allowed)[1]
        return Answer(best, float(evidence.g[best]), noisy=False)

    def model(self, evidence: Evidence) -> Model:
        loss, best = self.loss, int(evidence.score.argmin())
        now = self._looking(evidence, best)
        floor = local_step.RESOLUTION * (float(evidence.score[best]) - now.memory.floor) ** 2
        weights = np.tile(loss.axis.weights, 1 + loss.paired)
        return models.smoothing_model(
            evidence.U, evidence.R, weights, loss.terms, self._noise(now, best)[0],
            0.0 if loss.paired else floor,
        )  # fmt: skip


_UNUSED = np.random.default_rng(0)
