# The model's mean about one design, as the two local solvers see it: deviations r and their slopes.
#
# For a plain target r is the mean curve, and counts by its magnitude. With terms, r is each term
# less a `floor`, and counts by its positive part. Steps are in units of the box's sides, and r in
# units of its current size. The model may have its own coordinates, W u for a symmetric `metric` W.

cdef struct Task:
    const double* box  # (2, d)
    const double* A  # (C, d), for A u <= b, which the start must meet
    const double* b
    idx C
    const double* metric  # (d, d), or NULL for the identity
    double floor  # Terms are measured from it, and are not pushed far below it.
    idx steps  # the most iterations
    double gain  # An iteration that predicts under this share is the last.
    double ridge  # In least squares, a move across the box costs this share of the starting sum.
    int average  # which loss the least-squares solver minimises, as in loss/average.pxi
    double* multipliers  # (terms,) or NULL; the minimax solver's last, unless it took no step

cdef struct Local:
    const Process* p
    idx width  # of r, padded
    double floor
    const double* low  # (d,) the box
    const double* high
    const double* metric  # (d, d), or NULL for the identity
    double* place  # (d,) W u
    double* stretch  # (d, d) from a step to the scaled coordinates of one group
    double* apart  # (d, n) scratch: the designs less this one, in those coordinates
    double* side  # (d,) its sides, or 1 where it has none
    double* limits  # (C,) of the constraints, whose normals the Quadratic holds
    double* z  # (G, d)
    double* k  # (G, n)
    double* slope  # (G, n)
    double* mean  # (M,)
    double* h  # (T,) the mean curve, where there are terms
    double* by_power  # (width,) the terms' F'
    double* steps  # (d + 2, n) scratch: scaled differences to the designs
    double* ways  # (d + 2, n) scratch: those of a sloped model's rows, scaled likewise
    double* slopes  # (d, M) of the coefficients
    double* Jh  # (d, T) of the mean curve
    double* J  # (d, width) of r; the same memory as Jh for a plain target
    double* H  # (d, d)
    double* factor  # (d, d)
    double* inverse  # (d, d)
    double* r  # (width,) at the current design
    double* trial_r  # (width,)
    double* trial  # (d,)
    double* pull  # (M,) the minimax multipliers, carried to the coefficients


cdef void coefficients_at(Local* w, const double* u) noexcept nogil:
    cdef idx j, d = w.p.d
    for j in range(d):
        w.place[j] = u[j] if w.metric == NULL else dot(w.metric + j * d, u, d)
    means_at(w.p, w.place, w.z, w.k, w.slope, w.mean)


cdef void set_steps(Local* w, idx g) noexcept nogil:
    """Set `stretch` for group g, and `steps`: minus half the slopes of each squared distance."""
    cdef const Process* p = w.p
    cdef idx i, j, k, d = p.d, ld = padded(p.n), ldd = padded(p.d)
    for j in range(d):
        for k in range(d):
            w.stretch[j * ldd + k] = w.side[j] * p.scale[g * d + k] * (
                <double>(j == k) if w.metric == NULL else w.metric[j * d + k]
            )
        for i from 0 <= i < ld by LANES:
            store(w.apart + j * ld + i, load(p.Z + (g * d + j) * ld + i) - w.z[g * d + j])
    set_product(w.steps, w.stretch, ldd, w.apart, ld, d, d)


cdef double deviations_at(Local* w, const double* u, double* r) noexcept nogil:
    """Set r at design u, keep what its derivatives need, and return the worst."""
    cdef const Process* p = w.p
    cdef idx k
    coefficients_at(w, u)
    if p.terms.count == 0:
        combine(r, p.offset, w.mean, p.basis, w.width, p.M)
        return largest_magnitude(r, w.width)
    combine(w.h, p.offset, w.mean, p.basis, p.T, p.M)
    evaluate_terms(&p.terms, w.h, r, w.by_power)
    for k from 0 <= k < w.width by LANES:
        store(r + k, load(r + k) - w.floor)
    return largest(r, w.width)


cdef void differentiate(Local* w, double unit, bint curved) noexcept nogil:
    """Set J at the design last evaluated, and if `curved` H = Σ_m pull_m ∇²mean_m, over `unit`."""
    cdef const Process* p = w.p
    cdef idx g, i, j, d = p.d, size = p.M // p.G
    cdef idx ld = padded(p.n), ldd = padded(p.d), ldt = padded(p.T), ldm = padded(p.M)
    cdef const double* slope
    cdef double* bent = w.steps + round_up(d, ROWS) * ld
    cdef double* row = bent + ld
    cdef double flat = 0
    clear(w.H, d * ldd)
    clear(w.slopes, d * ldm)
    for g in range(p.G):
        slope = w.slope + g * ld
        if curved:
            squared_distances(bent, w.z + g * d, 1, p.Z + g * d * ld, ld, d, ld)
            combine(w.k, NULL, w.pull + g * size, p.alpha + g * size * ld, ld, size)
            flat = dot(w.k, slope, ld)
            for i in range(ld):
                bent[i] = w.k[i] * bend(p.kind, bent[i], slope[i]) / unit
        set_steps(w, g)
        for j in range(d):
            for i in range(ld):
                row[i] = w.steps[j * ld + i] * slope[i] * (1 / unit)
            if p.G == 1:
                project(w.slopes + j * ldm, p.alpha, row, ld, p.M, ld)
            else:
                w.slopes[j * ldm + g] = dot(row, p.alpha + g * ld, ld)
            if curved:
                for i in range(ld):
                    row[i] = w.steps[j * ld + i] * bent[i]
                project(w.H + j * ldd, w.steps, row, ld, d, ld)
                for i in range(ldd):
                    w.trial[i] = w.stretch[j * ldd + i] * (-flat / unit)
                project(w.H + j * ldd, w.stretch, w.trial, ldd, d, ldd)
    if p.sloped:
        differentiate_leans(w, unit, curved)
    set_product(w.Jh, w.slopes, ldm, p.basis, ldt, d, p.M)
    if p.terms.count:
        chain_terms(w)


cdef void differentiate_leans(Local* w, double unit, bint curved) noexcept nogil:
    """A slope's row is k times a plane. Add the terms of the product rule that have its slope."""
    cdef const Process* p = w.p
    cdef idx i, j, d = p.d, ld = padded(p.n), ldd = padded(p.d)
    cdef double* k = w.ways + ldd * ld
    cdef double* row = k + ld
    squared_distances(k, w.z, 1, p.Z, ld, d, ld)
    correlate(p.kind, k, NULL, ld)
    set_product(w.ways, w.stretch, ldd, p.Z + d * ld, ld, d, d)
    for j in range(d):
        for i in range(ld):
            row[i] = w.ways[j * ld + i] * k[i] / unit
        project(w.slopes + j * padded(p.M), p.alpha, row, ld, p.M, ld)
        if curved:
            for i in range(ld):
                row[i] *= w.k[i]
            project(w.H + j * ldd, w.steps, row, ld, d, ld)
            for i in range(ld):
                row[i] = w.steps[j * ld + i] * k[i] * w.k[i] / unit
            project(w.H + j * ldd, w.ways, row, ld, d, ld)


cdef void chain_terms(Local* w) noexcept nogil:
    """Carry the slopes of the mean curve through the transforms, from Jh to J."""
    cdef const Terms* s = &w.p.terms
    cdef idx j, k
    cdef const double* row
    cdef vec by_a, by_b, total
    for k from 0 <= k < s.width by LANES:
        by_a = load(s.linear + k) + 2.0 * load(w.by_power + k) * load(w.h + k)
        by_b = 2.0 * load(w.by_power + k) * load(w.h + s.paired * s.width + k)
        for j in range(w.p.d):
            row = w.Jh + j * w.p.T + k
            total = by_a * load(row) + by_b * load(row + s.paired * s.width)
            store(w.J + j * s.width + k, total)


cdef inline double turn(const Local* w, idx j, idx k) noexcept nogil:
    """Return how fast parameter j moves term k's residual at right angles to itself, times |h|."""
    cdef const double* row = w.Jh + j * w.p.T
    return w.h[k] * row[w.width + k] - w.h[w.width + k] * row[k]


cdef inline double power_at(const Local* w, idx k) noexcept nogil:
    return w.h[k] * w.h[k] + w.h[w.width + k] * w.h[w.width + k] + w.p.terms.least[k]


cdef void centre_step(Local* w, Quadratic* q, const double* u) noexcept nogil:
    """State the box and the constraints for a step from u."""
    cdef idx j, c, d = q.d
    for j in range(d):
        q.low[j], q.high[j] = (w.low[j] - u[j]) / w.side[j], (w.high[j] - u[j]) / w.side[j]
    for c in range(q.C):
        q.b[c] = w.limits[c]
        for j in range(d):
            q.b[c] -= q.A[c * d + j] * u[j] / w.side[j]
        q.b[c] = max(q.b[c], 0.0)


cdef bint factor_hessian(Local* w, double damping) noexcept nogil:
    """Set L⁻¹ of H + shift · I, for the first shift from `damping` up that makes it definite."""
    cdef idx j, _attempt, d = w.p.d, ld = padded(w.p.d)
    cdef double size = largest_magnitude(w.H, d * ld), shift = damping
    for _attempt in range(40):
        copy(w.factor, w.H, d * ld)
        for j in range(d):
            w.factor[j * ld + j] += shift
        if cholesky(w.factor, d, ld) == 0:
            invert_factor(w.factor, d, ld, w.inverse)
            return True
        shift = max(3 * shift, 0.01 * size)
    return False


cdef double try_step(Local* w, const Quadratic* q, const double* u) noexcept nogil:
    """Set `trial` and `trial_r` at the end of the step, and return the worst deviation there."""
    cdef idx j
    for j in range(q.d):
        w.trial[j] = clip(u[j] + q.y[j] * w.side[j], w.low[j], w.high[j])
        if q.y[j] <= q.low[j] + 1e-10:
            w.trial[j] = w.low[j]
        elif q.y[j] >= q.high[j] - 1e-10:
            w.trial[j] = w.high[j]
    return deviations_at(w, w.trial, w.trial_r)


cdef int new_local(
    Local* w, Quadratic* q, Scratch* scratch, const Process* p, const Task* task, double* u
) except -1 nogil:
    """Clip u to the box, and give q its constraints."""
    cdef idx j, c, d = p.d, C = task.C
    cdef idx ld = padded(p.n), ldd = padded(p.d), ldt = padded(p.T), ldm = padded(p.M)
    cdef double* normals = take_raw(scratch, C * d)
    cdef double length
    w.p, w.floor, w.low, w.high, w.metric = p, task.floor, task.box, task.box + d, task.metric
    w.width = p.terms.width if p.terms.count else ldt
    w.limits, w.h = take_raw(scratch, C), take_raw(scratch, ldt)
    w.by_power = take(scratch, p.terms.width)
    w.z, w.k = take_raw(scratch, p.G * d), take_raw(scratch, p.G * ld)
    w.slope, w.slopes = take_raw(scratch, p.G * ld), take(scratch, ldd * ldm)
    w.mean, w.pull, w.trial = take(scratch, ldm), take(scratch, ldm), take(scratch, ldd)
    w.steps, w.apart = take_raw(scratch, (ldd + 2) * ld), take_raw(scratch, d * ld)
    w.ways = take(scratch, (ldd + 2) * ld) if p.sloped else NULL
    w.side, w.place = take_raw(scratch, d), take_raw(scratch, d)
    w.H = take(scratch, 4 * ldd * ldd)
    w.factor, w.inverse, w.stretch = w.H + ldd * ldd, w.H + 2 * ldd * ldd, w.H + 3 * ldd * ldd
    w.r, w.trial_r = take_raw(scratch, ldt), take_raw(scratch, ldt)
    w.Jh = take_raw(scratch, round_up(d, ROWS) * ldt)
    w.J = take(scratch, round_up(d, ROWS) * w.width) if p.terms.count else w.Jh
    q.J, q.A = w.J, normals
    for j in range(d):
        u[j] = clip(u[j], w.low[j], w.high[j])
        w.side[j] = w.high[j] - w.low[j] if w.high[j] > w.low[j] else 1
    for c in range(C):
        for j in range(d):
            normals[c * d + j] = task.A[c * d + j] * w.side[j]
        length = max(sqrt(dot(normals + c * d, normals + c * d, d)), 1e-300)
        for j in range(d):
            normals[c * d + j] /= length
        w.limits[c] = task.b[c] / length
