# The posterior of M coefficient processes, and of the curve that they make.
#
# Mode m has mean k(u)ᵀ alpha_m and variance s_m · left_g(u), where g is the mode's group and
# left_g = 1 + bias - |L_g⁻¹ k(u)|² is the share of the prior variance that the data leave.
# On the grid, mu_h = offset + Σ_m mean_m φ_m and sigma_h² = Σ_g left_g spread_g.

cdef enum:
    BLOCK = 4 * PANEL  # candidates that share one pass over a factor

cdef struct Process:
    int kind
    double bias
    idx n, d, M, G, T
    bint sloped  # whether some rows are slopes, as in slopes.pxi; G is then 1
    double* scale  # (G, d) inverse length scales
    double* Z  # (G, d, n) designs times scale
    double* inverse  # G packed L⁻¹, or NULL if only the mean is wanted
    double* alpha  # (M, n)
    double* variance  # (M,)
    double* basis  # (M, T)
    double* spread  # (G, T) Σ s_m φ_m² over the group
    double* offset  # (T,)
    double* weights  # (T,)
    Terms terms  # If there are any, T counts their columns.

cdef struct Block:
    double* z  # (d, PANEL) scaled candidates
    double* k  # BLOCK / PANEL panels of (n, PANEL)
    double* mean  # (M, BLOCK)
    double* left  # (G, BLOCK)

cdef struct Curve:
    double* column  # (M,) one candidate's share of a block
    double* mu  # (T,)
    double* var  # (T,)
    double* mu_d  # (K,) of the terms
    double* sigma_d  # (K,)


cdef int new_curve(Curve* w, Scratch* scratch, const Process* p) except -1 nogil:
    w.column = take(scratch, p.M)
    w.mu, w.var = take(scratch, padded(p.T)), take(scratch, padded(p.T))
    w.mu_d, w.sigma_d = take(scratch, p.terms.width), take(scratch, p.terms.width)


cdef void curve_of_candidate(const Process* p, const Block* b, idx c, Curve* w) noexcept nogil:
    """Set w.mu and w.var for candidate c of a block."""
    cdef idx m
    for m in range(p.M):
        w.column[m] = b.mean[m * BLOCK + c]
    combine(w.mu, p.offset, w.column, p.basis, padded(p.T), p.M)
    for m in range(p.G):
        w.column[m] = b.left[m * BLOCK + c]
    combine(w.var, NULL, w.column, p.spread, padded(p.T), p.G)


cdef int new_block(Block* b, Scratch* scratch, const Process* p) except -1 nogil:
    b.z, b.k = take(scratch, p.d * PANEL), take(scratch, padded(p.n) * BLOCK)
    b.mean, b.left = take(scratch, round_up(p.M, ROWS) * BLOCK), take(scratch, p.G * BLOCK)


cdef void covariance_panel(
    const Process* p, idx g, const double* V, idx count, double* z, double* k
) noexcept nogil:
    """Set k (n, PANEL) between the designs and `count` candidates V, repeating the last one."""
    cdef idx i, j, c, ld = padded(p.n)
    cdef const double* Z = p.Z + g * p.d * ld
    cdef vec sums[2 * ROWS]
    cdef vec step
    for c in range(PANEL):
        for j in range(p.d):
            z[j * PANEL + c] = V[min(c, count - 1) * p.d + j] * p.scale[g * p.d + j]
    for i from 0 <= i < p.n by ROWS:
        for c in range(2 * ROWS):
            sums[c] = splat(0)
        for j in range(p.d):
            for c in range(2 * ROWS):
                step = load(z + j * PANEL + c % 2 * LANES) - Z[j * ld + i + c // 2]
                sums[c] = sums[c] + step * step
        for c in range(2 * ROWS):
            store(k + i * PANEL + c * LANES, sums[c])
    correlate(p.kind, k, NULL, round_up(p.n, ROWS) * PANEL)
    for c in range(PANEL if p.sloped else 0):
        apply_leans(k + c, PANEL, z + c, PANEL, Z, p.n, p.d, p.bias)
    if p.bias != 0 and not p.sloped:
        for i from 0 <= i < p.n * PANEL by LANES:
            store(k + i, load(k + i) + p.bias)


cdef void panel_means(const Process* p, idx g, const double* k, double* mean) noexcept nogil:
    """Set group g's rows of mean (M, BLOCK) from one panel k."""
    cdef idx i, m, ld = padded(p.n)
    cdef vec t[2 * ROWS]
    if p.G == 1:
        for m from 0 <= m < p.M by ROWS:
            tile(t, p.alpha + m * ld, ld, 1, k, PANEL, p.n)
            for i in range(2 * ROWS):
                store(mean + (m + i // 2) * BLOCK + i % 2 * LANES, t[i])
        return
    for m in range(2 * ROWS):
        t[m] = splat(0)
    for i from 0 <= i < p.n by ROWS:
        for m in range(2 * ROWS):
            t[m] = t[m] + p.alpha[g * ld + i + m // 2] * load(k + i * PANEL + m * LANES)
    store(mean + g * BLOCK, t[0] + t[2] + t[4] + t[6])
    store(mean + g * BLOCK + LANES, t[1] + t[3] + t[5] + t[7])


cdef void posterior_block(const Process* p, const double* V, idx count, Block* b) noexcept nogil:
    """Set b.mean and b.left for up to BLOCK candidates V, one a vector lane.

    No lane reads another, so a candidate's bits do not depend on its neighbours.
    """
    cdef idx g, c, ld = padded(p.n)
    cdef double* left
    for g in range(p.G):
        left = b.left + g * BLOCK
        for c from 0 <= c < count by PANEL:
            covariance_panel(p, g, V + c * p.d, count - c, b.z, b.k + c * ld)
            panel_means(p, g, b.k + c * ld, b.mean + c)
        for c in range(BLOCK):
            left[c] = 1 + p.bias
        subtract_norms(left, p.inverse + g * packed_size(p.n), b.k, p.n, count)
        for c from 0 <= c < BLOCK by LANES:
            store(left + c, vmax(load(left + c), splat(0)))


cdef void means_at(
    const Process* p, const double* u, double* z, double* k, double* slope, double* mean
) noexcept nogil:
    """For one design u, set its scaled copies z (G, d), k and -k'(r) / r (G, n), and mean (M,)."""
    cdef idx g, j, ld = padded(p.n)
    for g in range(p.G):
        for j in range(p.d):
            z[g * p.d + j] = u[j] * p.scale[g * p.d + j]
        squared_distances(k + g * ld, z + g * p.d, 1, p.Z + g * p.d * ld, ld, p.d, ld)
    correlate(p.kind, k, slope, p.G * ld)
    if p.sloped:
        apply_leans(k, 1, z, 1, p.Z, p.n, p.d, p.bias)
        if slope != NULL:
            apply_leans(slope, 1, z, 1, p.Z, p.n, p.d, 0)
    elif p.bias != 0:
        for j from 0 <= j < p.G * ld by LANES:
            store(k + j, load(k + j) + p.bias)
    if p.G == 1:
        clear(mean, round_up(p.M, ROWS))
        project(mean, p.alpha, k, ld, p.M, ld)
    else:
        for g in range(p.G):
            mean[g] = dot(p.alpha + g * ld, k + g * ld, ld)


cdef int new_process(
    Process* p, Scratch* scratch, const Training* data, idx G, bint uncertain
) except -1 nogil:
    """Make room for what `condition` sets. Unless `uncertain`, it will predict its mean alone."""
    p.kind, p.bias, p.n, p.d, p.M, p.G = data.kind, data.bias, data.n, data.d, data.M, G
    p.scale, p.sloped = take(scratch, G * p.d), data.sloped
    p.Z = take(scratch, G * design_rows(p.d, p.sloped) * padded(p.n))
    p.alpha = take(scratch, round_up(p.M, ROWS) * padded(p.n))
    p.variance = take(scratch, p.M)
    p.inverse = take(scratch, G * packed_size(p.n)) if uncertain else NULL


cdef idx condition(
    Process* p, Scratch* scratch, const Training* data, const double* theta
) except -1 nogil:
    """Factor each group's K and solve for its modes. Returns 0, or g + 1 if K_g is singular."""
    cdef idx g, i, j, m, ld = padded(p.n), size = p.M // p.G, ldm = padded(p.M // p.G)
    cdef idx mark = scratch.used, failed = 0
    cdef double* K = take(scratch, ld * ld)
    cdef double* inverse = take(scratch, ld * ld if p.inverse != NULL else 0)
    cdef double* side = take(scratch, ld * ldm)
    cdef double* variance = take(scratch, padded(p.M))
    for g in range(p.G):
        for j in range(p.d):
            p.scale[g * p.d + j] = exp(-theta[g * (p.d + 1) + j])
        if factor_covariance(
            K, NULL, p.Z + g * p.d * ld, p.kind, p.bias, data.U, theta + g * (p.d + 1),
            data.nugget, p.n, p.d, p.sloped,
        ):
            failed = g + 1
            break
        for i in range(p.n):
            copy(side + i * ldm, data.A + i * padded(p.M) + g * size, size)
        solve_modes(side, variance, K, p.n, size)
        if p.inverse != NULL:
            invert_factor(K, p.n, ld, inverse)
            pack(p.inverse + g * packed_size(p.n), inverse, p.n, ld)
        for m in range(size):
            p.variance[g * size + m] = variance[m]
            for i in range(p.n):
                p.alpha[(g * size + m) * ld + i] = side[i * ldm + m]
    release(scratch, mark)
    return failed


cdef int coefficient_means(
    const Process* p, Scratch* scratch, const double* u, double* mean
) except -1 nogil:
    """Set the padded mean (M,) at one design."""
    cdef idx ld = padded(p.n), mark = scratch.used
    cdef double* k = take_raw(scratch, p.G * (ld + p.d))
    means_at(p, u, k + p.G * ld, k, NULL, mean)
    release(scratch, mark)


cdef int set_spread(Process* p, Scratch* scratch) except -1 nogil:
    cdef idx m, t, ldt = padded(p.T)
    cdef double* row
    cdef vec phi
    p.spread = take(scratch, round_up(p.G, ROWS) * ldt)
    for m in range(p.M):
        row = p.spread + (m if p.G > 1 else 0) * ldt
        for t from 0 <= t < ldt by LANES:
            phi = load(p.basis + m * ldt + t)
            store(row + t, load(row + t) + p.variance[m] * phi * phi)


@cython.final
@cython.auto_pickle(False)
cdef class Posterior:
    """Processes conditioned on designs U (n, d) and coefficients A (n, M). It never changes.

    theta is (M, d + 1), or (1, d + 1) for one K that all modes share; basis is (M, T). `terms`
    are the loss's, unless the target is plain. Raises ArithmeticError
    if a K is not positive definite.
    """

    cdef Process p
    cdef Arena arena

    def __cinit__(
        self, int kind, double bias, const double[:, ::1] U, const double[:, ::1] A,
        const double[::1] nugget, const double[:, ::1] theta, const double[:, ::1] basis,
        const double[::1] offset, const double[::1] weights, terms=None
    ):
        cdef Process* p = &self.p
        cdef Arena keep = Arena(), work = Arena()
        cdef Training data = training_of(work, kind, bias, U, A, nugget, A.shape[1])
        cdef idx m, failed, G = theta.shape[0], channels = basis.shape[1]
        require(G in (1, data.M) and theta.shape[1] == data.d + 1, "theta for one mode or for each")
        require(basis.shape[0] == data.M and channels > 0, "a basis function for each mode")
        require(offset.shape[0] == weights.shape[0] == channels, "an offset and a weight a point")
        self.arena = keep
        cdef Lines lines = lines_of(work, terms, channels)
        with nogil:
            new_terms(&p.terms, &keep.scratch, &lines, channels)
            new_process(p, &keep.scratch, &data, G, True)
            p.T = term_columns(&p.terms)
            p.basis = take(&keep.scratch, round_up(p.M, ROWS) * padded(p.T))
            p.offset = take(&keep.scratch, padded(p.T))
            p.weights = take(&keep.scratch, padded(p.T))
            for m in range(p.M):
                gather(&p.terms, p.basis + m * padded(p.T), &basis[m, 0], p.T)
            gather(&p.terms, p.offset, &offset[0], p.T)
            gather(&p.terms, p.weights, &weights[0], p.terms.count or p.T)
            select_modes(&data, A, 0)
            failed = condition(p, &work.scratch, &data, &theta[0, 0])
            set_spread(p, &keep.scratch)
        if failed:
            raise ArithmeticError(f"covariance matrix {failed - 1} is not positive definite")

    def export(self, double[:, :, ::1] inverse, double[:, ::1] alpha, double[::1] variance):
        """Set L⁻¹ (G, n, n), K⁻¹ a (M, n) and the modes' prior variances (M,)."""
        cdef const Process* p = &self.p
        require(inverse.shape[1] == inverse.shape[2] == alpha.shape[1] == p.n, "n columns")
        require(inverse.shape[0] == p.G, "G factors")
        require(alpha.shape[0] == variance.shape[0] == p.M, "M modes")
        cdef idx g, i, j, ld = padded(p.n), size = packed_size(p.n)
        for g in range(p.G):
            for i in range(p.n):
                for j in range(p.n):
                    inverse[g, i, j] = p.inverse[g * size + packed_at(i, j)] if j <= i else 0
        for i in range(p.M):
            copy(&alpha[i, 0], p.alpha + i * ld, p.n)
        copy(&variance[0], p.variance, p.M)


cdef idx count_candidates(const Process* p, const double[:, ::1] V, idx outputs) except -1:
    require(V.shape[1] == p.d and V.shape[0] == outputs, "designs (C, d) and C outputs")
    return V.shape[0]


def predict_coefficients(
    Posterior model not None, const double[:, ::1] V, double[:, ::1] mean, double[:, ::1] variance
):
    """Set the mean and variance (C, M) of the coefficients at designs V (C, d)."""
    cdef const Process* p = &model.p
    cdef idx c, m, start, count, C = count_candidates(p, V, mean.shape[0])
    require(variance.shape[0] == C and mean.shape[1] == variance.shape[1] == p.M, "(C, M) outputs")
    cdef Arena arena = Arena()
    cdef Block b
    new_block(&b, &arena.scratch, p)
    with nogil:
        for start from 0 <= start < C by BLOCK:
            count = min(<idx>BLOCK, C - start)
            posterior_block(p, &V[start, 0], count, &b)
            for c in range(count):
                for m in range(p.M):
                    mean[start + c, m] = b.mean[m * BLOCK + c]
                    variance[start + c, m] = p.variance[m] * b.left[m % p.G * BLOCK + c]


def predict_curves(
    Posterior model not None, const double[:, ::1] V, bint squared,
    double[:, ::1] centre, double[:, ::1] width
):
    """Set mu_h and sigma_h (C, T) at designs V (C, d), or mu_d and sigma_d if `squared`."""
    cdef const Process* p = &model.p
    cdef idx c, t, start, count, C = count_candidates(p, V, centre.shape[0])
    require(p.terms.count == 0, "a plain target")
    require(width.shape[0] == C and centre.shape[1] == width.shape[1] == p.T, "(C, T) outputs")
    cdef idx ldt = padded(p.T)
    cdef Arena arena = Arena()
    cdef Block b
    cdef Curve w
    new_block(&b, &arena.scratch, p)
    new_curve(&w, &arena.scratch, p)
    cdef double* mu = w.mu
    cdef double* var = w.var
    cdef vec mu2, v
    with nogil:
        for start from 0 <= start < C by BLOCK:
            count = min(<idx>BLOCK, C - start)
            posterior_block(p, &V[start, 0], count, &b)
            for c in range(count):
                curve_of_candidate(p, &b, c, &w)
                for t from 0 <= t < ldt by LANES:
                    v = load(var + t)
                    if squared:
                        mu2 = load(mu + t) * load(mu + t)
                        store(mu + t, mu2 + v)
                        v = v * (2.0 * v + 4.0 * mu2)
                    store(var + t, vsqrt(v))
                copy(&centre[start + c, 0], mu, p.T)
                copy(&width[start + c, 0], var, p.T)
