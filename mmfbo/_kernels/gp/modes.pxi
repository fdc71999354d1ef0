# The weighted singular value decomposition of n curves, through their (n, n) Gram matrix.
#
# Squaring costs half the digits: modes below about 1e-7 of the first are not resolved. In return
# the work on the grid is two matrix products, in chunks, with no (n, T) temporary.

cdef enum:
    CHUNK = 128
    MOST_SWEEPS = 30

cdef struct Curves:
    idx n, T
    const double* R  # (n, T), not padded
    const double* offset  # (T,)
    const double* weights  # (T,)

cdef struct Modes:
    idx M
    double* scores  # (most, n), not padded
    double* functions  # (most, T), not padded
    double* energy  # (most,)
    double total  # the energy of all modes, kept or not


cdef void gram_matrix(double* gram, const Curves* curves, double* work) noexcept nogil:
    """Set gram = B W Bᵀ for B = R - offset; `work` is (CHUNK, n) and zero in its padding."""
    cdef idx i, j, t, start, size, n = curves.n, ld = padded(curves.n)
    cdef double root[CHUNK]
    cdef const double* row
    cdef vec sums[2 * ROWS]
    for start from 0 <= start < curves.T by CHUNK:
        size = min(<idx>CHUNK, curves.T - start)
        for t in range(size):
            root[t] = sqrt(curves.weights[start + t])
        for i in range(n):
            row = curves.R + i * curves.T + start
            for t in range(size):
                work[t * ld + i] = (row[t] - curves.offset[start + t]) * root[t]
        for i from 0 <= i < n by ROWS:
            for j from i // PANEL * PANEL <= j < ld by PANEL:
                tile(sums, work + i, 1, ld, work + j, ld, size)
                add_tile(gram + i * ld + j, ld, 1, sums)
    for i in range(n):
        for j in range(i):
            gram[i * ld + j] = gram[j * ld + i]


cdef idx pivoted_cholesky(
    double* C, const double* gram, idx n, double floor, idx most, double* work, idx* pivots
) noexcept nogil:
    """Find up to `most` rows C with CᵀC ≈ gram, until no diagonal entry left exceeds `floor`.

    Returns the number of rows, and sets their `pivots` unless that is NULL; `work` is (2, n).
    """
    cdef idx i, k, pivot, rank = 0, ld = padded(n)
    cdef double* left = work
    cdef double* share = work + ld
    cdef double* row
    cdef double scale
    for i in range(n):
        left[i] = gram[i * ld + i]
        floor = max(floor, 1e-14 * left[i])
    while rank < most:
        pivot = 0
        for i in range(n):
            if left[i] > left[pivot]:
                pivot = i
        if not floor < left[pivot] < INFINITY:
            break
        row = C + rank * ld
        for k in range(rank):
            share[k] = -C[k * ld + pivot]
        combine(row, gram + pivot * ld, share, C, ld, rank)
        scale = 1 / sqrt(left[pivot])
        for i in range(n):
            row[i] *= scale
            left[i] -= row[i] * row[i]
        left[pivot] = 0
        if pivots != NULL:
            pivots[rank] = pivot
        rank += 1
    return rank


cdef void orthogonalise(double* C, idx rank, idx ld, double* norms, double cosine) noexcept nogil:
    """Rotate pairs of rows of C (Jacobi) until the angles between them are within `cosine`.

    CᵀC stays as it is. Sets each row's squared norm.
    """
    cdef idx i, j, gap, _sweep
    cdef double inner, half, tangent, c
    cdef bint turned
    for _sweep in range(MOST_SWEEPS):
        for i in range(rank):
            norms[i] = dot(C + i * ld, C + i * ld, ld)
        turned = False
        # Going by diagonals keeps neighbouring rotations on different rows, so they overlap.
        for gap in range(rank - 1 if cosine < 1 else 0, 0, -1):
            for i in range(rank - gap):
                j = i + gap
                inner = dot(C + i * ld, C + j * ld, ld)
                if not inner * inner > cosine * cosine * norms[i] * norms[j]:
                    continue
                turned = True
                half = 0.5 * (norms[i] - norms[j])
                tangent = inner / (fabs(half) + sqrt(half * half + inner * inner))
                if half < 0:
                    tangent = -tangent
                c = 1 / sqrt(1 + tangent * tangent)
                rotate(C + i * ld, C + j * ld, c, c * tangent, ld)
                norms[i] += tangent * inner
                norms[j] -= tangent * inner
        if not turned:
            return


cdef int eigenvalues(Scratch* scratch, double* out, const double* gram, idx n) except -1 nogil:
    """Set out (n,) to those of a Gram matrix, ascending; 0 for any under 1e-14 of the largest."""
    cdef idx ld = padded(n), mark = scratch.used
    cdef double* C = take(scratch, ld * ld)
    cdef double* work = take(scratch, 2 * ld)
    cdef idx rank = pivoted_cholesky(C, gram, n, 0, n, work, NULL)
    clear(out, n)
    orthogonalise(C, rank, ld, out, 1e-3)
    sort(out, n, work)
    release(scratch, mark)


cdef void project_curves(
    double* functions, const double* mix, idx M, const Curves* curves, double* chunk,
    double* product
) noexcept nogil:
    """Set functions[:M] = mix (R - offset), with mix (M, n)."""
    cdef idx i, m, t, start, size, width, n = curves.n
    cdef const double* row
    for start from 0 <= start < curves.T by CHUNK:
        size = min(<idx>CHUNK, curves.T - start)
        width = padded(size)
        for i in range(n):
            row = curves.R + i * curves.T + start
            for t in range(size):
                chunk[i * width + t] = row[t] - curves.offset[start + t]
        clear(product, round_up(M, ROWS) * width)
        add_product(product, mix, padded(n), 1, chunk, width, M, n)
        for m in range(M):
            copy(functions + m * curves.T + start, product + m * width, size)


cdef int find_modes(
    Scratch* scratch, Modes* modes, const Curves* curves, double floor, double cosine, idx most
) except -1 nogil:
    """Write R ≈ offset + scores[:M].T @ functions[:M], with at most `most` <= n modes.

    The functions are orthonormal under the weights, to within `cosine`, and in order of
    energy[m] = Σ_i scores[m, i]². Modes are added until the weighted square of what is left of
    each curve is under `floor`.
    """
    cdef idx i, k, m, M, n = curves.n, ld = padded(curves.n), mark = scratch.used
    cdef double* gram = take(scratch, ld * ld)
    cdef double* C = take(scratch, padded(most) * ld)
    cdef double* chunk = take(scratch, CHUNK * ld)
    cdef double* product = take_raw(scratch, CHUNK * padded(most))
    cdef double* norms = take(scratch, 2 * ld)
    gram_matrix(gram, curves, chunk)
    modes.total = 0
    for i in range(n):
        modes.total += gram[i * ld + i]
    M = pivoted_cholesky(C, gram, n, floor, most, norms, NULL)
    orthogonalise(C, M, ld, norms, cosine)
    for m in range(M):
        k = 0
        for i in range(M):
            if norms[i] > norms[k]:
                k = i
        modes.energy[m] = norms[k]
        norms[k] = -1
        copy(modes.scores + m * n, C + k * ld, n)
    # The functions are the least-squares fit of the curves to the scores, which is right
    # even where the rotations left the scores a little short of orthogonal.
    clear(C, padded(most) * ld)
    clear(gram, ld * ld)
    for m in range(M):
        copy(C + m * ld, modes.scores + m * n, n)
        for k in range(m + 1):
            gram[k * padded(M) + m] = dot(C + k * ld, C + m * ld, ld)
    modes.M = M if M > 0 and cholesky(gram, M, padded(M)) == 0 else 0
    if modes.M:
        solve_forward(gram, M, padded(M), C, ld)
        solve_backward(gram, M, padded(M), C, ld)
        project_curves(modes.functions, C, M, curves, chunk, product)
    release(scratch, mark)


def principal_modes(
    const double[:, ::1] R, const double[::1] offset, const double[::1] weights, double floor,
    double cosine, double[:, ::1] scores, double[:, ::1] functions, double[::1] energy
):
    """Run `find_modes` on R (n, T), for up to len(energy) modes; return M and the total energy."""
    cdef idx n = R.shape[0], T = R.shape[1], most = energy.shape[0]
    require(n > 0 and offset.shape[0] == weights.shape[0] == T > 0, "curves on one grid")
    require(0 < scores.shape[0] == functions.shape[0] == most <= n, "room for at most n modes")
    require(scores.shape[1] == n and functions.shape[1] == T, "outputs that match the curves")
    cdef Arena arena = Arena()
    cdef Curves curves = Curves(n, T, &R[0, 0], &offset[0], &weights[0])
    cdef Modes modes = Modes(0, &scores[0, 0], &functions[0, 0], &energy[0], 0)
    with nogil:
        find_modes(&arena.scratch, &modes, &curves, floor, cosine, most)
    return modes.M, modes.total
