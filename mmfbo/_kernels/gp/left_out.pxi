# How well each curve can be predicted from all the others, under one smooth kernel.
#
# The error at a design that is left out is (K⁻¹ f)_i / (K⁻¹)_ii (Dubrule, 1983).

cdef struct LeftOut:
    idx n
    double* inverse  # (n, n) K⁻¹, with each row over its diagonal entry

cdef struct Misses:
    idx ld
    double* errors  # (n, ld) each curve less its prediction
    double* spreads  # (n, ld) each curve less the mean of all


cdef bint new_left_out(
    LeftOut* out, Scratch* scratch, const Points* designs, double length, double nugget
) except -1 nogil:
    """Invert K, which is 1 plus a squared exponential plus `nugget`; return whether that worked.

    `length` is in diameters of the designs.
    """
    cdef idx i, j, n = designs.count, d = designs.d, ld = padded(designs.count)
    cdef double* Z = take(scratch, d * ld)
    cdef double* K = take(scratch, ld * ld)
    cdef double scale = 0
    for i in range(n):
        for j in range(i):
            scale = max(scale, squared_gap(point_at(designs, i), point_at(designs, j), d))
    scale = 1 / (length * sqrt(scale or 1))
    for i in range(n):
        for j in range(d):
            Z[j * ld + i] = scale * point_at(designs, i)[j]
    covariance_matrix(K, NULL, SQUARED_EXPONENTIAL, 1, Z, n, d)
    for i in range(n):
        K[i * ld + i] += nugget
    if cholesky(K, n, ld):
        return False
    out.n, out.inverse = n, take_raw(scratch, ld * ld)
    invert_factor(K, n, ld, out.inverse)
    solve_backward(K, n, ld, out.inverse, ld)
    for i in range(n):
        scale = 1 / out.inverse[i * ld + i]
        for j in range(n):
            out.inverse[i * ld + j] *= scale
    return True


cdef int leave_each_out(
    Misses* out, const LeftOut* model, Scratch* scratch, const double** curves, idx stride, idx P
) except -1 nogil:
    """Predict each of n curves from the others. A curve has P values, `stride` apart."""
    cdef idx i, t, n = model.n, ld = padded(P)
    cdef double* mean = take(scratch, ld)
    out.ld, out.spreads = ld, take(scratch, n * ld)
    out.errors = take_raw(scratch, round_up(n, ROWS) * ld)
    for i in range(n):
        if stride == 1:
            copy(out.spreads + i * ld, curves[i], P)
        else:
            for t in range(P):
                out.spreads[i * ld + t] = curves[i][t * stride]
        axpy(1.0 / n, out.spreads + i * ld, mean, ld)
    for i in range(n):
        axpy(-1, mean, out.spreads + i * ld, ld)
    set_product(out.errors, model.inverse, padded(n), out.spreads, ld, n, n)


cdef int left_out_error(
    const LeftOut* model, Scratch* scratch, const double** curves, idx stride, idx P,
    double* error, double* spread
) except -1 nogil:
    """Set the root-mean-square error and spread of the same."""
    cdef idx n = model.n, mark = scratch.used
    cdef Misses misses
    leave_each_out(&misses, model, scratch, curves, stride, P)
    error[0] = sqrt(dot(misses.errors, misses.errors, n * misses.ld) / (n * P))
    spread[0] = sqrt(dot(misses.spreads, misses.spreads, n * misses.ld) / (n * P))
    release(scratch, mark)
