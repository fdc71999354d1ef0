# One trust-region descent: its stage, its radius, and how fast it gains.
#
# The updates are the usual ones (Conn, Scheinberg and Vicente, Introduction to Derivative-Free
# Optimization, chapter 10), but for a gentler contraction.


cdef void begin_descent(
    Descent* descent, idx d, idx label, int stage, double radius
) noexcept nogil:
    memset(descent, 0, sizeof(Descent))
    descent.active, descent.label, descent.stage, descent.radius = True, label, stage, radius
    descent.centre = -1
    fill(descent.scale, 1, d)
    fill(descent.stiffness, 1, d)


cdef void set_scale(Descent* descent, const double* scale, idx d) noexcept nogil:
    cdef idx j
    for j in range(d):
        descent.scale[j] = min(scale[j], 1.0)
        descent.scaled |= scale[j] < 1


cdef void enter_stage(Descent* descent, int stage) noexcept nogil:
    descent.stage, descent.recent, descent.failures, descent.reduction = stage, 0, 0, 0


cdef inline idx window_of(idx d) noexcept nogil:
    """Return the steps over which progress is judged: enough to renew a linear model."""
    return d + 2


cdef double recent_reduction(const Descent* descent, idx d) noexcept nogil:
    """Return the share of the merit that the last window of steps removed; 1 until it is full.

    A cost's level is measured in shares already.
    """
    if descent.stage == COST and descent.recent > window_of(d):
        return descent.merits[0] - descent.merits[descent.recent - 1]
    if descent.recent <= window_of(d) or not descent.merits[0] > 0:
        return 1
    return 1 - descent.merits[descent.recent - 1] / descent.merits[0]


cdef void note_merit(Descent* descent, idx d, double merit) noexcept nogil:
    cdef idx i
    if descent.recent:
        merit = min(merit, descent.merits[descent.recent - 1])
    if descent.recent > window_of(d):
        descent.recent -= 1
        for i in range(descent.recent):
            descent.merits[i] = descent.merits[i + 1]
    descent.merits[descent.recent] = merit
    descent.recent += 1


cdef void learn_from(
    Descent* descent, const Settings* s, idx d, const Request* request, double merit
) noexcept nogil:
    """Adapt the region to the outcome of a request. `merit` is infinite if it failed."""
    if request.kind == PROBE and merit == INFINITY:
        descent.probe *= s.failed_probe
        descent.radius = min(descent.radius, max(descent.probe, s.failed_probe * descent.radius))
    if request.kind != STEP:
        return
    cdef double length = extent_of(request.step, d)
    cdef double ratio = (request.merit - merit) / request.reduction
    descent.steps += 1
    descent.survived = 0 if merit == INFINITY else descent.survived + 1
    descent.accurate, descent.reduction = fabs(ratio - 1) < s.accurate, request.reduction
    descent.failures = 0 if ratio > s.accept_ratio else descent.failures + 1
    if ratio > s.expand_ratio:
        loosen_scale(descent, s, d, request.step)
        length *= s.expansion
    if ratio > s.accept_ratio:
        descent.radius = min(s.largest_radius, max(descent.radius / s.expansion, length))
    else:
        length = s.contraction * min(descent.radius, s.short_step * length)
        descent.radius = max(length, s.least_share * descent.radius)
    note_merit(descent, d, min(merit, request.merit))


cdef void loosen_scale(
    Descent* descent, const Settings* s, idx d, const double* step
) noexcept nogil:
    """Grow a scale that was taken from a guess, wherever it has held back a good step."""
    cdef idx j
    for j in range(d):
        if fabs(step[j]) > s.at_edge * descent.radius:
            descent.scale[j] = min(1.0, descent.scale[j] * s.rescaling)
