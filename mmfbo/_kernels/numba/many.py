"""The loop of `minimize_many`: target after target on one search, with no Python in between.

The simulator comes as a function pointer, so the loop is compiled once for each type of curve, and
Numba's cache serves every simulator.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._kernels.numba import entries
from mmfbo._kernels.numba.compile import compiled, internal
from mmfbo._kernels.numba.entries import ABSENT, DONE, address

# Where the loop is: the row of its target, the curves so far, and the length of the last one.
ROW, EVALUATIONS, POINTS = range(3)


class Work(NamedTuple):
    """One thread's search, its share of the targets, and where their fits go."""

    search: Array
    targets: Array  # (rows, T parts), or (rows, 0) to keep the search's own
    parts: int  # of a point of a target: 2 if complex
    guesses: Array  # (rows, size), or (rows, 0) to keep the search's own
    may_be_none: bool  # whether an empty curve stands for None
    goal: float
    patience: int
    designs: Array  # (2, size) the one asked for, and a copy that the simulator may overwrite
    curves: Any  # (budget, T) of the target in hand, real or complex, so that Python can take over
    cursor: Indices
    stop: Mask  # (1,) which another thread sets
    x: Array  # (rows, size)
    fun: Array  # (rows,)
    nfev: Indices  # (rows,)
    codes: Indices  # (rows,) why each fit ended
    reasons: Indices  # the code to record for each status of the core


@intrinsic
def _borrowed(typing: Any, work: Any) -> Any:
    """Return the work with arrays that hold no reference, which an exception would leak."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (value,) = arguments
        for at, kind in enumerate(work):
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, builder.extract_value(value, at))
                array.meminfo = array.meminfo.type(None)
                value = builder.insert_value(value, array._getvalue(), at)
        return value

    return work(work), generate


@internal()
def _begin(work: Work, row: int) -> int:
    search, target, guess = work.search, work.targets[row], work.guesses[row]
    points = len(target) // work.parts if len(target) else ABSENT
    return entries.reset(
        address(search), len(search), address(target), points, work.parts, address(guess),
        len(guess) if len(guess) else ABSENT,
    )  # fmt: skip


@internal()
def _keep(y: Any, curve: Any, may_be_none: bool) -> int:
    """Copy what the simulator returned, if it fits, and return its length."""
    if may_be_none and len(y) == 0:
        curve[:] = np.nan
        return len(curve)
    for t in range(min(len(y), len(curve))):
        curve[t] = y[t]
    return len(y)


@internal()
def _descend(simulate: Any, work: Work) -> int:
    """Run the search, and return the core's status at its end: DONE if it was stopped."""
    flat, length, cursor = address(work.search), len(work.search), work.cursor
    x, own, size = work.designs[0], work.designs[1], work.designs.shape[1]
    may_end_early = work.goal != entries.NO_GOAL or work.patience != entries.NO_PATIENCE
    budget, status = len(work.curves), DONE
    while status == DONE and not work.stop[0]:
        if cursor[EVALUATIONS] == budget:
            return entries.SPENT
        if entries.ask(flat, length, address(x), size) != DONE:
            return entries.NO_ANSWER
        for j in range(size):
            own[j] = x[j]
        curve = work.curves[cursor[EVALUATIONS]]
        cursor[POINTS] = _keep(simulate(own), curve, work.may_be_none)
        cursor[EVALUATIONS] += 1
        parts = curve.itemsize // 8
        status = entries.tell(flat, length, address(x), size, address(curve), cursor[POINTS], parts)
        # Noise would change the answer, so the last evaluation is always judged.
        if status == DONE and (may_end_early or cursor[EVALUATIONS] == budget):
            status = entries.judge(flat, length, work.goal, work.patience)
    return status


@compiled()
def fit_rows(simulate: Any, given: Work) -> None:
    """Fit the targets from the cursor's row on, until one needs Python or `stop` is set.

    The cursor is then at that target, as it is after the simulator has raised an exception.
    """
    work = _borrowed(given)
    search, cursor = work.search, work.cursor
    for row in range(cursor[ROW], len(work.x)):
        cursor[EVALUATIONS] = 0
        status = _begin(work, row)
        if status == DONE:
            status = _descend(simulate, work)
        if status not in (entries.SPENT, entries.GOAL_REACHED, entries.OUT_OF_PATIENCE):
            return
        x, g = work.x[row], work.fun[row:]
        if entries.best(address(search), len(search), address(x), len(x), address(g)) != DONE:
            return
        work.nfev[row], work.codes[row] = cursor[EVALUATIONS], work.reasons[status]
        cursor[ROW] = row + 1
