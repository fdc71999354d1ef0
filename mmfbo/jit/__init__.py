"""The search and the surrogate inside your own Numba loops.

Make a `search` in Python, and drive it with `ask`, `tell`, `best` and `reset` in your ``@njit``
function. Or `freeze` a `Surrogate`, make a `workspace` for each thread, and pass both. The
functions here take one design in your units, write into your arrays, and allocate nothing. T is
the number of grid points.
"""

from mmfbo.jit._frozen import Frozen as Frozen
from mmfbo.jit._frozen import (
    acquisition,
    acquisition_gradient,
    deviation,
    freeze,
    predict,
    workspace,
)
from mmfbo.jit._search import ask, best, reset, search, tell

__all__ = [
    "acquisition",
    "acquisition_gradient",
    "ask",
    "best",
    "deviation",
    "freeze",
    "predict",
    "reset",
    "search",
    "tell",
    "workspace",
]

# Help and pickles then name this module, whichever file a function is written in.
for _name in __all__:
    globals()[_name].__module__ = __name__
