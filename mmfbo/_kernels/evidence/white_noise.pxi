# Noise that is independent along the grid. It cannot be predicted from the points beside it, as a
# smooth curve or a fringe can, and three curves show that.
#
# The test works on differences between curves, which are free of any fixed pattern, such as the
# noise of a measured target.

cdef enum:
    SHORTEST_NOISY = 20  # Fewer channels cannot show that they are independent.
    WINDOW = 40  # Channels judged together: over so few, a fringe keeps about one frequency.
    MOST_WINDOWS = 6
    MOST_CURVES = 8
    MOST_PAIRS = 5
    LAGS = 8  # The lower half of so many eigenvalues is free of a smooth curve and one fringe.
    DENSE = 16  # A step or a spike in each of two curves disturbs at most 14 sixth differences.
    SMOOTHING = 11  # channels that share one estimate of the variance

# The least of those eigenvalues over the fourth is 0.5 for noise, and under 0.1 for a signal.
cdef double LEVEL = 0.2

cdef struct Sample:
    idx count, d, width
    const double** U  # (count,) designs, nearest to the first
    const double** R  # (count,) their curves, each (width,)
    const Loss* loss  # whose channels those are, from `first` on; or NULL
    idx first


cdef int new_sample(
    Sample* out, Scratch* scratch, const Evidence* e, Neighbours some, int column, idx first,
    idx width
) except -1 nogil:
    cdef idx i
    cdef const Loss* loss = &e.loss if column == RESIDUALS else NULL
    out[0] = Sample(
        some.count, e.cube.d, width, take_pointers(scratch, some.count),
        take_pointers(scratch, some.count), loss, first,
    )
    for i in range(some.count):
        out.U[i], out.R[i] = place_of(e, some.rows[i]), cell(e, column, some.rows[i]) + first


cdef double closest_pair(const Sample* s, idx count, idx* pair) noexcept nogil:
    """Set the rows of the two closest among the first designs, and return their distance."""
    cdef double least = INFINITY
    cdef idx i, j
    pair[0], pair[1] = 0, 1
    for i in range(count):
        for j in range(i + 1, count):
            if squared_gap(s.U[i], s.U[j], s.d) < least:
                least, pair[0], pair[1] = squared_gap(s.U[i], s.U[j], s.d), i, j
    return sqrt(least)


cdef void high_pass(
    const Sample* s, idx one, idx other, double* change, double* rough
) noexcept nogil:
    """Set the change between two curves, and its (width - 6,) sixth differences.

    Those all but remove a smooth curve. Both are scaled to keep the variance of white noise.
    """
    cdef idx c, t, join, width = s.width
    for t in range(width):
        change[t] = (s.R[one][t] - s.R[other][t]) * sqrt(0.5)
    for t in range(width - 6):
        rough[t] = (1 / sqrt(924.0)) * (
            (change[t] + change[t + 6]) - 6 * (change[t + 1] + change[t + 5])
            + 15 * (change[t + 2] + change[t + 4]) - 20 * change[t + 3]
        )
    # Where two curves lie end to end, the step between them is no roughness.
    for c in range(1, s.loss.curves * (1 + s.loss.paired) if s.loss != NULL else 0):
        join = s.loss.starts[c % s.loss.curves] + c // s.loss.curves * s.loss.points - s.first
        for t in range(max(join - 6, 0), min(join, width - 6)):
            rough[t] = 0


cdef bint is_rough(const double* rough, idx count, double least) noexcept nogil:
    """Return whether enough channels pass the filter. This spares smooth curves all other work."""
    cdef idx t, passed = 0
    cdef double bar = 0.5 * least * sqrt(0.5)
    for t in range(count):
        passed += fabs(rough[t]) > bar
    return passed >= min(<idx>DENSE, count // 2)


cdef bint is_new_in_every_curve(
    Scratch* scratch, const double* rough, idx count, idx width
) except -1 nogil:
    """Noise is new in every curve. What close designs share has one pattern a parameter."""
    cdef idx i, j, ld = padded(count)
    cdef double* gram = take(scratch, ld * ld)
    cdef double values[4]
    cdef double scale = 0
    for i in range(count):
        scale = max(scale, dot(rough + i * width, rough + i * width, width - 6))
    for i in range(count):
        for j in range(i + 1):
            gram[i * ld + j] = dot(rough + i * width, rough + j * width, width - 6) / (scale or 1)
            gram[j * ld + i] = gram[i * ld + j]
    eigenvalues(scratch, values, gram, count)
    return values[0] > 0.003 * values[count - 2]


cdef idx count_disturbed(const double* x, idx count) noexcept nogil:
    """Return how many values are not negligible beside the largest."""
    cdef double bar = sqrt(1e-3) * extent_of(x, count)
    cdef idx t, disturbed = 0
    for t in range(count):
        disturbed += fabs(x[t]) > bar
    return disturbed


cdef double noise_floor(
    Scratch* scratch, const double* change, const double* rough, idx width, double least
) except -1 nogil:
    """Return the variance of white noise in one window, or 0 if it shows none.

    The covariance of a signal with its own lags has a few large eigenvalues and a tail that falls
    steeply. White noise puts a flat floor under that tail (Pisarenko's decomposition).
    """
    cdef double x[WINDOW]
    cdef double values[LAGS]
    cdef idx i, j, ld = padded(LAGS), lagged = width - LAGS + 1, mark = scratch.used
    cdef double scale = extent_of(change, width) or 1, product
    # The filter smears the edges of a square wave together, and the slope keeps them apart.
    subtract(x, change + 1, change, width - 1)
    if min(count_disturbed(rough, width - 6), count_disturbed(x, width - 1) + 4) < min(
        <double>DENSE, 0.75 * (width - 6)
    ):
        return 0
    cdef double* covariance = take(scratch, ld * ld)
    for i in range(width):
        x[i] = change[i] / scale
    # Running backwards as well doubles the samples, and keeps a sinusoid's rank at 2.
    for i in range(LAGS):
        for j in range(i + 1):
            product = dot(x + i, x + j, lagged) / (2 * lagged)
            covariance[i * ld + j] += product
            covariance[(LAGS - 1 - j) * ld + LAGS - 1 - i] += product
    for i in range(LAGS):
        for j in range(i):
            covariance[j * ld + i] = covariance[i * ld + j]
    eigenvalues(scratch, values, covariance, LAGS)
    release(scratch, mark)
    if not values[0] > max(LEVEL * values[3], 1e-14 * values[LAGS - 1]):
        return 0
    return values[3] * scale * scale if values[3] * scale * scale > least * least else 0


cdef idx choose_windows(
    Scratch* scratch, const double* rough, idx pairs, idx channels, double least, idx* starts
) except -1 nogil:
    """Of the windows that are rough at all, take an even choice from the roughest to the least."""
    cdef idx i, p, width = min(<idx>WINDOW, channels), kept = 0
    cdef idx count = (2 * channels - 1) // width, gaps = max(count - 1, 1)
    cdef double* smoothness = take_raw(scratch, count)
    cdef idx* order = take_rows(scratch, count)
    cdef double powers[MOST_PAIRS]
    cdef const double* window
    for i in range(count):
        for p in range(pairs):
            window = rough + p * channels + i * (channels - width) // gaps
            powers[p] = dot(window, window, width - 6)
        smoothness[i] = -median(powers, pairs)
        kept += -smoothness[i] > (width - 6) * 0.25 * least * least
    ascending_order(order, smoothness, count)
    cdef idx stride = (max(kept, 1) - 1) // MOST_WINDOWS + 1
    count = (max(kept, 1) - 1) // stride + 1
    for i in range(count):
        starts[i] = order[i * stride] * (channels - width) // gaps
    return count


cdef double white_share(
    Scratch* scratch, const double* changes, const double* rough, idx pairs, idx channels,
    double least
) except -1 nogil:
    """Return the share of the filtered power that is white noise, or 0 if too little is.

    Most pairs of curves must show the noise, and the first pair, of the closest designs, too.
    """
    cdef idx starts[MOST_WINDOWS]
    cdef double floors[MOST_PAIRS]
    cdef double levels[MOST_PAIRS]
    cdef double shares[MOST_PAIRS * MOST_WINDOWS]
    cdef idx w, p, at, votes, noisy = 0, shown = 0, width = min(<idx>WINDOW, channels)
    cdef idx windows = choose_windows(scratch, rough, pairs, channels, least, starts)
    cdef double power, own, total = 0, of_noisy = 0
    clear(levels, pairs)
    for w in range(windows):
        votes, own = 0, 0
        for p in range(pairs):
            at = p * channels + starts[w]
            floors[p] = noise_floor(scratch, changes + at, rough + at, width, least)
            power = dot(rough + at, rough + at, width - 6) / (width - 6)
            votes, own = votes + (p > 0 and floors[p] > 0), own + power
            if floors[p] > 0:
                shares[shown], shown = floors[p] / power, shown + 1
        total += own
        if 2 * votes > pairs - 1:
            noisy, of_noisy = noisy + 1, of_noisy + own
            axpy(1, floors, levels, pairs)
    # One window in many may pass by chance, but then it holds little of the roughness.
    if not (2 * noisy >= windows or of_noisy > 0.5 * total):
        return 0
    if not levels[0] > 0.1 * median(levels + 1, pairs - 1):
        return 0
    # Fringes pass the filter too, but do not raise the floor.
    return min(1.0, 3 * median(shares, shown))


cdef bint white_noise(const Sample* s, Scratch* scratch, double least, double* out) except -1 nogil:
    """Set out (width,) to the deviation of white noise above `least`; False if there is none."""
    cdef idx i, t, at, count = min(s.count, <idx>MOST_CURVES), W = s.width
    cdef idx pair[2]
    cdef double variances[MOST_CURVES]
    if count < 3 or W < SHORTEST_NOISY:
        return False
    # Row 0 is of the closest pair, and row i of curves i and i - 1.
    cdef double* changes = take_raw(scratch, count * W)
    cdef double* rough = take_raw(scratch, count * W)
    for i in range(1, count):
        high_pass(s, i, i - 1, changes + i * W, rough + i * W)
        if i < 3 and not is_rough(rough + i * W, W - 6, least):
            return False
    if not is_new_in_every_curve(scratch, rough + W, min(count - 1, 4), W):
        return False
    closest_pair(s, count, pair)
    high_pass(s, pair[0], pair[1], changes, rough)
    cdef double share = white_share(scratch, changes, rough, min(count, <idx>MOST_PAIRS), W, least)
    if share == 0:
        return False
    for t in range(W):
        at = min(max(t - 3 - SMOOTHING // 2, 0), W - 6 - SMOOTHING)
        for i in range(1, count):
            variances[i - 1] = dot(rough + i * W + at, rough + i * W + at, SMOOTHING) / SMOOTHING
        # The median over the pairs looks past a step or a spike in one curve.
        out[t] = sqrt(share * median(variances, count - 1))
    return True
