"""Descents in other basins, once the incumbent's has stalled.

A restart is the best design with some of its parameters drawn anew, as in basin hopping. Those that
the curve hardly depends on are the likeliest to be drawn: a poor basin is often one where part of
the model lies idle, such as a time constant beyond the data or a filter with no gain.
"""

from __future__ import annotations

import sys

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._kernels import native
from mmfbo._methods.auto import local_step, moving
from mmfbo._methods.auto.descent import MINIMAX, OTHER, PROFILES, SQUARES, Descent
from mmfbo._methods.auto.situation import Situation
from mmfbo._methods.candidates import Screen, clearance, distances

# Restarts take these in turn: how many parameters to draw, and the stage to begin with. One alone
# mostly slides straight back. Some basins of the worst deviation are none of the sum of squares.
HOPS = ((2, SQUARES), (2, MINIMAX), (3, SQUARES), (sys.maxsize, SQUARES))
IDLENESS = 6.0  # The odds of being drawn go as the metric to minus this power, or slope^-1.5.
MARGIN = 0.05  # Draws keep so far from the bounds, where a simulator is most often flat or fails.
DRAWS = 4  # The one farthest from all designs is taken. The farthest of many would be a corner.
GAP = 1e-3  # A draw this close to an earlier design is no restart.
RADIUS = 0.2  # of a new descent, whose model has no close neighbours yet
CATCH_UP = 0.25  # A restart goes on while a window of steps closes this share of its log gap,
LEAST_CATCH_UP = 0.08  # and while its model predicts that one step will close this share.
SAME_BASIN = 0.17  # Descents whose misfits differ by under this share have met.
REJUDGE = 1.5  # Whether features move is judged again when the evaluations have grown so much.


def step(now: Situation, leader: Descent, best: int) -> Array | None:
    """Descend in another basin while it may overtake the best, and else jump to a new one."""
    memory, d = now.memory, now.domain.d
    restart = memory.restart
    if restart is not None and restart.centre is not None:
        if not _has_met_a_basin(now, now.centre_of(restart), now.centre_of(leader)):
            if (
                _is_catching_up(now, restart, best)
                and (u := _descend(now, restart, best)) is not None
            ):
                return u
            memory.mark_explored(restart.centre)
        restart = None
    count, stage = HOPS[memory.restarts % len(HOPS)]
    memory.restarts += 1
    # Near the best design the features are about in place, so only a whole draw needs profiles.
    if count >= d and _features_move(now, best):
        stage = PROFILES
    # Labels are negative so that they never meet an incumbent's.
    memory.restart = restart or Descent(-memory.steps, stage, RADIUS)
    u = redraw(now, now.evidence.U[best], min(count, d), leader.stiffness)
    return None if u is None else now.request(memory.restart, OTHER, u)


def _has_met_a_basin(now: Situation, row: int, leader: int) -> bool:
    """Return whether a curve misfits as the leader's does, or that of the nearest explored basin.

    Curves are compared and not designs. Distinct minima may lie close together, while a symmetry
    or an idle parameter puts copies of one minimum far apart.
    """
    U, explored, known = now.evidence.U, now.memory.explored, [leader]
    if explored:
        basins = np.array(explored)
        known.append(int(distances(U, basins[distances(basins, U[row]).argmin()]).argmin()))
    own = now.misfit(row)
    return any(
        native.weighted_norm(now.misfit(other) - own, now.weights)
        <= SAME_BASIN * now.merit(SQUARES, row)
        for other in known
    )


def _is_catching_up(now: Situation, restart: Descent, best: int) -> bool:
    kept = 1 - restart.recent_reduction(now.domain.d)
    if restart.stage == PROFILES or not kept:
        return True
    own, goal = now.merit(restart.stage, restart.row), now.merit(restart.stage, best)
    return own <= goal or kept < (goal / own) ** CATCH_UP


def _descend(now: Situation, restart: Descent, best: int) -> Array | None:
    score = now.merit(MINIMAX, restart.row)
    gap = 1 - now.merit(MINIMAX, best) / score if score > 0 else 0.0
    return local_step.step(now, restart, max(LEAST_CATCH_UP * gap, local_step.CONVERGED))


def _features_move(now: Situation, best: int) -> bool:
    memory, told = now.memory, len(now.evidence.U)
    if told >= REJUDGE * memory.judged:
        units = moving.profile_units(now, best)
        memory.moving, memory.judged = units is not None, told
        now.rescale(memory.floor, units or memory.units)
    return memory.moving


def redraw(now: Situation, u: Array, count: int, stiffness: list[float] | None) -> Array | None:
    """Return u with `count` parameters drawn anew; if that is not allowed, any new design."""
    domain, evidence, rng = now.domain, now.evidence, now.rng
    # The least of exponential variates over the odds are a weighted sample without replacement.
    waits = rng.standard_exponential((DRAWS, domain.d)) * np.power(stiffness or 1.0, IDLENESS)
    drawn = waits <= np.sort(waits, axis=1)[:, count - 1, None]
    V = domain.snap(np.where(drawn, rng.uniform(MARGIN, 1 - MARGIN, drawn.shape), u))
    if domain.constrained:
        V = np.array([domain.repair(v, u) for v in V])
    screen = Screen(domain, evidence, GAP, GAP)
    if not len(V := V[screen.passes(V)]):
        V = domain.sample(4 * DRAWS, rng)
        V = V[screen.passes(V)]
    taken = np.concatenate([evidence.U, evidence.failed, evidence.pending])
    return V[clearance(V, taken).argmax()] if len(V) else None
