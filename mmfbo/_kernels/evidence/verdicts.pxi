# What is wrong with one doubtful curve, given all the others.
#
# If a design near a suspect gives a curve like it, then that is what the simulator does there, and
# both are trusted: a true jump costs one evaluation.

cdef double COARSEST = 0.1  # Designs farther apart than this are not one setting, rounded.
cdef double ALIKE = 0.3  # Curves are alike if they differ by this share of what sets them off.


cdef int judge_curve(Evidence* e, Scratch* scratch, idx row) except -1 nogil:
    """Return the verdict on a row."""
    cdef Traits* own = e.traits + row
    cdef idx i, most = 2 * e.cube.d + 8
    cdef Neighbours others = screened_neighbours(e, row, most, take_rows(scratch, most))
    cdef idx* rows = take_rows(scratch, most)
    cdef Neighbours trusted = Neighbours(0, rows)
    cdef Prediction prediction
    if own.constant:
        return BLANK if is_blank(e, scratch, row, others) else SOUND
    if own.vouched:
        return SOUND
    if is_spike(e, row, others):
        return SPIKE
    for i in range(others.count):
        if e.traits[others.rows[i]].verdict == SOUND:
            if not (own.is_copy and others.rows[i] == own.original):
                rows[trusted.count] = others.rows[i]
                trusted.count += 1
    cdef Prediction* p = &prediction if predict(&prediction, e, scratch, row, trusted) else NULL
    if own.is_copy and is_stale(e, scratch, row, trusted, p):
        return SWAPPED
    if own.verdict != SOUND and own.missed:
        # The witnesses may have been crowded out by later designs, which is no acquittal.
        if p != NULL and p.norms[p.count] < own.miss / 2:
            return SOUND
    elif p == NULL or not is_swapped(e, scratch, p):
        return SOUND
    else:
        own.missed, own.miss = True, p.norms[p.count]
    if rounds_its_settings(e, trusted):
        return SOUND
    for i in range(others.count):
        if bears_out(e, row, others.rows[i], trusted):
            vouch(e, row, others.rows[i])
            return SOUND
    return own.verdict or (SPIKE if p != NULL and is_narrow(p) else SWAPPED)


cdef void vouch(Evidence* e, idx row, idx other) noexcept nogil:
    e.traits[row].vouched = e.traits[other].vouched = True
    set_verdict(e, other, SOUND)


cdef bint rounds_its_settings(const Evidence* e, Neighbours some) noexcept nogil:
    """Where curves repeat, the simulator rounds its settings, and jumps between them."""
    cdef idx i, copies = 0
    for i in range(some.count):
        copies += e.traits[some.rows[i]].is_copy
    return copies > 1


cdef bint bears_out(const Evidence* e, idx row, idx other, Neighbours trusted) noexcept nogil:
    """Return whether another odd curve is like this one, with no ordinary design between."""
    cdef const Traits* theirs = e.traits + other
    cdef idx i, third
    if not (theirs.verdict != SOUND or theirs.vouched) or theirs.constant:
        return False
    if sketch_gap(e, other, row) > ALIKE * e.traits[row].miss:
        return False
    for i in range(trusted.count):
        third = trusted.rows[i]
        if max(design_gap(e, third, row), design_gap(e, third, other)) < design_gap(e, row, other):
            if not e.traits[third].vouched:
                return False
    return True


cdef bint is_swapped(Evidence* e, Scratch* scratch, const Prediction* p) except -1 nogil:
    """A swapped curve is odd, and the others contradict it more than its nearest neighbour."""
    cdef Neighbours rest = Neighbours(p.count - 1, p.rows + 1)
    cdef Prediction own, theirs
    if p.distances[0] > LOCAL or not (surprises(e, p) or leaves_a_plane(e, scratch, p)):
        return False
    if has_shown_noise(e) and not is_beyond_noise(e, scratch, p):
        return False
    cdef bint comparable = predict(&own, e, scratch, p.row, rest)
    comparable &= predict(&theirs, e, scratch, p.rows[0], rest)
    return not (comparable and theirs.norms[rest.count] > own.norms[rest.count])


cdef bint is_beyond_noise(const Evidence* e, Scratch* scratch, const Prediction* p) except -1 nogil:
    """A gain or a drift is as one draw, so a few neighbours may agree by chance. Most must."""
    cdef double* norms = take_raw(scratch, p.count)
    copy(norms, p.norms, p.count)
    if p.norms[p.count] > 2 * SURPRISE * median(norms, p.count):
        return True
    return p.count > 2 * e.cube.d + 2 and misses_the_fit(e, scratch, p)


cdef bint is_spike(Evidence* e, idx row, Neighbours others) noexcept nogil:
    """A spike stands off its own curve, and far more sharply than the neighbours' features."""
    cdef Traits* own = e.traits + row
    cdef const Traits* theirs
    cdef idx rows[7]
    cdef Neighbours varied = Neighbours(0, &rows[0])
    cdef idx i
    for i in range(min(others.count, 7)):
        if not e.traits[others.rows[i]].constant:
            rows[varied.count] = others.rows[i]
            varied.count += 1
    if not (varied.count and own.sharpness > SHARPER * usual_sharpness(e, varied)):
        return False
    if not has_spike(own):
        return False
    cdef double extent = usual_extent(e, varied)
    # A fast transient is one point at an end.
    if is_at_an_end(own) and own.sharpness < SHARPER / 2 * extent:
        return False
    if own.sharpness < SHARPER * extent and are_peaked(e, varied):
        return False
    for i in range(min(varied.count, 2)):
        theirs = e.traits + rows[i]
        if ALIKE * own.sharpness < theirs.sharpness < own.sharpness / ALIKE:
            if -1 <= theirs.sharpest - own.sharpest <= 1:
                vouch(e, row, rows[i])
                return False
    return True


cdef inline bint is_special(double place) noexcept nogil:
    """An amplitude may well be 0 at a bound, or in the middle."""
    return place == 0 or place == 0.5 or place == 1


cdef bint may_be_a_switch(const Evidence* e, idx row, idx j, Neighbours varied) noexcept nogil:
    """Return whether parameter j is at a special value, at which no varied curve has been seen."""
    cdef idx i
    for i in range(varied.count):
        if place_of(e, varied.rows[i])[j] == place_of(e, row)[j]:
            return False
    return is_special(place_of(e, row)[j])


cdef bint is_switched_off(
    const Evidence* e, idx row, Neighbours others, Neighbours varied
) noexcept nogil:
    """Return whether another constant shares the value of a parameter that may be a switch."""
    cdef idx i, j
    for j in range(e.cube.d):
        for i in range(others.count if may_be_a_switch(e, row, j, varied) else 0):
            if e.traits[others.rows[i]].constant:
                if place_of(e, others.rows[i])[j] == place_of(e, row)[j]:
                    return True
    return False


cdef bint is_blank(Evidence* e, Scratch* scratch, idx row, Neighbours others) except -1 nogil:
    """A constant is spoiled unless the curves are constant around it, or fade towards it."""
    cdef idx* rows = take_rows(scratch, others.count)
    cdef Neighbours varied = Neighbours(0, rows)
    cdef idx i, constants = 0, B = e.sketch
    cdef double* change = take_raw(scratch, B)
    cdef double least = INFINITY
    cdef Prediction p
    for i in range(others.count):
        constants += i < 3 and e.traits[others.rows[i]].constant
        if not e.traits[others.rows[i]].constant and e.traits[others.rows[i]].verdict == SOUND:
            rows[varied.count] = others.rows[i]
            varied.count += 1
    if varied.count < 2:
        return False
    if constants >= 2:
        # Where curves are noisy, a run of constants is a run of blanks.
        if not (predict(&p, e, scratch, row, varied) and surprises(e, &p)):
            return False
        return are_noisy(e, scratch, first_few(varied, 5))
    if is_switched_off(e, row, others, varied):
        return False
    cdef bint predicted = predict(&p, e, scratch, row, varied)
    if predicted:
        if surprises(e, &p) or misses_the_fit(e, scratch, &p):
            return True
        subtract(change, p.sketch, cell(e, SKETCHES, row), B)
        for i in range(3):
            least = min(least, e.traits[rows[i]].extent)
        if range_of(change, B) < ALIKE * least:
            return False
    if e.traits[others.rows[0]].constant:
        return False
    for i in range(e.cube.d):
        if may_be_a_switch(e, row, i, varied) and not (predicted and place_of(e, row)[i] == 0.5):
            return False
    return stands_apart(e, row, varied, change)


cdef bint stands_apart(const Evidence* e, idx row, Neighbours varied, double* work) noexcept nogil:
    """Return whether the nearest varied curves are like each other, and unlike a constant.

    Curves that grow out of a true constant along different axes have little in common.
    """
    cdef double size = INFINITY, shape = INFINITY, spread = 0, mean
    cdef bint special = True
    cdef idx i, t, B = e.sketch
    for i in range(min(varied.count, 3)):
        subtract(work, cell(e, SKETCHES, varied.rows[i]), cell(e, SKETCHES, row), B)
        size, mean = min(size, sqrt(dot(work, work, B))), 0
        spread = max(spread, sketch_gap(e, varied.rows[i], varied.rows[0]))
        for t in range(B):
            mean += work[t] / B
        for t in range(B):
            work[t] -= mean
        shape = min(shape, sqrt(dot(work, work, B)))
    for i in range(e.cube.d):
        special &= is_special(place_of(e, row)[i])
    if special and size < spread:
        return False
    return varied.count > e.cube.d or shape > SURPRISE * spread


cdef bint are_mirror_images(const double* u, const double* v, idx d) noexcept nogil:
    """Return whether swapping parameters, or reflecting them in the middle, makes v of u."""
    cdef double sizes[3][MOST_PARAMETERS]
    cdef idx j
    for j in range(d):
        sizes[0][j], sizes[1][j] = fabs(u[j] - 0.5), fabs(v[j] - 0.5)
    sort(sizes[0], d, sizes[2])
    sort(sizes[1], d, sizes[2])
    return longest_side(sizes[0], sizes[1], d) <= 1e-6


cdef bint is_stale(
    Evidence* e, Scratch* scratch, idx row, Neighbours trusted, const Prediction* p
) except -1 nogil:
    """Return whether a curve that repeats another to the last bit has no good reason to.

    The good reasons are an idle parameter, a symmetry, and a plateau, which gives many copies.
    """
    cdef idx i, original = e.traits[row].original, d = e.cube.d
    cdef const double* u = place_of(e, row)
    cdef const double* theirs = place_of(e, original)
    cdef double* middle = take_raw(scratch, d)
    cdef idx rows[5]
    if not trusted.count or e.count.copies > 1 + e.count.screened // 10:
        return False
    for i in range(e.count.told):
        if i != row and e.traits[i].is_copy and e.traits[i].original == original:
            return False
    if are_mirror_images(u, theirs, d):
        return False
    if p != NULL and misses_the_fit(e, scratch, p):
        return True
    # Noise never repeats.
    rows[0] = row
    memcpy(rows + 1, trusted.rows, min(trusted.count, 4) * sizeof(idx))
    if are_noisy(e, scratch, Neighbours(1 + min(trusted.count, 4), &rows[0])):
        return True
    # Rounded settings make close designs equal, but not across a design that differs.
    for i in range(d):
        middle[i] = (u[i] + theirs[i]) / 2
        if u[i] == theirs[i]:
            return False
    cdef Points around = Points(e.columns[PLACES], trusted.rows, trusted.count, d)
    cdef double apart = design_gap(e, row, original)
    return apart > COARSEST and clearance_from(&around, middle) < apart / 2


cdef bint are_noisy(const Evidence* e, Scratch* scratch, Neighbours some) except -1 nogil:
    cdef Sample sample
    new_sample(&sample, scratch, e, some, SKETCHES, 0, e.sketch)
    return white_noise(
        &sample, scratch, 1e-9 * e.traits[some.rows[0]].extent, take_raw(scratch, e.sketch)
    )
