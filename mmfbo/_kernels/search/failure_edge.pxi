# The edge of a region where the simulator fails, as a constraint on the next step.
#
# It is the plane of widest margin between the nearest successes and the nearest failures. A step
# onto it halves the gap whichever way it ends, and can slide along the edge as along a bound.

cdef struct Side:
    idx count
    double* steps  # (count, d) from the centre, nearest first


cdef inline bint ignores_failures(const Settings* s, const Descent* descent) noexcept nogil:
    """After a streak of successes one step ignores the failures, which may have been chance."""
    return descent.survived % (s.chance_streak + 1) == s.chance_streak


cdef int nearest_side(
    Side* side, Scratch* scratch, const Points* points, const double* u, idx most
) except -1 nogil:
    cdef idx* rows = take_rows(scratch, most)
    cdef idx i, d = points.d
    side.count = nearest_rows(points, u, 0, -1, most, rows, take_raw(scratch, most))
    side.steps = take_raw(scratch, side.count * d)
    for i in range(side.count):
        subtract(side.steps + i * d, points.U + rows[i] * d, u, d)


cdef const double* outermost(const Side* side, const double* w, double sign, idx d) noexcept nogil:
    """Return the step that goes farthest along sign · w."""
    cdef const double* found = side.steps
    cdef double along, most = -INFINITY
    cdef idx i
    for i in range(side.count):
        along = sign * dot(side.steps + i * d, w, d)
        if along > most:
            found, most = side.steps + i * d, along
    return found


cdef bint widest_margin(
    Scratch* scratch, const Side* working, const Side* failing, idx d, double share, double* plane
) except -1 nogil:
    """Set the plane that lies `share` of the way across the gap; False if the sides overlap.

    Its normal is the shortest w with w · (f - s) >= 1 for every failure f and success s. The
    solver of quadratic.pxi finds it, bringing in one violated pair at a time.
    """
    cdef Quadratic q
    cdef idx j, _round, ld = padded(d + 2)
    cdef const double* inside
    cdef const double* outside
    cdef double length, shortfall
    new_quadratic(&q, scratch, d, 0, 0)
    for j in range(d + 1):
        q.frame[j * ld + j] = 1
    for _round in range(20 * d + 40):
        inside, outside = outermost(working, q.y, 1, d), outermost(failing, q.y, -1, d)
        subtract(q.normal, outside, inside, d)
        length, shortfall = sqrt(dot(q.normal, q.normal, d)), 1 - dot(q.normal, q.y, d)
        if shortfall < 1e-6:
            length = sqrt(dot(q.y, q.y, d))
            for j in range(d):
                plane[j] = q.y[j] / length
            plane[d] = dot(inside, plane, d) + share * dot(q.normal, plane, d)
            return True
        if not length > 0:
            return False
        for j in range(d):
            q.normal[j] /= length
        q.multiplier[q.count] = 0
        if not enforce(&q, shortfall / length):
            return False
    return False


cdef int sort_by_outcome(Known* out, Run* run) except -1 nogil:
    """Set the known designs, with those where a measure or the cost failed among the failures."""
    cdef const Evidence* e = run.evidence
    cdef const Known* known = &run.known
    out[0] = known[0]
    if not (e.loss.measures or e.loss.costs):
        return 0
    cdef idx* working = take_rows(run.scratch, known.usable.count)
    cdef idx* failing = take_rows(run.scratch, known.usable.count + known.avoided.count)
    cdef idx i, row
    memcpy(failing, known.avoided.rows, known.avoided.count * sizeof(idx))
    out.usable.rows, out.usable.count, out.avoided.rows = working, 0, failing
    for i in range(known.usable.count):
        row = known.usable.rows[i]
        if e.observations[row].deferred or (e.loss.costs and not has_a_cost(e, row)):
            failing[out.avoided.count] = row
            out.avoided.count += 1
        else:
            working[out.usable.count] = row
            out.usable.count += 1
    if out.usable.count == 0:
        out[0] = known[0]


cdef bint separating_plane(
    Scratch* scratch, const Settings* s, const Known* known, const double* u, double reach,
    double* plane
) except -1 nogil:
    """Set a and b, such that a (v - u) <= b keeps v on the working side, if an edge is in reach."""
    cdef idx d = known.usable.d, count = s.edge_designs * (known.usable.d + 1), mark = scratch.used
    cdef Side working, failing
    cdef bint found = False
    if known.avoided.count < s.least_failures or clearance_from(&known.avoided, u) > reach:
        return False
    nearest_side(&working, scratch, &known.usable, u, count)
    nearest_side(&failing, scratch, &known.avoided, u, count)
    cdef idx sides = scratch.used
    # Over a wide neighbourhood a curved edge has no plane, so narrow it until there is one.
    while not found and count >= s.least_failures:
        working.count, failing.count = min(working.count, count), min(failing.count, count)
        found = widest_margin(scratch, &working, &failing, d, s.share_of_gap, plane)
        release(scratch, sides)
        count //= 2
    release(scratch, mark)
    return found
