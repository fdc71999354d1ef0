# The acquisition α = max_t mu_d - kappa Σ_t weight_t sigma_d, and its gradient, where
#
#     mu_d = mu_h² + sigma_h²,    sigma_d² = 2 sigma_h⁴ + 4 mu_h² sigma_h².
#
# With `blend`, that multiple of Σ_t weight_t mu_d is added, so that every grid point guides the
# search and not the worst alone.
#
# Many designs go across the vector lanes. One design with its gradient puts the evaluations, then
# the grid, across them. The padding of the grid has zero mean, variance and weight.

cdef enum:
    STRETCH = 256  # grid points that one design works on at a time


cdef void reduce_panel(
    const Process* p, const double* mean, const double* left, double kappa, double blend,
    double* out
) noexcept nogil:
    """Set α (PANEL,) from a panel of a block, a tile of the grid at a time."""
    cdef idx t, i, ldt = padded(p.T)
    cdef vec mu[2 * ROWS]
    cdef vec var[2 * ROWS]
    cdef vec worst[2]
    cdef vec spread[2]
    cdef vec mu_d
    for i in range(2):
        worst[i] = spread[i] = splat(0)
    for t from 0 <= t < p.T by ROWS:
        tile(mu, p.basis + t, 1, ldt, mean, BLOCK, p.M)
        tile(var, p.spread + t, 1, ldt, left, BLOCK, p.G)
        for i in range(2 * ROWS):
            mu[i] = mu[i] + p.offset[t + i // 2]
            mu_d = mu[i] * mu[i] + var[i]
            worst[i % 2] = vmax(worst[i % 2], mu_d)
            if kappa != 0 or blend != 0:
                spread[i % 2] = spread[i % 2] + p.weights[t + i // 2] * (
                    blend * mu_d - kappa * sqrt(2) * vsqrt(var[i] * (mu[i] * mu[i] + mu_d))
                )
    for i in range(2):
        store(out + i * LANES, worst[i] + spread[i])


cdef struct Point:
    const Process* p
    double kappa, blend
    double* z  # (G, d)
    double* k  # (G, n), then ∂α/∂k times the slope
    double* half  # (n,) L⁻¹ k
    double* slope  # (G, n)
    double* solved  # (G, n) K⁻¹ k
    double* mean  # (M,)
    double* by_mean  # (M,) ∂α/∂mean
    double* left  # (G,)
    double* by_left  # (G,) ∂α/∂left
    double* mu  # one stretch, then ∂α/∂mu_h
    double* var  # one stretch, then ∂α/∂sigma_h²
    Curve whole  # in their place, where there are terms


cdef int new_point(
    Point* w, Scratch* scratch, const Process* p, double kappa, double blend
) except -1 nogil:
    cdef idx ld = padded(p.n), ldz = padded(p.G * p.d), ldm = padded(p.M)
    w.p, w.kappa, w.blend = p, kappa, blend
    w.z = take(scratch, ldz + (1 + 3 * p.G) * ld + 4 * ldm + 2 * STRETCH)
    w.k = w.z + ldz
    w.half = w.k + p.G * ld
    w.slope = w.half + ld
    w.solved = w.slope + p.G * ld
    w.mean = w.solved + p.G * ld
    w.by_mean = w.mean + ldm
    w.left = w.by_mean + ldm
    w.by_left = w.left + ldm
    w.mu = w.by_left + ldm
    w.var = w.mu + STRETCH
    if p.terms.count:
        new_curve(&w.whole, scratch, p)


cdef inline idx worst_point(
    const double* mu, const double* var, idx width, double* worst
) noexcept nogil:
    """Return where mu_d is largest, and raise `worst` to it; or -1 if it is nowhere above that."""
    cdef idx t, panel = -1, at = -1
    cdef vec low, high
    cdef double value, top = worst[0]
    # Find the panel, then the point within it.
    for t from 0 <= t < width by PANEL:
        low = load(mu + t) * load(mu + t) + load(var + t)
        high = load(mu + t + LANES) * load(mu + t + LANES) + load(var + t + LANES)
        value = lane_max(vmax(low, high))
        if value > top:
            top, panel = value, t
    if panel >= 0:
        for t in range(panel, panel + PANEL):
            value = mu[t] * mu[t] + var[t]
            if value > worst[0]:
                worst[0], at = value, t
    return at


cdef double reduce_point(Point* w) noexcept nogil:
    """Return α from w.mean and w.left, and set w.by_mean and w.by_left.

    Each stretch of the grid goes forward and back while its part of the basis is in the cache.
    """
    cdef const Process* p = w.p
    cdef idx t, m, start, width, at = 0, ldt = padded(p.T)
    cdef vec mu, var, weight, sigma, share, total = splat(0)
    cdef double worst = -1, mu_at = 0
    clear(w.by_mean, padded(p.M))
    clear(w.by_left, padded(p.M))
    for start from 0 <= start < ldt by STRETCH:
        width = min(<idx>STRETCH, ldt - start)
        combine_part(w.mu, p.offset + start, w.mean, p.basis + start, ldt, p.M, width)
        combine_part(w.var, NULL, w.left, p.spread + start, ldt, p.G, width)
        t = worst_point(w.mu, w.var, width, &worst)
        if t >= 0:
            at, mu_at = start + t, w.mu[t]
        for t from 0 <= t < width by LANES:
            mu = load(w.mu + t)
            var = load(w.var + t)
            weight = load(p.weights + start + t)
            sigma = vsqrt(var * (2.0 * var + 4.0 * mu * mu))
            total = total + weight * (w.blend * (mu * mu + var) - w.kappa * sigma)
            # Where the variance is zero, sigma_d has no derivative and `left` is clamped.
            share = -2 * w.kappa * weight / vmax(sigma, splat(1e-140))
            store(w.mu + t, 2.0 * mu * (share * var + w.blend * weight))
            store(w.var + t, share * (var + mu * mu) + w.blend * weight)
        project(w.by_mean, p.basis + start, w.mu, ldt, p.M, width)
        project(w.by_left, p.spread + start, w.var, ldt, p.G, width)
    for m in range(p.M):
        w.by_mean[m] += 2 * mu_at * p.basis[m * ldt + at]
    for m in range(p.G):
        w.by_left[m] += p.spread[m * ldt + at]
    return worst + lane_sum(total)


cdef double reduce_point_terms(Point* w) noexcept nogil:
    """Do as `reduce_point` does, under limits and transforms."""
    cdef const Process* p = w.p
    cdef Curve* c = &w.whole
    combine(c.mu, p.offset, w.mean, p.basis, p.T, p.M)
    combine(c.var, NULL, w.left, p.spread, p.T, p.G)
    cdef double value = reduce_terms(p, c.mu, c.var, w.kappa, w.blend, c.mu_d, c.sigma_d)
    pull_back_terms(p, c.mu, c.var, w.kappa, w.blend, c.mu_d)
    clear(w.by_mean, padded(p.M))
    clear(w.by_left, padded(p.M))
    project(w.by_mean, p.basis, c.mu, p.T, p.M, p.T)
    project(w.by_left, p.spread, c.var, p.T, p.G, p.T)
    return value


cdef double acquisition_point(void* context, const double* u, double* gradient) noexcept nogil:
    """Return α at one design, and set its gradient (d,) by reverse accumulation."""
    cdef Point* w = <Point*>context
    cdef const Process* p = w.p
    cdef idx g, i, j, ld = padded(p.n), size = p.M // p.G
    cdef const double* Z
    cdef double* row
    cdef double value, through_left, z
    cdef vec low, high
    means_at(p, u, w.z, w.k, w.slope, w.mean)
    for g in range(p.G):
        value = solve_row(
            p.inverse + g * packed_size(p.n), w.k + g * ld, w.half, w.solved + g * ld, p.n
        )
        w.left[g] = max(1 + p.bias - value, 0.0)
    value = reduce_point_terms(w) if p.terms.count else reduce_point(w)
    for g in range(p.G):
        row = w.k + g * ld
        through_left = -2 * w.by_left[g] if w.left[g] > 0 else 0
        combine(row, NULL, w.by_mean + g * size, p.alpha + g * size * ld, ld, size)
        for i from 0 <= i < ld by LANES:
            low = load(row + i) + through_left * load(w.solved + g * ld + i)
            store(row + i, low * load(w.slope + g * ld + i))
    for j in range(p.d):
        low = high = splat(0)
        for g in range(p.G):
            Z, row, z = p.Z + (g * p.d + j) * ld, w.k + g * ld, w.z[g * p.d + j]
            for i from 0 <= i < ld by PANEL:
                low = low + load(row + i) * ((load(Z + i) - z) * p.scale[g * p.d + j])
                high = high + load(row + i + LANES) * (
                    (load(Z + i + LANES) - z) * p.scale[g * p.d + j]
                )
        gradient[j] = lane_sum(low + high)
    return value


cdef int score_candidates(
    const Process* p, Scratch* scratch, const double* V, idx C, double kappa, double blend,
    double* out
) except -1 nogil:
    """Set α (C,) at designs V (C, d)."""
    cdef idx c, start, count, mark = scratch.used
    cdef double values[BLOCK]
    cdef Block b
    cdef Curve w
    new_block(&b, scratch, p)
    if p.terms.count:
        new_curve(&w, scratch, p)
    for start from 0 <= start < C by BLOCK:
        count = min(<idx>BLOCK, C - start)
        posterior_block(p, V + start * p.d, count, &b)
        if p.terms.count:
            for c in range(count):
                curve_of_candidate(p, &b, c, &w)
                values[c] = reduce_terms(p, w.mu, w.var, kappa, blend, w.mu_d, w.sigma_d)
        else:
            for c from 0 <= c < count by PANEL:
                reduce_panel(p, b.mean + c, b.left + c, kappa, blend, values + c)
        copy(out + start, values, count)
    release(scratch, mark)


cdef struct Polish:
    double kappa, blend
    idx evaluations  # of α, in one descent
    double gain  # A descent ends when a step gains less than this share of |α|.


cdef int polish_candidates(
    const Process* p, Scratch* scratch, double* V, idx C, const Polish* rule, const double* box,
    double* out
) except -1 nogil:
    """Minimise α by L-BFGS from each start in V (C, d), in place, within box (2, d); set out."""
    cdef idx c, d = p.d, mark = scratch.used
    cdef Point w
    new_point(&w, scratch, p, rule.kappa, rule.blend)
    cdef Lbfgs search = Lbfgs(
        acquisition_point, &w, d, box, box + d, rule.evaluations,
        0.05 * longest_side(box, box + d, d), 0, rule.gain, take(scratch, descent_work(d)),
    )
    for c in range(C):
        out[c] = descend(&search, V + c * d)
    release(scratch, mark)


def acquisition(
    Posterior model not None, const double[:, ::1] V, double kappa, double[::1] out,
    double blend=0
):
    """Set α (C,) at designs V (C, d)."""
    cdef idx C = count_candidates(&model.p, V, out.shape[0])
    cdef Arena arena = Arena()
    if C:
        with nogil:
            score_candidates(&model.p, &arena.scratch, &V[0, 0], C, kappa, blend, &out[0])


def acquisition_gradient(
    Posterior model not None, const double[:, ::1] V, double kappa, double[:, ::1] out,
    double blend=0
):
    """Set out (C, 1 + d) to α and its gradient at designs V (C, d)."""
    cdef idx c, C = count_candidates(&model.p, V, out.shape[0])
    require(out.shape[1] == 1 + model.p.d, "a (C, 1 + d) output")
    cdef Arena arena = Arena()
    cdef Point w
    new_point(&w, &arena.scratch, &model.p, kappa, blend)
    with nogil:
        for c in range(C):
            out[c, 0] = acquisition_point(&w, &V[c, 0], &out[c, 1])
