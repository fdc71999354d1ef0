"""What a run found."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._base.notebook import html_table
from mmfbo._origin import STORED_KEYS, Origin, Run, StoredOrigin
from mmfbo._problem.curves import Response, number_array
from mmfbo._problem.limits import Limit
from mmfbo._problem.lone_point import lone_point
from mmfbo._problem.parameters import Integer, Parameter
from mmfbo._problem.target import UNNAMED, Target
from mmfbo._problem.verdict import Binding, in_words
from mmfbo._status import Status, released_status
from mmfbo._table.answer import answer_cost, estimate_in_words, verdict_in_words, verdict_of
from mmfbo._table.frame import frame
from mmfbo._table.rows import judged_again, rows_of
from mmfbo._table.text import Table, Units

# The default of a field that is then worked out from the others.
DERIVED: Any = None


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The best design of a run, and every evaluation.

    The *margin* of a curve is its least distance to a limit, in tolerances, and
    ``g = max(0, 1 - margin)**2``. For a plain target that is
    ``max(((curve - target) / tolerance)**2)``. In a fit, g is the mean that `loss` names, the
    margin is ``1 - sqrt(g)``, and `binding` is the largest residual. With several curves, the ``T``
    points are theirs laid end to end. While no design qualifies, `x`, `fun`, `margin`, `estimate`
    and `curve` are NaN.

    In a result that you build yourself, the fields from `status` on may be left out. They are then
    worked out from the others, as for a plain target.

    Attributes
    ----------
    x : ndarray, shape (d,)
        The best design evaluated that is within the bounds and constraints. With a `cost` it is
        the cheapest that meets every limit, if any does.
    fun : float
        The observed g at `x`.
    estimate : float
        The model's g at `x`. Under noise, trust this and not `fun`.
    curve : ndarray, shape (T,)
        The observed curve at `x`, after the transform.
    X : ndarray, shape (nfev, d)
        Every design, in the order told.
    Y : ndarray, shape (nfev, T)
        Their curves as told, on the grid; a row of NaN for a failure. Above 64 MB it is read-only,
        to save a copy.
    g : ndarray, shape (nfev,)
        Each evaluation's g. It is NaN if failed or withdrawn, and errs high for a curve with gaps.
    notes : tuple of (str or None)
        The text kept with each evaluation, such as the error that it raised.
    nfev : int
        The number of evaluations, failed and withdrawn ones included.
    success : bool
        Whether there is an answer, and it meets the goal if one was set.
    message : str
        Why the run stopped.
    names : tuple of str
        The parameters' names: ``x0``, ``x1`` and so on if none were given.
    grid, target, tolerance : ndarray, shape (T,)
        The problem as stated. Under limits `target` is NaN, and `tolerance` is the least of
        theirs. It is infinite at a point that is ignored.
    segments : dict of str to slice
        Where each curve lies among the ``T`` points. A lone, unnamed one is called ``"curve"``.
    status : Status
        The code for `message`, for a program to test.
    margin : float
        The answer's observed margin; positive inside the limits, negative outside.
    margins : ndarray, shape (nfev,)
        Every evaluation's margin, NaN where `g` is.
    met : bool
        Whether the answer's curve meets every limit, on points that its run gave. Under noise it
        is whether the upper end of `estimate_interval` is at most 1.
    estimate_interval : tuple of float
        The least and the greatest that the true g at `x` may be, given the noise and the model's
        doubt. Without noise both are `fun`.
    recommended : ndarray, shape (d,)
        The design that the model believes best, which need not have been run. Without noise, or
        if the model cannot tell the two apart, it is `x`.
    suspect : ndarray of bool, shape (nfev,)
        The curves that look spoiled; kept, but not used.
    withdrawn : ndarray of bool, shape (nfev,)
        The evaluations taken back; they spend no budget.
    for_explain : ndarray of bool, shape (nfev,)
        The evaluations that `explain` made; they spend no budget.
    cost : float
        The answer's cost, which is negated for a measure that is maximised. NaN with no `cost`.
    costs : ndarray, shape (nfev,)
        Every evaluation's cost, met or not; NaN where `g` is, or where the cost failed.
    corners : tuple of str
        The corners' names, if there are any. Each evaluation is then one run, and `fun`, `margin`,
        `curve` and `binding` are those of the answer's worst. It is met only if all have been run.
    corner : tuple of (str or None)
        Every evaluation's corner; None if it has none, or one that is no longer stated.
    at_corners : dict of str to int
        The answer's evaluation at each corner where it has been run, as a row of `X` and `Y`.
    coarse_nfev : int
        The number of runs of the `coarse` model. They are in no other attribute.
    """

    x: Array
    fun: float
    estimate: float
    curve: Response
    X: Array
    Y: Response
    g: Array
    notes: tuple[str | None, ...]
    nfev: int
    success: bool
    message: str
    names: tuple[str, ...]
    grid: Array
    target: Response
    tolerance: Array
    segments: dict[str, slice]
    status: Status = DERIVED
    margin: float = DERIVED
    margins: Array = DERIVED
    met: bool = DERIVED
    estimate_interval: tuple[float, float] = DERIVED
    recommended: Array = DERIVED
    suspect: Mask = DERIVED
    withdrawn: Mask = DERIVED
    for_explain: Mask = DERIVED
    cost: float = math.nan
    costs: Array = DERIVED
    corners: tuple[str, ...] = ()
    corner: tuple[str | None, ...] = DERIVED
    at_corners: dict[str, int] = DERIVED
    coarse_nfev: int = 0
    _origin: Origin | None = None

    def __post_init__(self) -> None:
        fill, count = object.__setattr__, len(self.g)
        if self.status is None:
            fill(self, "status", released_status(self.message, answered=not math.isnan(self.fun)))
        elif type(self.status) is not Status:
            fill(self, "status", Status(self.status))
        if self.margin is None:
            fill(self, "margin", 1 - math.sqrt(self.fun))
        if self.met is None:
            fill(self, "met", self.margin >= 0)
        if self.estimate_interval is None:
            fill(self, "estimate_interval", (self.fun, self.fun))
        if self.recommended is None:
            fill(self, "recommended", np.array(self.x))
        # Those of another length are left over from before `dataclasses.replace` cut `g` short.
        if self.margins is None or len(self.margins) != count:
            fill(self, "margins", 1 - np.sqrt(self.g))
        if self.corner is None or len(self.corner) != count:
            fill(self, "corner", (*(self.corner or ()), *[None] * count)[:count])
        if self.at_corners is None:
            fill(self, "at_corners", {})
        if self.costs is None or len(self.costs) != count:
            fill(self, "costs", np.full(count, np.nan))
        for name in ("suspect", "withdrawn", "for_explain"):
            if (mask := getattr(self, name)) is None or len(mask) != count:
                fill(self, name, np.zeros(count, dtype=bool))

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if not isinstance(value, Origin)}
        return state | {"status": int(self.status)} | origin_of(self).stored()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of an earlier release lacks some fields, and one of the first has no origin.
        stored = {name: state[name] for name in STORED_KEYS if name in state}
        vars(self).update({name: value for name, value in state.items() if name not in stored})
        object.__setattr__(self, "_origin", StoredOrigin(stored) if stored else None)
        self.__post_init__()

    @property
    def parameters(self) -> dict[str, float]:
        """dict: the values of `x` by name. That of an `Integer` is an int."""
        whole = {name for name, kind in (self.bounds or {}).items() if isinstance(kind, Integer)}
        pairs = zip(self.names, map(float, self.x), strict=True)
        return {name: int(x) if name in whole and x.is_integer() else x for name, x in pairs}

    @property
    def binding(self) -> Binding | None:
        """named tuple or None: the point that decides the margin.

        It has the name of its ``curve``, the nearest grid point's ``index``, its place ``at`` on
        the grid (NaN for a measure), the ``side`` ("upper", "lower" or "target"), that ``bound``
        and the curve's ``value`` there, and the ``limit``, which is None for a plain target.
        """
        return origin_of(self).binding

    @property
    def worst_corner(self) -> str | None:
        """str or None: the corner that decides the margin, if there are corners and an answer."""
        return min(self.at_corners, key=lambda c: self.margins[self.at_corners[c]], default=None)

    @functools.cached_property
    def _plain_origin(self) -> Origin:
        """The origin of a result that has none: the plain target that its arrays state."""
        arrays: Any = self.target, self.grid, self.tolerance
        if list(self.segments) != [UNNAMED]:
            arrays = [{name: a[part] for name, part in self.segments.items()} for a in arrays]
        return Origin(Target(*arrays), None, None, {None: Run(self.curve)})

    @property
    def lower(self) -> Array:
        """ndarray, shape (T,): the tightest lower limit, and -inf where there is none.

        For a plain target it is ``target - tolerance``, or NaN if that is complex.
        """
        return origin_of(self).target.lower.copy()

    @property
    def upper(self) -> Array:
        """ndarray, shape (T,): the tightest upper limit, as `lower`."""
        return origin_of(self).target.upper.copy()

    @property
    def limits(self) -> dict[str, tuple[Limit, ...]]:
        """dict: each curve's tuple of limits, by the names in `segments`."""
        curves = origin_of(self).target.curves
        return {name: wanted.limits for name, wanted in curves.items()}

    @property
    def transform(self) -> dict[str, str | None]:
        """dict: each curve's transform or None, by the names in `segments`."""
        curves = origin_of(self).target.curves
        return {name: wanted.transform for name, wanted in curves.items()}

    @property
    def bounds(self) -> dict[str, Parameter] | None:
        """dict: each parameter's `Real`, `Integer` or `Choice`; None if mmfbo 0.1 pickled this."""
        space = origin_of(self).space
        return None if space is None else dict(space.parameters)

    def transformed(self, Y: Any) -> Response:
        """Return curves after the transform, in the units of `curve` and of the limits.

        Parameters
        ----------
        Y : array_like, shape (..., T)
            Curves as the simulator gives them, such as the attribute `Y`.

        Returns
        -------
        ndarray, shape (..., T)
        """
        curves = number_array(Y, "Y")
        if curves.shape[-1:] != self.grid.shape:
            raise ValueError(f"Y has shape {curves.shape} but the grid has {len(self.grid)} points")
        return origin_of(self).target.transformed(curves)

    def table(
        self, units: Mapping[str, str | tuple[str, str]] | str | tuple[str, str] | None = None
    ) -> Table:
        """Return how the answer stands against each limit, and against each plain target.

        It prints in engineering notation, with the cost and the verdict. The result is `met` if
        and only if every row is. A fit has no limits, and is refused.

        Parameters
        ----------
        units : dict, str or pair of str, optional
            For printing, by the names in `segments`: a unit such as ``"V"``, or a pair of a
            curve's unit and its grid's, such as ``("dB", "Hz")``. A single curve with no name
            needs no dict.

        Returns
        -------
        list of named tuples
            A row for each limit, in the order stated. It has the fields of `binding` for the
            limit's worst point, the ``margin`` and the ``corner`` there, whether the limit is
            ``met``, and its ``state``: "met", "not met", "no value", "incomplete", "not run" or
            "in doubt". ``by_corner`` is a dict that has such a row for each corner.
        """
        origin = origin_of(self)
        if (target := origin.target).loss.is_fit:
            raise ValueError(
                f"under loss={target.loss_name!r} no point has a limit, so there is no table of "
                "limits; for the parameters and their errors, print mmfbo.explain(result)"
            )
        shown, judged = Units(target, units), origin.judged
        if math.isnan(self.fun):
            judged = {}
        elif judged is None:
            is_answer = (self.x == self.X).all(axis=1) & (self.g == self.fun)
            judged = judged_again(target, self.Y[is_answer], self.binding)
        rows = rows_of(target, judged, verdict_of(self, is_recalled=origin.judged is None))
        lines = [f"the specification is {verdict_in_words(self)}"]
        if math.isnan(self.fun):
            lines = [f"there is no answer: {self.message}"]
        elif target.cost is not None:
            lines.insert(0, f"cost: {answer_cost(self, shown)}")
        return Table(rows, shown, lines)

    def to_frame(self) -> Any:
        """Return the history as a pandas DataFrame, whose rows are those of `X`.

        Returns
        -------
        pandas.DataFrame
            Its columns are the parameters, the measures after their transforms, ``corner`` and
            ``cost`` if the problem has them, ``g``, ``margin``, the flags ``failed``, ``suspect``,
            ``withdrawn`` and ``for_explain``, and ``note``. A parameter or a measure whose name is
            taken gets a suffix, as in ``"g (parameter)"``. The curves are in `Y`.
        """
        target = origin_of(self).target
        own: dict[str, Any] = {"corner": list(self.corner)} if self.corners else {}
        own |= {"cost": self.costs} if target.cost is not None else {}
        own |= {"g": self.g, "margin": self.margins, **self._marks()}
        own |= {"for_explain": self.for_explain, "note": list(self.notes)}
        return frame(dict(zip(self.names, self.X.T, strict=True)), own, target, self.Y)

    def _marks(self) -> dict[str, Mask]:
        failed = np.isnan(self.g) & ~self.withdrawn
        return {"failed": failed, "suspect": self.suspect, "withdrawn": self.withdrawn}

    def _facts(self) -> list[tuple[str, str]]:
        """Return what is shown above the answer's parameters, each with its heading."""
        marks, target = self._marks(), origin_of(self).target
        remarks = ", ".join(f"{mask.sum()} {kind}" for kind, mask in marks.items() if mask.any())
        lines = [
            ("message", self.message),
            ("success", str(self.success)),
            ("nfev", f"{self.nfev} ({remarks})" if remarks else str(self.nfev)),
        ]
        if self.coarse_nfev:
            lines.append(("coarse", f"{self.coarse_nfev} runs"))
        if not math.isnan(self.fun):
            lines.append(("fun", f"{self.fun:.6g}"))
            if has_cost := target.cost is not None:
                lines.append(("cost", f"{self.cost:.6g}"))
            if estimate := estimate_in_words(self):
                lines.append(("estimate", estimate))
            if has_cost or any(self.limits.values()):
                verdict = f"the specification is {verdict_in_words(self)}"
                lines.append(("margin", f"{self.margin:+.4g} tolerances; {verdict}"))
            labels = target.indexes.get(self.binding.curve) if self.binding else None
            worst = in_words(self.binding, named=len(self.segments) > 1, labels=labels)
            lines.append(("worst", worst + f", at corner {self.worst_corner}" * bool(self.corners)))
        return lines

    def _answer(self) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
        """Return each parameter's name and value as shown, and any note that follows them."""
        if math.isnan(self.fun):
            return [], []
        stray = lone_point(origin_of(self).target, self.curve)
        values = [(name, f"{x:.10g}") for name, x in zip(self.names, self.x, strict=True)]
        return values, [("note", stray)] if stray else []

    def _repr_html_(self) -> str:
        values, notes = self._answer()
        shown = html_table((), self._facts() + notes) + html_table(("parameter", "value"), values)
        return shown + (self.table().html_rows() if values and any(self.limits.values()) else "")

    def __repr__(self) -> str:
        lines, (values, notes) = self._facts(), self._answer()
        width = max(map(len, self.names))
        for index, (name, value) in enumerate(values):
            lines.append(("" if index else "x", f"{name:<{width}} = {value}"))
        return "\n".join(f"{key:>8}{':' if key else ' '} {text}" for key, text in lines + notes)


def curve_names(result: Result) -> list[str]:
    """Return the names of the curves that are no measures."""
    return [name for name, part in origin_of(result).target.curves.items() if not part.is_measure]


def origin_of(result: Result) -> Origin:
    """Return a result's problem and checkpoint, for the layers that draw it or go on from it."""
    return result._origin or result._plain_origin
