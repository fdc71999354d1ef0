# A curve beside those of the nearest designs: what they predict for it, and whether it is odd.

cdef enum:
    MOST_NEIGHBOURS = 2 * MOST_PARAMETERS + 8

# A swapped curve misses its prediction by this many times the neighbours' spread, and by this share
# of the curve's range, which a solver's own jitter does not.
cdef double SURPRISE = 4, MATTERS = 0.02
cdef double MISFIT = 10  # A curve that is odd already need only miss by so many errors of a plane.
cdef double KINK = 2  # A kink changes the slope by at most so many times the steepest beside it.
cdef double DISTINCT = 0.1  # Neighbours within this share of their distance count as one.
cdef double FLAT = 0.15  # Beyond this from a design, its neighbours may lie on a plane and it not.

cdef struct Neighbours:
    idx count
    const idx* rows  # nearest first

cdef struct Prediction:  # Each array has an entry for each neighbour, and then one for the curve.
    idx row, count
    const idx* rows
    double* sketch  # a weighted sum of the neighbours', exact if the simulator is linear
    double* weights  # their magnitudes
    double* distances  # from the design
    double* norms  # of the sketch less the prediction
    double* peaks  # the largest magnitude of the same


cdef inline Neighbours first_few(Neighbours some, idx most) noexcept nogil:
    return Neighbours(min(some.count, most), some.rows)


cdef inline double design_gap(const Evidence* e, idx one, idx other) noexcept nogil:
    return gap_between(place_of(e, one), place_of(e, other), e.cube.d)


cdef inline double sketch_gap(const Evidence* e, idx one, idx other) noexcept nogil:
    return gap_between(cell(e, SKETCHES, one), cell(e, SKETCHES, other), e.sketch)


cdef double usual_extent(const Evidence* e, Neighbours some) noexcept nogil:
    cdef double values[MOST_NEIGHBOURS]
    cdef idx i
    for i in range(some.count):
        values[i] = e.traits[some.rows[i]].extent
    return lower_median(values, some.count)


cdef double usual_sharpness(const Evidence* e, Neighbours some) noexcept nogil:
    cdef double values[MOST_NEIGHBOURS]
    cdef idx i
    for i in range(some.count):
        values[i] = e.traits[some.rows[i]].sharpness
    return lower_median(values, some.count)


cdef bint are_peaked(const Evidence* e, Neighbours some) noexcept nogil:
    """Return whether most have a feature whose height depends on where the grid samples it."""
    cdef idx i, peaked = 0
    for i in range(some.count):
        peaked += is_peaked(e, some.rows[i])
    return 2 * peaked >= some.count


cdef bint interpolate(
    Prediction* out, const Evidence* e, Scratch* scratch, idx row, Neighbours some
) except -1 nogil:
    """Predict a sketch from k >= 3 neighbours'. Returns False if they do not span its design.

    The weights minimise Σ (w_j (r_j + r_2 / 10))², for distances r, subject to Σ w_j = 1 and
    Σ w_j u_j = u.
    """
    cdef idx i, j, rank = 0, k = some.count, d = e.cube.d, B = e.sketch
    cdef double* Q = take_raw(scratch, (d + 1) * k)
    cdef double* ease = take_raw(scratch, k)
    cdef double* r = take(scratch, 4 * (k + 1))
    cdef double* q = Q
    cdef const double* sketch
    cdef double whole = 0, left = 0
    out[0] = Prediction(
        row, k, some.rows, take(scratch, B), r + k + 1, r, r + 2 * (k + 1), r + 3 * (k + 1)
    )
    for j in range(k):
        r[j] = design_gap(e, some.rows[j], row)
    for j in range(k):
        ease[j] = 1 / (r[j] + 0.1 * r[2] + 1e-12)
    # Gram-Schmidt on the d conditions, and then on the sum. What is left of that gives w.
    for i in range(d + 1):
        q = Q + rank * k
        for j in range(k):
            q[j] = ease[j] * (place_of(e, some.rows[j])[i] - place_of(e, row)[i] if i < d else 1)
        whole = dot(q, q, k)
        for j in range(rank):
            axpy(-dot(q, Q + j * k, k), Q + j * k, q, k)
        left = dot(q, q, k)
        if i < d and left > 1e-14 * whole:
            for j in range(k):
                q[j] /= sqrt(left)
            rank += 1
    if not left > 1e-10 * whole:
        return False
    whole = dot(q, ease, k)
    for j in range(k):
        out.weights[j] = fabs(q[j] * ease[j] / whole)
        axpy(q[j] * ease[j] / whole, cell(e, SKETCHES, some.rows[j]), out.sketch, B)
    for j in range(k + 1):
        sketch = cell(e, SKETCHES, some.rows[j] if j < k else row)
        out.norms[j] = gap_between(sketch, out.sketch, B)
        out.peaks[j] = longest_side(sketch, out.sketch, B)
    return True


cdef bint predict(
    Prediction* out, Evidence* e, Scratch* scratch, idx row, Neighbours some
) except -1 nogil:
    """Interpolate if that is possible. Early in a run, a curve that cannot be predicted waits."""
    if some.count >= 3 and interpolate(out, e, scratch, row, some):
        return True
    if e.count.screened <= 2 * e.cube.d + 6:
        e.traits[row].waiting, e.count.waiting = True, True
    return False


cdef inline bint is_narrow(const Prediction* p) noexcept nogil:
    """Return whether the miss lies in about three points or fewer."""
    return p.norms[p.count] < 2 * p.peaks[p.count]


cdef bint is_outvoted(const Prediction* p, const double* sizes) noexcept nogil:
    """Return whether a miss, by one measure of size, is far more than the neighbours change."""
    cdef double bar = sizes[p.count] / SURPRISE
    cdef idx j, closer = 0
    for j in range(p.count):
        closer += sizes[j] < bar
        # Aliased fringes can agree by chance, but then others change as steeply.
        if sizes[j] * p.distances[0] > bar * p.distances[j]:
            return False
    # It takes two neighbours to outvote a curve, however close one of them is.
    return closer >= 2 and bar > dot(p.weights, sizes, p.count)


cdef bint surprises(const Evidence* e, const Prediction* p) noexcept nogil:
    """Return whether the curve is outvoted, by more than one of its own features could explain."""
    cdef bint by_norm = is_outvoted(p, p.norms)
    if not (by_norm or is_outvoted(p, p.peaks)):
        return False
    cdef Neighbours nearest = Neighbours(3, p.rows)
    cdef double extent = usual_extent(e, nearest), jump = usual_sharpness(e, nearest)
    cdef double miss = p.norms[p.count] if by_norm else p.peaks[p.count]
    # A step that crosses one grid point changes the curve there by its whole height.
    if is_narrow(p) and are_peaked(e, nearest):
        jump = max(jump, extent)
    return miss / SURPRISE > jump and p.peaks[p.count] > MATTERS * extent


cdef bint leaves_a_plane(Evidence* e, Scratch* scratch, const Prediction* p) except -1 nogil:
    """Return whether a smaller surprise stands out, because the neighbours are so near linear.

    The miss must still be more than the curve changes nearby, or a kink would explain it.
    """
    cdef Prediction closest
    cdef idx j, first = p.rows[0]
    cdef double miss = p.norms[p.count], kink = KINK * p.distances[0]
    if p.distances[0] > FLAT or is_narrow(p) or p.peaks[p.count] < MATTERS * e.traits[first].extent:
        return False
    for j in range(1, p.count):
        if not miss * design_gap(e, p.rows[j], first) > kink * sketch_gap(e, p.rows[j], first):
            return False
    if predict(&closest, e, scratch, p.row, Neighbours(min(p.count, e.cube.d + 4), p.rows)):
        if misses_the_fit(e, scratch, &closest):
            return True
    return misses_the_fit(e, scratch, p)


cdef bint repeats_a_nearer(const Evidence* e, const Prediction* p, idx j) noexcept nogil:
    """A converged cluster fits any plane, and must not count as many witnesses to it."""
    cdef idx i
    for i in range(j):
        if design_gap(e, p.rows[i], p.rows[j]) < DISTINCT * p.distances[j]:
            return True
    return False


cdef bint misses_the_fit(const Evidence* e, Scratch* scratch, const Prediction* p) except -1 nogil:
    """Return whether the miss is far more than the neighbours' own departure from linear."""
    cdef idx i, j, k = 0, d = e.cube.d, B = e.sketch, mark = scratch.used
    cdef idx* rows = take_rows(scratch, p.count)
    cdef double leverage = 0
    for j in range(p.count):
        leverage += p.weights[j]
        if not repeats_a_nearer(e, p, j):
            rows[k], k = p.rows[j], k + 1
    cdef double* plane = take_raw(scratch, (d + 1) * k)
    cdef double* spread = take_raw(scratch, (k + 1) * B)
    for j in range(k):
        plane[d * k + j] = 1
        for i in range(d):
            plane[i * k + j] = place_of(e, rows[j])[i] - place_of(e, p.row)[i]
        subtract(spread + j * B, cell(e, SKETCHES, rows[j]), p.sketch, B)
    cdef idx rank = orthonormalise(plane, d + 1, k, 1e-10)
    remove_span(spread, B, plane, rank, k, spread + k * B)
    cdef double error = sqrt(dot(spread, spread, k * B) / max(k - rank, 1))
    cdef const double* nearest = cell(e, SKETCHES, p.rows[0])
    error += 1e-9 * sqrt(dot(nearest, nearest, B))
    release(scratch, mark)
    # The error of extrapolating grows as the square of the weights.
    return k - rank >= 2 and p.norms[p.count] > MISFIT * error * leverage * leverage
