# Limited-memory BFGS in a box: quasi-Newton steps on the free variables, along a projected path.

ctypedef double (*Function)(void* context, const double* x, double* gradient) noexcept nogil

cdef enum:
    MEMORY = 8
    MOST_TRIALS = 20

cdef struct Lbfgs:
    Function objective
    void* context
    idx size
    const double* low
    const double* high
    idx evaluations  # the most that one descent may use
    double first_step  # length of the first step, before any curvature is known
    double absolute  # stop when a step gains less than absolute + relative · |f|
    double relative
    double* work  # descent_work(size)


cdef inline idx descent_work(idx size) noexcept nogil:
    return (2 * MEMORY + 5) * size


cdef inline double masked_dot(
    const double* x, const double* y, const double* mask, idx size
) noexcept nogil:
    cdef double total = 0
    cdef idx j
    for j in range(size):
        total += x[j] * y[j] * mask[j]
    return total


cdef bint quasi_newton_direction(
    double* direction, const double* gradient, const double* free,
    const double* steps, const double* changes, idx stored, idx size
) noexcept nogil:
    """Apply the two-loop recursion to the free variables. Returns whether any pair was usable."""
    cdef double share[MEMORY]
    cdef double curvature[MEMORY]
    cdef double scale = 0, norm
    cdef idx j, k, slot, oldest = max(0, stored - MEMORY)
    for j in range(size):
        direction[j] = -gradient[j] * free[j]
    for k in range(stored - 1, oldest - 1, -1):
        slot = k % MEMORY
        curvature[slot] = masked_dot(steps + slot * size, changes + slot * size, free, size)
        norm = masked_dot(changes + slot * size, changes + slot * size, free, size)
        if not curvature[slot] > 0 < norm:
            curvature[slot] = 0
            continue
        if scale == 0:
            scale = curvature[slot] / norm
        share[slot] = masked_dot(steps + slot * size, direction, free, size) / curvature[slot]
        axpy(-share[slot], changes + slot * size, direction, size)
    if scale == 0:
        return False
    for j in range(size):
        direction[j] *= scale
    for k in range(oldest, stored):
        slot = k % MEMORY
        if curvature[slot] > 0:
            norm = masked_dot(changes + slot * size, direction, free, size) / curvature[slot]
            axpy(share[slot] - norm, steps + slot * size, direction, size)
    for j in range(size):
        direction[j] *= free[j]
    return True


cdef double descend(const Lbfgs* p, double* x) noexcept nogil:
    """Move x downhill within the box, and return the objective there.

    A value that is not finite counts as uphill, so x never moves to one.
    """
    cdef idx j, _trial, size = p.size, stored = 0, used = 1
    cdef double* gradient = p.work
    cdef double* new_gradient = gradient + size
    cdef double* trial = new_gradient + size
    cdef double* direction = trial + size
    cdef double* free = direction + size
    cdef double* steps = free + size
    cdef double* changes = steps + MEMORY * size
    cdef double value, new_value = 0, length, slope, gain, reach = p.first_step
    cdef bint curved, accepted
    for j in range(size):
        x[j] = clip(x[j], p.low[j], p.high[j])
    value = p.objective(p.context, x, gradient)
    while used < p.evaluations and isfinite(value):
        for j in range(size):
            free[j] = not (
                (x[j] <= p.low[j] and gradient[j] >= 0) or (x[j] >= p.high[j] and gradient[j] <= 0)
            )
        curved = quasi_newton_direction(direction, gradient, free, steps, changes, stored, size)
        length = sqrt(dot(direction, direction, size))
        if not 0 < length < INFINITY:
            break
        length = min(1.0, 4 * reach / length) if curved else reach / length
        accepted = False
        for _trial in range(MOST_TRIALS):
            slope = 0
            for j in range(size):
                trial[j] = clip(x[j] + length * direction[j], p.low[j], p.high[j])
                slope += gradient[j] * (trial[j] - x[j])
            if not slope < 0:
                length *= 0.25
                continue
            new_value = p.objective(p.context, trial, new_gradient)
            used += 1
            accepted = new_value <= value + 1e-4 * slope
            if accepted or used >= p.evaluations:
                break
            gain = 0.5 * slope / (slope + value - new_value)
            length *= clip(gain, 0.1, 0.5) if isfinite(new_value) else 0.25
        if not accepted:
            if not curved:
                break
            stored = 0
            continue
        for j in range(size):
            direction[j] = trial[j] - x[j]
            gradient[j] = new_gradient[j] - gradient[j]
        if dot(direction, gradient, size) > 0:
            copy(steps + stored % MEMORY * size, direction, size)
            copy(changes + stored % MEMORY * size, gradient, size)
            stored += 1
        else:
            stored = 0  # On a concave stretch the old curvature only shortens the steps.
        length = sqrt(dot(direction, direction, size))
        reach = max(2 * length, p.first_step) if curved else 2 * length
        gain = value - new_value
        value = new_value
        copy(x, trial, size)
        copy(gradient, new_gradient, size)
        if gain <= p.absolute + p.relative * fabs(value):
            break
    return value


cdef double call_python(void* context, const double* x, double* gradient) noexcept nogil:
    with gil:
        function, size = <tuple>context
        value, slopes = function([x[j] for j in range(<idx>size)])
        for j in range(<idx>size):
            gradient[j] = slopes[j]
        return value


def lbfgs(function, double[::1] x, const double[::1] low, const double[::1] high, idx evaluations):
    """Minimise a Python `function(x) -> (value, gradient)` in place, as the kernels do theirs."""
    cdef idx size = x.shape[0]
    require(low.shape[0] == high.shape[0] == size > 0, "two bounds a variable")
    cdef Arena arena = Arena()
    context = (function, size)
    cdef Lbfgs p = Lbfgs(
        call_python, <void*>context, size, &low[0], &high[0], evaluations, 1, 0, 0,
        arena.take(descent_work(size)),
    )
    return descend(&p, &x[0])
