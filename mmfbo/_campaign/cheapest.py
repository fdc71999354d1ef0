"""The answer under a cost: the cheapest design that is known to meet every limit."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.history import History
from mmfbo._methods.protocol import Answer, Search

# Under noise, a design that is in doubt gives way to the next with so many times its margin.
SAFER = 1.5


def cheapest(history: History, search: Search, g: Array, *, observed: bool) -> Answer | None:
    """Return that design as a row of all evaluations, or None if no design is known to be met.

    If only what was `observed` counts, the method is not asked, so noise leaves it in doubt.
    """
    evidence, rows = history.evidence(), history.rows
    scores, least_margin = history.signed_scores()[0], 0.0
    for which in history.passing().tolist():
        row = int(rows[which])
        if observed or len(rows) == 1:
            return as_observed(g, row, noisy=search.has_found_noise)
        if 1 - scores[row] < least_margin:
            continue
        answer = search.answer(evidence, np.arange(len(rows)) == which)
        if answer.most_g(float(g[row])) <= 1:
            # The model's own optimum is that of the margin, and knows nothing of the cost.
            return answer._replace(row=row, estimate=float(answer.estimate), recommended=None)
        least_margin = SAFER * (1 - scores[row])
    return None


def as_observed(g: Array, row: int, *, noisy: bool) -> Answer:
    """Return an evaluation as the answer, with no model to say how far its g may be off."""
    return Answer(row, float(g[row]), (0.0, np.inf) if noisy else None)
