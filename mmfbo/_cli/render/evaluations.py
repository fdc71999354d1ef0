"""The report's table of every evaluation."""

from __future__ import annotations

import math

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.campaign import Campaign
from mmfbo._cli.config import Config
from mmfbo._cli.ledger import answer_rows, describe, id_in, run_id
from mmfbo._cli.render.html import Html, folded, section, table, tag
from mmfbo._cli.render.text import gist, has_limits, units_of
from mmfbo._result import Result

_MOST_COLUMNS = 12  # With more parameters than this, a design folds into one cell.
_NOTE_WIDTH = 80  # letters of a note that show before it is opened


def evaluations(config: Config | None, campaign: Campaign, result: Result) -> Html:
    """Return the section, which ends with the runs that are pending."""
    pending, units = campaign.pending, config.units if config else {}
    if not result.nfev and not len(pending):
        return section("Evaluations", tag("p", "None yet. Use mmfbo run, or ask and tell."))
    has_cost, wide = campaign.target.cost is not None, len(result.names) > _MOST_COLUMNS
    limited, shown = has_limits(result), units_of(config, result)

    def design(x: Array) -> list[str]:
        if wide:
            return [folded("design", describe(result.names, x))]
        return [f"{value:.7g}" for value in x]

    kinds, rows = _kinds(result) + ["pending"] * len(pending), []
    for i, figure in enumerate(result.margins if limited else result.g):
        note, cost = result.notes[i] or "", result.costs[i]
        figures = ["" if math.isnan(figure) else f"{figure:.4g}"]
        figures += ["" if math.isnan(cost) else shown.cost(cost)] * has_cost
        remark = folded(gist(note)[:_NOTE_WIDTH], note) if note.strip() else ""
        rows.append(
            [str(i + 1), run_id(result, i), kinds[i], *figures, *design(result.X[i]), remark]
        )
    for run in pending:
        x, blanks = run[: len(result.names)], [""] * (1 + has_cost)
        rows.append(["", id_in(campaign, run), "pending", *blanks, *design(x), ""])
    names = [f"{name} ({units[name]})" if name in units else name for name in result.names]
    scores = ["margin" if limited else "g"] + [shown.cost_name] * has_cost
    parts = [
        table(["no.", "id", "state", *scores, *(["x"] if wide else names), "note"], rows, kinds)
    ]
    if result.corners:
        words = (
            "Each row is one run, whose id ends in its corner. Its margin is that corner's alone."
        )
        parts.append(tag("p", words, class_="aside"))
    if result.suspect.any():
        words = "A suspect curve is contradicted by its neighbours. It is kept, but not used."
        parts.append(tag("p", words, class_="aside"))
    return section("Evaluations", *parts)


def _kinds(result: Result) -> list[str]:
    """Return a word for each evaluation that is not an ordinary one."""
    masks = {
        "withdrawn": result.withdrawn,
        "suspect": result.suspect,
        "failed": np.isnan(result.g),
        "answer": answer_rows(result),
        "for explain": result.for_explain,
    }
    return list(np.select(list(masks.values()), list(masks), "").tolist())
