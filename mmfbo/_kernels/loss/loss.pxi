# From a curve to its residual, and from that to its score. _problem/loss.py defines the words.
#
# A loss is stored as one flat array: this struct with its pointers unset, and then their contents.

cdef double SWELLING = 1e3  # Outliers are allowed to make a robust score this many times larger.

cdef struct Loss:
    idx size  # grid points, the ignored ones too
    idx points, channels, curves
    idx most_lines  # at one point
    idx measures  # how many of the curves are single numbers
    idx costs  # how many numbers a run has, of which the largest is its cost; 0 with no cost
    int average  # how deviations become a score, as in average.pxi
    bint paired  # whether the channels hold imaginary parts
    bint matches  # whether every point has a value to match, so that no score is under 0
    bint limited  # whether any curve is under limits
    double touching  # A score this close to 1 lies on its limit.
    double scale  # a residual that is unremarkable for this target: its range, in tolerances
    double largest  # the target's largest magnitude, in tolerances
    Lines lines
    idx* active  # (points,) among the `size`
    idx* starts  # (curves + 1,) among the points
    idx* measured  # (measures,) their points, ascending
    double* centre  # (channels,)
    double* unit  # (points,)
    double* weights  # (points,) by which the search averages; they sum to 1
    double* frame  # (3, channels), which evidence/traits.pxi explains


cdef idx lay_out_loss(Loss* loss, double* flat) noexcept nogil:
    """Point a loss of known sizes into its array, and return the array's length."""
    cdef Layout layout = Layout(flat, 0)
    cdef idx T = loss.points, K = loss.lines.count
    carve(&layout, in_doubles(sizeof(Loss)))
    loss.active, loss.starts = <idx*>carve(&layout, T), <idx*>carve(&layout, loss.curves + 1)
    loss.measured = <idx*>carve(&layout, loss.measures)
    loss.centre, loss.unit = carve(&layout, loss.channels), carve(&layout, T)
    loss.weights, loss.frame = carve(&layout, T), carve(&layout, 3 * loss.channels)
    loss.lines.transform = <idx*>carve(&layout, T if K else 0)
    loss.lines.point = <idx*>carve(&layout, K)
    loss.lines.slope, loss.lines.intercept = carve(&layout, K), carve(&layout, K)
    return layout.length


cdef inline idx open_loss(Loss* loss, const double* flat) noexcept nogil:
    memcpy(loss, flat, sizeof(Loss))
    return lay_out_loss(loss, <double*>flat)


cdef inline bint is_a_fit(const Loss* loss) noexcept nogil:
    """Return whether the score averages the deviations, and is not the worst of them."""
    return loss.average != WORST


cdef inline bint is_robust(const Loss* loss) noexcept nogil:
    """Return whether the target is expected to have outliers."""
    return loss.average == SOFT_L1 or loss.average == SELF_SCALED


cdef inline double share_of_score(const Loss* loss, double errors) noexcept nogil:
    """Return the share of a fit's score that the last move of so many standard errors removes.

    That move gains errors² in χ². Outliers swell a robust score, and leave the gain as it is.
    """
    return 0.5 * errors * errors / loss.points / (SWELLING if is_robust(loss) else 1)


cdef void describe_target(double* flat) noexcept nogil:
    """Set all that follows from a stored loss's centre and unit."""
    cdef Loss loss
    cdef Loss* stored = <Loss*>flat
    cdef idx c, t, part
    cdef double low, high, extent, size, unit
    open_loss(&loss, flat)
    stored.scale, stored.largest = loss.lines.count > 0, 0
    for c in range(loss.curves):
        extent, size, unit = 0, 0, INFINITY
        for part in range(1 + loss.paired):
            low, high = INFINITY, -INFINITY
            for t in range(loss.starts[c], loss.starts[c + 1]):
                low = min(low, loss.centre[part * loss.points + t])
                high = max(high, loss.centre[part * loss.points + t])
                unit = min(unit, loss.unit[t])
            extent, size = extent + (high - low), max(size, high, -low)
        # A constant target has no range, and its own size gives it a little.
        stored.scale = max(stored.scale, (extent + 1e-9 * size) / unit)
    set_frame(&loss)
    for t in range(loss.channels):
        stored.largest = max(stored.largest, fabs(loss.frame[t]))


cdef void write_residual(const Loss* loss, const double* y, idx parts, double* r) noexcept nogil:
    """Set r (channels,) from y (size, parts), which is real or complex. A gap stays NaN."""
    cdef idx t, T = loss.points
    cdef double imaginary
    if parts == 1 and T == loss.size:
        for t in range(T):
            r[t] = (y[t] - loss.centre[t]) / loss.unit[t]
    else:
        for t in range(T):
            r[t] = (y[parts * loss.active[t]] - loss.centre[t]) / loss.unit[t]
    for t in range(T if loss.paired else 0):
        imaginary = y[2 * loss.active[t] + 1] if parts == 2 else 0
        r[T + t] = (imaginary - loss.centre[T + t]) / loss.unit[t]
    if loss.lines.count and not is_all_finite(r, loss.channels):
        bring_in_safe_infinities(loss, r)
        for t in range(T if loss.paired else 0):
            if (isnan(r[t]) or isnan(r[T + t])) and not is_infinite_at(loss, y, parts, t):
                r[t] = r[T + t] = NAN


cdef inline bint is_infinite_at(const Loss* loss, const double* y, idx parts, idx t) noexcept nogil:
    return isinf(y[parts * loss.active[t]]) or isinf(y[parts * (loss.active[t] + 1) - 1])


cdef bint is_all_finite(const double* x, idx count) noexcept nogil:
    cdef vec zeros = splat(0)
    cdef idx i, whole = count // LANES * LANES
    for i from 0 <= i < whole by LANES:
        zeros = zeros + 0.0 * load(x + i)
    cdef double total = lane_sum(zeros)
    for i in range(whole, count):
        total += 0.0 * x[i]
    return total == 0


cdef void bring_in_safe_infinities(const Loss* loss, double* r) noexcept nogil:
    """Clip an infinity on a side that has no limit, such as a null that is given in decibels."""
    cdef const Lines* lines = &loss.lines
    cdef idx t, k = 0, infinite = 0
    cdef double low = -1, high = 1
    cdef bint safe
    for t in range(loss.points):
        infinite += isinf(r[t]) != 0
        if isfinite(r[t]):
            low, high = min(low, r[t]), max(high, r[t])
    for t in range(loss.points if infinite < loss.points else 0):
        safe = isinf(r[t]) and lines.transform[t] == IDENTITY
        while k < lines.count and lines.point[k] == t:
            safe = safe and lines.slope[k] * r[t] < 0
            k += 1
        if safe:
            r[t] = clip(r[t], low, high)


cdef bint has_failed(const Loss* loss, const double* y, idx parts, const double* r) noexcept nogil:
    """A curve fails if it has no point that counts, or an infinity that does.

    Infinity is no gap: leaving it out would flatter the curve.
    """
    cdef idx t
    cdef bint empty = True
    for t in range(loss.channels):
        empty = empty and isnan(r[t])
        if not isfinite(r[t]) and is_infinite_at(loss, y, parts, t % loss.points):
            return True
    return empty


cdef inline double transformed_at(const Loss* loss, const double* r, idx t) noexcept nogil:
    cdef idx kind = loss.lines.transform[t]
    if kind == IDENTITY:
        return r[t]
    cdef double power = unfused(r[t] * r[t]) + unfused(r[loss.points + t] * r[loss.points + t])
    if kind == DECIBELS:
        return 10 * log10(power + 1e-30)
    return sqrt(power) if kind == MAGNITUDE else power


cdef void write_deviations(const Loss* loss, const double* r, double* out) noexcept nogil:
    """Set out (points,) to the deviation at each point, which is the largest of its terms."""
    cdef const Lines* lines = &loss.lines
    cdef idx k, t = -1
    cdef double z = 0, term
    for k in range(loss.points if lines.count == 0 else 0):
        out[k] = fabs(r[k])
    for k in range(lines.count):
        if lines.point[k] != t:
            t = lines.point[k]
            z = transformed_at(loss, r, t)
            out[t] = unfused(lines.slope[k] * z) + lines.intercept[k]
        else:
            term = unfused(lines.slope[k] * z) + lines.intercept[k]
            out[t] = term if term > out[t] else out[t]


cdef double extent_of(const double* r, idx count) noexcept nogil:
    """Return the largest magnitude, leaving out NaN."""
    cdef vec top = splat(0)
    cdef idx i, whole = count // LANES * LANES
    for i from 0 <= i < whole by LANES:
        top = vmax(vmax(load(r + i), -load(r + i)), top)
    cdef double extent = lane_max(top)
    for i in range(whole, count):
        extent = fabs(r[i]) if fabs(r[i]) > extent else extent
    return extent


cdef idx worst_of(const double* deviations, idx count) noexcept nogil:
    """Return the first point of largest deviation, leaving out NaN; 0 if there is none."""
    cdef vec tops = splat(-INFINITY)
    cdef idx i, whole = count // LANES * LANES
    for i from 0 <= i < whole by LANES:
        tops = vmax(load(deviations + i), tops)
    cdef double top = lane_max(tops)
    for i in range(whole, count):
        top = deviations[i] if deviations[i] > top else top
    for i in range(count):
        if deviations[i] == top:
            return i
    return 0


cdef inline double reported_score(const Loss* loss, double score) noexcept nogil:
    """A curve that touches a limit, as a gain of exactly 0 dB may, meets it."""
    return 1.0 if loss.lines.count and fabs(score - 1) <= loss.touching else score


def pack_loss(
    idx size, active, starts, centre, unit, weights, terms, bint matches, bint limited,
    double touching, int average=WORST, measured=(), idx costs=0
):
    """Return the flat array of a loss, and its `scale`. `centre` has a number a channel."""
    cdef Arena arena = Arena()
    cdef Lines lines = lines_of(arena, terms, len(centre))
    cdef Loss loss
    cdef idx k, run = 0
    memset(&loss, 0, sizeof(Loss))
    loss.size, loss.points, loss.channels = size, lines.points, len(centre)
    loss.curves, loss.paired = len(starts) - 1, loss.channels > loss.points
    loss.matches, loss.limited, loss.touching = matches, limited, touching
    loss.lines.points, loss.lines.count, loss.average = lines.points, lines.count, average
    loss.measures, loss.costs = len(measured), costs
    require(costs == 0 or (costs > 0 and lines.count > 0), "limits to go with a cost")
    for k in range(lines.count):
        run = run + 1 if k and lines.point[k] == lines.point[k - 1] else 1
        loss.most_lines = max(loss.most_lines, run)
    cdef Loss header = loss
    array = np.zeros(lay_out_loss(&loss, NULL))
    cdef double[::1] flat = array
    memcpy(&flat[0], &header, sizeof(Loss))
    lay_out_loss(&loss, &flat[0])
    read_rows(loss.active, active, loss.points)
    read_rows(loss.starts, starts, loss.curves + 1)
    for k in range(loss.measures):
        loss.measured[k] = measured[k]
        require(0 <= loss.measured[k] < loss.points, "measures at points of the grid")
    read_array(loss.centre, centre, loss.channels)
    read_array(loss.unit, unit, loss.points)
    read_array(loss.weights, weights, loss.points)
    if lines.count:
        memcpy(loss.lines.transform, lines.transform, lines.points * sizeof(idx))
        memcpy(loss.lines.point, lines.point, lines.count * sizeof(idx))
        copy(loss.lines.slope, lines.slope, lines.count)
        copy(loss.lines.intercept, lines.intercept, lines.count)
    describe_target(&flat[0])
    return array, (<Loss*>&flat[0]).scale


cdef idx count_parts(const Loss* loss, const double[::1] y) except -1:
    require(y.shape[0] in (loss.size, 2 * loss.size), "one or two numbers a grid point")
    return y.shape[0] // loss.size


def residual(const double[::1] flat, const double[::1] y, double[::1] out):
    """Set out (channels,) from a curve, a complex one as pairs; return whether it has failed."""
    cdef Loss loss
    open_loss(&loss, &flat[0])
    require(out.shape[0] == loss.channels, "an output a channel")
    cdef idx parts = count_parts(&loss, y)
    write_residual(&loss, &y[0], parts, &out[0])
    return has_failed(&loss, &y[0], parts, &out[0])


def deviations(const double[::1] flat, const double[:, ::1] R, double[:, ::1] out):
    """Set out (n, points) from residuals R (n, channels)."""
    cdef Loss loss
    cdef idx i
    open_loss(&loss, &flat[0])
    require(R.shape[1] == loss.channels and out.shape[1] == loss.points, "rows of the loss's size")
    require(R.shape[0] == out.shape[0], "an output for each residual")
    with nogil:
        for i in range(R.shape[0]):
            write_deviations(&loss, &R[i, 0], &out[i, 0])
