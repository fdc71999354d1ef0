"""Load the fastest build of the compiled kernels that this processor can run.

Set ``MMFBO_KERNELS`` to ``plain``, ``avx2`` or ``avx512`` to choose one yourself.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

try:
    from mmfbo._kernels.cpu import supported
except ModuleNotFoundError as error:
    raise ImportError(
        "mmfbo's compiled kernels are not built; in the checkout, run `make build`, or "
        "`pip install .` and then import mmfbo from another folder"
    ) from error

BUILD = os.environ.get("MMFBO_KERNELS") or supported()[0]
if BUILD not in supported():
    raise ImportError(f"MMFBO_KERNELS is {BUILD!r}, but this machine runs {supported()}")

if TYPE_CHECKING:
    from mmfbo._kernels import plain as native
else:
    native = import_module(f"{__name__}.{BUILD}")

__all__ = ["BUILD", "native", "supported"]
