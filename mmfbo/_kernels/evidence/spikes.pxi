# Whether a few points of a short stretch of a curve stand off the parabola through the others.

cdef enum:
    LONGEST_WINDOW = 2 * REACH + 1


cdef void parabola_misfit(double* out, const double* y, idx n, idx start, idx stop) noexcept nogil:
    """Set out (n,) to each point's distance from the parabola fitted to all but y[start:stop]."""
    cdef double weight[LONGEST_WINDOW]
    cdef double shapes[3][LONGEST_WINDOW]
    cdef double norms[3]
    cdef double share
    cdef idx i, j, k
    for i in range(n):
        weight[i], out[i] = not start <= i < stop, y[i]
    # Gram-Schmidt on 1, t and t², over the points that are fitted.
    for k in range(3):
        for i in range(n):
            shapes[k][i] = shapes[k - 1][i] * (i - 0.5 * n) if k else 1
        for j in range(k):
            share = masked_dot(shapes[k], shapes[j], weight, n) / norms[j]
            axpy(-share, shapes[j], shapes[k], n)
        norms[k] = masked_dot(shapes[k], shapes[k], weight, n)
        axpy(-masked_dot(out, shapes[k], weight, n) / norms[k], shapes[k], out, n)
    for i in range(n):
        out[i] = fabs(out[i])


cdef double largest_outside(const double* x, idx n, idx start, idx stop) noexcept nogil:
    cdef double top = 0
    cdef idx i
    for i in range(n):
        if not start <= i < stop:
            top = max(top, x[i])
    return top


cdef bint stands_off(const double* y, idx n, idx middle) noexcept nogil:
    """Return whether a few points beside y[middle] stand off a smooth curve.

    A step fails, since no parabola fits both its sides. So does a resonance narrower than the
    grid, by its tails.
    """
    cdef idx i, width, start, stop
    cdef double misfit[LONGEST_WINDOW]
    cdef double scatter, lowest
    for width in range(1, min(<idx>WIDEST_SPIKE, n - 5) + 1):
        for start in range(max(middle - width, 0), min(middle + 1, n - width) + 1):
            stop = start + width
            parabola_misfit(misfit, y, n, start, stop)
            scatter, lowest = largest_outside(misfit, n, start, stop), INFINITY
            for i in range(start, stop):
                lowest = min(lowest, misfit[i])
            if not lowest > ISOLATION * scatter:
                continue
            # Tails cannot be seen at an end, among few points, or in rounding errors.
            if start == 0 or stop == n or n - width < 10:
                return True
            if scatter < 1e-9 * largest_outside(misfit, n, 0, 0):
                return True
            parabola_misfit(misfit, y, n, start - 1, stop + 1)
            scatter = largest_outside(misfit, n, start - 1, stop + 1)
            return not min(misfit[start - 1], misfit[stop]) > TAILS * scatter
    return False
