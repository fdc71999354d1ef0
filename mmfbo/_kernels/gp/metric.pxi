# A distance between designs that follows how fast the curve changes in each direction.
#
# Curves bend most along the directions in which they change most, and those seldom lie along the
# axes. With J (M, d) the slopes of the modes, the map is W = (JᵀJ / |J|² + least I)^(power / 2).
# These are the active subspaces of Constantine (2015), scaled gradually instead of cut off.


cdef bint secant_slopes(
    double* J, const double[:, ::1] Z, const double[:, ::1] A, double* X, double* gram
) noexcept nogil:
    """Set J (d, M) to the slopes of A (n, M) on Z (n, d), both measured from their first rows.

    The rows are nearest first. Each counts as a direction, and those beyond the nearest d count
    for less. X is (d,) scratch and `gram` (d, d). Returns whether the fit succeeded.
    """
    cdef idx i, j, n = Z.shape[0], d = Z.shape[1], M = A.shape[1], ld = padded(Z.shape[1])
    cdef double weight, gap, near = dot(&Z[min(n - 1, d + 1), 0], &Z[min(n - 1, d + 1), 0], d)
    for i in range(1, n):
        gap = dot(&Z[i, 0], &Z[i, 0], d)
        if not gap > 0:
            continue
        weight = 1 / (gap * max(1.0, gap / near))
        copy(X, &Z[i, 0], d)
        for j in range(d):
            axpy(weight * X[j], X, gram + j * ld, ld)
            axpy(weight * X[j], &A[i, 0], J + j * padded(M), M)
    for j in range(d):
        gram[j * ld + j] += 1e-3  # A direction that no design spans gets no slope.
    if cholesky(gram, d, ld):
        return False
    solve_forward(gram, d, ld, J, padded(M))
    solve_backward(gram, d, ld, J, padded(M))
    return True


def slope_metric(
    double[:, ::1] Z, const double[:, ::1] A, double power, double least, double[:, ::1] W
):
    """Set the symmetric W (d, d) from designs Z (n, d) and scores A (n, M), and make Z into Z W.

    The first rows of Z and A are zero, and the rest are in order of distance.
    """
    cdef idx i, j, m, rank, n = Z.shape[0], d = Z.shape[1], M = A.shape[1]
    require(A.shape[0] == n > 1 and M > 0, "scores for two designs or more")
    require(W.shape[0] == W.shape[1] == d > 0, "a (d, d) output")
    cdef idx ld = padded(d), ldm = padded(M)
    cdef Arena arena = Arena()
    cdef double* J = arena.take(ld * ldm)
    cdef double* gram = arena.take(ld * ld)
    cdef double* C = arena.take(ld * ld)
    cdef double* work = arena.take(2 * ld)
    cdef double top = 0, base = pow(least, power / 2), weight
    with nogil:
        rank = 0
        if secant_slopes(J, Z, A, work, gram):
            clear(gram, ld * ld)
            for j in range(d):
                project(gram + j * ld, J, J + j * ldm, ldm, d, ldm)
                top = max(top, gram[j * ld + j])
            rank = pivoted_cholesky(C, gram, d, 1e-3 * least * top, d, work)
        # Rows at right angles to within a few degrees are as good as eigenvectors, for a metric.
        orthogonalise(C, rank, ld, work, 0.05)
        for m in range(rank):
            top = max(top, work[m])
        clear(&W[0, 0], d * d)
        for j in range(d):
            W[j, j] = base
        for m in range(rank):
            weight = (pow(work[m] / top + least, power / 2) - base) / work[m]
            for j in range(d):
                axpy(weight * C[m * ld + j], C + m * ld, &W[j, 0], d)
        for i in range(n):
            copy(work, &Z[i, 0], d)
            for j in range(d):
                Z[i, j] = dot(work, &W[j, 0], d)
