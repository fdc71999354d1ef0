# Which curves are spoiled: by a spike, as a blank, or by being another design's.
#
# A curve is *suspect* when the curves of the nearest designs contradict it and agree with each
# other. A verdict is revised as neighbours arrive. Most curves pass a screen against their four
# nearest neighbours, and only the doubtful ones are judged, in verdicts.pxi.

cdef enum:
    SCREENED = 4  # neighbours that each new curve is compared with

cdef double SHARPER = 4  # A spike is so many times sharper than most neighbours are anywhere.
cdef double ODD = 2.5  # A curve so many times farther from the rest than usual is doubtful.
cdef double CLIFF = 10  # So is one that changes so many times more steeply, however little.
cdef double LOCAL = 0.25  # Designs farther apart than this in the cube say little about each other.


cdef Neighbours screened_neighbours(
    const Evidence* e, idx row, idx most, idx* rows
) noexcept nogil:
    cdef double squares[MOST_NEIGHBOURS]
    cdef Points screened = Points(
        e.columns[PLACES], <idx*>e.columns[SCREENED_ROWS], e.count.screened, e.cube.d
    )
    return Neighbours(nearest_rows(&screened, place_of(e, row), 0, row, most, rows, squares), rows)


cdef inline idx screened_row(const Evidence* e, idx i) noexcept nogil:
    return (<idx*>e.columns[SCREENED_ROWS])[i]


cdef void note_copy(Evidence* e, idx row) noexcept nogil:
    """Note whether a varied curve repeats, to the last bit, the first that has its traits."""
    cdef Traits* own = e.traits + row
    cdef idx i, first
    for i in range(0 if own.constant else e.count.screened):
        first = screened_row(e, i)
        if e.traits[first].extent == own.extent and e.traits[first].sharpness == own.sharpness:
            own.is_copy = is_same(cell(e, SKETCHES, first), cell(e, SKETCHES, row), e.sketch)
            own.is_copy &= not is_repeat_of(e, row, first)
            own.original = first
            e.count.copies += own.is_copy
            return


cdef bint doubt_sharp_curves(Evidence* e, Neighbours group) noexcept nogil:
    """Doubt the constants and the spiked ones of a few neighbours; return whether there are any."""
    cdef double sharp = SHARPER * usual_sharpness(e, group)
    cdef bint found = False
    cdef Traits* own
    cdef idx i
    for i in range(group.count):
        own = e.traits + group.rows[i]
        if own.constant or (own.sharpness > sharp and has_spike(own)):
            own.doubtful = found = True
    return found


cdef bint doubt_odd_curves(Evidence* e, Neighbours group) noexcept nogil:
    """Doubt those whose sketches stand apart from the others'; return whether there are any.

    A curve's *change* and *step* are the squared distances of its sketch and of its design from
    the nearest other. A design that lies apart may differ in proportion, and a close one should.
    """
    cdef double changes[3][SCREENED + 1]
    cdef double ordered[SCREENED + 1]
    cdef double usual[3]
    cdef double* change = changes[0]
    cdef double* step = changes[1]
    cdef double* slope = changes[2]
    cdef double gap, least = MATTERS * e.traits[group.rows[0]].extent
    cdef const idx* rows = group.rows
    cdef idx i, j, k = group.count
    cdef bint found = False
    for i in range(k):
        change[i] = step[i] = INFINITY
        for j in range(i):
            gap = squared_gap(cell(e, SKETCHES, rows[i]), cell(e, SKETCHES, rows[j]), e.sketch)
            change[i], change[j] = min(change[i], gap), min(change[j], gap)
            gap = squared_gap(place_of(e, rows[i]), place_of(e, rows[j]), e.cube.d)
            step[i], step[j] = min(step[i], gap), min(step[j], gap)
    for i in range(k):
        slope[i] = change[i] / (step[i] or 1e-300)
    for i in range(3):
        copy(ordered, changes[i], k)
        usual[i] = lower_median(ordered, k)
    cdef double much = ODD * ODD * min(usual[0], least * least * e.sketch)
    for i in range(k):
        if step[i] < LOCAL * LOCAL and change[i] * usual[1] >= ODD * ODD * usual[0] * step[i]:
            if change[i] > least * least:
                if change[i] > much or slope[i] > CLIFF * CLIFF * usual[2]:
                    e.traits[rows[i]].doubtful = found = True
    return found


cdef bint raise_doubts(Evidence* e, idx new) noexcept nogil:
    """Mark the curves that a new one calls into question, and return whether there may be any."""
    cdef idx near[2 * SCREENED]
    cdef idx trusted[SCREENED + 1]
    cdef Counts* count = e.count
    cdef Neighbours group = Neighbours(1, &trusted[0])
    cdef Neighbours nearest = screened_neighbours(
        e, new, SCREENED + min(count.suspects, <idx>SCREENED), near
    )
    cdef bint found = False, fit_is_possible = count.screened > e.cube.d + 1
    cdef Traits* own
    cdef idx i
    trusted[0] = new
    for i in range(nearest.count):
        if e.traits[near[i]].verdict == SOUND:
            if group.count <= SCREENED:
                trusted[group.count] = near[i]
                group.count += 1
        elif i < SCREENED:
            e.traits[near[i]].doubtful = found = True
    found |= doubt_sharp_curves(e, group)
    found |= group.count >= 3 and doubt_odd_curves(e, group)
    if e.traits[new].is_copy:
        for i in range(count.screened):
            own = e.traits + screened_row(e, i)
            own.doubtful |= own.is_copy and own.verdict != SOUND
        e.traits[new].doubtful = found = True
    if count.waiting and fit_is_possible:
        for i in range(count.screened):
            own = e.traits + screened_row(e, i)
            own.doubtful, own.waiting = own.doubtful or own.waiting, False
        count.waiting, found = False, True
    return found


cdef void set_verdict(Evidence* e, idx row, int verdict) noexcept nogil:
    e.count.suspects += (verdict != SOUND) - (e.traits[row].verdict != SOUND)
    e.traits[row].verdict = verdict


cdef int screen_curve(Evidence* e, Scratch* scratch, idx new, const double* r) except -1 nogil:
    """Take note of one more whole curve, and judge it and those that it calls into question."""
    cdef Traits* own = e.traits + new
    cdef idx i, row, mark = scratch.used
    # A curve that is too large to compute with has diverged in any case.
    if not e.observations[new].extent < CEILING:
        return 0
    describe_curve(e, scratch, new, r)
    if not own.extent + own.sharpness + fabs(cell(e, SKETCHES, new)[0]) < CEILING:
        return 0
    note_copy(e, new)
    (<idx*>e.columns[SCREENED_ROWS])[e.count.screened] = new
    e.count.screened += 1
    if e.count.screened == 1 or not raise_doubts(e, new):
        return 0
    for i from e.count.screened > i >= 0:
        row = screened_row(e, i)
        if e.traits[row].doubtful:
            e.traits[row].doubtful = False
            set_verdict(e, row, judge_curve(e, scratch, row))
            release(scratch, mark)
