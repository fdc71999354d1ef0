"""Problems whose error is the sum of squared residuals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from benchmarks.problems.loose import Loose
from benchmarks.problems.task import Match
from mmfbo._base.arrays import Array

# A move of a tenth of a standard error adds this share of the variance to the sum of squares.
SHARE_OF_VARIANCE = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Loose, Match):
    """Least squares from a guess. A good answer is Moré and Wild's."""

    def error(self, y: Array) -> float:
        with np.errstate(over="ignore"):
            return float(np.sum(self.residuals(y) ** 2)) if np.isfinite(y).all() else np.inf


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration(Fit):
    """A fit to measured data, in a box. A good answer is within a tenth of a standard error.

    The peers work in units of the guess.
    """

    @cached_property
    def slack(self) -> float:
        return SHARE_OF_VARIANCE * self.least / (len(self.target) - self.d)

    @cached_property
    def unit(self) -> Array:
        return abs(self.x0)
