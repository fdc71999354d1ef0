"""DFO-LS on the residuals."""

from __future__ import annotations

from typing import Any

from benchmarks.peers.local import (
    Function,
    first_radius,
    restarted,
    scaled,
    settings,
)
from benchmarks.problems.tally import Tally
from mmfbo._base.arrays import Array


def solve_dfols(tally: Tally, residuals: Function, start: Array, **options: Any) -> Any:
    """Return the result of one descent by DFO-LS."""
    from dfols import solve

    most = 2 * tally.budget
    return solve(residuals, start, bounds=tally.task.span, maxfun=most, do_logging=False, **options)


@restarted
def dfols(tally: Tally, start: Array) -> None:
    residuals = scaled(tally, tally.task.residuals, start)
    first, last = first_radius(tally, start, "dfols"), settings(tally).last_radius
    floor = {"model.abs_tol": settings(tally).dfols_floor}
    solve_dfols(tally, residuals, start, rhobeg=first, rhoend=last, user_params=floor)
