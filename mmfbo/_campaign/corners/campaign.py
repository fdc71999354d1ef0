"""A campaign of runs, which asks the one search for designs and chooses their corners."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._campaign.campaign import UNENDING, Campaign, Ending
from mmfbo._campaign.cheapest import as_observed
from mmfbo._campaign.corners.choice import Standing
from mmfbo._campaign.corners.outlook import Outlook
from mmfbo._campaign.corners.table import Table
from mmfbo._campaign.exhaustion import SpaceExhausted
from mmfbo._campaign.history import UNASKED, History
from mmfbo._methods import Auto, Paper
from mmfbo._methods.evidence import Request
from mmfbo._methods.protocol import Answer, Search, resume
from mmfbo._problem.corners import Corners
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target


class CornerCampaign(Campaign):
    """Its `space`, `history` and `requests` are of runs, and `design_space` is the user's.

    The search works in an inner campaign on the stacked target, which is made anew from the runs
    whenever they change. All that it remembers is in `held`.
    """

    corners: Corners

    def __init__(
        self, corners: Corners, space: Space, target: Target, n_init: int, options: Auto | Paper,
        rng: np.random.Generator, guesses: Array,
    ) -> None:  # fmt: skip
        runs = corners.run_space(space), corners.run_target(target)
        super().__init__(*runs, n_init, options, rng, corners.runs(guesses, 0))
        self.corners, self.design_space, self.design_target = corners, space, target
        self.stacked = corners.stacked(target)
        self._view: tuple[object, View] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_view": None}

    @property
    def view(self) -> View:
        """What follows from the runs so far."""
        key = len(self.history), self.history.marks.withdrawn
        if self._view is None or self._view[0] != key:
            self._view = key, View(self)
        return self._view[1]

    def rewind(self, mark: tuple[Any, ...]) -> None:
        super().rewind(mark)
        self._view = None

    @property
    def stated(self) -> tuple[Space, Target]:
        return self.design_space, self.design_target

    def suspect(self) -> list[int]:
        return self.view.table.spoiled

    def judged(self) -> History:
        return self.view.history

    def modelled(self) -> tuple[History, Search]:
        raise ValueError(
            "there is no one surrogate of several corners; fit one to a corner's runs with "
            "Surrogate.fit, choosing them from the result by its attribute `corner`"
        )

    def ask(self, count: int, part: Space | None = None, ending: Ending = UNENDING) -> list[Array]:
        self.require_code()
        runs: list[Array] = []
        room, goal = ending
        while len(runs) < count:
            left = Ending(room - len(runs), goal)
            try:
                run = self._follow_up(part, left)
                runs.append(self._new_run(part, left) if run is None else run)
            except SpaceExhausted:
                # No design is left to find, so the best may as well be finished.
                if (run := self._follow_up(part, Ending(0, goal))) is None:
                    if runs:
                        break
                    raise
                runs.append(run)
            self.request(runs[-1])
        return runs

    def _waiting(self, x: Array) -> Mask:
        """Return (corners,) at which a design is pending."""
        return np.array([self.is_pending(run) for run in self._at_every_corner(x)])

    def _at_every_corner(self, x: Array) -> Array:
        return self.corners.runs(np.tile(x, (len(self.corners), 1)), slice(None))

    def _follow_up(self, part: Space | None, ending: Ending) -> Array | None:
        """Return a further corner of a design that has been asked for, if one is wanted now."""
        table, standing = self.view.table, self.view.standing
        allowed = table.eligible & (part.holds(table.X).all(axis=1) if part else True)
        best = standing.first(allowed)
        wanted = [best] if best is not None and standing.is_worth_finishing(best, ending) else []
        if self._runs_every_corner():
            wanted += np.flatnonzero(allowed)[-1:].tolist()
        for design in wanted:
            lacking = ~table.is_run[design] | table.is_due[design]
            if (lacking := lacking & ~self._waiting(table.X[design])).any():
                corner = self.view.outlook.worst_corner(table.X[design], lacking)
                return self.corners.runs(table.X[design], corner)
        if self.requests and self._runs_every_corner():
            last = self.requests[-1].x
            if table.place(last) is None and not (waiting := self._waiting(last[:-1])).all():
                return self.corners.runs(last[:-1], waiting.argmin())
        return None

    def _runs_every_corner(self) -> bool:
        """Nothing can be predicted before one design has been run at all, or under noise."""
        table = self.view.table
        if (table.complete & ~table.failed).any():
            return self._is_noisy()
        for request in self.requests:
            design = table.place(request.x)
            waiting = self._waiting(request.x[:-1])
            if (waiting if design is None else waiting | table.is_run[design]).all():
                return self._is_noisy()
        return True

    def _is_noisy(self) -> bool:
        """A suspicion of noise that outlasts one step has outlasted the repeat that tests it."""
        return bool(getattr(self.options, "noisy", None) or (self.held or {}).get("noise", 0) > 1)

    def _new_run(self, part: Space | None, ending: Ending) -> Array:
        inner = self._inner()
        for _ in range(2):
            (x,) = inner.ask(1, part)
            # The search may ask again for a design whose stacked curve looks spoiled.
            if self.view.table.place(self.corners.runs(x, 0)) is None:
                break
        noise = (self.held or {}).get("noise", 0) + 1 if inner.search.has_found_noise else 0
        self.held = {
            "search": inner.search.state, "version": inner.search.version, "plan": inner.plan,
            "held": inner.held, "noise": noise,
        }  # fmt: skip
        self.searched = len(self.history)
        return self.corners.runs(x, self.view.outlook.worst_corner(x, ~self._waiting(x)))

    def _inner(self) -> Campaign:
        """Return the search's campaign. A design is pending there until one of its runs is told."""
        table = self.view.table
        inner = Campaign(
            self.design_space, self.stacked, self.n_init, self.options, self.rng(),
            self.guesses[:, :-1],
        )  # fmt: skip
        inner.history, inner.next_id = self.view.history, self.next_id
        inner.carried, inner.declined = (
            tuple(run[:-1] for run in runs) for runs in (self.carried, self.declined)
        )
        untold = [request for request in self.requests if table.place(request.x) is None]
        firsts = {request.x[:-1].tobytes(): request for request in reversed(untold)}
        inner.requests = tuple(Request(id_, x[:-1].copy()) for id_, x in sorted(firsts.values()))
        if self.held is not None:
            resume(inner.search, self.held["search"], self.held["version"])
            inner.plan, inner.held = tuple(self.held["plan"]), self.held["held"]
        return inner

    def answer(self, g: Array, allowed: Mask, *, observed: bool = False) -> Answer | None:
        """Return the best design's run at its worst corner."""
        table, noisy = self.view.table, self._is_noisy()
        if noisy and (table.complete & table.eligible).any():
            return self._answer_under_noise(observed=observed)
        if (design := self.view.standing.answer()) is None:
            return None
        return as_observed(g, table.worst_run(design), noisy=noisy)

    def _answer_under_noise(self, *, observed: bool) -> Answer | None:
        """Predicted curves lack their share of the noise, so only whole designs are judged."""
        table = self.view.table
        designs = np.flatnonzero(table.complete)
        problem = self.design_space, self.stacked, 0, Auto(noisy=True), np.random.default_rng(0)
        inner = Campaign(*problem)
        every, whole = self.view.history, inner.history
        whole.barred = frozenset(np.flatnonzero(~table.eligible[designs]).tolist())
        whole.recorded = tuple(every.recorded[design] for design in designs.tolist())
        for design in designs.tolist():
            whole.append(table.X[design], every.curve(design), None, every.asked.get(design))
        answer = inner.answer(*whole.scores(), observed=observed)
        return answer and answer._replace(row=table.worst_run(designs[answer.row]))

    def runs_of(self, answer: Answer) -> dict[str, int]:
        table = self.view.table
        rows = table.rows[table.place(self.history.X[answer.row])].tolist()
        return {name: row for name, row in zip(self.corners.names, rows, strict=True) if row >= 0}

    def reaches(self, answer: Answer, observed: float, goal: float) -> bool:
        table = self.view.table
        is_whole = table.whole[table.place(self.history.X[answer.row])]
        return bool(is_whole) and super().reaches(answer, observed, goal)

    def cost_of(self, answer: Answer) -> float:
        return float(self.history.costs()[list(self.runs_of(answer).values())].max())


class View:
    """All that follows from the runs, each part worked out when it is first needed."""

    def __init__(self, campaign: CornerCampaign) -> None:
        self._campaign = campaign
        self.table = Table(campaign.history, campaign.corners)

    @cached_property
    def outlook(self) -> Outlook:
        campaign = self._campaign
        return Outlook(self.table, campaign.design_space, campaign.design_target, campaign.corners)

    @cached_property
    def standing(self) -> Standing:
        return Standing(self.outlook, has_cost=self._campaign.target.cost is not None)

    @cached_property
    def history(self) -> History:
        """The designs with their stacked curves. Each answers the first request for it."""
        campaign, table = self._campaign, self.table
        runs, history = campaign.history, History(campaign.design_space, campaign.stacked)
        history.barred = frozenset(i for i, row in enumerate(table.firsts) if row in runs.barred)
        history.recorded = tuple(table.costs[table.is_run.cumsum(axis=1) * table.is_run == 1])
        for design, first in enumerate(table.firsts):
            ids = [runs.answers[row] for row in table.rows[design, table.is_run[design]].tolist()]
            request = min((id_ for id_ in ids if id_ != UNASKED), default=UNASKED)
            asked = runs.asked[first][:-1] if first in runs.asked else None
            history.append(table.X[design], self.outlook.curve(design), None, asked, request)
        return history


def new_campaign(corners: Corners | None, *problem: Any) -> Campaign:
    """Return the campaign of a problem, whose arguments are those of `Campaign`."""
    return Campaign(*problem) if corners is None else CornerCampaign(corners, *problem)
