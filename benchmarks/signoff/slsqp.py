"""The peer: SciPy's SLSQP on the logarithm of the cost, with finite differences at every corner."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from types import ModuleType

import numpy as np
from scipy.optimize import minimize

from benchmarks.signoff.protocol import DESIGNS, Judge, start
from mmfbo._base.arrays import Array
from mmfbo._problem.space import Space

INSIDE = 0.02  # tolerances. Aimed at the limits themselves, it would near them from outside.
STEP = 1e-3  # of each range. A simulator that prints six digits shows little of a shorter one.
FAILED = -10.0  # the margin that stands for a measure that failed


class _Ended(Exception):
    pass


def descend(
    problem: ModuleType, x0: Array, ends: Callable[[Array, float, Array], bool],
    inside: float = INSIDE, step: float = STEP,
) -> None:  # fmt: skip
    """Run SLSQP until it converges, or `ends(x, cost, margins)` is true of a new design."""
    space, judge = Space(problem.BOUNDS), Judge(problem)
    known: dict[bytes, tuple[float, Array]] = {}

    def outcome(u: Array) -> tuple[float, Array]:
        if u.tobytes() not in known:
            x = space.from_unit(np.clip(u, 0, 1))
            cost, margins = judge(x)
            known[u.tobytes()] = math.log(cost), np.nan_to_num(margins, nan=FAILED) - inside
            if ends(x, cost, margins):
                raise _Ended
        return known[u.tobytes()]

    with contextlib.suppress(_Ended):
        minimize(
            lambda u: outcome(u)[0], space.to_unit(x0), method="SLSQP", bounds=[(0, 1)] * space.d,
            constraints={"type": "ineq", "fun": lambda u: outcome(u)[1]},
            options={"eps": step, "maxiter": 1000, "ftol": 1e-9},
        )  # fmt: skip


def runs_to_solve(problem: ModuleType, seed: int) -> int | None:
    """Return the runs, one a design and corner, until it has solved a problem, or None."""
    judge, solved = Judge(problem), []

    def ends(x: Array, cost: float, margins: Array) -> bool:
        solved.append(judge.is_solved(cost, margins))
        return solved[-1] or len(solved) == DESIGNS

    descend(problem, start(problem, seed), ends)
    return len(solved) * len(problem.CORNERS) if solved[-1] else None
