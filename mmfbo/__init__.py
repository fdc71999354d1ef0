"""Min-max functional Bayesian optimisation.

Find the design whose simulated curve is best at its worst point, against a target or within
limits, in few evaluations. Start with `minimize`, or with `Optimizer` to run the evaluations
yourself.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from mmfbo import _kernels  # noqa: F401  (an unbuilt checkout says so at once)
from mmfbo._base.version import __version__ as __version__
from mmfbo._campaign.exhaustion import SpaceExhausted
from mmfbo._minimize import minimize
from mmfbo._optimizer import Optimizer
from mmfbo._problem.limits import Limit
from mmfbo._problem.parameters import Choice, Integer, Real
from mmfbo._result import Result
from mmfbo._status import Status

if TYPE_CHECKING:
    from mmfbo import experiments as experiments
    from mmfbo import gest as gest
    from mmfbo import jit as jit
    from mmfbo import plot as plot
    from mmfbo import problems as problems
    from mmfbo._explain import Explanation, explain
    from mmfbo._files import read_curve
    from mmfbo._many import minimize_many
    from mmfbo._methods import Auto, Paper
    from mmfbo._surrogate import Surrogate

# The submodules are left out, so that a star import needs neither Numba nor Matplotlib.
__all__ = [
    "Auto",
    "Choice",
    "Explanation",
    "Integer",
    "Limit",
    "Optimizer",
    "Paper",
    "Real",
    "Result",
    "SpaceExhausted",
    "Status",
    "Surrogate",
    "explain",
    "minimize",
    "minimize_many",
    "read_curve",
]

_SUBMODULES = ("experiments", "gest", "jit", "plot", "problems")
_HOMES = {
    "Auto": "_methods",
    "Explanation": "_explain",
    "Paper": "_methods",
    "Surrogate": "_surrogate",
    "explain": "_explain",
    "minimize_many": "_many",
    "read_curve": "_files",
}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"mmfbo.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"mmfbo.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'mmfbo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES, "__version__"])
