# A distance between designs that follows how fast the curve changes in each direction.
#
# Curves bend most along the directions in which they change most, and those seldom lie along the
# axes. With J (M, d) the slopes of the modes, the map is W = (JᵀJ / |J|² + least I)^(power / 2).
# These are the active subspaces of Constantine (2015), scaled gradually instead of cut off.


cdef bint secant_slopes(
    double* J, const double* Z, const Training* data, double* X, double* gram
) noexcept nogil:
    """Set J (d, M) to the slopes of the scores on Z (n, d), both measured from their first rows.

    The rows are nearest first. Each counts as a direction, and those beyond the nearest d count
    for less. X is (d,) scratch and `gram` (d, d). Returns whether the fit succeeded.
    """
    cdef idx i, j, n = data.n, d = data.d, ld = padded(data.d), ldm = padded(data.M)
    cdef const double* z = Z + min(n - 1, d + 1) * d
    cdef double weight, gap, near = dot(z, z, d)
    for i in range(1, n):
        gap = dot(Z + i * d, Z + i * d, d)
        if not gap > 0:
            continue
        weight = 1 / (gap * max(1.0, gap / near))
        for j in range(d):
            X[j] = Z[i * d + j]
        for j in range(d):
            axpy(weight * X[j], X, gram + j * ld, ld)
            axpy(weight * X[j], data.A + i * ldm, J + j * ldm, ldm)
    for j in range(d):
        gram[j * ld + j] += 1e-3  # A direction that no design spans gets no slope.
    if cholesky(gram, d, ld):
        return False
    solve_forward(gram, d, ld, J, ldm)
    solve_backward(gram, d, ld, J, ldm)
    return True


cdef int fit_metric(
    Scratch* scratch, double* W, const double* Z, Training* data, double power, double least
) except -1 nogil:
    """Set the symmetric W (d, d) from steps Z (n, d) and the data's scores, and its U to (Z W)ᵀ.

    The first step and the first scores are zero, and the rest are in order of distance.
    """
    cdef idx j, m, rank = 0, d = data.d, ld = padded(data.d), ldm = padded(data.M)
    cdef idx mark = scratch.used
    cdef double* J = take(scratch, ld * ldm)
    cdef double* gram = take(scratch, ld * ld)
    cdef double* C = take(scratch, ld * ld)
    cdef double* work = take(scratch, 2 * ld)
    cdef double* columns = take_columns(scratch, Z, data.n, d)
    cdef double top = 0, base = pow(least, power / 2), weight
    if secant_slopes(J, Z, data, work, gram):
        clear(gram, ld * ld)
        for j in range(d):
            project(gram + j * ld, J, J + j * ldm, ldm, d, ldm)
            top = max(top, gram[j * ld + j])
        rank = pivoted_cholesky(C, gram, d, 1e-3 * least * top, d, work, NULL)
    # Rows at right angles to within a few degrees are as good as eigenvectors, for a metric.
    orthogonalise(C, rank, ld, work, 0.05)
    for m in range(rank):
        top = max(top, work[m])
    clear(W, d * d)
    for j in range(d):
        W[j * d + j] = base
    for m in range(rank):
        weight = (pow(work[m] / top + least, power / 2) - base) / work[m]
        for j in range(d):
            axpy(weight * C[m * ld + j], C + m * ld, W + j * d, d)
    for j in range(d):
        combine(data.U + j * padded(data.n), NULL, W + j * d, columns, padded(data.n), d)
    release(scratch, mark)
