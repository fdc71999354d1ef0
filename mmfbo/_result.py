"""What a run found."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._campaign.campaign import Campaign
from mmfbo._problem import verdict
from mmfbo._problem.constraints import from_rows
from mmfbo._problem.curves import Response, number_array
from mmfbo._problem.limits import Limit
from mmfbo._problem.loss import squared
from mmfbo._problem.parameters import Parameter
from mmfbo._problem.space import Space
from mmfbo._problem.target import UNNAMED, Target
from mmfbo._problem.verdict import Binding

_LARGEST_COPY = 64 * 2**20


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The best design of a run, and every evaluation.

    The *margin* of a curve is its least distance to a limit, in tolerances, and
    ``g = max(0, 1 - margin)**2``. For a plain target that is
    ``max(((curve - target) / tolerance)**2)``. With several curves, the ``T`` points are theirs
    laid end to end. While no design qualifies, `x`, `fun`, `margin`, `estimate` and `curve` are
    NaN.

    Attributes
    ----------
    x : ndarray, shape (d,)
        The best design evaluated that is within the bounds and constraints.
    fun : float
        Its observed g.
    estimate : float
        The model's g at `x`. Under noise this is the figure to trust.
    curve : ndarray, shape (T,)
        Its curve, as observed and after the transform.
    X : ndarray, shape (nfev, d)
        Every design, in the order told.
    Y : ndarray, shape (nfev, T)
        Their curves as told, on the grid; a row of NaN for a failure. Above 64 MB it is read-only,
        to save a copy.
    g : ndarray, shape (nfev,)
        Their g: NaN if failed or withdrawn, and on the high side for a curve with gaps.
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

    # `summarize` sets the cached properties below. Their bodies serve a result that was pickled
    # or built without them, whose target is plain. A pickle holds the problem as it was stated,
    # and no object of the package's inner layers.

    @functools.cached_property
    def margin(self) -> float:
        """float: the answer's observed margin; positive inside the limits, negative outside."""
        return 1 - math.sqrt(self.fun)

    @functools.cached_property
    def margins(self) -> Array:
        """ndarray, shape (nfev,): every evaluation's margin, NaN where `g` is."""
        return 1 - np.sqrt(self.g)

    @functools.cached_property
    def met(self) -> bool:
        """bool: whether the answer's curve is whole and meets every limit."""
        return self.margin >= 0

    @functools.cached_property
    def suspect(self) -> Mask:
        """ndarray of bool, shape (nfev,): the curves that look spoiled; kept, but not used."""
        return np.zeros(self.nfev, dtype=bool)

    @functools.cached_property
    def withdrawn(self) -> Mask:
        """ndarray of bool, shape (nfev,): the evaluations taken back; they spend no budget."""
        return np.zeros(self.nfev, dtype=bool)

    @functools.cached_property
    def for_explain(self) -> Mask:
        """ndarray of bool, shape (nfev,): those that `explain` made; they spend no budget."""
        return np.zeros(self.nfev, dtype=bool)

    @functools.cached_property
    def binding(self) -> Binding | None:
        """named tuple or None: the point that decides the margin.

        It has the name of its ``curve``, the nearest grid point's ``index``, its place ``at`` on
        the grid, the ``side`` ("upper", "lower" or "target"), that ``bound`` and the curve's
        ``value`` there, and the ``limit``, which is None for a plain target.
        """
        if "_binding" in vars(self):
            return vars(self)["_binding"] and Binding(*vars(self)["_binding"])
        return verdict.binding(self._target, vars(self).get("_told", self.curve))

    @functools.cached_property
    def _checkpoint(self) -> str | None:
        return None

    @functools.cached_property
    def _target(self) -> Target:
        if "_target_stated" in vars(self):
            return Target(**vars(self)["_target_stated"])
        arrays = self.target, self.grid, self.tolerance
        if list(self.segments) == [UNNAMED]:
            return Target(*arrays)
        return Target(*({name: a[part] for name, part in self.segments.items()} for a in arrays))

    @functools.cached_property
    def _space(self) -> Space | None:
        if "_space_stated" not in vars(self):
            return None
        bounds, linear_rows, nonlinear_count = vars(self)["_space_stated"]
        return Space(bounds, from_rows(linear_rows), nonlinear_count)

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {
            "_target_stated": self._target.statement(),
            "_binding": self.binding and tuple(self.binding),
        }
        if (space := self._space) is not None:
            state["_space_stated"] = space.parameters, space.linear_rows, space.nonlinear_count
        return {
            k: v for k, v in state.items() if k not in ("_target", "_space", "_told", "binding")
        }

    @property
    def lower(self) -> Array:
        """ndarray, shape (T,): the tightest lower limit, and -inf where there is none.

        For a plain target it is ``target - tolerance``, or NaN if that is complex.
        """
        return self._target.lower.copy()

    @property
    def upper(self) -> Array:
        """ndarray, shape (T,): the tightest upper limit, as `lower`."""
        return self._target.upper.copy()

    @property
    def limits(self) -> dict[str, tuple[Limit, ...]]:
        """dict: each curve's tuple of limits, by the names in `segments`."""
        return {name: wanted.limits for name, wanted in self._target.curves.items()}

    @property
    def transform(self) -> dict[str, str | None]:
        """dict: each curve's transform or None, by the names in `segments`."""
        return {name: wanted.transform for name, wanted in self._target.curves.items()}

    @property
    def bounds(self) -> dict[str, Parameter] | None:
        """dict: each parameter's `Real`, `Integer` or `Choice`; None if mmfbo 0.1 pickled this."""
        return None if self._space is None else dict(self._space.parameters)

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
        return self._target.transformed(curves)

    def __repr__(self) -> str:
        kinds = {
            "failed": np.isnan(self.g) & ~self.withdrawn,
            "suspect": self.suspect,
            "withdrawn": self.withdrawn,
        }
        remarks = ", ".join(f"{mask.sum()} {kind}" for kind, mask in kinds.items() if mask.any())
        lines = [
            ("message", self.message),
            ("success", str(self.success)),
            ("nfev", f"{self.nfev} ({remarks})" if remarks else str(self.nfev)),
        ]
        if not math.isnan(self.fun):
            lines.append(("fun", f"{self.fun:.6g}"))
            if not math.isclose(self.estimate, self.fun, rel_tol=1e-3):
                lines.append(("estimate", f"{self.estimate:.6g}"))
            if any(self.limits.values()):
                lines.append(("margin", f"{self.margin:+.4g} tolerances; {self._verdict()}"))
            lines.append(("worst", self._worst_point()))
            width = max(map(len, self.names))
            for index, (name, value) in enumerate(zip(self.names, self.x, strict=True)):
                lines.append(("" if index else "x", f"{name:<{width}} = {value:.10g}"))
        return "\n".join(f"{key:>8}{':' if key else ' '} {text}" for key, text in lines)

    def _verdict(self) -> str:
        if self.met:
            return "the specification is met"
        why = ", as the curve ends early or has a wide gap" if self.margin >= 0 else ""
        return f"the specification is not met{why}"

    def _worst_point(self) -> str:
        if (point := self.binding) is None:
            return "unknown"
        if point.limit is None:
            text = f"{point.value - point.bound:+.4g} from the target"
        else:
            text = f"{point.value:.6g} against the {point.side} limit {point.bound:.6g}"
        return f"{text} at {point.at:.6g}" + (f" of {point.curve}" * (len(self.segments) > 1))


def summarize(
    campaign: Campaign, message: str, *, success: bool = True, at_once: bool = False
) -> Result:
    """Return the result so far. Without an answer, the message says why there is none.

    `at_once` takes the least observed g without asking the method, which may be what failed.
    """
    history, space, target = campaign.history, campaign.space, campaign.target
    scores, allowed = history.signed_scores()
    g = squared(scores)
    answer = campaign.answer(g, allowed, observed=at_once)
    withdrawn, for_explain = (_mask(rows, len(g)) for rows in history.marks)
    failed = np.isnan(g) & ~withdrawn
    Y = history.Y
    if np.iscomplexobj(Y) and not np.iscomplexobj(target.values) and not Y.imag.any():
        Y = Y.real
    if Y.nbytes > _LARGEST_COPY and all(np.isnan(Y[row]).all() for row in np.flatnonzero(failed)):
        Y.flags.writeable = False
    else:
        Y = Y.copy()
        Y[failed] = np.nan
    result = Result(
        x=history.X[answer.row].copy() if answer else np.full(space.size, np.nan),
        fun=float(g[answer.row]) if answer else math.nan,
        estimate=answer.estimate if answer else math.nan,
        curve=target.transformed(Y[answer.row]) if answer else np.full(target.size, np.nan),
        X=history.X.copy(),
        Y=Y,
        g=g,
        notes=tuple(history.notes),
        nfev=len(history),
        success=success and answer is not None,
        message=message if answer else _why_no_answer(campaign, g),
        names=space.names,
        grid=target.grid.copy(),
        target=target.values.copy(),
        tolerance=target.tolerance.copy(),
        segments=dict(target.segments),
    )
    margin = 1 - float(scores[answer.row]) if answer else math.nan
    vars(result).update(
        margin=margin,
        margins=1 - scores,
        met=answer is not None and margin >= 0 and not history.cut_short(answer.row),
        suspect=_mask(history.suspect, len(g)),
        withdrawn=withdrawn,
        for_explain=for_explain,
        _target=target,
        _space=space,
        _checkpoint=campaign.path,
    )
    if answer:
        told = history.curve(answer.row)
        # A copy, so that the result does not keep the whole history alive.
        vars(result)["_told"] = (
            told.copy()
            if isinstance(told, np.ndarray)
            else dataclasses.replace(told, values=told.values.copy())
        )
    return result


def _mask(rows: Iterable[int], count: int) -> Mask:
    mask = np.zeros(count, dtype=bool)
    mask[list(rows)] = True
    return mask


def _why_no_answer(campaign: Campaign, g: Array) -> str:
    if len(g) == 0:
        return "no evaluation has been told yet"
    if len(campaign.history.marks.withdrawn) == len(g):
        return "every evaluation has been withdrawn"
    if np.isnan(g).all():
        note = (campaign.history.notes[-1] or "").strip()
        last = f"; the last said: {note.splitlines()[-1][:200]}" if note else ""
        return f"every evaluation failed{last}"
    return "every evaluation failed, diverged, is suspect or lies outside the bounds or constraints"
