"""The level from which merits are measured, so that gains under limits have a scale."""

from __future__ import annotations

from mmfbo._methods.auto.descent import OTHER
from mmfbo._methods.auto.situation import Situation

AIM = 0.1  # Merits are measured from inside a limit, by this share of the first violation.
DEEPEST_FLOOR = 10.0  # in present violations; from any deeper, every gain would look negligible
DEEPENING = 3.0  # As the margin nears the floor, the floor drops to this many times the margin.


def place_floor(now: Situation, best: int) -> None:
    """Keep the floor, from which merits are measured, a little under the best score.

    A target's floor is a perfect match. A limit has none, as its margin can always grow.
    """
    if now.loss.matches:
        return
    memory, score = now.memory, float(now.evidence.score[best])
    if memory.incumbent is None:
        memory.floor = 1 - AIM * max(abs(score - 1), 1e-9)
    depth, violation = 1 - memory.floor, max(abs(score - 1), 1.0)
    if score - memory.floor < depth / DEEPENING:
        floor = 1 - DEEPENING * (1 - score)
    elif depth > DEEPEST_FLOOR * violation:
        floor = 1 - AIM * violation if score > 1 else 1 - DEEPENING * violation
    else:
        return
    now.rescale(floor, memory.units)
    memory.least_squares = None
    memory.requests = [request._replace(kind=OTHER) for request in memory.requests]
    for descent in memory.descents():
        descent.enter(descent.stage)
        descent.converged = False
