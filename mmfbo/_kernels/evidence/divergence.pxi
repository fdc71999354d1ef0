# Which finite curves are so far off that they would flatten the model.
#
# A curve's *size* is its extent plus the target's own scale. Sizes alone cannot tell ordinary
# curves beside a converged one from diverged curves beside an ordinary one. So what is ordinary is
# settled by *witnesses*: the first 2d + 2 evaluations that lie apart, differ in size and are not
# hits. A cluster gives one witness, and so does a constant that signals an error.

cdef double JUMP = 1e4  # A curve has diverged if it is so many times the largest ordinary one.
cdef double APART = 0.05  # Witnesses differ by this much in some coordinate of the cube.
cdef double CEILING = 1e100  # Beyond this, sums and products of squared residuals overflow.

cdef struct Divergence:
    double limit  # the extent above which a curve has diverged
    double smallest  # of all sizes
    double witnessed  # the limit that the witnesses give
    idx witnesses
    idx rows[2 * MOST_PARAMETERS + 2]
    double sizes[2 * MOST_PARAMETERS + 2]  # ascending


cdef void start_divergence(Divergence* v) noexcept nogil:
    v.limit, v.smallest, v.witnessed, v.witnesses = CEILING, INFINITY, INFINITY, 0


cdef bint is_new_witness(const Evidence* e, idx row, double size) noexcept nogil:
    cdef const Divergence* v = &e.count.divergence
    cdef idx i, d = e.cube.d
    if v.witnesses == 2 * d + 2 or not e.observations[row].extent > 1e-6 * e.loss.scale:
        return False
    for i from v.witnesses > i >= 0:
        if v.sizes[i] == size or longest_side(place_of(e, v.rows[i]), place_of(e, row), d) < APART:
            return False
    return True


cdef double largest_ordinary(const Divergence* v) noexcept nogil:
    """The smallest witness may be a lucky near hit, so the chain starts at the second."""
    cdef double ordinary = INFINITY
    cdef idx i
    for i in range(1, v.witnesses):
        if v.sizes[i] > JUMP * ordinary:
            break
        ordinary = v.sizes[i]
    return ordinary


cdef void witness_extent(Evidence* e, idx row) noexcept nogil:
    """Revise the limit in the light of one more curve."""
    cdef Divergence* v = &e.count.divergence
    cdef double size = e.observations[row].extent + e.loss.scale
    cdef idx i = v.witnesses
    if size == 0 or e.observations[row].extent > CEILING:
        return
    v.smallest = min(v.smallest, size)
    if is_new_witness(e, row, size):
        v.rows[i] = row
        while i > 0 and v.sizes[i - 1] > size:
            v.sizes[i] = v.sizes[i - 1]
            i -= 1
        v.sizes[i] = size
        v.witnesses += 1
        v.witnessed = JUMP * largest_ordinary(v)
    # No convergence spans 18 digits, so such a ratio needs no witness if the curve is huge.
    v.limit = min(v.witnessed, max(1e18 * v.smallest, 1e15), CEILING)
