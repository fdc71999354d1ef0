"""A campaign in a file: what is written, and how a run takes up what it finds there."""

from __future__ import annotations

import os
import uuid
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._base.version import __version__
from mmfbo._campaign import statement
from mmfbo._campaign import store as _store
from mmfbo._campaign.campaign import Campaign
from mmfbo._campaign.corners.campaign import new_campaign
from mmfbo._campaign.history import UNASKED, Marks
from mmfbo._campaign.layout import Layout
from mmfbo._campaign.records import as_curve, as_row, put_jacobian, with_stored_jacobian
from mmfbo._campaign.restating import Restatement
from mmfbo._campaign.store import Store
from mmfbo._methods import restore
from mmfbo._methods.evidence import Request
from mmfbo._methods.protocol import resume
from mmfbo._problem.constraints import from_rows, split
from mmfbo._problem.corners import COLUMN, Corners
from mmfbo._problem.parameters import current_names
from mmfbo._problem.space import Space

_T = TypeVar("_T")


class Checkpoint:
    """Keeps a campaign and a file in step, while other processes may do the same."""

    def __init__(self, path: Any, campaign: Campaign) -> None:
        self.path, self._campaign = _store.absolute(path), campaign
        self._digest = statement.digest(campaign)
        with _store.transaction(self.path, write=True, create=True) as store:
            if store.empty:
                self._run = _write_all(store, campaign)
                return
            store.verify()
            state = store.get_json("state")
            self._run = state["run"]
            if state["problem"] == self._digest:
                _adopt(store, state, campaign, self._digest)
            elif line := self._restate(store, state):
                # Within the transaction, so that a warning that is raised changes nothing.
                warnings.warn(f"the problem of {self.path.name} has changed: {line}", stacklevel=4)

    def _restate(self, store: Store, state: dict[str, Any]) -> str | None:
        """Give the file the campaign's problem, and return what that does to its runs."""
        campaign, stored = self._campaign, store.get_json("problem")
        layout = Layout(store, stored, state["evaluations"], campaign)
        statement.require_functions(
            store, stored, campaign.space.nonlinear_count, campaign.target.cost
        )
        if layout.changes:
            layout.rewrite()
            if state.pop("coarse", None):
                store.drop("coarse/")
            for key in ("pending", "declined"):
                state[key] = [layout.design(x) for x in state.get(key, ())]
            # A process that still has the old problem could not read these rows, and must stop.
            self._run = uuid.uuid4().hex
        _adopt(store, state, campaign, self._digest)
        restatement = Restatement(campaign, stored, state, layout)
        campaign.carried = restatement.carried()
        self._write(store, state)
        return restatement.line()

    def is_at(self, path: Any) -> bool:
        """Return whether `path` is this file."""
        try:
            return os.path.samefile(_store.absolute(path), self.path)
        except OSError:
            return False

    def catch_up(self) -> None:
        """Take up what other processes have written."""
        with _store.transaction(self.path, write=False) as store:
            self._read(store)

    def change(self, step: Callable[[], _T]) -> _T:
        """Catch up, take one step and write it, all in one transaction."""
        with _store.transaction(self.path, write=True) as store:
            state = self._read(store)
            outcome = step()
            self._write(store, state)
        return outcome

    def _read(self, store: Store) -> dict[str, Any]:
        state: dict[str, Any] = {} if store.empty else store.get_json("state")
        if state.get("run") != self._run or state["revision"] < self._campaign.revision:
            raise ValueError(
                f"the checkpoint {self.path} was replaced while this run was using it, or given "
                "other parameters or curves; it was left as it is, so open it anew, or save this "
                "run under another path"
            )
        if state["revision"] != self._campaign.revision:
            _adopt(store, state, self._campaign, self._digest)
        return state

    def _write(self, store: Store, state: dict[str, Any]) -> None:
        if state["problem"] != self._digest:
            statement.write(store, self._campaign)
        self._campaign.revision += 1
        _write_progress(store, self._campaign, state, self._run, self._digest)


def save(path: Any, campaign: Campaign) -> None:
    """Write a campaign to a new file, or over a sound checkpoint."""
    with _store.transaction(_store.absolute(path), write=True, create=True) as store:
        if not store.empty:
            # What is left of a damaged file may still be wanted.
            store.verify()
            store.get_json("problem")
            for _ in store.evaluations(0, store.get_json("state")["evaluations"]):
                pass
        _write_all(store, campaign)


def copy(path: Any, to: Any) -> None:
    """Copy a checkpoint as it stands, though another process may be writing to it."""
    with _store.transaction(_store.absolute(path), write=False) as store:
        store.copy_to(to)


def has_run(path: Any, space: Space, x: Array) -> bool:
    """Return whether a file holds a run of this design, whatever its fixed parameters were."""
    if not _store.holds_run(path):
        return False
    with _store.transaction(_store.absolute(path), write=False) as store:
        stored = list(statement.read_bounds(store.get_json("problem")))
        names = current_names(stored, space.names)
        ours = [j for j in space.free if space.names[j] in names]
        theirs = [names.index(space.names[j]) for j in ours]
        rows = store.evaluations(0, store.get_json("state")["evaluations"])
        X = [design for row in rows for design in (row.x, row.asked) if design is not None]
    return any(np.allclose(design[theirs], x[ours], rtol=1e-9, atol=0) for design in X)


def load(path: Any, constraints: Any, cost: Any = None, *, only_to_look: bool = False) -> Campaign:
    """Return the campaign in a file. Linear `constraints`, if any, replace those stored.

    With `only_to_look` the nonlinear ones and a function `cost` may be missing. The campaign then
    cannot be asked.
    """
    linear, nonlinear = split(constraints)
    with _store.transaction(_store.absolute(path), write=False) as store:
        if store.empty:
            raise ValueError(f"the checkpoint {store.path} is empty: no run was written to it")
        store.verify()
        problem, state = store.get_json("problem"), store.get_json("state")
        if not only_to_look:
            statement.require_functions(store, problem, len(nonlinear), cost)
        if cost is not None and not (callable(cost) and statement.has_cost_function(problem)):
            raise ValueError(
                f"cost is only for giving back a function, and {store.path} "
                + ("needs one" if statement.has_cost_function(problem) else "had none")
                + "; to change the cost, state the problem anew with checkpoint="
            )
        bounds = statement.read_bounds(problem)
        rows = store.get_array("linear").reshape(-1, len(bounds) + 2)
        guesses = np.array(state.get("x0", []), dtype=float).reshape(-1, len(bounds))
        if corners := Corners.restored(problem["corners"]) if "corners" in problem else None:
            del bounds[COLUMN]
            rows, guesses = np.delete(rows, -3, axis=1), guesses[:, :-1]
        lost = max(0, problem["nonlinear_constraints"] - len(nonlinear))
        campaign = new_campaign(
            corners,
            Space(bounds, (linear or from_rows(rows)) + nonlinear, lost),
            statement.read_target(store, problem, state.get("without_grid", []), cost),
            problem["n_init"],
            restore(problem["method"], problem["options"]),
            np.random.Generator(np.random.PCG64(0)),
            guesses,
        )
        if lost:
            campaign.history.barred = frozenset(state.get("infeasible", ()))
        campaign.history.recorded = tuple(np.array(state.get("costs", ()), float).tolist())
        _adopt(store, state, campaign, statement.digest(campaign))
    return campaign


def _write_all(store: Store, campaign: Campaign) -> str:
    run = uuid.uuid4().hex
    store.reset()
    statement.write(store, campaign)
    _write_progress(store, campaign, {}, run, statement.digest(campaign))
    return run


def _write_progress(
    store: Store, campaign: Campaign, stored: dict[str, Any], run: str, digest: str
) -> None:
    history = campaign.history
    store.upgrade()
    for index in range(stored.get("evaluations", 0), len(history)):
        store.append(index, as_row(history, index))
        put_jacobian(store, history, index)
    state = {
        "mmfbo": __version__,
        "run": run,
        "revision": campaign.revision,
        "problem": digest,
        "evaluations": len(history),
        "withdrawn": sorted(history.marks.withdrawn),
        "for_explain": sorted(history.marks.for_explain),
        "infeasible": history.ineligible() if campaign.space.nonlinear_count else [],
        "pending": [request.x.tolist() for request in campaign.requests],
        "pending_ids": [request.id for request in campaign.requests],
        "next_id": campaign.next_id,
        # The method has already heard which requests the earlier evaluations answered.
        "answers": history.answers[campaign.searched :],
        "x0": campaign.guesses.tolist(),
        "declined": [x.tolist() for x in campaign.declined],
        "carried": [x.tolist() for x in campaign.carried],
        "held": campaign.held,
        "without_grid": [name for name, c in campaign.target.curves.items() if not c.grid_given],
        "plan": campaign.plan,
        "rng": campaign.rng_state,
        "search": campaign.search.state,
        "search_version": campaign.search.version,
        "searched": campaign.searched,
    }
    if campaign.target.cost is not None and campaign.target.cost.function is not None:
        state["costs"] = [None if np.isnan(cost) else cost for cost in history.costs().tolist()]
    if campaign.coarse.is_used:
        state["coarse"] = campaign.coarse.write(store, stored.get("coarse"))
    store.put("state", state)


def _adopt(store: Store, state: dict[str, Any], campaign: Campaign, digest: str) -> None:
    """Bring the campaign up to the file's state, which may have been reached on another problem."""
    history, space, target = campaign.history, campaign.space, campaign.target
    target.require_room(state["evaluations"], f"the checkpoint {store.path}")
    marks = Marks(*(frozenset(state.get(key, ())) for key in Marks._fields))
    if marks.withdrawn != history.marks.withdrawn:
        campaign.restart_search()
    history.set_marks(marks)
    answers = dict(enumerate(state.get("answers", ()), state.get("searched", 0)))
    for row in store.evaluations(len(history), state["evaluations"]):
        if len(row.x) != space.size or (row.y is not None and len(row.y) != target.size):
            raise _store.damaged(store.path, f"evaluation {len(history)} has the wrong length")
        curve = as_curve(row, target, f"evaluation {len(history)} in {store.path}")
        curve = with_stored_jacobian(store, history, curve)
        history.append(row.x, curve, row.note, row.asked, answers.get(len(history), UNASKED))
    pending = [np.array(x, dtype=float) for x in state["pending"]]
    requests = map(Request, state.get("pending_ids", range(len(pending))), pending)
    campaign.requests = tuple(request for request in requests if space.place(request.x)[1])
    campaign.next_id = state.get("next_id", len(pending))
    campaign.declined = tuple(np.array(x, dtype=float) for x in state.get("declined", ()))
    campaign.rng_state = state["rng"]
    campaign.revision = state["revision"]
    coarse = campaign.coarse.caught_up(store, state.get("coarse"))
    campaign.coarse = coarse if state["problem"] == digest else coarse.afresh()
    # The starting plan and the method's state hold only for the problem that they were made for.
    if state["problem"] == digest:
        campaign.plan = tuple(state["plan"])
        campaign.searched = state.get("searched", len(history))
        campaign.carried = tuple(np.array(x, dtype=float) for x in state.get("carried", ()))
        resume(campaign.search, state["search"], state.get("search_version", 1))
    campaign.resume_holding(state.get("held") if state["problem"] == digest else None)
