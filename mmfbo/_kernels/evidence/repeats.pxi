# A design that was run twice, which is the one sure evidence of noise or of its absence.
#
# A curve that is rough along the grid or across designs looks noisy by every other test.

cdef double REPEAT = 1e-11  # Designs this close in the cube are one design to any simulator.


cdef bint is_repeat_of(const Evidence* e, idx row, idx other) noexcept nogil:
    cdef idx j
    for j in range(e.cube.d):
        if not fabs(place_of(e, row)[j] - place_of(e, other)[j]) < REPEAT:
            return False
    return True


cdef void note_repeat(Evidence* e, idx row) noexcept nogil:
    """Keep the latest pair of usable rows with one design."""
    cdef idx other
    for other from row > other >= 0:
        if is_repeat_of(e, row, other) and e.observations[other].role == USABLE:
            e.count.repeat, e.count.repeated = row, other
            return


cdef double scatter_of_repeat(const Evidence* e) noexcept nogil:
    """Return the root-mean-square noise that the latest repeat shows; infinite if there is none."""
    cdef idx row = e.count.repeat, other = e.count.repeated, T = e.loss.channels
    if row == 0 or e.observations[row].role != USABLE or e.observations[other].role != USABLE:
        return INFINITY
    return sqrt(squared_gap(cell(e, RESIDUALS, row), cell(e, RESIDUALS, other), T) / (2 * T))
