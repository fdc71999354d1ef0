# A design that was run twice, which is the one sure evidence of noise or of its absence.
#
# A curve that is rough along the grid or across designs looks noisy by every other test.

cdef double REPEAT = 1e-11  # Designs this close in the cube are one design to any simulator.
cdef double LONGER = 3  # Over so many times a pair's distance, noise adds little to a slope,
cdef double STEEPER = 2  # so a pair that is this much steeper than all of those has jumped.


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


cdef bint has_a_repeat(const Evidence* e) noexcept nogil:
    cdef const Observation* o = e.observations
    return e.count.repeat and o[e.count.repeat].role == o[e.count.repeated].role == USABLE


cdef double scatter_between(const Loss* loss, const double* one, const double* two) noexcept nogil:
    """Return the root-mean-square noise that two curves of one design show."""
    cdef idx t, differing = 0, T = loss.channels
    cdef double least = 1e-6 * longest_side(one, two, T)
    for t in range(T):
        differing += fabs(one[t] - two[t]) > least
    for t in range(loss.measures):
        differing += T * (fabs(one[loss.measured[t]] - two[loss.measured[t]]) > least)
    # A gap on a run's own grid can move an excursion to the next point, and that is no noise.
    return sqrt(squared_gap(one, two, T) / (2 * T)) if differing > 2 or 2 * differing > T else 0


cdef inline bint has_shown_noise(const Evidence* e) noexcept nogil:
    """Return whether a repeat differs by more than rounding, be it usable or not."""
    cdef idx row = e.count.repeat, other = e.count.repeated
    if not (row and e.observations[row].kind == e.observations[other].kind == WHOLE):
        return False
    return sketch_gap(e, row, other) > 1e-6 * e.traits[other].extent


cdef bint is_steeper(const Evidence* e, idx one, idx other, Neighbours near) noexcept nogil:
    """Return whether two curves differ more than the slopes over longer distances can explain."""
    cdef double apart, distance = design_gap(e, one, other)
    cdef double slope = sketch_gap(e, one, other) / (STEEPER * max(distance, REPEAT))
    cdef idx i, j, longer = 0
    for i in range(near.count):
        for j in range(i):
            apart = design_gap(e, near.rows[i], near.rows[j])
            if apart > LONGER * distance:
                if not sketch_gap(e, near.rows[i], near.rows[j]) < slope * apart:
                    return False
                longer += 1
    return longer > e.cube.d


cdef double unexplained_jump(const Evidence* e, Neighbours near) noexcept nogil:
    """Return the noise that would explain a jump from one of a few rows to its nearest, or 0.

    The latest row is tried, and the first.
    """
    cdef idx i, _turn, row = near.rows[0], other
    for i in range(near.count):
        if e.observations[near.rows[i]].kind != WHOLE:
            return 0
        row = max(row, near.rows[i])
    for _turn in range(2 if near.count > 2 else 0):
        other = near.rows[row == near.rows[0]]
        for i in range(near.count):
            if near.rows[i] != row and design_gap(e, near.rows[i], row) < design_gap(e, other, row):
                other = near.rows[i]
        if is_steeper(e, row, other, near):
            return sketch_gap(e, row, other) / sqrt(2.0 * e.sketch)
        row = near.rows[0]
    return 0
