# The trust-region subproblem: where a model's merit is least, within a box about one design.

cdef struct Finish:  # what the solver minimises unless that is the worst point, and how exactly
    int average
    idx iterations
    double tolerance, ridge

cdef struct Subproblem:
    const Process* p  # Its designs are (v - origin) / scale, times the metric.
    const Domain* domain
    const Settings* settings
    Scratch* scratch
    const double* origin  # (d,)
    const double* scale  # (d,)
    const double* metric  # (d, d), or NULL
    bint minimax  # or else least squares
    double merit_origin
    const double* plane  # (d + 1,) a and b of a (v - origin) <= b, or NULL
    Finish finish
    double* multipliers  # as in `Task`


cdef inline Finish rough_finish(const Settings* s) noexcept nogil:
    """Return the finish of minimax, and of any stage that another will follow."""
    return Finish(MEAN_SQUARE, s.iterations, s.tolerance, s.ridge)


cdef inline Finish tight_finish(const Settings* s, const Loss* loss) noexcept nogil:
    """Return the finish of a fit's last stage. A ridge would hold it back from the minimum."""
    return Finish(loss.average, s.fit_iterations, share_of_score(loss, s.fit_tolerance), 0)


cdef void place_in_model(
    const Subproblem* sub, const double* V, idx count, double* out
) noexcept nogil:
    cdef double z[MOST_PARAMETERS]
    cdef idx c, j, d = sub.domain.d
    for c in range(count):
        for j in range(d):
            z[j] = (V[c * d + j] - sub.origin[j]) / sub.scale[j]
        for j in range(d):
            out[c * d + j] = z[j] if sub.metric == NULL else dot(sub.metric + j * d, z, d)


cdef int region_about(
    const Subproblem* sub, const double* u, double radius, const double* holding, double* box
) except -1 nogil:
    """Set box (2, d). It holds the design `holding`, and a discrete parameter's next values."""
    cdef double beside[2 * MOST_PARAMETERS]
    cdef idx j, d = sub.domain.d
    for j in range(d):
        box[j] = min(clip(u[j] - radius * sub.scale[j], 0, 1), holding[j])
        box[d + j] = max(clip(u[j] + radius * sub.scale[j], 0, 1), holding[j])
    if sub.domain.discrete:
        adjacent(sub.domain, u, beside)
        for j in range(d):
            box[j], box[d + j] = min(box[j], beside[j]), max(box[d + j], beside[d + j])
    hold(sub.domain, box, 2)


cdef int state_constraints(
    const Subproblem* sub, const double* v, const double* z, Task* task
) except -1 nogil:
    """Linearise the domain's constraints at v, add the plane, and put them in the model's scale."""
    cdef idx c, j, C = 0, d = sub.domain.d
    cdef double* A
    cdef double* b
    if sub.domain.constrained:
        C = linearise_constraints(sub.domain, sub.scratch, v, &A, &b)
    else:
        A, b = take_raw(sub.scratch, d), take_raw(sub.scratch, 1)
    for c in range(C):
        for j in range(d):
            A[c * d + j] *= sub.scale[j]
        b[c] += dot(A + c * d, z, d)
    if sub.plane != NULL:
        for j in range(d):
            A[C * d + j] = sub.plane[j] * sub.scale[j]
        b[C] = sub.plane[d]
        C += 1
    task.A, task.b, task.C = A, b, C


cdef int descend_in_box(
    const Subproblem* sub, double* v, const double* box, idx steps, double* ends
) except -1 nogil:
    """Move v downhill within a box, and set ends (2,) to the merits predicted before and after."""
    cdef const Finish* f = &sub.finish
    cdef idx j, d = sub.domain.d, mark = sub.scratch.used
    cdef double* z = take_raw(sub.scratch, 3 * d)
    cdef Task task = Task(
        z + d, NULL, NULL, 0, sub.metric, sub.merit_origin, steps, f.tolerance, f.ridge, f.average,
        sub.multipliers,
    )
    for j in range(d):
        z[j] = (v[j] - sub.origin[j]) / sub.scale[j]
        z[d + j] = (box[j] - sub.origin[j]) / sub.scale[j]
        z[2 * d + j] = (box[d + j] - sub.origin[j]) / sub.scale[j]
    state_constraints(sub, v, z, &task)
    if sub.minimax:
        solve_minimax(sub.p, sub.scratch, &task, z, ends)
    else:
        solve_least_squares(sub.p, sub.scratch, &task, z, ends)
    for j in range(d):
        v[j] = clip(sub.origin[j] + z[j] * sub.scale[j], box[j], box[d + j])
    release(sub.scratch, mark)


cdef int solve_subproblem(
    const Subproblem* sub, const double* u, double radius, double* v, double* ends
) except -1 nogil:
    """Set v to a feasible design within `radius` of u, and ends (2,) to the merits at both.

    Discrete parameters are not yet rounded.
    """
    cdef double box[2 * MOST_PARAMETERS]
    cdef double first[MOST_PARAMETERS]
    cdef double later[2]
    cdef idx d = sub.domain.d, steps = sub.finish.iterations
    copy(v, u, d)
    region_about(sub, u, radius, u, box)
    descend_in_box(sub, v, box, steps, ends)
    if sub.domain.constrained and not sub.domain.discrete:
        # From the repaired design, curved constraints are linearised anew.
        repair(sub.domain, v, u)
        copy(first, v, d)
        region_about(sub, u, radius, first, box)
        descend_in_box(sub, v, box, steps, later)
        repair(sub.domain, v, first)
        region_about(sub, v, 0, v, box)
        descend_in_box(sub, v, box, 0, later)
        ends[1] = later[1]
