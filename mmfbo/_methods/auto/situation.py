"""What one step works from: the problem, the evidence and the memory, and the merits they give."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import dist, inf, sqrt

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._kernels import native
from mmfbo._methods.auto.descent import MINIMAX, PROFILES, STEP, Descent, Request
from mmfbo._methods.auto.memory import Memory
from mmfbo._methods.auto.views import Profiles, Residuals, View
from mmfbo._methods.candidates import clearance, distances
from mmfbo._methods.protocol import Domain, Evidence
from mmfbo._problem.loss import Loss

# Going to the user's units and back moves a design by less than the first, and mostly the second.
SAME_DESIGN, ROUND_TRIP = 1e-9, 1e-15
AS_MADE = 0.01  # A design told within this of a request, in every coordinate, answers it.


@dataclass
class Situation:
    """It lasts for one call of the search, and changes nothing but the memory."""

    domain: Domain
    loss: Loss
    weights: Array  # (T,) by which points are averaged
    evidence: Evidence
    memory: Memory
    rng: np.random.Generator
    _merits: dict[tuple[str, int], float] = field(default_factory=dict)

    def view(self, stage: str, centre: int) -> View:
        """Return the curves as a stage sees them, from the row `centre`."""
        if stage == PROFILES:
            return Profiles(self.evidence, self.loss, self.memory.units)
        return Residuals(self.evidence, self.loss, self.weights, centre, self.memory.floor)

    def merit(self, stage: str, row: int) -> float:
        """Return what a stage minimises: a worst or a root-mean-square deviation."""
        if (stage, row) not in self._merits:
            self._merits[stage, row] = self._merit(stage, row)
        return self._merits[stage, row]

    def rescale(self, floor: float, units: list[float] | None) -> None:
        """Change what merits are measured from, or the units of the profiles."""
        self.memory.floor, self.memory.units = floor, units
        self._merits.clear()

    def _merit(self, stage: str, row: int) -> float:
        evidence, floor = self.evidence, self.memory.floor
        if not evidence.eligible[row]:
            return inf
        if stage == MINIMAX:
            return float(evidence.score[row]) - floor
        if stage == PROFILES:
            view = self.view(stage, row)
            return native.weighted_norm(view.of(np.array([row]))[0], view.weights)
        return native.weighted_norm(self.misfit(row), self.weights)

    def misfit(self, row: int) -> Array:
        """Return (T,) a plain target's residual, or else the deviations above the floor."""
        r = self.evidence.R[row]
        if self.loss.terms is None:
            return r
        return np.maximum(self.loss.deviations(r) - self.memory.floor, 0.0)

    def centre_of(self, descent: Descent) -> int:
        """Return the row of a descent's centre; if that has gone, of the nearest eligible one."""
        U, eligible, row = self.evidence.U, self.evidence.eligible, descent.row
        if not (row < len(U) and eligible[row] and U[row].tolist() == descent.centre):
            row = int(np.where(eligible, distances(U, np.array(descent.centre)), inf).argmin())
            descent.row, descent.centre = row, U[row].tolist()
        return row

    def request(self, descent: Descent, kind: str, u: Array, *expected: float) -> Array:
        """Note that a descent asks for u; for a STEP, with its merit and predicted reduction."""
        request = Request(u.tolist(), descent.label, kind, len(self.evidence.U))
        if expected:
            step = u - self.evidence.U[descent.row]
            step = step if descent.scale is None else step / descent.scale
            request = Request(*request[:4], expected[0], expected[1], step.tolist())
        self.memory.requests.append(request)
        return u

    def settle_requests(self) -> None:
        """Let each descent learn from those of its requests that are no longer pending."""
        evidence, memory = self.evidence, self.memory
        requests, memory.requests = memory.requests, []
        for request in requests:
            if len(evidence.pending) and _gap(request, evidence.pending) < SAME_DESIGN:
                memory.requests.append(request)
                continue
            for descent in memory.descents():
                if descent.label == request.descent:
                    self._settle(descent, request)

    def _settle(self, descent: Descent, request: Request) -> None:
        evidence, reach = self.evidence, AS_MADE * sqrt(self.domain.d)
        row = len(evidence.U) - 1
        if (gap := dist(evidence.U[row].tolist(), request.design)) > ROUND_TRIP:
            gaps = distances(evidence.U, np.array(request.design))
            gap = gaps[row := int(gaps.argmin())]
        failure = _gap(request, evidence.failed) if len(evidence.failed) else inf
        if failure < min(gap, reach):
            descent.update(request, inf)
        elif gap < SAME_DESIGN or (row >= request.told and gap < reach):
            descent.unanswered = 0
            descent.update(request, self.offer(descent, row))
        elif request.kind == STEP or descent.probe:
            # It was cancelled, or its curve was set aside. Only a repeat counts against the region.
            descent.unanswered += 1
            if descent.unanswered > 1 and request.kind == STEP:
                descent.update(request, inf)

    def offer(self, descent: Descent, row: int) -> float:
        """Make an evaluation a descent's centre if it is better, and return its merit."""
        merit = self.merit(descent.stage, row)
        if merit == inf:
            return merit
        score = float(self.evidence.score[row])
        descent.score = score if descent.score is None else min(descent.score, score)
        if descent.centre is None or merit < self.merit(descent.stage, self.centre_of(descent)):
            descent.row, descent.centre = row, self.evidence.U[row].tolist()
            descent.converged = False
        return merit


def _gap(request: Request, U: Array) -> float:
    return float(clearance(np.array([request.design]), U)[0])
