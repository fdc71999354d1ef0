"""Pictures of a run. Each function takes Matplotlib axes, or makes them, and returns them."""

from mmfbo._base.libraries import needs

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(needs("a plot", "matplotlib")) from error

from mmfbo.plot._curve import curve, margins
from mmfbo.plot._model import leave_one_out, sensitivity
from mmfbo.plot._progress import convergence

__all__ = ["convergence", "curve", "leave_one_out", "margins", "sensitivity"]
