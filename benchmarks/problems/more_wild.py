"""Moré and Wild's 53 problems with at most 12 parameters, as the `optimagic` package has them.

`more_wild.json` names them, so that stored runs can be read without the package.
"""

import json
from pathlib import Path

import numpy as np

from benchmarks.problems.fits import Fit
from benchmarks.problems.loose import Residuals, box
from benchmarks.problems.task import Unavailable

ANSWERS = json.loads(Path(__file__).with_suffix(".json").read_text())


def build(name, *, squares=False):
    """Return a problem whose parameters are in units of max(1, |x0|), for every method.

    With `squares` it is the authors' own least-squares problem, with the package's least value.
    """
    try:
        from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS
    except ModuleNotFoundError as error:
        raise Unavailable(f"{error.name} is not installed; run `make peers`") from error
    problem = MORE_WILD_PROBLEMS[name]
    x0 = np.array(problem["start_x"], dtype=float)
    unit = np.maximum(1, abs(x0))

    def simulate(x):
        return np.asarray(problem["fun"](x * unit), dtype=float)

    target = np.zeros_like(simulate(x0 / unit))
    fields = {"simulate": simulate, "bounds": box(len(x0)), "target": target, "x0": x0 / unit}
    return Fit(**fields, least=problem["solution_criterion"]) if squares else Residuals(**fields)
