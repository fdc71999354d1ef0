"""SciPy's trust-region reflective method on the residuals."""

from __future__ import annotations

from scipy import optimize

from benchmarks.peers.local import (
    differences,
    restarted,
    scaled,
    settings,
)
from benchmarks.problems.tally import Tally
from mmfbo._base.arrays import Array


@restarted
def least_squares(tally: Tally, start: Array) -> None:
    residuals = scaled(tally, tally.task.residuals, start)
    jacobian = differences(tally, residuals)
    gain = settings(tally).squares_gain
    gradient = min(gain, 1e-8)  # SciPy's default, which is absolute
    optimize.least_squares(
        residuals, start, jacobian, bounds=tally.task.span, ftol=gain, gtol=gradient
    )
