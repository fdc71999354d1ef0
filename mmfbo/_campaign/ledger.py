"""The checked, all-or-nothing changes to a campaign and its file.

`Optimizer`, the loop and the command line all change a campaign here, and nowhere else.
"""

from __future__ import annotations

import math
import reprlib
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._base.checks import require_room
from mmfbo._campaign.campaign import Campaign, Ending
from mmfbo._campaign.jacobians import require_use
from mmfbo._problem.curves import Curve
from mmfbo._problem.jacobian import with_jacobian
from mmfbo._problem.labels import rows_like

if TYPE_CHECKING:
    from mmfbo._campaign.checkpoint import Checkpoint

_T = TypeVar("_T")
IN_THE_RUN: Any = object()  # for a corner: if there are any, x has its key as a last column


class BudgetTaken(ValueError):
    """The evaluations and the pending designs leave no room for another."""


class Ledger:
    """A campaign, and the checkpoint that is kept in step with it, if it has one."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign = campaign
        self.checkpoint: Checkpoint | None = None

    def attach(self, path: Any) -> None:
        """Create a checkpoint or resume from it, and write every later change to it."""
        from mmfbo._campaign.checkpoint import Checkpoint

        self.checkpoint = Checkpoint(path, self.campaign)
        self.campaign.path = str(self.checkpoint.path)

    def detach(self) -> None:
        """Go on in memory alone."""
        self.checkpoint = self.campaign.path = None

    def ask(
        self, count: int, *, budget: int | None = None, goal: float | None = None, fixed: Any = None
    ) -> list[Array]:
        """Return up to `count` new designs, within a `budget` that pending ones count against."""
        campaign = self.campaign
        space = campaign.stated[0]
        part = None if fixed is None else space.holding(fixed)
        if part is not None and part.d == space.d:
            part = None

        def step() -> list[Array]:
            # Within the transaction, or two processes could each take the last of the budget.
            done, waiting = campaign.spent, len(campaign.requests)
            left = math.inf if budget is None else budget - done - waiting
            room = int(min(count, left))
            if room < 1:
                raise BudgetTaken(
                    f"the budget of {budget} is taken, with {done} evaluations and {waiting} "
                    "pending"
                )
            campaign.target.require_room(len(campaign.history) + waiting + room, "ask")
            return campaign.ask(room, part, Ending(left, goal))

        return self.change(step, searches=True)

    def tell(
        self,
        x: Any,
        y: Any,
        note: Any = None,
        *,
        answers: Callable[[], Array] | None = None,
        for_explain: bool = False,
        corner: Any = IN_THE_RUN,
        jac: Any = None,
    ) -> None:
        """Check and record one evaluation or a stack, as `Optimizer.tell` describes.

        `answers` returns the pending design that a single evaluation answers, however far x is
        from it, or raises. It is called within the transaction, after what others have written.
        Evaluations made `for_explain` count against no budget. With corners, x is a run unless
        `corner` is given.
        """
        campaign = self.campaign
        usual = type(y) is np.ndarray and not (answers or for_explain or self.checkpoint)
        usual = usual and jac is None and campaign.history.jacobians is None
        usual = usual and (corner is IN_THE_RUN or corner is campaign.corners is None)
        if usual and (request := campaign.request_for(x)):
            # The design was checked, and given its room, when it was asked for.
            curve, (text,) = campaign.target.check_curve(y), _check_notes(note, 1)
            return self.change(lambda: campaign.answer_request(request, curve, text))
        X = self._runs(x, corner, "tell")
        is_one = len(X) == 1 and not (isinstance(y, list | tuple) and len(y) == 1)
        if jac is not None:
            Y = self._with_jacobians([y] if is_one else y, [jac] if is_one else jac, len(X))
        elif is_one:
            Y = [campaign.target.check_curve(y)]
        else:
            Y = campaign.target.check_curves(rows_like(y, x), len(X))
        notes = _check_notes(note, len(X))

        def step() -> None:
            asked = None if answers is None else answers()
            campaign.target.require_room(len(campaign.history) + len(X), "tell")
            if for_explain:
                campaign.mark_for_explain(len(X))
            campaign.tell(X, Y, notes, asked)

        known = self._contradicted()
        self.change(step)
        if found := [name for name in self._contradicted() if name not in known]:
            warnings.warn(
                f"the curves contradict the Jacobian's column for {' and '.join(found)}, so it is "
                "set aside; check its sign, its unit and the order of the columns",
                stacklevel=3,
            )

    def _contradicted(self) -> list[str]:
        jacobians = self.campaign.history.jacobians
        return [] if jacobians is None else jacobians.wrong

    def require_jacobians(self, evaluations: int, name: str) -> None:
        """Refuse Jacobians that cannot be used, or that cannot fit for so many evaluations."""
        campaign = self.campaign
        space, target = campaign.stated
        require_use(space, campaign.options, has_corners=campaign.corners is not None)
        points = target.size * (1 + target.may_be_complex) * (1 + space.size)
        require_room(evaluations, points, f"{name}, counting each derivative as a point")

    def _with_jacobians(self, Y: Any, jacs: Any, count: int) -> list[Curve]:
        campaign = self.campaign
        self.require_jacobians(len(campaign.history) + count, "tell")
        if not all(_is_a_stack(given, count) for given in (Y, jacs)):
            raise ValueError(
                f"for {count} designs, y and jac must each be a list or an array with {count} "
                "entries; a run that has no Jacobian has None"
            )
        pairs = zip(Y, jacs, strict=True)
        return [with_jacobian(campaign.target, campaign.space.names, *pair) for pair in pairs]

    def _runs(self, x: Any, corner: Any, method: str) -> Array:
        """Return designs as the campaign holds them, with their corners if it has any."""
        campaign = self.campaign
        space = campaign.space if corner is IN_THE_RUN else campaign.stated[0]
        X = space.check_designs(x, "the design x")
        if corner is IN_THE_RUN or corner is campaign.corners is None:
            return X
        if campaign.corners is None:
            raise TypeError(f"corner is {reprlib.repr(corner)}, but the problem has no corners")
        return campaign.corners.told(X, corner, method)

    def cancel(self, x: Any, corner: Any = IN_THE_RUN) -> None:
        """Forget one pending design or a stack of them."""
        X = self._runs(x, corner, "cancel")
        self.change(lambda: self.campaign.cancel(X))

    def withdraw(self, index: Any) -> None:
        """Mark one evaluation as wrong, or several, by their rows or by a mask over all rows."""
        self.change(lambda: self.campaign.withdraw(self._rows(index)), searches=True)

    def replace(self, index: Any, y: Any, note: Any = None, jac: Any = None) -> None:
        """Withdraw one evaluation, and record its design again with the curve y."""
        campaign = self.campaign
        if np.ndim(index):
            raise TypeError(f"index must be one row of result().X, not {reprlib.repr(index)}")
        curves = (
            [campaign.target.check_curve(y)] if jac is None else self._with_jacobians([y], [jac], 1)
        )
        notes = _check_notes(note, 1)

        def step() -> None:
            campaign.target.require_room(len(campaign.history) + 1, "replace")
            campaign.replace(self._rows(index)[0], curves[0], notes[0])

        self.change(step, searches=True)

    def _rows(self, index: Any) -> list[int]:
        count, given = len(self.campaign.history), np.asarray(index)
        if given.dtype == bool and given.shape == (count,):
            return np.flatnonzero(given).tolist()
        if given.ndim > 1 or (given.size and given.dtype.kind not in "iu"):
            raise TypeError(
                f"index must be a row of result().X, a list of rows or a mask of its {count} "
                f"rows, not {reprlib.repr(index)}"
            )
        rows = given.ravel().tolist()
        if beyond := [row for row in rows if not -count <= row < count]:
            raise ValueError(
                f"index is {beyond[0]}, but there are {count} evaluations, counted from 0"
            )
        return [row % count for row in rows]

    def change(self, step: Callable[[], _T], *, searches: bool = False) -> _T:
        """Take a step that is kept whole or not at all; `searches` if it may move the search."""
        campaign = self.campaign
        mark = campaign.mark(search=searches or self.checkpoint is not None)
        try:
            return step() if self.checkpoint is None else self.checkpoint.change(step)
        except BaseException:
            campaign.rewind(mark)
            raise

    def require_writable(self) -> None:
        """Raise unless the checkpoint, if there is one, takes a write. Only a write can tell."""
        self.change(lambda: None)

    def catch_up(self) -> None:
        """Take up what other processes have written, or raise and leave all as it was."""
        if self.checkpoint is not None:
            mark = self.campaign.mark()
            try:
                self.checkpoint.catch_up()
            except BaseException:
                self.campaign.rewind(mark)
                raise

    def current(self) -> Campaign:
        """Return the campaign with what others have written, or as it is if the file is lost."""
        try:
            self.catch_up()
        except (OSError, ValueError) as error:
            warnings.warn(f"using the evaluations in memory, because {error}", stacklevel=3)
        return self.campaign


def _is_a_stack(given: Any, count: int) -> bool:
    is_listed = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim)
    return bool(is_listed and len(given) == count)


def _check_notes(note: Any, count: int) -> list[str | None]:
    if note is None:
        return [None] * count
    notes = list(note) if isinstance(note, list | tuple) else [note] * count
    if len(notes) != count or not all(text is None or isinstance(text, str) for text in notes):
        raise TypeError(f"note must be text, or one text for each of the {count} designs")
    # Undecodable output arrives as lone surrogates, which no file could hold.
    return [text and text.encode("utf-8", "backslashreplace").decode() for text in notes]
