"""Where a campaign stands, as text for a terminal."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from mmfbo._base.arrays import Mask
from mmfbo._campaign.campaign import Campaign
from mmfbo._cli.config import Config
from mmfbo._cli.ledger import describe, describe_run, design_id, run_id
from mmfbo._optimizer import Optimizer, ledger_of
from mmfbo._problem.lone_point import lone_point
from mmfbo._problem.verdict import in_words
from mmfbo._result import Result, origin_of
from mmfbo._running.patience import default_patience, since_gain
from mmfbo._status import Status
from mmfbo._table import text as table_text
from mmfbo._table.answer import answer_cost, estimate_in_words, verdict_in_words
from mmfbo._table.text import Units

_SHOWN_FAILURES = 3
_MEANINGS = {"max": "", "squares": ", the mean square", "soft_l1": ", the soft_l1 loss"}  # of g

Fact = tuple[str, str]  # a heading, or "" under the one before, and its text


def failures(result: Result) -> Mask:
    return np.isnan(result.g) & ~result.withdrawn & ~result.suspect


def idleness(config: Config | None, campaign: Campaign) -> tuple[int, int]:
    """Return the evaluations since the last gain that matters, and how many are too many."""
    idle = since_gain(campaign, config.goal if config else None)
    return idle, (config and config.patience) or default_patience(campaign)


def gist(note: str) -> str:
    """Return a note's first line and the most telling of the rest, fit for a terminal."""
    first, *rest = [line.strip() for line in note.splitlines() if line.strip()] or [""]
    telling = [line for line in rest if re.search("error|fatal", line, re.IGNORECASE)] or rest
    text = f"{first}: {telling[-1][:160]}" if telling else first
    return printable(text)


def printable(text: str) -> str:
    """Return text with a blank for each code that would move or colour a terminal's output."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def summary(config: Config | None, optimizer: Optimizer) -> str:
    """Return the state of a campaign, for people."""
    result, campaign = optimizer.result(), ledger_of(optimizer).campaign
    lines = [("evaluations", tally(config, campaign, result))]
    if result.status is Status.NO_ANSWER:
        lines.append(("best design", f"none: {printable(result.message)}"))
    else:
        lines += _best_design(config, result) + cost_of(config, result) + scores(config, result)
        lines += _limits(config, result) + _advice(result)
    lines += outlook(config, campaign, result) + _loose_ends(campaign, result)
    return "\n".join(map(keyed, lines))


def keyed(fact: Fact) -> str:
    """Return a fact as a line, with its text in the column that all of them share."""
    key, text = fact
    return f"{key:<15}{text}".rstrip()


def outlook(config: Config | None, campaign: Campaign, result: Result) -> list[Fact]:
    """Return how any coarse model fares, whether the goal is reached, and if the search gains."""
    lines = _coarse(campaign)
    if config and config.goal is not None:
        verdict = "reached" if campaign.meets(config.goal) else "not reached"
        lines.append(("goal", f"{_goal(config.goal, units_of(config, result))}, {verdict}"))
    if result.status is not Status.NO_ANSWER:
        idle, patience = idleness(config, campaign)
        counted = "designs" if result.corners else "evaluations"
        stalled = f"no gain that matters in the last {idle} {counted}"
        lines.append(("search", "still gaining" if idle < patience else stalled))
    return lines


def _coarse(campaign: Campaign) -> list[Fact]:
    runs, memory, _ = campaign.coarse
    if not campaign.coarse.is_used:
        return []
    failed = sum(run.y is None for run in runs)
    aside = f"; the model was set aside, as {printable(memory.cause)}" * bool(memory.cause)
    return [("coarse runs", f"{len(runs)}" + f", {failed} failed" * bool(failed) + aside)]


def _goal(goal: float, units: Units) -> str:
    if units.target.cost is None:
        return f"g <= {goal:g}"
    relation = "<=" if units.cost_sign > 0 else ">="
    return f"{units.cost_name} {relation} {units.cost(goal)} within the limits"


def _loose_ends(campaign: Campaign, result: Result) -> list[Fact]:
    failed = np.flatnonzero(failures(result))
    lines = _under(
        "last failures" if len(failed) > _SHOWN_FAILURES else "failed",
        (
            f"{run_id(result, row)}  {gist(result.notes[row] or '')}"
            for row in failed[-_SHOWN_FAILURES:]
        ),
    )
    lines += _under(
        "suspect",
        (
            f"{run_id(result, row)}  evaluation {row + 1} looks like a glitch and is not used"
            for row in np.flatnonzero(result.suspect).tolist()
        ),
    )
    lines += _under("pending", (describe_run(campaign, run) for run in campaign.pending))
    return lines


def _under(heading: str, texts: Iterable[str]) -> list[Fact]:
    return [("" if i else heading, text) for i, text in enumerate(texts)]


def tally(config: Config | None, campaign: Campaign, result: Result) -> str:
    """Return the count of evaluations, with those of each kind that is not ordinary."""
    text = (
        f"{campaign.spent} of {config.budget}" if config and config.budget else f"{campaign.spent}"
    )
    if result.corners:
        designs = count_designs(result)
        text += f" run{'s' * (text != '1')}, on {designs} design{'s' * (designs != 1)}"
    counts = {
        "failed": failures(result).sum(),
        "suspect": result.suspect.sum(),
        "more withdrawn": result.withdrawn.sum(),
        "more for explain": (result.for_explain & ~result.withdrawn).sum(),
    }
    return text + "".join(f", {count} {kind}" for kind, count in counts.items() if count)


def count_designs(result: Result) -> int:
    """Return how many different designs the evaluations that count against a budget have."""
    return len({x.tobytes() for x in result.X[~(result.withdrawn | result.for_explain)]})


def units_of(config: Config | None, result: Result) -> Units:
    """Return the units that the campaign's file gives."""
    curves = config.curves if config else {}
    given = {name: (curve.unit, curve.grid_unit) for name, curve in curves.items()}
    return Units(origin_of(result).target, given)


def cost_of(config: Config | None, result: Result) -> list[Fact]:
    """Return the answer's cost, if there is one."""
    if origin_of(result).target.cost is None:
        return []
    return [("cost", answer_cost(result, units_of(config, result)))]


def is_specified(config: Config | None, result: Result) -> bool:
    """Whether there is a specification to meet: limits, a cost, or a tolerance on every curve."""
    return has_limits(result) or has_tolerance(config)


def has_limits(result: Result) -> bool:
    """Whether there are limits. Under a cost, a plain target's tolerance is one."""
    return any(result.limits.values()) or origin_of(result).target.cost is not None


def has_table(config: Config | None, result: Result) -> bool:
    """Whether there is an answer, and a verdict on each of its limits."""
    is_judged = is_specified(config, result) and not origin_of(result).target.loss.is_fit
    return is_judged and result.status is not Status.NO_ANSWER


def _limits(config: Config | None, result: Result) -> list[Fact]:
    if not has_table(config, result):
        return []
    lines = table_text.lines(result.table(), units_of(config, result))
    return _under("limits", map(printable, lines))


def _best_design(config: Config | None, result: Result) -> list[Fact]:
    width, units = max(map(len, result.names)), config.units if config else {}
    lines = [("best design", design_id(result.x))]
    for name, value in zip(result.names, result.x, strict=True):
        lines.append(("", f"{name:<{width}} = {value:.10g} {units.get(name, '')}"))
    return lines


def _advice(result: Result) -> list[Fact]:
    lines = []
    if not np.array_equal(result.recommended, result.x):
        lines.append(("recommended", describe(result.names, result.recommended)))
    if stray := lone_point(origin_of(result).target, result.curve):
        lines.append(("note", stray))
    return lines


def scores(config: Config | None, result: Result, *, margin: bool = True) -> list[Fact]:
    """Return where the answer is worst, its g, and its `margin` if there are limits."""
    lines = [("worst point", _worst_point(config, result))]
    verdict = verdict_in_words(result)
    if margin and has_limits(result):
        lines.append(("specification", f"{verdict}; margin {result.margin:+.3g} tolerances"))
    score = f"{result.fun:.6g}"
    if estimate := estimate_in_words(result):
        score += f" (the model estimates {estimate})"
    loss = origin_of(result).target.loss_name
    lines.append(("g", score + _MEANINGS[loss]))
    # A sound fit has g above 1 about half the time, so it gets no verdict.
    if loss == "max" and has_tolerance(config) and not has_limits(result):
        lines.append(("tolerance", f"{verdict}; {result.fun**0.5:.3g} times it at worst"))
    return lines


def _worst_point(config: Config | None, result: Result) -> str:
    point = result.binding
    curve = config.curves[point.curve] if config and point else None
    unit, grid_unit = (curve.unit, curve.grid_unit) if curve else ("", "")
    words = in_words(point, named=len(result.segments) > 1, unit=unit, grid_unit=grid_unit)
    return words + f", at corner {result.worst_corner}" * bool(result.corners)


def has_tolerance(config: Config | None) -> bool:
    """Whether every curve was given a tolerance, so that g <= 1 has a meaning."""
    return config is not None and all(curve.banded for curve in config.curves.values())
