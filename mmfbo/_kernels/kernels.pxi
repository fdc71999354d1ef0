"""The compiled kernels. setup.py builds this one source once for each instruction set.

Symbols: n designs U in d parameters; M modes with coefficients A; T grid points; G covariance
matrices K (one a mode, or one for all), each with its factor K = L Lᵀ.

Functions that Python calls check shapes, take their scratch from an `Arena` and release the GIL.
The `noexcept nogil` functions under them allocate nothing, and work on row-major buffers whose
rows are `padded` to whole vectors. Strided loops are written `for i from a <= i < b by step`,
because Cython turns `range` into a C loop only when the step is a literal.
"""

include "vector.pxi"
include "neighbours.pxi"
include "linalg.pxi"
include "triangle.pxi"
include "covariance.pxi"
include "lbfgs.pxi"
include "spikes.pxi"
include "likelihood.pxi"
include "modes.pxi"
include "local.pxi"
include "metric.pxi"
include "profiles.pxi"
include "left_out.pxi"
include "terms.pxi"
include "posterior.pxi"
include "violation.pxi"
include "acquisition.pxi"
include "single.pxi"
include "quadratic.pxi"
include "linearise.pxi"
include "minimax.pxi"
include "least_squares.pxi"
include "distance.pxi"
include "sampling.pxi"
