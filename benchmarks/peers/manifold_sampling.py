"""IBCDFO's manifold sampling on the worst squared residual, restarted like DFO-LS."""

from __future__ import annotations

import contextlib
import io

import numpy as np
from ibcdfo import run_MSP
from ibcdfo.manifold_sampling import h_pw_maximum_squared

from mmfbo.experiments import Trial


def run(trial: Trial) -> None:
    """Spend the budget."""
    # Its tolerances are absolute, so give it residuals of order one.
    scale = np.sqrt(np.nanmin(trial.g))
    low, high = np.zeros(trial.d), np.ones(trial.d)
    for start in trial.U[np.argsort(trial.g)]:
        # Known designs are free but count toward its own limit, so leave it to the trial to stop.
        limit = 4 * (trial.remaining + trial.d)
        with contextlib.redirect_stdout(io.StringIO()):
            run_MSP(
                h_pw_maximum_squared,
                lambda u: trial.evaluate(np.ravel(u)) / scale,
                start,
                low,
                high,
                limit,
                "linprog",
            )
