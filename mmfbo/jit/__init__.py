"""The surrogate inside your own Numba loops.

`freeze` a `Surrogate`, make a `workspace` for each thread, and pass both to your ``@njit``
function. The functions here take one design in your units, write into your arrays, and allocate
nothing. T is the number of grid points.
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

__all__ = ["acquisition", "acquisition_gradient", "deviation", "freeze", "predict", "workspace"]

# Help and pickles then name this module, whichever file a function is written in.
for _name in __all__:
    globals()[_name].__module__ = __name__
