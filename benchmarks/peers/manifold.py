"""IBCDFO's manifold sampling on the worst error."""

from __future__ import annotations

import contextlib
import io

from benchmarks.peers.local import (
    restarted,
    scaled,
)
from benchmarks.problems.tally import Tally
from benchmarks.problems.task import Spec
from mmfbo._base.arrays import Array


@restarted
def manifold(tally: Tally, start: Array) -> None:
    from ibcdfo import run_MSP
    from ibcdfo.manifold_sampling import h_pw_maximum, h_pw_maximum_squared

    task = tally.task
    limits = isinstance(task, Spec)
    with contextlib.redirect_stdout(io.StringIO()):
        run_MSP(
            h_pw_maximum if limits else h_pw_maximum_squared,
            scaled(tally, task.excess if limits else task.residuals, start),
            start,
            *task.span,
            2 * tally.budget,
            "linprog",
        )
