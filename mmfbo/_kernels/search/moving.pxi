# Whether the curves' features move with the design, so that their profiles are the better guide.
#
# The test is by leave-one-out error, so it assumes nothing about the features' shape.


cdef inline bint may_have_moving_features(const Run* run) noexcept nogil:
    """It takes a plain target, and enough points to show a narrow feature."""
    cdef const Loss* loss = &run.evidence.loss
    return not (loss.lines.count or loss.points < run.settings.shortest_grid)


cdef inline idx left_out_stride(const Loss* loss) noexcept nogil:
    """A long grid is sampled, so that the test's cost does not grow."""
    return 1 + loss.points // (2 * BINS)


cdef const double** residuals_of(Run* run, const Points* designs) except NULL nogil:
    cdef const double** curves = take_pointers(run.scratch, designs.count)
    cdef idx i
    for i in range(designs.count):
        curves[i] = cell(run.evidence, RESIDUALS, designs.rows[i])
    return curves


cdef bint left_out_model(LeftOut* model, Points* designs, Run* run, idx best) except -1 nogil:
    """Set well-separated designs and their model, and return whether there are enough."""
    cdef const Settings* s = run.settings
    cdef idx most = min(s.left_out_designs * (run.d + 1), most_separated(run))
    if well_separated(designs, run, best, s.left_out_gap, most).count < run.d + 2:
        return False
    return new_left_out(model, run.scratch, designs, s.left_out_length, s.left_out_nugget)


cdef bint profiles_predict_better(Run* run, idx best, double* units) except -1 nogil:
    """Return whether they do, and set `units` (KINDS,) to their errors.

    In those units each profile counts as far as it can be predicted, as in weighted least squares.
    """
    cdef const Settings* s = run.settings
    cdef const Evidence* e = run.evidence
    cdef idx i, kind, length = e.profiles // KINDS, stride = left_out_stride(&e.loss)
    cdef double error, spread, own_spread
    cdef bint better = False
    cdef Points designs
    cdef LeftOut model
    if not left_out_model(&model, &designs, run, best):
        return False
    cdef const double** curves = residuals_of(run, &designs)
    left_out_error(
        &model, run.scratch, curves, stride, (e.loss.points - 1) // stride + 1, &error, &spread
    )
    if not error > s.unpredictable * spread:
        return False
    for kind in range(KINDS):
        for i in range(designs.count):
            curves[i] = profile_misfit(run, designs.rows[i]) + kind * length
        left_out_error(&model, run.scratch, curves, 1, length, units + kind, &own_spread)
        if s.profile_weights[kind]:
            better |= units[kind] * spread < s.advantage * error * own_spread
        units[kind] = units[kind] or 1
    return better


cdef bint features_move(Run* run, idx best) except -1 nogil:
    """Judge the question now. If they do, the profiles take new units."""
    cdef double units[KINDS]
    cdef idx mark = run.scratch.used
    cdef bint moving = may_have_moving_features(run) and profiles_predict_better(run, best, units)
    if moving:
        copy(run.state.units, units, KINDS)
    release(run.scratch, mark)
    return moving


cdef inline bint is_early_enough_for_profiles(const Run* run) noexcept nogil:
    """The first descent may turn to profiles once, in its first steps. Later, only restarts may."""
    cdef const State* state = run.state
    if state.global_steps or state.units[0]:
        return False
    return state.steps <= run.settings.early * window_of(run.d)


cdef int turn_to_profiles(Run* run, Descent* descent, idx best) except -1 nogil:
    """Begin a global phase on the profiles, from the design that matches them best."""
    cdef const Settings* s = run.settings
    cdef Points designs
    cdef double merit, least = INFINITY
    cdef idx i, closest = best
    enter_stage(descent, PROFILES)
    descent.radius, descent.converged = max(descent.radius, s.restart_radius), False
    run.state.global_steps = s.global_steps
    for i in range(well_separated(&designs, run, best, s.separation, most_separated(run)).count):
        merit = merit_of(run, PROFILES, designs.rows[i])
        if merit < least:
            closest, least = designs.rows[i], merit
    offer(run, descent, closest)
