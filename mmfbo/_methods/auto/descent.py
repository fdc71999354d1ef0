"""One trust-region descent: its stage, its radius, and when it has stalled.

The updates are the usual ones (Conn, Scheinberg and Vicente, Introduction to Derivative-Free
Optimization, chapter 10), but for a gentler contraction. Designs are kept as lists, not as rows of
the evidence, since a row can drop out when its curve is later judged to be spoiled.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

# A descent minimises three merits in turn, each more exact and less smooth than the last.
PROFILES, SQUARES, MINIMAX = "profiles", "squares", "minimax"
STEP, PROBE, OTHER = "step", "probe", "other"

ACCEPT_RATIO, EXPAND_RATIO = 0.1, 0.6  # of the actual to the predicted reduction
EXPANSION = 2.0
CONTRACTION = 0.8  # The model learns from a failed step, so the radius shrinks less than is usual.
# A short step that fails shows that the model is poor at its own length, so the radius comes down
# to a little more than that; but one such step does not cut it below this share.
SHORT_STEP, LEAST_SHARE = 1.5, 0.1
LARGEST_RADIUS = 0.5  # From the middle, this reaches the whole cube.
FAILED_PROBE = 0.3  # After a probe that fails, the next is this much shorter.
RESCALING = 3.0  # A scale taken from a guess grows so much whenever it holds back a good step.
ACCURATE = 0.2  # A model that predicts a reduction to within this share needs no new fit.
AT_EDGE = 0.9  # A step beyond this share of the radius was held back.


class Request(NamedTuple):
    """A design asked for, and what was expected of it."""

    design: list[float]
    descent: int  # the `label` of the one that asked
    kind: str  # only a STEP or a PROBE says anything of the trust region
    told: int  # the evaluations so far that did not fail
    merit: float = 0.0  # at the centre
    reduction: float = 0.0  # of the merit, as predicted
    step: list[float] | None = None  # from the centre, in the descent's scale


@dataclass
class Descent:
    """The way down one basin: a trust region about the best design found there."""

    label: int
    stage: str
    radius: float  # half the side of the region
    centre: list[float] | None = None  # the least merit so far
    row: int = 0  # of the evidence, where the centre was last seen
    score: float | None = None  # the least among its designs, which need not be the centre's
    scale: list[float] | None = None  # of each parameter, where it is not the cube's
    probe: float = 0.0  # the length of the probes that it has yet to make
    steps: int = 0  # whose outcome it has seen
    failures: int = 0  # steps in a row that did not reduce the merit as predicted
    survived: int = 0  # steps in a row at which the simulator did not fail
    unanswered: int = 0  # requests in a row that came to nothing
    reduction: float | None = None  # as predicted for the last step
    polished: int = 0  # steps taken since it stalled
    accurate: bool = False  # the last step came out as the model predicted
    converged: bool = False  # the model predicts no further reduction
    merits: list[float] = field(default_factory=list)  # after each recent step of this stage
    shape: list[float] | None = None  # the local model's log length scales, as a warm start
    stiffness: list[float] | None = None  # the diagonal of its metric, a parameter's effect

    def enter(self, stage: str) -> None:
        """Begin to minimise another merit."""
        self.stage, self.merits, self.failures, self.reduction = stage, [], 0, None

    def recent_reduction(self, d: int) -> float:
        """Return the share of the merit removed in the last window of steps, or 1 if not full."""
        window = _window(d)
        if len(self.merits) <= window or not self.merits[-window - 1] > 0:
            return 1.0
        return 1 - self.merits[-1] / self.merits[-window - 1]

    def update(self, request: Request, merit: float) -> None:
        """Adapt the region to the outcome of a request; `merit` is infinite if it failed."""
        if request.kind == PROBE and merit == float("inf"):
            self.probe *= FAILED_PROBE
            self.radius = min(self.radius, max(self.probe, FAILED_PROBE * self.radius))
        if request.kind != STEP or request.step is None:
            return
        self.steps += 1
        self.survived = 0 if merit == float("inf") else self.survived + 1
        length = max(map(abs, request.step))
        ratio = (request.merit - merit) / request.reduction
        self.accurate = abs(ratio - 1) < ACCURATE
        if ratio > ACCEPT_RATIO:
            self.failures = 0
            if self.scale is not None and ratio > EXPAND_RATIO:
                pairs = zip(self.scale, request.step, strict=True)
                self.scale = [
                    min(1.0, s * RESCALING ** (abs(z) > AT_EDGE * self.radius)) for s, z in pairs
                ]
            reach = length * (EXPANSION if ratio > EXPAND_RATIO else 1)
            self.radius = min(LARGEST_RADIUS, max(self.radius / EXPANSION, reach))
        else:
            self.failures += 1
            shorter = CONTRACTION * min(self.radius, SHORT_STEP * length)
            self.radius = max(shorter, LEAST_SHARE * self.radius)
        self.reduction = request.reduction
        least = min(merit, request.merit, *self.merits[-1:])
        self.merits = [*self.merits[-_window(len(request.step)) :], least]


def _window(d: int) -> int:
    """Return the steps over which progress is judged: enough to renew a linear model."""
    return d + 2
