"""A line an evaluation, on standard error."""

from __future__ import annotations

import contextlib
import math
import sys
import time
from collections.abc import Callable

from mmfbo._campaign.campaign import Campaign
from mmfbo._problem.loss import squared
from mmfbo._running.runner import Outcome


class Progress:
    """Prints how a run goes, if `shown`. `gist` turns a failure's note into one line."""

    def __init__(
        self, budget: int, *, shown: bool, gist: Callable[[str], str] | None = None
    ) -> None:
        self._budget, self.shown, self._gist = budget, shown, gist or _first_line
        self._start = time.monotonic()

    def say(self, line: str) -> None:
        """Print one line."""
        if self.shown:
            # A closed terminal or pipe must not cost the evaluations in flight.
            with contextlib.suppress(OSError):
                print(line, file=sys.stderr, flush=True)

    def resume(self, campaign: Campaign) -> None:
        """Say how far an earlier run had come, if there was one."""
        if len(campaign.history):
            coarse = f" and {len(runs)} coarse runs" if (runs := campaign.coarse.runs) else ""
            self.say(f"resuming after {campaign.spent} evaluations{coarse}")

    def report(self, campaign: Campaign, outcome: Outcome) -> None:
        """Show the last evaluation, which came from `outcome`, beside the best so far."""
        history = campaign.history
        # g is 0 for every curve that is well inside one-sided limits.
        scores, allowed = history.signed_scores()
        has_cost = campaign.target.cost is not None
        name, show = ("margin", _margin) if has_cost or campaign.target.loss.limited else ("g", _g)
        failed = math.isnan(scores[-1])
        last = "failed" if failed else f"{name} {show(scores[-1])}"
        best = show(scores[history.rows[allowed]].min()) if allowed.any() else "none"
        if has_cost:
            costs, passing = history.costs(), history.rows[history.passing()]
            last = last if failed else f"{last.ljust(len(name) + 11)}  cost {costs[-1]:<11.6g}"
            best = f"cost {costs[passing[0]]:.6g}" if len(passing) else f"margin {best}"
        if campaign.corners is not None:
            if not outcome.label:  # A run's label names its corner already.
                last = f"{campaign.corners.name_of(history.X[-1])}  {last}"
            best = _best_at_corners(campaign, show)
        seconds = time.monotonic() - self._start if outcome.seconds is None else outcome.seconds
        cells = [
            f"{campaign.spent:>{len(str(self._budget))}}/{self._budget}",
            outcome.label,
            last.ljust(len(name) + 11),
            f"best {best:<10}",
            f"{len(campaign.coarse.runs)} coarse" if campaign.coarse.runs else "",
            f"{seconds:.1f} s",
            self._gist(outcome.note or "the curve is not finite") if failed else "",
        ]
        self.say("  ".join(filter(None, cells)))


def _best_at_corners(campaign: Campaign, show: Callable[[float], str]) -> str:
    """One run says little of a design, so the best so far is the campaign's answer."""
    g, allowed = campaign.history.scores()
    if (answer := campaign.answer(g, allowed, observed=True)) is None:
        return "none"
    if campaign.target.cost is not None and campaign.reaches(answer, g[answer.row], 1.0):
        return f"cost {campaign.cost_of(answer):.6g}"
    return "margin " * bool(campaign.target.cost) + show(
        campaign.history.signed_scores()[0][answer.row]
    )


def _g(score: float) -> str:
    return f"{squared(score):.4e}"


def _margin(score: float) -> str:
    return f"{1 - score:+.4g}"


def _first_line(note: str) -> str:
    return note.partition("\n")[0][:160]
