# Monte Carlo over made parts: how far each part's predicted curve lies beyond its limits.
#
# A part z has the coefficients c = (alpha k(z), 1), where k(z) holds its correlations with n
# designs, and the channels basis c. A limit bounds q: one channel, or the power of a pair of them.
# Each q has two lines, for its upper and its lower bound, that are positive beyond the bound:
#
#     excess(z) = max over q of max(lines[0] q + lines[1], lines[2] q + lines[3]).
#
# A vector lane holds one part, so a curve is never stored and no lane reads another.

cdef enum:
    VECTORS = 3 + (LANES >> 3)  # A tile fills AVX2's registers, and AVX-512 has more.
    BATCH = VECTORS * LANES  # parts at a time

cdef struct Limited:
    idx channels, depth  # depth = M + 1
    double* basis  # (channels, depth), without padding between rows
    double* lines  # 4 for each q; those of the padding are never positive


cdef Limited new_limited(
    Arena arena, const double[:, ::1] basis, const double[:, ::1] lines
) except *:
    cdef idx i, channels = basis.shape[0], depth = basis.shape[1], rows = round_up(channels, ROWS)
    cdef Limited limited = Limited(channels, depth, arena.take(rows * depth), arena.take(4 * rows))
    for i in range(2 * rows):
        limited.lines[2 * i + 1] = -INFINITY
    if channels:
        copy(limited.basis, &basis[0, 0], channels * depth)
        copy(limited.lines, &lines[0, 0], 4 * lines.shape[0])
    return limited


cdef inline vec beyond(vec q, const double* lines) noexcept nogil:
    return vmax(lines[0] * q + lines[1], lines[2] * q + lines[3])


cdef inline void batch_tile(vec* out, const double* a, const double* b, idx depth) noexcept nogil:
    """Set the (ROWS, BATCH) tile out = a (b, 1), for a (ROWS, depth + 1) and b (depth, BATCH)."""
    cdef idx i, j, k, ld = depth + 1
    for i in range(ROWS):
        for j in range(VECTORS):
            out[i * VECTORS + j] = splat(a[i * ld + depth])
    for k in range(depth):
        for i in range(ROWS):
            for j in range(VECTORS):
                out[i * VECTORS + j] = (
                    out[i * VECTORS + j] + a[i * ld + k] * load(b + k * BATCH + j * LANES)
                )


cdef void batch_excess(
    const Limited* values, const Limited* powers, const double* c, double* out
) noexcept nogil:
    """Set out (BATCH,) to the excess of the parts whose coefficients are c (M, BATCH)."""
    cdef vec t[ROWS * VECTORS]
    cdef vec worst[VECTORS]
    cdef vec real, imaginary
    cdef idx top, i, j, depth = values.depth
    for j in range(VECTORS):
        worst[j] = splat(-INFINITY)
    for top from 0 <= top < values.channels by ROWS:
        batch_tile(t, values.basis + top * depth, c, depth - 1)
        for i in range(ROWS):
            for j in range(VECTORS):
                worst[j] = vmax(worst[j], beyond(t[i * VECTORS + j], values.lines + 4 * (top + i)))
    for top from 0 <= top < powers.channels by ROWS:
        batch_tile(t, powers.basis + top * depth, c, depth - 1)
        for i in range(0, ROWS, 2):
            for j in range(VECTORS):
                real, imaginary = t[i * VECTORS + j], t[(i + 1) * VECTORS + j]
                worst[j] = vmax(
                    worst[j],
                    beyond(real * real + imaginary * imaginary, powers.lines + 2 * (top + i)),
                )
    for j in range(VECTORS):
        store(out + j * LANES, worst[j])


cdef void batch_product(
    double* out, const double* a, idx rows, idx depth, const double* b, double floor
) noexcept nogil:
    """Set out (rows, BATCH) = max(a (b, 1), floor), for a (rows, depth + 1) in whole tiles."""
    cdef vec t[ROWS * VECTORS]
    cdef idx top, i
    for top from 0 <= top < rows by ROWS:
        batch_tile(t, a + top * (depth + 1), b, depth)
        for i in range(ROWS * VECTORS):
            store(out + top * BATCH + i * LANES, vmax(t[i], splat(floor)))


def worst_excess(
    int kind, const double[:, ::1] Z, const double[:, ::1] metric, const double[:, ::1] alpha,
    const double[:, ::1] value_basis, const double[:, ::1] value_lines,
    const double[:, ::1] power_basis, const double[:, ::1] power_lines,
    const double[:, ::1] V, double[::1] out
):
    """Set out (C,) to the excess of each part V (C, d): it passes if that is at most 0.

    A part v lies at z = metric v among the designs Z (n, d), and alpha is (M, n). The bases have
    M + 1 columns: value_basis a row for each row of its lines (·, 4), and power_basis a pair.
    """
    cdef idx n = Z.shape[0], d = Z.shape[1], M = alpha.shape[0], C = V.shape[0]
    require(n > 0 and d > 0 and M > 0, "a design, a parameter and a mode")
    require(metric.shape[0] == metric.shape[1] == d, "a (d, d) metric")
    require(V.shape[1] == d and out.shape[0] == C, "parts (C, d) and C outputs")
    require(alpha.shape[1] == n, "a weight for each design")
    require(value_basis.shape[1] == power_basis.shape[1] == M + 1, "bases of M + 1 columns")
    require(value_lines.shape[1] == power_lines.shape[1] == 4, "two lines a bound")
    require(value_basis.shape[0] == value_lines.shape[0], "one channel a bounded value")
    require(power_basis.shape[0] == 2 * power_lines.shape[0], "two channels a bounded power")
    cdef Arena arena = Arena()
    cdef Limited values = new_limited(arena, value_basis, value_lines)
    cdef Limited powers = new_limited(arena, power_basis, power_lines)
    cdef double* rotation = arena.take(round_up(d, ROWS) * (d + 1))
    cdef double* designs = arena.take(round_up(n, ROWS) * (d + 2))
    cdef double* weights = arena.take(round_up(M, ROWS) * (n + 1))
    cdef double* v = arena.take(d * BATCH)
    cdef double* z = arena.take((round_up(d, ROWS) + 1) * BATCH)
    cdef double* k = arena.take(round_up(n, ROWS) * BATCH)
    cdef double* c = arena.take(round_up(M, ROWS) * BATCH)
    cdef double excess[BATCH]
    cdef vec norm
    cdef idx i, j, start, count
    with nogil:
        for i in range(d):
            copy(rotation + i * (d + 1), &metric[i, 0], d)
        for i in range(M):
            copy(weights + i * (n + 1), &alpha[i, 0], n)
        # Squared distances are one product: |Z_i - z|² = (-2 Z_i, 1, |Z_i|²) · (z, |z|², 1).
        for i in range(n):
            axpy(-2, &Z[i, 0], designs + i * (d + 2), d)
            designs[i * (d + 2) + d] = 1
            designs[i * (d + 2) + d + 1] = dot(&Z[i, 0], &Z[i, 0], d)
        for start from 0 <= start < C by BATCH:
            count = min(<idx>BATCH, C - start)
            for i in range(count):
                for j in range(d):
                    v[j * BATCH + i] = V[start + i, j]
            batch_product(z, rotation, d, d, v, -INFINITY)
            for i from 0 <= i < BATCH by LANES:
                norm = splat(0)
                for j in range(d):
                    norm = norm + load(z + j * BATCH + i) * load(z + j * BATCH + i)
                store(z + d * BATCH + i, norm)
            batch_product(k, designs, n, d + 1, z, 0)
            correlate(kind, k, NULL, n * BATCH)
            batch_product(c, weights, M, n, k, -INFINITY)
            batch_excess(&values, &powers, c, excess)
            copy(&out[start], excess, count)
