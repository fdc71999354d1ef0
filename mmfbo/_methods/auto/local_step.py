"""The next design of a descent: a probe or a trust-region step."""

from __future__ import annotations

from math import inf, sqrt

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._kernels import native
from mmfbo._methods.auto import geometry, models
from mmfbo._methods.auto.descent import MINIMAX, OTHER, PROBE, PROFILES, SQUARES, STEP, Descent
from mmfbo._methods.auto.failure_edge import separating_plane
from mmfbo._methods.auto.global_step import BATCH_GAP, KAPPA_BATCH
from mmfbo._methods.auto.situation import Situation
from mmfbo._methods.auto.trust_region import Subproblem
from mmfbo._methods.candidates import Screen, scatter

# A stage ends when its model's own minimum is within the first share of the merit, since the next
# stage's minimum lies about that far off; or when a window of steps has removed under the second.
NEAR_MINIMUM, STALLED = 0.12, 0.22
NO_GAIN = 1e-3  # It also ends when a step to the region's edge predicts under this share.
INTERIOR = 0.95  # A step under this share of the radius has reached the model's own minimum.
CONVERGED = 1e-7  # A descent has converged when its model predicts under this share of the score.
NEARBY = 0.1  # Minimax may start from any better design this close, in the unit cube.
CONTENDER = 1.5  # Minimax seldom gains more than this factor, so a restart further behind ends.
RESOLUTION = 1e-4  # The basis resolves this share of the squared merit or predicted reduction.
CLOSEST = 1e-6  # Neighbours within this share of the radius add nothing but rounding.
CHANCE_STREAK = 3  # Beside a true edge, so many steps in a row seldom all succeed.
SMALLEST_MERIT = 1e-145  # Its square would underflow in the model.
REPEAT = 1e-3  # A design within this share of a step of an earlier one would teach nothing.
MOST_UNANSWERED = 4  # times d + 1 probes, after which a descent does without them
WIDTHS = np.geomspace(0.1, 2, 128)  # of a cloud about a step that was refused, in its lengths
SHORTEST = 1e-14  # A step in the unit cube that is shorter is rounding.


def probe(now: Situation, descent: Descent) -> Array | None:
    """Return the next of a descent's first probes, or None once it has them all."""
    domain, u = now.domain, np.array(descent.centre)
    if descent.probe > SHORTEST and descent.unanswered < MOST_UNANSWERED * (domain.d + 1):
        lengths = np.full(domain.d, descent.probe) * (descent.scale or 1.0)
        if (v := geometry.probe(domain, now.evidence, u, lengths, now.rng)) is not None:
            return now.request(descent, PROBE, v)
    return None


def step(now: Situation, descent: Descent, least: float) -> Array | None:
    """Return a descent's next design, or None if it cannot gain the share `least`."""
    d = now.domain.d
    stalled = descent.stage != MINIMAX and descent.recent_reduction(d) < STALLED
    if stalled and not _next_stage(now, descent):
        return None
    problem = None
    while True:
        stage, centre = descent.stage, descent.centre
        if (problem := problem or _subproblem(now, descent)) is None:
            return None
        problem.minimax = stage == MINIMAX
        v, start, end = problem.solve(problem.origin, descent.radius)
        share = 1 - end / start if start > 0 else 0.0
        if stage == MINIMAX or share > NEAR_MINIMUM:
            break
        length = np.abs((v - problem.origin) / problem.scale).max()
        if share > NO_GAIN and length >= INTERIOR * descent.radius:
            break
        if not _next_stage(now, descent):
            return None
        if stage == PROFILES or descent.centre != centre:
            problem = None
    return _propose(now, descent, problem, v, start, share, least if stage == MINIMAX else 0.0)


def _next_stage(now: Situation, descent: Descent) -> bool:
    """Move on to a more exact merit. Returns False for a restart that is too far behind."""
    memory, evidence = now.memory, now.evidence
    if descent.stage == PROFILES:
        descent.enter(SQUARES)
        return True
    row = now.centre_of(descent)
    squares, least = now.merit(SQUARES, row), memory.least_squares or inf
    best = float(evidence.score[evidence.eligible].min()) - memory.floor
    behind = squares > CONTENDER * least and now.merit(MINIMAX, row) > CONTENDER * best
    if behind and descent is not memory.incumbent:
        return False
    memory.least_squares = min(least, squares)
    descent.enter(MINIMAX)
    if descent is memory.incumbent:
        # The least worst deviation so far may have had a larger sum of squares.
        near = np.abs(evidence.U - evidence.U[row]).max(axis=1) <= max(descent.radius, NEARBY)
        now.offer(descent, int(np.where(near & evidence.eligible, evidence.score, inf).argmin()))
    return True


def _subproblem(now: Situation, descent: Descent) -> Subproblem | None:
    """Fit a model to the centre's nearest neighbours."""
    evidence, centre = now.evidence, now.centre_of(descent)
    u, scale = evidence.U[centre], 1.0 if descent.scale is None else np.array(descent.scale)
    merit, U = now.merit(descent.stage, centre), evidence.U
    U = U if descent.scale is None else U / scale
    most = min(models.neighbours(now.domain.d), len(U))
    rows, Z = np.empty(most, np.intp), np.empty((most, len(u)))
    count = native.neighbourhood(U, centre, CLOSEST * descent.radius, rows, Z)
    if count < 2 or merit < SMALLEST_MERIT:
        return None
    view = now.view(descent.stage, centre)
    R, Z = view.of(rows[:count]), Z[:count]
    # Near a target that cannot be reached, it is the reduction that the basis must resolve.
    floor = RESOLUTION * min(merit, descent.reduction or inf) ** 2
    model, metric, descent.shape = models.local_model(
        Z, R, view, floor, descent.shape, descent.radius, refit=not descent.accurate
    )
    descent.stiffness = metric.diagonal().tolist()
    reach = descent.radius * sqrt(now.domain.d)
    plane = None if _ignores_failures(descent) else separating_plane(evidence, u, reach)
    return Subproblem(model, now.domain, u, scale, R[0], False, now.memory.floor, plane, metric)


def _ignores_failures(descent: Descent) -> bool:
    """Return whether this step ignores nearby failures, which may have been chance."""
    return descent.survived % (CHANCE_STREAK + 1) == CHANCE_STREAK


def _propose(
    now: Situation, descent: Descent, problem: Subproblem, v: Array, start: float, share: float,
    least: float,
) -> Array | None:  # fmt: skip
    """Round the step to allowed values, keep it clear of other designs, and request it."""
    domain, evidence, u = now.domain, now.evidence, problem.origin
    length = max(map(abs, (v - u).tolist()))
    vote = problem.plane is None and not _ignores_failures(descent)
    screen = Screen(domain, evidence, REPEAT * length, BATCH_GAP * length, vote=vote)
    if domain.discrete and start > 0:
        screen = screen._replace(gap=max(1e-6 * length, SHORTEST))
        if (found := problem.on_lattice(u, v, descent.radius, screen, now.rng)) is None:
            return None
        v, share = found[0], 1 - found[1] / start
        length = float(np.abs(v - u).max())
        if domain.spacing.all() and descent.failures < domain.d:
            # A lattice cannot be refined, so the model's error stays: try its runners-up too.
            share = max(share, 2 * least, 1e-9)
    if not share > least or length < SHORTEST:
        return None
    if not screen.passes(v[None])[0]:
        # A restart that steps onto a known design has nothing more to find.
        if descent is not now.memory.incumbent and not len(evidence.pending) + len(evidence.failed):
            return None
        if (other := _next_best(now, problem, v, screen)) is None:
            return None
        if len(evidence.pending):
            return now.request(descent, OTHER, other)
        v = other
    merit = now.merit(descent.stage, now.centre_of(descent))
    return now.request(descent, STEP, v, merit, share * merit) if merit > 0 else None


def _next_best(now: Situation, problem: Subproblem, v: Array, screen: Screen) -> Array | None:
    """Return a design near the step to v, whose end the screen has refused."""
    domain, pending, rng, u = now.domain, now.evidence.pending, now.rng, problem.origin
    length = max(float(np.linalg.norm((v - u) / problem.scale)), screen.pending_gap)
    widths = length / sqrt(domain.d) * WIDTHS
    cloud = (scatter(domain, v, widths, rng) - v) * problem.scale
    V = domain.snap(v + cloud + rng.random((len(widths), 1)) ** 2 * (u - v))
    if domain.constrained and np.count_nonzero(domain.feasible(V)) < 16:
        V = np.array([domain.repair(w, u) for w in V[::8]])
    V = V[screen.passes(V)]
    if not len(V):
        return None
    model = problem.model.above(problem.floor).believing(problem.place(pending))
    alpha = model.acquisition(problem.place(V), KAPPA_BATCH if len(pending) else 0.0)
    return V[alpha.argmin()]
