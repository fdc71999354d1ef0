# Stationary correlations k(r), where r is the distance between designs over their length scales.

cdef enum:
    MATERN52 = 0
    MATERN32 = 1
    SQUARED_EXPONENTIAL = 2


cdef inline void take_root(double* x, double order) noexcept nogil:
    store(x, vsqrt(vmin(order * load(x), splat(FARTHEST * FARTHEST))))


cdef void correlate(int kind, double* x, double* slope, idx count) noexcept nogil:
    """Overwrite r² with k, and unless `slope` is NULL set it to -k'(r) / r; `count` is padded."""
    cdef idx i
    cdef vec s, e
    if kind == SQUARED_EXPONENTIAL:
        for i from 0 <= i < count by LANES:
            store(x + i, decay(vmin(0.5 * load(x + i), splat(FARTHEST))))
        if slope != NULL:
            copy(slope, x, count)
        return
    # The roots run ahead of the exponentials, so that the divider works beside the multipliers.
    cdef double order = 5 if kind == MATERN52 else 3
    cdef double square = 1.0 / 3 if kind == MATERN52 else 0
    cdef idx ahead = min(<idx>(8 * LANES), count) if slope == NULL else count
    for i from 0 <= i < ahead by LANES:
        take_root(x + i, order)
    if slope == NULL:
        for i from 0 <= i < count by LANES:
            if i + ahead < count:
                take_root(x + i + ahead, order)
            s = load(x + i)
            store(x + i, (1.0 + s * (1.0 + square * s)) * decay(s))
        return
    cdef double flat = 5.0 / 3 if kind == MATERN52 else 3
    for i from 0 <= i < count by LANES:
        s = load(x + i)
        e = decay(s)
        store(x + i, (1.0 + s * (1.0 + square * s)) * e)
        store(slope + i, (flat + 5 * square * s) * e)


cdef inline double bend(int kind, double r2, double slope) noexcept nogil:
    """Return -slope'(r) / r, the factor of the outer product in the Hessian of k."""
    if kind == MATERN52:
        return 5 * slope / (1 + sqrt(5 * r2))
    if kind == MATERN32:
        return slope * sqrt(3 / max(r2, 1e-30))
    return slope


cdef inline void squared_distances(
    double* out, const double* z, idx stride, const double* Z, idx ld, idx d, idx count
) noexcept nogil:
    """Set out[i] = Σ_j (z[j · stride] - Z[j, i])², with Z (d, ld); `count` is padded."""
    cdef idx i, j
    cdef vec left, right, step
    for i from 0 <= i < count by PANEL:
        left = right = splat(0)
        for j in range(d):
            step = z[j * stride] - load(Z + j * ld + i)
            left = left + step * step
            step = z[j * stride] - load(Z + j * ld + i + LANES)
            right = right + step * step
        store(out + i, left)
        store(out + i + LANES, right)


cdef void covariance_matrix(
    double* K, double* slope, int kind, double bias, const double* Z, idx n, idx d
) noexcept nogil:
    """Set the upper triangle of K to k + bias among the scaled designs Z (d, n).

    `slope`, unless NULL, gets -k'(r) / r. Columns past n are zero in K, and are left in `slope`.
    """
    cdef idx i, j, first, ld = padded(n)
    cdef double* row
    for i in range(n):
        first = i // ROWS * ROWS // PANEL * PANEL
        row = K + i * ld
        squared_distances(row + first, Z + i, ld, Z + first, ld, d, ld - first)
        correlate(kind, row + first, slope + i * ld + first if slope != NULL else NULL, ld - first)
        for j from first <= j < ld by LANES:
            store(row + j, load(row + j) + bias)
        for j in range(n, ld):
            row[j] = 0
