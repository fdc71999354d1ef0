# How the first descent begins: from the middle of the box, from a guess, or from earlier data.


cdef int middle_of(const Run* run, const double* feasible, double* v) except -1 nogil:
    """Set the feasible design nearest the middle of the box, which is nearest to most others."""
    fill(v, 0.5, run.d)
    repair(&run.domain, v, feasible)


cdef bint is_middle(const Run* run, const double* u) except -1 nogil:
    cdef double middle[MOST_PARAMETERS]
    middle_of(run, u, middle)
    return longest_side(u, middle, run.d) < 1e-9


cdef void scale_of_guess(const Run* run, const double* u, double* scale) noexcept nogil:
    """Set each parameter's scale as a share of its range: about the guess's size, if that is tiny.

    A value says nothing of its scale if it is 0, on a log scale, or discrete.
    """
    cdef const Cube* cube = &run.evidence.cube
    cdef double x[MOST_PARAMETERS]
    cdef double size
    cdef idx j
    from_unit(cube, u, x)
    for j in range(run.d):
        size, scale[j] = fabs(x[cube.free[j]] / cube.span[j]), 1
        if size > 0 and not (cube.logarithmic[j] or cube.spacing[j] > 0):
            scale[j] = clip(max(2 * size, (size / run.settings.placeholder) ** 2), 1e-9, 1)


cdef bint first_design(Run* run, double* v) except -1 nogil:
    """Choose a design while no usable one has been told: the middle, then probes for a batch."""
    cdef const Settings* s = run.settings
    cdef const Known* known = &run.known
    cdef double scale[MOST_PARAMETERS]
    cdef double feasible[MOST_PARAMETERS]
    # With nothing pending, a middle that was offered before has been cancelled.
    cdef bint declined = run.state.started and known.pending.count == 0
    run.state.started = True
    if known.usable.count or known.avoided.count or declined:
        return False
    if known.pending.count == 0:
        if not sample(&run.domain, run.scratch, &run.state.stream, feasible, 1):
            return False
        middle_of(run, feasible, v)
        return True
    if is_middle(run, known.pending.U):
        fill(scale, 1, run.d)
        return choose_probe(run, known.pending.U, s.wide_probe, scale, v)
    scale_of_guess(run, known.pending.U, scale)
    return choose_probe(run, known.pending.U, s.near_probe, scale, v)


cdef bint starts_from_a_guess(const Run* run) except -1 nogil:
    """Designs that lie close together are one guess, unless they began in the middle."""
    cdef const Points* usable = &run.known.usable
    cdef const Points* avoided = &run.known.avoided
    cdef double low, high
    cdef idx i, j
    for j in range(run.d):
        low, high = INFINITY, -INFINITY
        for i in range(usable.count):
            low, high = min(low, point_at(usable, i)[j]), max(high, point_at(usable, i)[j])
        for i in range(avoided.count):
            low, high = min(low, point_at(avoided, i)[j]), max(high, point_at(avoided, i)[j])
        if not high - low < run.settings.one_guess:
            return False
    return not is_middle(run, point_at(usable, 0))


cdef int begin_first_descent(Run* run, idx best) except -1 nogil:
    """Begin the incumbent at the row `best`, sized by what kind of start that is."""
    cdef const Settings* s = run.settings
    cdef Descent* descent = &run.state.incumbent
    cdef const double* u = design_at(run, best)
    cdef double values[MOST_PARAMETERS]
    cdef idx rows[MOST_PARAMETERS]
    cdef idx d = run.d
    cdef double reach
    begin_descent(descent, d, 0, s.first_stage, s.wide_radius)
    descent.probe = s.wide_probe
    if starts_from_a_guess(run):
        descent.radius, descent.probe = s.near_radius, s.near_probe
        scale_of_guess(run, u, values)
        set_scale(descent, values, d)
    if run.known.usable.count > d + 1:
        # An earlier descent may have come close already, and its last steps show how close.
        nearest_rows(&run.known.usable, u, 0, best, d, rows, values)
        reach = sqrt(values[d - 1])
        descent.radius = min(s.one_guess, reach or s.one_guess)
        descent.probe = min(descent.probe, descent.radius)
        run.state.global_steps = s.global_steps if reach > s.near_probe else 0
    offer(run, descent, best)


cdef int widen_scale(Run* run, idx best) except -1 nogil:
    """Descend again on a wider scale: a guess may only have been near 0, and no guide to it."""
    cdef Descent* descent = &run.state.incumbent
    cdef double scale[MOST_PARAMETERS]
    cdef idx j
    for j in range(run.d):
        scale[j] = run.settings.widening * descent.scale[j]
    begin_descent(descent, run.d, run.state.steps, SQUARES, run.settings.near_radius)
    descent.probe = run.settings.near_probe
    set_scale(descent, scale, run.d)
    offer(run, descent, best)
