# Products, Cholesky factors and triangular solves, all on one register tile.
#
# The left operand is read a number at a time through two strides, so one routine serves a matrix,
# its transpose and its reversal. The right operand is read a panel of columns at a time.


cdef inline void tile(
    vec* out, const double* a, idx down, idx across, const double* b, idx ldb, idx depth
) noexcept nogil:
    """Set the (ROWS, PANEL) tile out[i] = Σ_k a[i · down + k · across] b[k], for k < depth."""
    cdef vec left, right
    cdef idx i, _k
    for i in range(2 * ROWS):
        out[i] = splat(0)
    for _k in range(depth):
        left = load(b)
        right = load(b + LANES)
        for i in range(ROWS):
            out[2 * i] = out[2 * i] + a[i * down] * left
            out[2 * i + 1] = out[2 * i + 1] + a[i * down] * right
        a += across
        b += ldb


cdef inline void add_tile(double* c, idx ldc, double sign, const vec* t) noexcept nogil:
    cdef idx i
    for i in range(ROWS):
        store(c + i * ldc, load(c + i * ldc) + sign * t[2 * i])
        store(c + i * ldc + LANES, load(c + i * ldc + LANES) + sign * t[2 * i + 1])


cdef void add_product(
    double* c, const double* a, idx down, idx across, const double* b, idx ld,
    idx rows, idx depth
) noexcept nogil:
    """Add a b to c, with b (depth, ld) and c (rows, ld); a and c have whole tiles of rows."""
    cdef vec t[2 * ROWS]
    cdef idx i, j
    for j from 0 <= j < ld by PANEL:
        for i from 0 <= i < rows by ROWS:
            tile(t, a + i * down, down, across, b + j, ld, depth)
            add_tile(c + i * ld + j, ld, 1, t)


cdef void set_product(
    double* c, const double* a, idx down, const double* b, idx ld, idx rows, idx depth
) noexcept nogil:
    """Set c = a b, for a row-major a, with the shapes of `add_product`."""
    cdef vec t[2 * ROWS]
    cdef idx i, j, k
    for j from 0 <= j < ld by PANEL:
        for i from 0 <= i < rows by ROWS:
            tile(t, a + i * down, down, 1, b + j, ld, depth)
            for k in range(2 * ROWS):
                store(c + (i + k // 2) * ld + j + k % 2 * LANES, t[k])


cdef inline void combine(
    double* out, const double* start, const double* a, const double* b, idx ld, idx depth
) noexcept nogil:
    """Set out = start + Σ_k a[k] b[k], with b (depth, ld). A NULL `start` is zero."""
    combine_part(out, start, a, b, ld, depth, ld)


cdef void combine_part(
    double* out, const double* start, const double* a, const double* b, idx ld, idx depth,
    idx width
) noexcept nogil:
    """Combine the first `width` columns, a whole number of panels."""
    cdef vec left, right
    cdef vec sums[6]
    cdef idx i, j, k, wide = width - width % (3 * PANEL)
    # Three panels at a time give the processor six independent sums to work on.
    for j from 0 <= j < wide by 3 * PANEL:
        for i in range(6):
            sums[i] = splat(0)
        for k in range(depth):
            for i in range(6):
                sums[i] = sums[i] + a[k] * load(b + k * ld + j + i * LANES)
        for i in range(6):
            if start != NULL:
                sums[i] = sums[i] + load(start + j + i * LANES)
            store(out + j + i * LANES, sums[i])
    for j from wide <= j < width by PANEL:
        left = right = splat(0)
        for k in range(depth):
            left = left + a[k] * load(b + k * ld + j)
            right = right + a[k] * load(b + k * ld + j + LANES)
        if start != NULL:
            left = left + load(start + j)
            right = right + load(start + j + LANES)
        store(out + j, left)
        store(out + j + LANES, right)


cdef void project(
    double* out, const double* a, const double* x, idx ld, idx rows, idx width
) noexcept nogil:
    """Add to out a x, on `width` columns of a (rows, ld). Both have whole tiles of rows."""
    cdef vec sums[2 * ROWS]
    cdef double totals[2 * ROWS]
    cdef idx top, i, j
    for top from 0 <= top < rows by ROWS:
        for i in range(2 * ROWS):
            sums[i] = splat(0)
        for j from 0 <= j < width by PANEL:
            for i in range(ROWS):
                sums[i] = sums[i] + load(x + j) * load(a + (top + i) * ld + j)
                sums[ROWS + i] = sums[ROWS + i] + load(x + j + LANES) * load(
                    a + (top + i) * ld + j + LANES
                )
        for i in range(ROWS):
            sums[i] = sums[i] + sums[ROWS + i]
        lane_sums(totals, sums)
        for i in range(ROWS):
            out[top + i] += totals[i]


cdef idx cholesky(double* a, idx n, idx ld) noexcept nogil:
    """Overwrite the upper triangle of the (n, n) matrix K with Lᵀ.

    Rows up to a whole tile become those of the identity. Returns 0, or i + 1 for the first row i
    whose pivot is not positive.
    """
    cdef vec t[2 * ROWS]
    cdef vec v
    cdef idx top, first, i, j, k
    cdef double* row
    cdef double scale
    for top from 0 <= top < n by ROWS:
        first = top // PANEL * PANEL
        for j from first <= j < ld by PANEL:
            tile(t, a + top, 1, ld, a + j, ld, top)
            add_tile(a + top * ld + j, ld, -1, t)
        for i in range(top, top + ROWS):
            row = a + i * ld
            if i >= n:
                clear(row, ld)
                row[i] = 1
                continue
            scale = row[i]
            for k in range(top, i):
                scale -= a[k * ld + i] * a[k * ld + i]
            if not 0 < scale < INFINITY:
                return i + 1
            scale = 1 / sqrt(scale)
            for j from top // LANES * LANES <= j < ld by LANES:
                v = load(row + j)
                for k in range(top, i):
                    v = v - a[k * ld + i] * load(a + k * ld + j)
                store(row + j, scale * v)
        # What lies left of the diagonal is never used, but it must not grow until it overflows.
        for i in range(top, top + ROWS):
            clear(a + i * ld + first, i - first)
    return 0


cdef void solve_panel(
    const double* a, idx down, idx across, idx n, double* b, idx ldb
) noexcept nogil:
    """Overwrite the (n, PANEL) panel b with a⁻¹ b, for lower triangular a."""
    cdef vec t[2 * ROWS]
    cdef const double* corner
    cdef double* row
    cdef double scale
    cdef idx top, i, k
    for top from 0 <= top < n by ROWS:
        tile(t, a + top * down, down, across, b, ldb, top)
        corner = a + top * (down + across)
        for i in range(ROWS):
            row = b + (top + i) * ldb
            t[2 * i] = load(row) - t[2 * i]
            t[2 * i + 1] = load(row + LANES) - t[2 * i + 1]
            for k in range(i):
                t[2 * i] = t[2 * i] - corner[i * down + k * across] * t[2 * k]
                t[2 * i + 1] = t[2 * i + 1] - corner[i * down + k * across] * t[2 * k + 1]
            scale = 1 / corner[i * (down + across)]
            t[2 * i] = scale * t[2 * i]
            t[2 * i + 1] = scale * t[2 * i + 1]
            store(row, t[2 * i])
            store(row + LANES, t[2 * i + 1])


cdef void solve_forward(const double* factor, idx n, idx ld, double* b, idx ldb) noexcept nogil:
    """Overwrite the (n, ldb) matrix b with L⁻¹ b; `factor` comes from `cholesky`."""
    cdef idx j
    for j from 0 <= j < ldb by PANEL:
        solve_panel(factor, 1, ld, n, b + j, ldb)


cdef void solve_backward(const double* factor, idx n, idx ld, double* b, idx ldb) noexcept nogil:
    """Overwrite the (n, ldb) matrix b with L⁻ᵀ b. Read from its far corner, Lᵀ is lower."""
    cdef idx j, last = round_up(n, ROWS) - 1
    for j from 0 <= j < ldb by PANEL:
        solve_panel(factor + last * (ld + 1), -ld, -1, n, b + last * ldb + j, -ldb)


cdef void invert_factor(const double* factor, idx n, idx ld, double* out) noexcept nogil:
    """Set the (n, ld) matrix out = L⁻¹, with zeros above the diagonal and in the padding."""
    cdef idx i, j, top
    clear(out, round_up(n, ROWS) * ld)
    for i in range(n):
        out[i * ld + i] = 1
    for j from 0 <= j < n by PANEL:
        top = j // ROWS * ROWS
        solve_panel(factor + top * (ld + 1), 1, ld, n - top, out + top * ld + j, ld)
