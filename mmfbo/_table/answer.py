"""How a result's answer stands: its verdict, its cost and its doubt, and the words for them."""

from __future__ import annotations

import math
from typing import Protocol

from mmfbo._base.arrays import Array, Mask
from mmfbo._problem.verdict import UNSEEN
from mmfbo._table.rows import Verdict
from mmfbo._table.text import Units, cost_in_words


class Answered(Protocol):
    """The attributes of a `Result` that are read here."""

    @property
    def fun(self) -> float: ...
    @property
    def estimate(self) -> float: ...
    @property
    def estimate_interval(self) -> tuple[float, float]: ...
    @property
    def margin(self) -> float: ...
    @property
    def margins(self) -> Array: ...
    @property
    def met(self) -> bool: ...
    @property
    def cost(self) -> float: ...
    @property
    def costs(self) -> Array: ...
    @property
    def suspect(self) -> Mask: ...
    @property
    def corners(self) -> tuple[str, ...]: ...
    @property
    def at_corners(self) -> dict[str, int]: ...


def verdict_of(result: Answered, *, is_recalled: bool) -> Verdict:
    """Return what the table's rows must agree with."""
    runs, noisy = result.at_corners, is_noisy(result)
    margins = {corner: float(result.margins[row]) for corner, row in runs.items()}
    doubted = _suspect_corners(result)
    return Verdict(
        met=bool(result.met),
        corners=result.corners,
        margins={None: result.margin} | margins,
        doubted={None, *runs} if noisy or is_recalled else {*doubted},
        surely_fails=not noisy or result.estimate_interval[0] > 1,
    )


def answer_cost(result: Answered, units: Units) -> str:
    """Return the answer's cost in words, with the corner that decides it."""
    costs = {corner: result.costs[row] for corner, row in result.at_corners.items()}
    worst = [corner for corner, cost in costs.items() if cost == result.cost or math.isnan(cost)]
    where = f", at corner {worst[0]}" if 0 < len(worst) < len(costs) else ""
    so_far = ", of the corners run so far" * bool(corners_not_run(result))
    return cost_in_words(result.cost, units, where + so_far)


def is_noisy(result: Answered) -> bool:
    """Return whether the verdict allows for noise."""
    return result.estimate_interval[0] < result.estimate_interval[1]


def corners_not_run(result: Answered) -> list[str]:
    """Return the corners at which the answer has yet to be run."""
    return [name for name in result.corners if name not in result.at_corners]


def _suspect_corners(result: Answered) -> list[str]:
    return [name for name, row in result.at_corners.items() if result.suspect[row]]


def lacks_points(result: Answered) -> bool:
    """Return whether only a gap in the answer's curve keeps it from being met."""
    within = result.estimate_interval[1] <= 1 if is_noisy(result) else result.margin >= 0
    return within and not result.met and not corners_not_run(result)


def verdict_in_words(result: Answered) -> str:
    """Return "met" or "not met", with the reason where the margin does not show it."""
    if (lacking := corners_not_run(result)) and result.margin >= 0:
        return f"not shown to be met, as it has not been run at {', '.join(lacking)}"
    if (due := _suspect_corners(result)) and result.margin >= 0 and not result.met:
        return f"not shown to be met, as its run at {', '.join(due)} looks like a glitch"
    if lacks_points(result):
        return f"not met, as {UNSEEN}"
    if not is_noisy(result):
        return "met" if result.met else "not met"
    if result.met or result.estimate_interval[0] > 1:
        return f"{'met' if result.met else 'not met'}, allowing for the noise"
    return "not shown to be met, as the noise leaves it in doubt"


def estimate_in_words(result: Answered) -> str | None:
    """Return the model's g and its interval, or None if they add nothing to the observed g."""
    if is_noisy(result):
        low, high = result.estimate_interval
        return f"{result.estimate:.3g}, between {low:.3g} and {high:.3g}"
    close = math.isclose(result.estimate, result.fun, rel_tol=0.01, abs_tol=1e-20)
    return None if close else f"{result.estimate:.3g}"
