# Distances between designs, and of a curve from its target.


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


def distances(const double[:, ::1] U, const double[::1] u, double[::1] out):
    """Set out (n,) to the distance of each of U (n, d) from u (d,)."""
    cdef idx i, j, d = U.shape[1]
    cdef double total
    require(u.shape[0] == d and out.shape[0] == U.shape[0], "designs (n, d) and n outputs")
    with nogil:
        for i in range(U.shape[0]):
            total = 0
            for j in range(d):
                total += (U[i, j] - u[j]) * (U[i, j] - u[j])
            out[i] = sqrt(total)


def weighted_norm(const double[::1] r, const double[::1] weights):
    """Return √(Σ weight r²), with the same bits whatever threads BLAS may have."""
    cdef idx t
    cdef double total = 0
    require(r.shape[0] == weights.shape[0], "a weight for each value")
    with nogil:
        for t in range(r.shape[0]):
            total += weights[t] * r[t] * r[t]
    return sqrt(total)


def spread_out(const double[:, ::1] U, idx first, double gap, idx[::1] rows):
    """Choose rows of U (n, d): `first`, then each time the one farthest from those chosen.

    Stops when `rows` is full or no design is more than `gap` away. Returns how many it chose.
    """
    cdef idx i, count = 0, n = U.shape[0], d = U.shape[1], ld = padded(U.shape[0])
    require(0 <= first < n and d > 0, "a first row among the designs")
    cdef Arena arena = Arena()
    cdef double* columns = arena.columns(U)
    cdef double* squares = arena.take(ld)
    cdef double* nearest = arena.take(ld)
    cdef double farthest = INFINITY
    with nogil:
        for i in range(n):
            nearest[i] = INFINITY
        while count < rows.shape[0] and farthest > gap * gap:
            rows[count] = first
            count += 1
            squared_distances(squares, &U[first, 0], 1, columns, ld, d, ld)
            farthest = 0
            for i in range(n):
                nearest[i] = min(nearest[i], squares[i])
                if nearest[i] > farthest:
                    farthest, first = nearest[i], i
    return count
