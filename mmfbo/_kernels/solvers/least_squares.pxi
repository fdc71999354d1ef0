# Minimise the weighted sum of squared deviations, in a box and under A u <= b.
#
# This is the method of Levenberg and Marquardt. Far from an optimum the sum is a better guide than
# the worst point, since every grid point has a say. A ridge on the whole move keeps it out of
# directions that gain little, where the model's slopes are mostly error. A robust loss is
# minimised by the same steps, with each weight times its deviation's `influence`.


cdef double sum_of_squares(const Local* w, double* r, int kind, Average* robust) noexcept nogil:
    """Return the squared score, after setting to 0 the terms that are under the floor."""
    cdef idx k
    cdef vec x, total = splat(0)
    for k from 0 <= k < w.width by LANES:
        x = vmax(load(r + k), splat(0)) if w.p.terms.count else load(r + k)
        store(r + k, x)
        total = total + load(w.p.weights + k) * x * x
    if kind == MEAN_SQUARE:
        return lane_sum(total)
    robust[0] = average_of(kind, r, w.p.weights, w.width)
    return robust.score * robust.score


cdef void normal_equations(
    Local* w, const Average* robust, double unit, double* gradient, double* row
) noexcept nogil:
    """Set Gauss and Newton's H and the gradient of half the sum over unit². Overwrites Jh."""
    cdef const Process* p = w.p
    cdef idx j, k, d = p.d, ldd = padded(p.d)
    cdef double* weights = w.trial_r
    cdef double inverse = 1 / unit
    cdef const double* imaginary = w.h + w.width
    cdef vec across, a, b
    for k in range(w.width):
        weights[k] = p.weights[k]
        row[k] = weights[k] * w.r[k] * inverse
    for k in range(w.width if robust.knee < INFINITY else 0):
        weights[k] *= influence(robust, w.r[k])
        row[k] = weights[k] * w.r[k] * inverse
    for k in range(w.width if p.terms.count else 0):
        weights[k] = weights[k] if w.r[k] != 0 else 0
    clear(gradient, ldd)
    project(gradient, w.J, row, w.width, d, w.width)
    for j in range(d):
        for k in range(w.width):
            row[k] = weights[k] * w.J[j * w.width + k]
        k = j // ROWS * ROWS
        project(w.H + j * ldd + k, w.J + k * w.width, row, w.width, d - k, w.width)
    if not p.terms.paired:
        return
    # A magnitude also grows when its residual turns, which its slope does not show.
    for k from 0 <= k < w.width by LANES:
        a, b = load(w.h + k), load(imaginary + k)
        across = load(weights + k) * load(w.r + k) * vmax(2.0 * load(w.by_power + k), splat(0))
        across = vsqrt(across / (a * a + b * b + load(p.terms.least + k)))
        for j in range(d):
            row = w.Jh + j * p.T + k
            store(row, across * (a * load(row + w.width) - b * load(row)))
    for j in range(d):
        k = j // ROWS * ROWS
        project(w.H + j * ldd + k, w.Jh + k * p.T, w.Jh + j * p.T, p.T, d - k, w.width)


cdef int solve_least_squares(
    const Process* p, Scratch* scratch, const Task* task, double* u, double* ends
) except -1 nogil:
    """Move u downhill, and set ends (2,) to the score of `task.average` before and after."""
    cdef Local local
    cdef Quadratic quadratic
    cdef Local* w = &local
    cdef Quadratic* q = &quadratic
    cdef idx j, _step, d = p.d, ldd = padded(p.d), mark = scratch.used
    new_quadratic(q, scratch, d, 0, task.C)
    new_local(w, q, scratch, p, task, u)
    cdef double* gradient = take(scratch, ldd)
    cdef double* move = take(scratch, ldd)
    cdef double* row = take_raw(scratch, w.width)
    deviations_at(w, u, w.r)
    cdef Average robust = Average(0, INFINITY, 1)
    cdef double start = sum_of_squares(w, w.r, task.average, &robust), total = start
    cdef double cost = 1, damping = 1e-4, ridge = task.ridge
    cdef double new, new_cost, predicted, length
    cdef bint moved = True
    for _step in range(task.steps):
        if not 1e-26 * start < total < INFINITY:
            break
        if moved:
            differentiate(w, sqrt(start), False)
            normal_equations(w, &robust, sqrt(start), gradient, row)
            axpy(ridge, move, gradient, d)
            centre_step(w, q, u)
        moved = False
        if not factor_hessian(w, ridge + damping * cost):
            break
        if not solve_quadratic(q, w.inverse, NULL, gradient):
            damping *= 100
            continue
        predicted = -dot(gradient, q.y, d)
        if not predicted > task.gain * cost:
            break
        try_step(w, q, u)
        new, length = sum_of_squares(w, w.trial_r, task.average, &robust), 0
        for j in range(d):
            length += (move[j] + q.y[j]) * (move[j] + q.y[j])
        new_cost = new / start + ridge * length
        if new_cost < cost:
            damping *= 0.2 if cost - new_cost > 0.4 * predicted else 2
            moved, total, cost = True, new, new_cost
            axpy(1, q.y, move, d)
            copy(u, w.trial, d)
            copy(w.r, w.trial_r, w.width)
        else:
            damping = max(4 * damping, 2 * predicted / cost / max(dot(q.y, q.y, d), 1e-30))
    ends[0], ends[1] = sqrt(start), sqrt(total)
    release(scratch, mark)
