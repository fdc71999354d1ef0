# Distances between designs, and between curves.

cdef struct Points:
    const double* U  # (·, d)
    const idx* rows  # (count,) which of them belong, ascending; NULL for the first `count`
    idx count, d


cdef inline idx row_at(const Points* points, idx i) noexcept nogil:
    return i if points.rows == NULL else points.rows[i]


cdef inline const double* point_at(const Points* points, idx i) noexcept nogil:
    return points.U + row_at(points, i) * points.d


cdef Points points_of(const double[:, ::1] U) noexcept nogil:
    return Points(first_row(U), NULL, U.shape[0], U.shape[1])


cdef inline double squared_gap(const double* x, const double* y, idx count) noexcept nogil:
    cdef vec left, right, even = splat(0), odd = splat(0)
    cdef idx i, whole = count // PANEL * PANEL
    cdef double total = 0
    if whole:
        for i from 0 <= i < whole by PANEL:
            left, right = load(x + i) - load(y + i), load(x + i + LANES) - load(y + i + LANES)
            even, odd = even + left * left, odd + right * right
        total = lane_sum(even + odd)
    for i in range(count % PANEL):
        total += (x[whole + i] - y[whole + i]) * (x[whole + i] - y[whole + i])
    return total


cdef inline double gap_between(const double* x, const double* y, idx count) noexcept nogil:
    return sqrt(squared_gap(x, y, count))


cdef double longest_side(const double* x, const double* y, idx count) noexcept nogil:
    """Return max |x - y|."""
    cdef vec above = splat(0), below = splat(0)
    cdef idx i, whole = count // LANES * LANES
    for i from 0 <= i < whole by LANES:
        above = vmax(load(x + i) - load(y + i), above)
        below = vmax(load(y + i) - load(x + i), below)
    cdef double top = lane_max(vmax(above, below))
    for i in range(whole, count):
        top = max(top, fabs(x[i] - y[i]))
    return top


cdef inline bint is_same(const double* x, const double* y, idx count) noexcept nogil:
    cdef idx i
    for i in range(count):
        if x[i] != y[i]:
            return False
    return True


cdef double weighted_gap(
    const double* x, const double* y, const double* weights, idx count
) noexcept nogil:
    """Return Σ weight (x - y)²; `count` is padded."""
    cdef vec left, right, even = splat(0), odd = splat(0)
    cdef idx i
    for i from 0 <= i < count by PANEL:
        left = load(x + i) - load(y + i)
        right = load(x + i + LANES) - load(y + i + LANES)
        even = even + load(weights + i) * left * left
        odd = odd + load(weights + i + LANES) * right * right
    return lane_sum(even + odd)


cdef double weighted_norm(const double* r, const double* weights, idx count) noexcept nogil:
    """Return √(Σ weight r²)."""
    cdef vec squares = splat(0)
    cdef idx i, whole = count // LANES * LANES
    for i from 0 <= i < whole by LANES:
        squares = squares + load(weights + i) * load(r + i) * load(r + i)
    cdef double total = lane_sum(squares)
    for i in range(whole, count):
        total += weights[i] * r[i] * r[i]
    return sqrt(total)


cdef double clearance_from(const Points* points, const double* v) noexcept nogil:
    """Return the distance from v to the nearest of the points; infinite if there are none."""
    cdef double nearest = INFINITY
    cdef idx i
    for i in range(points.count):
        nearest = min(nearest, squared_gap(point_at(points, i), v, points.d))
    return sqrt(nearest)


cdef idx nearest_rows(
    const Points* points, const double* v, double closest, idx skipped, idx most, idx* rows,
    double* squares
) noexcept nogil:
    """Set up to `most` rows and their squared distances from v, nearest first; return how many.

    The row `skipped` is left out, and so are those under `closest` away. The latest designs are
    likely the nearest, so going backwards saves most insertions, and ties go to them.
    """
    cdef idx i, j, count = 0
    cdef double square
    for i from points.count > i >= 0:
        square = squared_gap(point_at(points, i), v, points.d)
        if count == most and not (most and square < squares[most - 1]):
            continue
        if row_at(points, i) == skipped or square < closest * closest:
            continue
        count = min(count + 1, most)
        j = count - 1
        while j > 0 and squares[j - 1] > square:
            squares[j], rows[j] = squares[j - 1], rows[j - 1]
            j -= 1
        squares[j], rows[j] = square, row_at(points, i)
    return count


cdef idx spread_rows(
    Scratch* scratch, const Points* points, idx first, double gap, idx most, idx* rows
) except -1 nogil:
    """Choose the row `first`, then each time the one farthest from those chosen.

    Stops at `most` rows, or when no point is more than `gap` away. Returns how many it chose.
    """
    cdef idx i, j, count = 0, d = points.d, ld = padded(points.count), mark = scratch.used
    cdef double* columns = take(scratch, d * ld)
    cdef double* squares = take_raw(scratch, ld)
    cdef double* nearest = take_raw(scratch, ld)
    cdef double farthest = INFINITY
    for i in range(points.count):
        nearest[i] = INFINITY
        for j in range(d):
            columns[j * ld + i] = point_at(points, i)[j]
    while count < most and farthest > gap * gap:
        rows[count] = first
        count += 1
        squared_distances(squares, points.U + first * d, 1, columns, ld, d, ld)
        farthest, j = 0, 0
        for i in range(points.count):
            nearest[i] = min(nearest[i], squares[i])
            if nearest[i] > farthest:
                farthest, j = nearest[i], i
        first = row_at(points, j)
    release(scratch, mark)
    return count


def spread_out(const double[:, ::1] U, idx first, double gap, idx[::1] rows):
    """Choose rows of U (n, d) as `spread_rows` does, until `rows` is full. Returns how many."""
    require(0 <= first < U.shape[0] and U.shape[1] > 0 < rows.shape[0], "a first row to choose")
    cdef Arena arena = Arena()
    cdef Points points = points_of(U)
    return spread_rows(&arena.scratch, &points, first, gap, rows.shape[0], &rows[0])


def clearance(const double[:, ::1] V, const double[:, ::1] U, double[::1] out):
    """Set out (C,) to each candidate's distance from the nearest of U (n, d); infinite if n = 0."""
    cdef idx c, i, n = U.shape[0], d = U.shape[1], ld = padded(U.shape[0])
    require(V.shape[1] == d > 0 and V.shape[0] == out.shape[0], "designs (C, d) and C outputs")
    cdef Arena arena = Arena()
    cdef double* columns = arena.columns(U)
    cdef double* squares = arena.take(ld)
    cdef vec nearest
    with nogil:
        for c in range(V.shape[0]):
            squared_distances(squares, &V[c, 0], 1, columns, ld, d, ld)
            for i in range(n, ld):
                squares[i] = INFINITY
            nearest = splat(-INFINITY)
            for i from 0 <= i < ld by LANES:
                nearest = vmax(nearest, -load(squares + i))
            out[c] = sqrt(-lane_max(nearest))
