"""Fits whose simulator is compiled by Numba, and which go to `minimize` only if they must."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import is_jitted

from mmfbo._base.arrays import Array
from mmfbo._campaign.campaign import Campaign
from mmfbo._embedding import is_retargetable, needs_python, pack
from mmfbo._kernels.numba import entries
from mmfbo._kernels.numba.arguments import is_row, unless_none
from mmfbo._kernels.numba.many import EVALUATIONS, POINTS, ROW, Work, fit_rows
from mmfbo._many.fitter import Fitter, Stopped
from mmfbo._status import Status

_DESIGN = types.float64[::1]
_REASONS = np.zeros(entries.NO_ANSWER, np.intp)
_REASONS[[entries.SPENT, entries.GOAL_REACHED, entries.OUT_OF_PATIENCE]] = (
    Status.BUDGET, Status.GOAL, Status.PATIENCE,
)  # fmt: skip


def signature_of(simulate: Any) -> Any:
    """Compile a Numba simulator, and return its signature; None if the loop cannot take it.

    A simulator that does not compile raises here, once, and not for every target.
    """
    if not (is_jitted(simulate) and simulate.targetoptions.get("nopython")):
        return None
    signature = numba.typeof(simulate).get_call_type(simulate.typingctx, (_DESIGN,), {})
    return signature if signature and is_row(unless_none(signature.return_type)) else None


@functools.lru_cache(maxsize=32)
def _adapted(simulate: Any) -> Any:
    """Return the simulator as a function pointer must be: of the design alone, and never None."""
    dtype = unless_none(signature_of(simulate).return_type).dtype

    def adapted(x: Array) -> Any:
        y = simulate(x)
        return np.empty(0, dtype) if y is None else y[:]

    return numba.njit(adapted)


class CompiledFitter:
    """Runs the compiled loop. `shared` is the campaign of a stand-in target, if there is one."""

    def __init__(self, fitter: Fitter, signature: Any, shared: Campaign | None) -> None:
        self._fitter, self._simulate = fitter, fitter.simulate
        self._may_be_none = isinstance(signature.return_type, types.Optional)
        if self._may_be_none or signature.args != (_DESIGN,):
            self._simulate = _adapted(fitter.simulate)
        curve = signature_of(self._simulate).return_type
        self._dtype = complex if isinstance(curve.dtype, types.Complex) else float
        self._search: Array | None = None
        self._points = 0
        if shared is not None and is_retargetable(shared.target):
            self._search = pack(shared, fitter.budget, exact=False)
            self._points = shared.target.size
        # It is compiled here, in the caller's thread, where Ctrl-C can interrupt it.
        sample = self._work(np.empty(0), np.empty((0, 0), self._dtype), range(0))
        self._loop: Callable[..., None] = fit_rows.compile(  # type: ignore[attr-defined]
            (types.FunctionType(curve(_DESIGN)), numba.typeof(sample))
        )

    def fit_chunks(self, chunks: Iterable[range]) -> None:
        """Do one thread's share."""
        if self._search is None:
            for chunk in chunks:
                for row in chunk:
                    self._fit_on_its_own_search(row)
            return
        fitter, search = self._fitter, self._search.copy()
        curves = np.empty((fitter.budget, self._points), self._dtype)
        for chunk in chunks:
            rows = slice(chunk.start, chunk.stop)
            targets, each = fitter.targets.rows(rows), fitter.guesses.each
            work = self._work(search, curves, chunk)._replace(
                targets=targets.view(np.float64), parts=targets.itemsize // 8
            )
            self._run(work if each is None else work._replace(guesses=each[rows].copy()), chunk)

    def _fit_on_its_own_search(self, row: int) -> None:
        fitter = self._fitter
        try:
            campaign = fitter.campaign(fitter.targets[row], fitter.guesses[row])
            covered = needs_python(campaign) is None
            search = pack(campaign, fitter.budget, exact=False) if covered else None
        except Exception as error:
            fitter.table.record_error(row, error)
            return
        if search is None:
            fitter.fit(row)
        else:
            curves = np.empty((fitter.budget, campaign.target.size), self._dtype)
            self._run(self._work(search, curves, range(row, row + 1)), range(row, row + 1))

    def _work(self, search: Array, curves: Any, chunk: range) -> Work:
        """Return the work of fitting a search's own target and guesses, once for each row."""
        fitter, table, rows = self._fitter, self._fitter.table, slice(chunk.start, chunk.stop)
        nothing = np.empty((len(chunk), 0))
        return Work(
            search=search, targets=nothing, parts=1, guesses=nothing, may_be_none=self._may_be_none,
            goal=entries.NO_GOAL if fitter.goal is None else fitter.goal,
            patience=fitter.patience or entries.NO_PATIENCE,
            designs=np.empty((2, table.x.shape[1])), curves=curves, cursor=np.zeros(3, np.intp),
            stop=fitter.stop, x=table.x[rows], fun=table.fun[rows], nfev=table.nfev[rows],
            codes=table.codes[rows], reasons=_REASONS,
        )  # fmt: skip

    def _run(self, work: Work, chunk: range) -> None:
        """Run the loop, and hand each target at which it halts to `minimize`."""
        cursor = work.cursor
        while cursor[ROW] < len(chunk):
            raised = []
            try:
                self._loop(self._simulate, work)
            except BaseException as error:
                raised.append(error)
            if work.stop[0]:
                raise Stopped
            if cursor[ROW] < len(chunk):
                known = list(work.curves[: cursor[EVALUATIONS]])
                if known and cursor[POINTS] != len(known[-1]):
                    # `minimize` refuses a curve of the wrong length, whatever it holds.
                    known[-1] = np.zeros(cursor[POINTS])
                self._fitter.fit(chunk[cursor[ROW]], known + raised)
                cursor[ROW] += 1
