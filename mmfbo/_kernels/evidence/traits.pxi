# The little that is kept of each curve to judge whether it is spoiled: its traits, and a *sketch*.
#
# Both are in the residual's units, but with the target not subtracted. The loss's `frame` undoes
# that: frame[0] is the residual of a curve of zeros, a residual less that times frame[1] is the
# curve as told, and frame[2] weighs its second differences.

cdef enum:
    SKETCH = 256  # A longer curve is compared by the means of so many blocks.
    REACH = 7  # points kept on each side of a curve's sharpest one
    WIDEST_SPIKE = 3

cdef double ISOLATION = 8  # A spike is so many times higher than the scatter of the points beside.
cdef double TAILS = 2  # A resonance lifts its next points so many times more than those beyond.
cdef double PEAKED = 8  # The largest second difference of white noise is about 4 times the mean.

cdef enum:  # verdicts
    SOUND, SPIKE, BLANK, SWAPPED

cdef struct Traits:
    double extent  # the range of its sketch
    bint constant  # whether each of the named curves has one value throughout
    double sharpness  # the largest second difference along the grid
    idx sharpest  # its channel
    idx before, length  # the window's points before that one, and in all
    double window[2 * REACH + 1]  # the curve as told, around the sharpest channel
    bint spike_sought, spiked
    # The rest is the screen's.
    int verdict
    bint doubtful  # It is to be judged in this round.
    bint vouched  # It looked odd until another bore it out.
    bint waiting  # It looked odd before a fit was possible.
    bint missed, is_copy
    double miss  # by how much it missed its prediction when it was marked
    idx original  # the earlier row whose curve it repeats


cdef inline idx part_start(const Loss* loss, idx part) noexcept nogil:
    """Return the first channel of a named curve or, after those, of its imaginary part."""
    if part < loss.curves:
        return loss.starts[part]
    return loss.points + loss.starts[part - loss.curves]


cdef void set_frame(Loss* loss) noexcept nogil:
    cdef idx t, part, C = loss.channels
    cdef double weight
    for t in range(C):
        weight = loss.unit[t if t < loss.points else t - loss.points]
        loss.frame[t] = (0 - loss.centre[t]) / weight
        weight = 1 / weight or 1
        loss.frame[C + t], loss.frame[2 * C + t] = 1 / weight, weight
    # A second difference counts for nothing where it spans two curves.
    for part in range(loss.curves * (1 + loss.paired)):
        loss.frame[2 * C + part_start(loss, part)] = 0
        loss.frame[2 * C + part_start(loss, part + 1) - 1] = 0


cdef bint is_level(const Loss* loss, const double* told, double rounding) noexcept nogil:
    """Return whether each curve keeps one value, and any is long enough to show that."""
    cdef idx t, part, C = loss.channels
    for part in range(loss.curves * (1 + loss.paired)):
        for t in range(part_start(loss, part) + 1, part_start(loss, part + 1)):
            if not fabs((told[t] - told[t - 1]) / loss.frame[C + t]) <= rounding:
                return False
    return extent_of(loss.frame + 2 * C, C) > 0


cdef int describe_curve(Evidence* e, Scratch* scratch, idx row, const double* r) except -1 nogil:
    """Set a row's traits and its sketch."""
    cdef const Loss* loss = &e.loss
    cdef const double* frame = loss.frame
    cdef Traits* own = e.traits + row
    cdef idx b, t, part = 0, C = loss.channels, mark = scratch.used
    cdef double* sketch = cell(e, SKETCHES, row)
    cdef double* told = take_raw(scratch, C)
    cdef double* bends = take_raw(scratch, C)
    subtract(told, r, frame, C)
    if e.block == 1:
        copy(sketch, told, C)
    else:
        for b in range(e.sketch):
            sketch[b] = 0
            for t in range(b * e.block, min(C, (b + 1) * e.block)):
                sketch[b] += told[t]
            sketch[b] /= e.block
    for t in range(C):
        told[t] *= frame[C + t]
    bends[0] = bends[C - 1] = 0
    for t in range(1, C - 1):
        bends[t] = fabs(told[t - 1] - 2 * told[t] + told[t + 1]) * frame[2 * C + t]
    own.sharpest = worst_of(bends, C)
    own.sharpness, own.extent = bends[own.sharpest], range_of(sketch, e.sketch)
    cdef double rounding = 1e-14 * loss.largest + 1e-14 * extent_of(sketch, e.sketch)
    own.constant = own.sharpness <= rounding and is_level(loss, told, rounding)
    while part_start(loss, part + 1) <= own.sharpest:
        part += 1
    own.before = min(<idx>REACH, own.sharpest - part_start(loss, part))
    own.length = own.before + min(<idx>REACH + 1, part_start(loss, part + 1) - own.sharpest)
    copy(own.window, told + own.sharpest - own.before, own.length)
    release(scratch, mark)


cdef double range_of(const double* x, idx count) noexcept nogil:
    cdef vec lows = splat(x[0]), highs = splat(x[0])
    cdef idx i, whole = count // LANES * LANES
    for i from 0 <= i < whole by LANES:
        lows, highs = vmin(load(x + i), lows), vmax(load(x + i), highs)
    cdef double low = -lane_max(-lows), high = lane_max(highs)
    for i in range(whole, count):
        low, high = min(low, x[i]), max(high, x[i])
    return high - low


cdef bint has_spike(Traits* own) noexcept nogil:
    if not own.spike_sought:
        own.spike_sought, own.spiked = True, stands_off(own.window, own.length, own.before)
    return own.spiked


cdef inline bint is_at_an_end(const Traits* own) noexcept nogil:
    """Return whether the sharpest place has too few points on one side to tell its shape."""
    return min(own.before, own.length - 1 - own.before) <= WIDEST_SPIKE


cdef bint is_peaked(const Evidence* e, idx row) noexcept nogil:
    """Return whether the curve has a feature, such as a step or a null, too sharp for the grid."""
    cdef const double* sketch = cell(e, SKETCHES, row)
    cdef double total = 0
    cdef idx t
    for t in range(2, e.sketch):
        total += fabs(sketch[t] - 2 * sketch[t - 1] + sketch[t - 2])
    return e.traits[row].sharpness * max(e.sketch - 2, 0) > PEAKED * total
