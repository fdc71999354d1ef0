# Whether to model a complex response, or only the magnitude that its limits judge.
#
# The response is mostly the smoother of the two. But its phase may be arbitrary, as an eigenmode's
# is, or spin with the design, as behind a long delay. Leave-one-out error decides.

cdef enum:
    PHASE_POINTS = 16  # A phase that wrecks the model does so all along the grid.


cdef inline bint ignores_phase(const Loss* loss, idx t) noexcept nogil:
    """A complex target does not: its residual is measured from a centre."""
    if loss.lines.transform[t] == IDENTITY:
        return False
    return loss.centre[t] == 0 and loss.centre[loss.points + t] == 0


cdef inline double magnitude(double real, double imaginary) noexcept nogil:
    return sqrt(real * real + imaginary * imaginary)


cdef void drop_phase(const Loss* loss, const idx* chosen, idx count, double* r) noexcept nogil:
    """Put magnitudes wherever r (2, count), on the `chosen` points or all, has an idle phase."""
    cdef idx i
    for i in range(count if loss.paired else 0):
        if ignores_phase(loss, chosen[i] if chosen != NULL else i):
            r[i], r[count + i] = magnitude(r[i], r[count + i]), 0


cdef idx points_with_phase(const Evidence* e, idx row, idx* points) noexcept nogil:
    """Set even points at which a curve has a phase that is ignored, and return how many."""
    cdef idx t, count = 0, T = e.loss.points, stride = (e.loss.points - 1) // PHASE_POINTS + 1
    for t from 0 <= t < T by stride:
        if ignores_phase(&e.loss, t) and cell(e, RESIDUALS, row)[T + t] != 0:
            points[count] = t
            count += 1
    return count


cdef double phase_penalty(Run* run, const Points* designs) except? -1 nogil:
    """Return how many times worse the magnitudes are predicted by way of the response."""
    cdef const Settings* s = run.settings
    cdef const Evidence* e = run.evidence
    cdef const double** curves = residuals_of(run, designs)
    cdef idx points[PHASE_POINTS]
    cdef idx i, k, n = designs.count, P = points_with_phase(e, designs.rows[0], points)
    cdef LeftOut model
    cdef Misses misses
    P = P or points_with_phase(e, designs.rows[n - 1], points)
    if not (P and new_left_out(&model, run.scratch, designs, s.left_out_length, s.left_out_nugget)):
        return 1
    cdef double* f
    for i in range(n):
        f = take_raw(run.scratch, 3 * P)  # real parts, imaginary parts and magnitudes
        for k in range(P):
            f[k], f[P + k] = curves[i][points[k]], curves[i][e.loss.points + points[k]]
            f[2 * P + k] = magnitude(f[k], f[P + k])
        curves[i] = f
    leave_each_out(&misses, &model, run.scratch, curves, 1, 3 * P)
    cdef double total = 0, by_response, by_magnitude, predicted
    for i in range(n):
        f, by_response, by_magnitude = misses.errors + i * misses.ld, 1e-100, 1e-100
        for k in range(P):
            predicted = magnitude(curves[i][k] - f[k], curves[i][P + k] - f[P + k])
            by_response += fabs(predicted - curves[i][2 * P + k])
            by_magnitude += fabs(f[2 * P + k])
        total += log(by_response / by_magnitude)
    return exp(total / n)


cdef inline bint is_time_to_judge_phase(const Run* run) noexcept nogil:
    """It is judged after the probes, and then whenever the evaluations have grown by a share."""
    if not run.evidence.loss.paired:
        return False
    return run.known.usable.count > run.settings.rejudge_phase * run.state.phase_judged


cdef int judge_phase(Run* run, idx best) except -1 nogil:
    """Choose between the response and its magnitude, from the designs nearest the best."""
    cdef State* state = run.state
    cdef idx mark = run.scratch.used
    cdef double bar = run.settings.phase_penalty
    cdef Neighbours near
    best_and_nearest(&near, run, best, 2 * (run.d + 1))
    cdef Points designs = Points(run.known.usable.U, near.rows, near.count, run.d)
    if near.count > 2:
        state.phaseless = phase_penalty(run, &designs) > (1 / bar if state.phaseless else bar)
    state.phase_judged = run.known.usable.count
    release(run.scratch, mark)
