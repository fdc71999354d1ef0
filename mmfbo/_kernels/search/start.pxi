# How the first descent begins: from the middle of the box, from a guess, or from earlier data.

cdef double SMALLEST_SCALE = 1e-9  # Below it, a step in the unit cube would lose its digits.


cdef int middle_of(const Run* run, const double* feasible, double* v) except -1 nogil:
    """Set the feasible design nearest the middle of the box, which is nearest to most others."""
    fill(v, 0.5, run.d)
    repair(&run.domain, v, feasible)


cdef bint is_middle(const Run* run, const double* u) except -1 nogil:
    cdef double middle[MOST_PARAMETERS]
    middle_of(run, u, middle)
    return longest_side(u, middle, run.d) < 1e-9


cdef bint is_no_guess(const Run* run, const double* u) except -1 nogil:
    """The middle is none, unless the user chose it as the zero of bounds that look loose."""
    cdef double scale[MOST_PARAMETERS]
    if not is_middle(run, u):
        return False
    scale_of_guess(run, u, scale)
    return run.state.from_middle or scale[least_of(scale, run.d)] == 1


cdef inline double scale_of_value(const Run* run, double share) noexcept nogil:
    """Return about the size of a value that is a tiny `share` of its range, and else 1."""
    return clip(max(2 * fabs(share), (share / run.settings.placeholder) ** 2), SMALLEST_SCALE, 1)


cdef void scale_of_guess(const Run* run, const double* u, double* scale) noexcept nogil:
    """Set each parameter's scale as a share of its range.

    A value says nothing of it on a log scale, or if it is discrete. A zero takes the median scale
    of the other values; if there are none, it is probed as cautiously as a value of 1 would be.
    """
    cdef const Cube* cube = &run.evidence.cube
    cdef double x[MOST_PARAMETERS]
    cdef double others[MOST_PARAMETERS]
    cdef double share
    cdef idx j, count = 0
    from_unit(cube, u, x)
    for j in range(run.d):
        share = x[cube.free[j]] / cube.span[j]
        if cube.logarithmic[j] or cube.spacing[j] > 0:
            scale[j] = 1
        elif fabs(share) < SHORTEST:
            scale[j] = 0
        else:
            others[count] = scale[j] = scale_of_value(run, share)
            count += 1
    cdef double usual = median(others, count) if count else 0
    for j in range(run.d):
        scale[j] = scale[j] or usual or scale_of_value(run, 1 / cube.span[j])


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
        run.state.from_middle = True
        return True
    if is_no_guess(run, known.pending.U):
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
    return not is_no_guess(run, point_at(usable, 0))


cdef int begin_first_descent(Run* run, idx best) except -1 nogil:
    """Begin the incumbent at the row `best`, sized by what kind of start that is."""
    cdef const Settings* s = run.settings
    cdef Descent* descent = &run.state.incumbent
    cdef const double* u = design_at(run, best)
    cdef double values[MOST_PARAMETERS]
    cdef idx rows[MOST_PARAMETERS]
    cdef idx d = run.d
    cdef double reach
    begin_descent(descent, d, 0, COST if run.evidence.loss.costs else s.first_stage, s.wide_radius)
    descent.probe = s.wide_probe
    if starts_from_a_guess(run):
        descent.radius, descent.probe = s.near_radius, s.near_probe
        scale_of_guess(run, u, values)
        set_scale(descent, values, d)
        copy(run.state.guess, values, d)
        run.state.reach = s.first_reach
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
