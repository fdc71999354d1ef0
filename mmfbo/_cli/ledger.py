"""A campaign's record as the commands use it: designs go by short ids."""

from __future__ import annotations

import hashlib
import os
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._base.suggest import suggest
from mmfbo._campaign import checkpoint
from mmfbo._campaign.campaign import Campaign
from mmfbo._campaign.store import holds_run
from mmfbo._cli.config import Config, read_config
from mmfbo._cli.config.corners import FORMER
from mmfbo._cli.config.curves import Told
from mmfbo._optimizer import Optimizer, ledger_of, view_of
from mmfbo._problem.corners import Corners
from mmfbo._problem.target import UNNAMED
from mmfbo._result import Result

# Without vowels or digits, an id is never a word, a number or a date.
_LETTERS = "bcdfghjkmnpqrstvwxz"


class NotPending(ValueError):
    """The id names no design that is waiting for its curve."""


def design_id(x: Array) -> str:
    """Return six letters that depend on the design alone, so that every terminal agrees."""
    digest = hashlib.sha256(x.astype("<f8").tobytes()).digest()
    return "".join(_LETTERS[byte % len(_LETTERS)] for byte in digest[:6])


def _id_at(x: Array, corner: str | None) -> str:
    return f"{design_id(x)}.{corner or FORMER}"


def run_id(result: Result, row: int) -> str:
    """Return an evaluation's id: its design's, and with corners a dot and the corner's name."""
    x = result.X[row]
    return _id_at(x, result.corner[row]) if result.corners else design_id(x)


def id_in(campaign: Campaign, run: Array) -> str:
    """Return what `run_id` does, for a run as the campaign holds it, such as a pending one."""
    corners = campaign.corners
    return design_id(run) if corners is None else _id_at(run[:-1], corners.name_of(run))


def read_id(text: str, corners: Corners | None) -> str:
    """Return an id that was typed in any case as it is printed, and refuse an unknown corner."""
    design, dot, corner = text.strip().lower().partition(".")
    if not dot:
        return design
    if corners is None:
        raise ValueError(
            f"{text!r} is not an id; an id is the six letters that `mmfbo ask` printed"
        )
    by_case = {name.lower(): name for name in (*corners.names, FORMER)}
    if corner not in by_case:
        raise ValueError(f"there is no corner {corner!r}; {suggest(corner, corners.names)}")
    return f"{design}.{by_case[corner]}"


def plain(value: float) -> int | float:
    """Return a whole value as an integer, so that it prints as 3 and not as 3.0."""
    return int(value) if float(value).is_integer() and abs(value) < 1e15 else float(value)


def describe(names: tuple[str, ...], x: Array) -> str:
    """Return a design on one line, rounded for reading."""
    return "  ".join(f"{name}={value:.7g}" for name, value in zip(names, x, strict=True))


def as_json(names: tuple[str, ...], x: Array) -> dict[str, object]:
    """Return a design with its id."""
    return {"id": design_id(x), "parameters": dict(zip(names, map(plain, x), strict=True))}


def describe_run(campaign: Campaign, run: Array) -> str:
    """Return one of `campaign.pending` on a line: its id, which names any corner, and design."""
    names = campaign.stated[0].names
    return f"{id_in(campaign, run)}  {describe(names, run[: len(names)])}"


def run_as_json(campaign: Campaign, run: Array) -> dict[str, object]:
    """Return one of `campaign.pending` with its id, and with any corner's name and settings."""
    names, corners = campaign.stated[0].names, campaign.corners
    facts = as_json(names, run[: len(names)]) | {"id": id_in(campaign, run)}
    if corners is None:
        return facts
    settings = {name: value for name, _, value in corners.stored()}
    corner = corners.name_of(run)
    return facts | {"corner": corner, "settings": settings.get(corner)}


def settle(
    optimizer: Optimizer,
    name: str,
    curves: Mapping[str, Told] | None,
    *,
    note: str | None = None,
    actual: Mapping[str, float] | None = None,
    at_any_corner: bool = False,
) -> None:
    """Record the curves of a pending design.

    `actual` gives the parameters that were set otherwise than asked. `at_any_corner` also takes
    a known design at a corner where it has been neither asked for nor told.
    """
    ledger = ledger_of(optimizer)
    campaign = ledger.current()
    unasked = _at_another_corner(campaign, name) if at_any_corner else None
    x = _pending(campaign, name) if unasked is None else unasked
    if actual:
        design = {**dict(zip(campaign.space.names, x, strict=True)), **actual}
        x = campaign.space.check_designs(design, "--set")[0]
    # Looked up again within the transaction, so that two terminals cannot both tell one id.
    answers = partial(_pending, campaign, name) if unasked is None else None
    ledger.tell(x, as_told(optimizer, curves), note, answers=answers)


def _at_another_corner(campaign: Campaign, name: str) -> Array | None:
    """Return the run that an id stands for, if its design is known but has no such run yet."""
    design, _, corner = name.partition(".")
    corners = campaign.corners
    if corners is None or corner not in corners.names:
        return None
    runs = [
        run for run in (*campaign.pending, *campaign.history.X) if design_id(run[:-1]) == design
    ]
    if not runs or corner in map(corners.name_of, runs):
        return None
    return corners.runs(runs[0][:-1], corners.names.index(corner))


def cancel(optimizer: Optimizer, names: list[str] | None) -> list[str]:
    """Forget the pending runs with these ids, or all of them, and return their ids.

    A design's id stands for its runs at every corner.
    """
    ledger = ledger_of(optimizer)
    campaign = ledger.campaign

    def step() -> list[str]:
        pending = _pending_by_id(campaign)
        known = {*pending, *(name.partition(".")[0] for name in pending)}
        if strange := [name for name in names or () if name not in known]:
            raise _not_pending(campaign, strange[0])
        ids = [
            own
            for name in (pending if names is None else names)
            for own in ([name] if name in pending else _of_design(name, pending))
        ]
        ids = list(dict.fromkeys(ids))
        campaign.cancel(np.array(campaign.pending if names is None else [pending[i] for i in ids]))
        return ids

    return ledger.change(step)


def _of_design(design: str, ids: Iterable[str]) -> list[str]:
    return [name for name in ids if name.startswith(f"{design}.")]


def answer_rows(result: Result) -> Mask:
    """Return (nfev,) the answer's evaluation, or with corners its run at each."""
    if result.corners:
        return np.isin(np.arange(result.nfev), list(result.at_corners.values()))
    # Well within the limits every g is 0, so only the margin tells a design's runs apart.
    rows = (result.x == result.X).all(axis=1) & (result.margins == result.margin) & ~result.suspect
    return np.asarray(rows & (rows.cumsum() == 1))


def evaluations(result: Result, names: list[str]) -> list[int]:
    """Return the rows of the standing evaluations with these ids, or numbers counted from 1.

    A design's id stands for its runs at every corner.
    """
    rows_of, runs_of = defaultdict(list), defaultdict(list)
    for row in range(result.nfev):
        name = run_id(result, row)
        rows_of[name].append(row)
        rows_of[str(row + 1)].append(row)
        if result.corners:
            runs_of[name.partition(".")[0]].append(row)
    rows: list[int] = []
    for name in names:
        at_corners = [row for row in runs_of[name] if not result.withdrawn[row]]
        rows += at_corners or [_standing(result, name, rows_of[name] or runs_of[name])]
    return rows


def _standing(result: Result, name: str, rows: list[int]) -> int:
    standing = [row for row in rows if not result.withdrawn[row]]
    if len(standing) == 1:
        return standing[0]
    if standing:
        numbers = " and ".join(str(row + 1) for row in standing)
        raise ValueError(f"{name} was told as evaluations {numbers}; give one of those numbers")
    if rows:
        raise ValueError(f"evaluation {rows[-1] + 1} was already withdrawn")
    raise ValueError(
        f"no evaluation has the id or number {name!r}; `mmfbo export` lists the {result.nfev}, and "
        "`mmfbo cancel` forgets a pending design"
    )


def resume(config: Config) -> Optimizer:
    """Open a campaign to change what it holds, which must be something."""
    if not holds_run(config.checkpoint):
        raise ValueError(f"nothing is pending or told; get a design with `mmfbo ask {config.path}`")
    return config.optimizer(config.checkpoint)


def _pending_by_id(campaign: Campaign) -> dict[str, Array]:
    return {id_in(campaign, x): x for x in campaign.pending}


def _pending(campaign: Campaign, name: str) -> Array:
    if (x := _pending_by_id(campaign).get(name)) is None:
        raise _not_pending(campaign, name)
    return x


def _not_pending(campaign: Campaign, name: str) -> NotPending:
    if rows := [row for row, x in enumerate(campaign.history.X) if id_in(campaign, x) == name]:
        if rows[-1] in campaign.history.marks.withdrawn:
            return NotPending(f"{name} was withdrawn; to tell it again, add --replace")
        return NotPending(
            f"{name} was already told, as evaluation {rows[-1] + 1}; to correct it, use "
            "`mmfbo tell --replace` or `mmfbo withdraw`"
        )
    ids = ", ".join(_pending_by_id(campaign))
    waiting = f"these are: {ids}" if ids else "none is; get one with `mmfbo ask`"
    return NotPending(f"no design {name!r} is pending; {waiting}")


def as_told(optimizer: Optimizer, curves: Mapping[str, Told] | None) -> object:
    """Return curves by name in the form that `tell` takes."""
    named = ledger_of(optimizer).campaign.target.named
    return curves if curves is None or named else curves[UNNAMED]


def view(path: Path) -> tuple[Config | None, Optimizer]:
    """Open a campaign, or a bare checkpoint, without creating or changing anything."""
    with open(path, "rb") as file:
        is_checkpoint = file.read(15) == b"SQLite format 3"
    if is_checkpoint:
        return None, view_of(path)
    config = read_config(path)
    if not holds_run(config.checkpoint):
        return config, config.optimizer(None)
    # The file may state a new target or bounds. A copy takes them, so a live run keeps its own.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, config.checkpoint.name).absolute()
        checkpoint.copy(config.checkpoint, copy)
        try:
            optimizer = config.optimizer(copy)
        except ValueError as error:
            raise ValueError(str(error).replace(str(copy), os.fspath(config.checkpoint))) from None
    ledger_of(optimizer).detach()
    return config, optimizer
