# L⁻¹ packed for prediction: the square blocks on and under its diagonal, in reading order.
#
# A block is SIDE by SIDE and row-major. Packing halves the cache that M factors take, and keeps
# the rows of a block from sharing one cache set when n is near a power of two.

cdef enum:
    SIDE = ROWS * (1 + LANES // 8)  # Only AVX-512 has the registers for eight rows of a panel.


cdef inline idx packed_size(idx n) noexcept nogil:
    return packed_at(round_up(n, SIDE), 0)


cdef inline idx packed_at(idx i, idx j) noexcept nogil:
    """Return where row i and column j lie. SIDE is a power of two."""
    cdef idx top = i & -SIDE, first = j & -SIDE
    return (top * (top + SIDE) >> 1) + (first + i - top) * SIDE + j - first


cdef void pack(double* packed, const double* inverse, idx n, idx ld) noexcept nogil:
    """Copy the lower triangle of `inverse` (n, ld) into `packed`, which is zero."""
    cdef idx i, j
    for i in range(n):
        for j from 0 <= j <= i by SIDE:
            copy(packed + packed_at(i, j), inverse + i * ld + j, SIDE)


cdef inline void add_column(
    vec* sums, const double* column, const double* k, idx first, idx last
) noexcept nogil:
    """Add to rows first..last of a (SIDE, PANEL) tile a block's column times a row of a panel."""
    cdef idx i
    cdef vec left = load(k), right = load(k + LANES)
    for i in range(first, last):
        sums[2 * i] = sums[2 * i] + column[i * SIDE] * left
        sums[2 * i + 1] = sums[2 * i + 1] + column[i * SIDE] * right


cdef inline void subtract_squares(
    double* left, const double* packed, const double* k, idx top, idx height
) noexcept nogil:
    """Take from left (PANEL,) the squares of `height` rows of L⁻¹ k, from row `top`."""
    cdef vec sums[2 * SIDE]
    cdef vec low, high
    cdef const double* block = packed + packed_at(top, 0)
    cdef const double* corner = block + top * SIDE
    cdef idx i, j
    # The block on the diagonal starts the sums, and its zeros are skipped.
    low, high = load(k + top * PANEL), load(k + top * PANEL + LANES)
    for i in range(height):
        sums[2 * i], sums[2 * i + 1] = corner[i * SIDE] * low, corner[i * SIDE] * high
    for j in range(1, height):
        add_column(sums, corner + j, k + (top + j) * PANEL, j, height)
    for j from 0 <= j < top by SIDE:
        for i in range(SIDE):
            add_column(sums, block + j * SIDE + i, k + (j + i) * PANEL, 0, height)
    low, high = load(left), load(left + LANES)
    for i in range(height):
        low = low - sums[2 * i] * sums[2 * i]
        high = high - sums[2 * i + 1] * sums[2 * i + 1]
    store(left, low)
    store(left + LANES, high)


cdef void subtract_norms(
    double* left, const double* packed, const double* k, idx n, idx count
) noexcept nogil:
    """Take |L⁻¹ k|² from left (count,), for `count` columns k laid out in (n, PANEL) panels."""
    cdef idx top, c, ld = padded(n)
    for top from 0 <= top < n by SIDE:
        for c from 0 <= c < count by PANEL:
            if n - top > ROWS:
                subtract_squares(left + c, packed, k + c * ld, top, SIDE)
            else:
                subtract_squares(left + c, packed, k + c * ld, top, ROWS)


cdef double solve_row(
    const double* packed, const double* k, double* v, double* out, idx n
) noexcept nogil:
    """Set v = L⁻¹ k and out = K⁻¹ k, each (n,), and return kᵀK⁻¹k."""
    cdef idx top, i, j
    cdef vec sums[SIDE]
    cdef const double* block
    cdef vec x, y, total = splat(0)
    for top from 0 <= top < n by SIDE:
        for i in range(SIDE):
            sums[i] = splat(0)
        for j from 0 <= j < top + SIDE by LANES:
            x = load(k + j)
            block = packed + packed_at(top, j)
            for i in range(SIDE):
                sums[i] = sums[i] + x * load(block + i * SIDE)
        lane_sums(v + top, sums)
    # Two vectors of columns at a time share each number of v; the second may start a block later.
    for j from 0 <= j < n by PANEL:
        for i in range(ROWS):
            sums[i] = splat(0)
        for top from (j & -SIDE) <= top < n by SIDE:
            block = packed + packed_at(top, j)
            if j + LANES < top + SIDE:
                for i in range(SIDE):
                    x = load(block + i * SIDE)
                    y = load(block + packed_at(0, j + LANES) - packed_at(0, j) + i * SIDE)
                    sums[i % 2] = sums[i % 2] + v[top + i] * x
                    sums[2 + i % 2] = sums[2 + i % 2] + v[top + i] * y
            else:
                for i in range(SIDE):
                    sums[i % 2] = sums[i % 2] + v[top + i] * load(block + i * SIDE)
        store(out + j, sums[0] + sums[1])
        store(out + j + LANES, sums[2] + sums[3])
    for j from 0 <= j < n by LANES:
        total = total + load(v + j) * load(v + j)
    return lane_sum(total)
