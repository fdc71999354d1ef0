"""The compiled kernels. setup.py builds this one source once for each instruction set.

Symbols: n designs U in d parameters; M modes with coefficients A; T grid points; G covariance
matrices K (one a mode, or one for all), each with its factor K = L Lᵀ.

Functions that Python calls check shapes, take their scratch from an `Arena` and release the GIL.
The `noexcept nogil` functions under them allocate nothing, and work on row-major buffers whose
rows are `padded` to whole vectors. Strided loops are written `for i from a <= i < b by step`,
because Cython turns `range` into a C loop only when the step is a literal.
"""

include "linalg/vector.pxi"
include "evidence/neighbours.pxi"
include "linalg/products.pxi"
include "linalg/triangle.pxi"
include "gp/covariance.pxi"
include "solvers/lbfgs.pxi"
include "evidence/spikes.pxi"
include "gp/likelihood.pxi"
include "gp/modes.pxi"
include "search/local.pxi"
include "gp/metric.pxi"
include "search/profiles.pxi"
include "gp/left_out.pxi"
include "loss/terms.pxi"
include "gp/posterior.pxi"
include "loss/violation.pxi"
include "gp/acquisition.pxi"
include "gp/single.pxi"
include "solvers/quadratic.pxi"
include "solvers/linearise.pxi"
include "solvers/minimax.pxi"
include "solvers/least_squares.pxi"
include "linalg/distance.pxi"
include "gp/sampling.pxi"
