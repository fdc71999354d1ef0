"""Where a campaign stands, as text for a terminal."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

import numpy as np

from mmfbo._base.arrays import Mask
from mmfbo._campaign.campaign import Campaign
from mmfbo._cli.config import Config
from mmfbo._cli.ledger import describe, design_id
from mmfbo._optimizer import Optimizer, ledger_of
from mmfbo._result import Result
from mmfbo._running.patience import default_patience, since_gain

_SHOWN_FAILURES = 3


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
    return "".join(letter if letter.isprintable() else " " for letter in text)


def summary(config: Config | None, optimizer: Optimizer) -> str:
    """Return the state of a campaign, for people."""
    result, campaign = optimizer.result(), ledger_of(optimizer).campaign
    lines = [("evaluations", _tally(config, campaign, result))]
    if math.isnan(result.fun):
        lines.append(("best design", f"none: {gist(result.message)}"))
    else:
        lines += _answer(config, result)
    if config and config.goal is not None:
        verdict = "reached" if campaign.meets(config.goal) else "not reached"
        lines.append(("goal", f"g <= {config.goal:g}, {verdict}"))
    if not math.isnan(result.fun):
        idle, patience = idleness(config, campaign)
        stalled = f"no gain that matters in the last {idle} evaluations"
        lines.append(("search", "still gaining" if idle < patience else stalled))
    failed = np.flatnonzero(failures(result))
    lines += _under(
        "last failures" if len(failed) > _SHOWN_FAILURES else "failed",
        (
            f"{design_id(result.X[row])}  {gist(result.notes[row] or '')}"
            for row in failed[-_SHOWN_FAILURES:]
        ),
    )
    lines += _under(
        "suspect",
        (
            f"{design_id(result.X[row])}  evaluation {row + 1} looks like a glitch and is not used"
            for row in np.flatnonzero(result.suspect)
        ),
    )
    lines += _under(
        "pending", (f"{design_id(x)}  {describe(result.names, x)}" for x in optimizer.pending)
    )
    return "\n".join(f"{key:<15}{text}".rstrip() for key, text in lines)


def _under(heading: str, texts: Iterable[str]) -> list[tuple[str, str]]:
    return [("" if i else heading, text) for i, text in enumerate(texts)]


def _tally(config: Config | None, campaign: Campaign, result: Result) -> str:
    text = (
        f"{campaign.spent} of {config.budget}" if config and config.budget else f"{campaign.spent}"
    )
    counts = {
        "failed": failures(result).sum(),
        "suspect": result.suspect.sum(),
        "more withdrawn": result.withdrawn.sum(),
        "more for explain": (result.for_explain & ~result.withdrawn).sum(),
    }
    return text + "".join(f", {count} {kind}" for kind, count in counts.items() if count)


def _answer(config: Config | None, result: Result) -> list[tuple[str, str]]:
    width, units = max(map(len, result.names)), config.units if config else {}
    lines = [("best design", design_id(result.x))]
    for name, value in zip(result.names, result.x, strict=True):
        lines.append(("", f"{name:<{width}} = {value:.10g} {units.get(name, '')}"))
    lines.append(("worst point", _worst_point(config, result)))
    verdict = "met" if result.met else "not met"
    if not result.met and result.margin >= 0:
        verdict += ", as the curve ends early or has a wide gap"
    if any(result.limits.values()):
        lines.append(("specification", f"{verdict}; margin {result.margin:+.3g} tolerances"))
    score = f"{result.fun:.6g}"
    if not math.isclose(result.estimate, result.fun, rel_tol=0.01, abs_tol=1e-20):
        score += f" (the model estimates {result.estimate:.3g})"
    lines.append(("g", score))
    if has_tolerance(config) and not any(result.limits.values()):
        lines.append(("tolerance", f"{verdict}; {result.fun**0.5:.3g} times it at worst"))
    return lines


def _worst_point(config: Config | None, result: Result) -> str:
    if (point := result.binding) is None:
        return "unknown"
    curve = config.curves[point.curve] if config else None
    unit, grid_unit = (curve.unit, curve.grid_unit) if curve else ("", "")
    if point.limit is None:
        text = f"{point.value - point.bound:+.4g} {unit} from the target"
    else:
        text = f"{point.value:.6g} {unit} against the {point.side} limit {point.bound:.6g} {unit}"
    text += f" at {point.at:.6g} {grid_unit}" + f" of {point.curve}" * (len(result.segments) > 1)
    return " ".join(text.split())


def has_tolerance(config: Config | None) -> bool:
    """Whether every curve was given a tolerance, so that g <= 1 has a meaning."""
    return config is not None and all(curve.banded for curve in config.curves.values())
