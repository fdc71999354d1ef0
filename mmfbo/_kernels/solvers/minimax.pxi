# Minimise the worst predicted deviation, in a box and under A u <= b.
#
# This is sequential quadratic programming on the epigraph form, which steps onto the kinks of the
# maximum where a gradient method stalls. It uses the Hessian of the Lagrangian, damped in the
# manner of Levenberg and Marquardt, and a second-order correction for curved kinks.


cdef void straighten_nulls(Local* w, double* r, double worst, bint slopes) noexcept nogil:
    """Restate each upper limit in decibels as one on the magnitude, in r and if `slopes` in J.

    Both forms reach `worst` together and with one slope, so they give the same optimum. Beside a
    null the decibels are so steep that their tangent would block every step.
    """
    cdef const Terms* s = &w.p.terms
    cdef idx j, k
    cdef vec neper, below, ratio
    for k from 0 <= k < s.paired * s.width by LANES:
        neper = 2.0 * vmax(load(s.logarithm + k), splat(0))
        below = vmax(worst - load(r + k), splat(0)) * (neper / vmax(neper * neper, splat(1e-300)))
        ratio = decay(vmin(below, splat(FARTHEST)))
        store(r + k, load(r + k) + neper * (ratio - 1.0 + below))
        for j in range(w.p.d if slopes else 0):
            store(w.J + j * s.width + k, ratio * load(w.J + j * s.width + k))


cdef void set_pull(Local* w, const Quadratic* q) noexcept nogil:
    """Carry the last step's multipliers to the coefficients, at the design last evaluated."""
    cdef const Process* p = w.p
    cdef idx i, k, m, ldt = padded(p.T), imaginary = p.terms.paired * w.width
    cdef double by_a, by_b = 0
    clear(w.pull, p.M)
    for i in range(q.count):
        if q.active[i] >= 2 * q.T:
            continue
        k = q.active[i] % q.T
        by_a = q.multiplier[i] if q.active[i] < q.T else -q.multiplier[i]
        if p.terms.count:
            by_b = by_a * 2 * w.by_power[k] * w.h[imaginary + k]
            by_a *= p.terms.linear[k] + 2 * w.by_power[k] * w.h[k]
        for m in range(p.M):
            w.pull[m] += by_a * p.basis[m * ldt + k] + by_b * p.basis[m * ldt + imaginary + k]


cdef void add_turning(Local* w, const Quadratic* q, double worst) noexcept nogil:
    """Add to H the curvature of the binding magnitudes, which lies across their residuals."""
    cdef idx i, j, k, d = q.d, ldd = padded(q.d)
    cdef double weight
    for i in range(q.count if w.p.terms.paired else 0):
        k = q.active[i]
        if k >= q.T:
            continue
        weight = q.multiplier[i] * 2 * w.by_power[k] * worst / power_at(w, k)
        for j in range(d):
            w.trial[j] = turn(w, j, k)
        for j in range(d):
            axpy(weight * w.trial[j], w.trial, w.H + j * ldd, d)


cdef void ignore_bound_curvature(Local* w, const Quadratic* q) noexcept nogil:
    """Keep negative curvature along a variable that sits on its bound from damping the others."""
    cdef idx j, k, ld = padded(q.d)
    for j in range(q.d):
        if q.low[j] == 0 or q.high[j] == 0:
            for k in range(q.d):
                if k != j:
                    w.H[j * ld + k] = w.H[k * ld + j] = 0
            w.H[j * ld + j] = fabs(w.H[j * ld + j])


cdef void write_multipliers(const Quadratic* q, double* out) noexcept nogil:
    cdef idx i
    clear(out, q.T)
    for i in range(q.count):
        if q.active[i] < q.T:
            out[q.active[i]] = q.multiplier[i]


cdef int solve_minimax(
    const Process* p, Scratch* scratch, const Task* task, double* u, double* ends
) except -1 nogil:
    """Move u to a local minimum, and set ends (2,) to the worst deviation before and after."""
    cdef Local local
    cdef Quadratic quadratic
    cdef Local* w = &local
    cdef Quadratic* q = &quadratic
    cdef idx t, _step, d = p.d, mark = scratch.used
    new_quadratic(q, scratch, d, p.terms.width or p.T, task.C)
    new_local(w, q, scratch, p, task, u)
    q.one_sided = p.terms.count > 0
    cdef double worst = deviations_at(w, u, w.r), start = worst, damping = 1e-3
    cdef double new, predicted, ratio, curvature
    cdef bint moved = True
    for _step in range(task.steps):
        if not 1e-13 * start < worst < INFINITY:
            break
        if moved:
            set_pull(w, q)
            differentiate(w, worst, q.count > 0)
            add_turning(w, q, worst)
            straighten_nulls(w, w.r, worst, True)
            for t in range(w.width):
                w.r[t] /= worst
            centre_step(w, q, u)
            ignore_bound_curvature(w, q)
        moved = False
        if not factor_hessian(w, damping):
            break
        if not solve_quadratic(q, w.inverse, w.r, NULL):
            damping *= 100
            continue
        predicted = worst * (1 - q.y[d])
        if not predicted > task.gain * (start - worst) + 1e-13 * start:
            break
        new = try_step(w, q, u)
        ratio = (worst - new) / predicted
        if ratio < 0.3:
            straighten_nulls(w, w.trial_r, worst, False)
            for t in range(w.width):
                w.trial_r[t] = w.trial_r[t] / worst - q.fitted[t] + w.r[t]
            new = try_step(w, q, u) if solve_quadratic(q, w.inverse, w.trial_r, NULL) else INFINITY
        if new < worst:
            damping *= 0.1 if worst - new > 0.4 * predicted else 2
            moved, worst = True, new
            copy(u, w.trial, d)
            copy(w.r, w.trial_r, w.width)
        else:
            # Damp by about the curvature that the rejected step has just revealed.
            curvature = min(1 - ratio, 10.0) * predicted / worst / max(dot(q.y, q.y, d), 1e-30)
            damping = max(4 * damping, 2 * curvature)
        damping = max(damping, 1e-9)
    if task.multipliers != NULL and q.count:
        write_multipliers(q, task.multipliers)
    ends[0], ends[1] = start, worst
    release(scratch, mark)
