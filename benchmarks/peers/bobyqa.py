"""NLopt's BOBYQA on the sum of squares. It is only timed."""

from __future__ import annotations

import contextlib

import numpy as np

from benchmarks.peers.local import (
    SMALLEST_RADIUS,
    Function,
    scaled,
)
from benchmarks.problems.tally import Tally
from benchmarks.problems.task import Unavailable
from mmfbo._base.arrays import Array


def sum_of_squares(tally: Tally, start: Array) -> tuple[Function]:
    residuals = scaled(tally, tally.task.residuals, start)
    return (lambda u, _: np.square(residuals(u)).sum(),)


def descend(tally: Tally, start: Array, loss: Function) -> None:
    try:
        import nlopt
    except ModuleNotFoundError as error:
        raise Unavailable("NLopt is not installed") from error
    solver = nlopt.opt(nlopt.LN_BOBYQA, len(start))
    solver.set_min_objective(loss)
    solver.set_lower_bounds(0)
    solver.set_upper_bounds(1)
    solver.set_initial_step(0.1)
    solver.set_xtol_abs(SMALLEST_RADIUS)
    with contextlib.suppress(nlopt.RoundoffLimited):
        solver.optimize(start)
