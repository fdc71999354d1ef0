# Minimise the worst predicted deviation, max_t |mu_h(u, t)|, in a box and under A u <= b.
#
# This is sequential quadratic programming on the epigraph form, which steps onto the kinks of the
# maximum where a gradient method stalls. It uses the exact Hessian of the Lagrangian, damped in
# the manner of Levenberg and Marquardt, and a second-order correction for curved kinks.
# Each step is solved in units of the box's sides and of the current worst deviation.

cdef struct Minimax:
    const Process* p
    const double* offset  # (T,)
    double* z  # (G, d)
    double* k  # (G, n)
    double* slope  # (G, n)
    double* mean  # (M,)
    double* steps  # (d, n) scratch: scaled differences to the designs
    double* slopes  # (d, M) of the coefficients
    double* side  # (d,) of the box
    double* J  # (d, T)
    double* H  # (d, d)
    double* factor  # (d, d)
    double* inverse  # (d, d)
    double* r  # (T,) at the current design
    double* trial_r  # (T,)
    double* trial  # (d,)
    double* pull  # (M,) the multipliers, carried to the coefficients


cdef double mean_curve(Minimax* w, const double* u, double* r) noexcept nogil:
    """Set r = mu_h(u), keep what its derivatives need, and return max |r|."""
    cdef const Process* p = w.p
    means_at(p, u, w.z, w.k, w.slope, w.mean)
    combine(r, w.offset, w.mean, p.basis, padded(p.T), p.M)
    return largest_magnitude(r, padded(p.T))


cdef void differentiate(Minimax* w, double worst) noexcept nogil:
    """Set J, and H = Σ_m pull_m ∇²mean_m, at the design last given to `mean_curve`."""
    cdef const Process* p = w.p
    cdef idx g, i, j, k, m, d = p.d, size = p.M // p.G
    cdef idx ld = padded(p.n), ldd = padded(p.d), ldt = padded(p.T)
    cdef const double* slope
    cdef double* bent = w.steps + d * ld
    cdef double* row = bent + ld
    cdef double unit, flat
    clear(w.H, d * ldd)
    for g in range(p.G):
        slope = w.slope + g * ld
        squared_distances(bent, w.z + g * d, 1, p.Z + g * d * ld, ld, d, ld)
        combine(w.k, NULL, w.pull + g * size, p.alpha + g * size * ld, ld, size)
        flat = dot(w.k, slope, ld)
        for i in range(ld):
            bent[i] = w.k[i] * bend(p.kind, bent[i], slope[i]) / worst
        for j in range(d):
            unit = p.scale[g * d + j] * w.side[j]
            for i in range(ld):
                w.steps[j * ld + i] = unit * (p.Z[(g * d + j) * ld + i] - w.z[g * d + j])
                row[i] = w.steps[j * ld + i] * slope[i]
            for m in range(g * size, (g + 1) * size):
                w.slopes[j * p.M + m] = dot(row, p.alpha + m * ld, ld) / worst
            for i in range(ld):
                row[i] = w.steps[j * ld + i] * bent[i]
            for k in range(j + 1):
                w.H[k * ldd + j] += dot(row, w.steps + k * ld, ld)
            w.H[j * ldd + j] -= unit * unit * flat / worst
    clear(w.J, round_up(d, ROWS) * ldt)
    add_product(w.J, w.slopes, p.M, 1, p.basis, ldt, d, p.M)


cdef bint factor_hessian(Minimax* w, const Quadratic* q, double damping) noexcept nogil:
    """Set L⁻¹ of H + shift · I, for the first shift from `damping` up that makes it definite."""
    cdef idx j, k, _attempt, d = q.d, ld = padded(q.d)
    cdef double size = 0, shift = damping
    for j in range(d):
        # Negative curvature along a variable that sits on its bound should not damp the others.
        if q.low[j] == 0 or q.high[j] == 0:
            for k in range(d):
                if k != j:
                    w.H[min(j, k) * ld + max(j, k)] = 0
            w.H[j * ld + j] = fabs(w.H[j * ld + j])
    size = largest_magnitude(w.H, d * ld)
    for _attempt in range(40):
        copy(w.factor, w.H, d * ld)
        for j in range(d):
            w.factor[j * ld + j] += shift
        if cholesky(w.factor, d, ld) == 0:
            invert_factor(w.factor, d, ld, w.inverse)
            return True
        shift = max(3 * shift, 0.01 * size)
    return False


cdef double try_step(
    Minimax* w, const Quadratic* q, const double* u, const double* low, const double* high
) noexcept nogil:
    cdef idx j
    for j in range(q.d):
        w.trial[j] = clip(u[j] + q.y[j] * w.side[j], low[j], high[j])
        if q.y[j] <= q.low[j] + 1e-10:
            w.trial[j] = low[j]
        elif q.y[j] >= q.high[j] - 1e-10:
            w.trial[j] = high[j]
    return mean_curve(w, w.trial, w.trial_r)


cdef void set_pull(Minimax* w, const Quadratic* q) noexcept nogil:
    cdef idx k, m, ldt = padded(q.T)
    cdef double weight
    clear(w.pull, w.p.M)
    for k in range(q.count):
        if q.active[k] < 2 * q.T:
            weight = q.multiplier[k] if q.active[k] < q.T else -q.multiplier[k]
            for m in range(w.p.M):
                w.pull[m] += weight * w.p.basis[m * ldt + q.active[k] % q.T]


cdef double solve_minimax(
    Minimax* w, Quadratic* q, double* u, const double* low, const double* high,
    const double* b, idx steps, double gain
) noexcept nogil:
    """Move u to a local minimum of the worst deviation, and return that deviation."""
    cdef idx j, t, _step, d = q.d, ldt = padded(q.T)
    cdef double worst = mean_curve(w, u, w.r), start = worst, damping = 1e-3, new, hoped, curve
    cdef bint moved = True
    for _step in range(steps):
        if not 1e-13 * start < worst < INFINITY:
            break
        if moved:
            differentiate(w, worst)
            for t in range(ldt):
                w.r[t] /= worst
            for j in range(d):
                q.low[j], q.high[j] = (low[j] - u[j]) / w.side[j], (high[j] - u[j]) / w.side[j]
            for t in range(q.C):
                q.b[t] = b[t]
                for j in range(d):
                    q.b[t] -= q.A[t * d + j] * u[j] / w.side[j]
                q.b[t] = max(q.b[t], 0.0)
        moved = False
        if not factor_hessian(w, q, damping):
            break
        if not solve_quadratic(q, w.inverse, w.r):
            damping *= 100
            continue
        hoped = worst * (1 - q.y[d])
        if not hoped > gain * (start - worst) + 1e-13 * start:
            break
        set_pull(w, q)
        new = try_step(w, q, u, low, high)
        curve = (worst - new) / hoped
        if curve < 0.3:
            for t in range(ldt):
                w.trial_r[t] = w.trial_r[t] / worst - q.fitted[t] + w.r[t]
            if solve_quadratic(q, w.inverse, w.trial_r):
                new = try_step(w, q, u, low, high)
            else:
                new = INFINITY
        if new < worst:
            damping *= 0.1 if worst - new > 0.4 * hoped else 2
            moved, worst = True, new
            copy(u, w.trial, d)
            copy(w.r, w.trial_r, ldt)
        else:
            # Damp by about the curvature that the rejected step has just revealed.
            curve = min(1 - curve, 10.0) * hoped / worst / max(dot(q.y, q.y, d), 1e-30)
            damping = max(4 * damping, 2 * curve)
        damping = max(damping, 1e-9)
    return worst


def minimax(
    Posterior model not None, double[::1] u, const double[::1] anchor, const double[:, ::1] box,
    const double[:, ::1] A, const double[::1] b, idx steps, double gain
):
    """Minimise max |mu_h| from u (d,), in place, within box (2, d) and A u <= b.

    u must meet the constraints. Unless `anchor` is None, the model is shifted to pass through that
    curve (T,) at the start. The search ends when a step promises less than the share `gain` of
    what has been won. Returns the worst deviation at the start and at the end.
    """
    cdef const Process* p = &model.p
    cdef idx j, c, d = p.d, C = A.shape[0]
    cdef idx ld = padded(p.n), ldd = padded(p.d), ldt = padded(p.T)
    require(u.shape[0] == box.shape[1] == A.shape[1] == d, "d parameters throughout")
    require(box.shape[0] == 2 and b.shape[0] == C, "a (2, d) box and one limit a constraint")
    require(anchor is None or anchor.shape[0] == p.T, "an anchor on the grid")
    cdef Arena arena = Arena()
    cdef Quadratic q = new_quadratic(arena, d, p.T, C)
    cdef Minimax w
    cdef double* offset = arena.take(ldt)
    cdef double* normals = arena.take(C * d)
    cdef double* limits = arena.take(C)
    w.p, w.offset = p, offset
    w.z, w.k, w.slope = arena.take(p.G * d), arena.take(p.G * ld), arena.take(p.G * ld)
    w.mean, w.pull, w.slopes = arena.take(padded(p.M)), arena.take(p.M), arena.take(ldd * p.M)
    w.steps, w.side, w.trial = arena.take((d + 2) * ld), arena.take(d), arena.take(d)
    w.H, w.factor, w.inverse = arena.take(ldd * ldd), arena.take(ldd * ldd), arena.take(ldd * ldd)
    w.J, w.r, w.trial_r = arena.take(ldd * ldt), arena.take(ldt), arena.take(ldt)
    q.J, q.A = w.J, normals
    cdef double start, end, length
    with nogil:
        for j in range(d):
            u[j] = clip(u[j], box[0, j], box[1, j])
            w.side[j] = box[1, j] - box[0, j] if box[1, j] > box[0, j] else 1
        for c in range(C):
            for j in range(d):
                normals[c * d + j] = A[c, j] * w.side[j]
            length = max(sqrt(dot(normals + c * d, normals + c * d, d)), 1e-300)
            for j in range(d):
                normals[c * d + j] /= length
            limits[c] = b[c] / length
        if anchor is None:
            copy(offset, p.offset, p.T)
        else:
            mean_curve(&w, &u[0], w.r)
            for j in range(p.T):
                offset[j] = anchor[j] - w.r[j]
        start = mean_curve(&w, &u[0], w.r)
        end = solve_minimax(&w, &q, &u[0], &box[0, 0], &box[1, 0], limits, steps, gain)
    return start, end
