# What each stage minimises, and the origin that it is measured from.


cdef inline int last_stage(const Run* run) noexcept nogil:
    """Return the stage whose merit is the score itself."""
    return SQUARES if is_a_fit(&run.evidence.loss) else MINIMAX


cdef inline bint is_finishing(const Run* run, const Descent* descent) noexcept nogil:
    return descent.stage == last_stage(run) or descent.stage == COST


cdef inline double converged_share(const Run* run) noexcept nogil:
    """A descent has converged when its model predicts a gain of under this share of the score."""
    cdef const Loss* loss = &run.evidence.loss
    if not is_a_fit(loss):
        return run.settings.converged
    return min(run.settings.converged, share_of_score(loss, run.settings.fit_converged))


cdef int write_misfit(const Run* run, idx row, double* out) except -1 nogil:
    """Set out (points,) to a plain target's residual, or to the deviations above the origin."""
    cdef const Evidence* e = run.evidence
    cdef const double* deviations = cell(e, DEVIATIONS, row)
    cdef double origin = run.state.origin
    cdef idx t
    if e.loss.lines.count == 0:
        copy(out, cell(e, RESIDUALS, row), e.loss.points)
        return 0
    for t in range(e.loss.points):
        out[t] = max(deviations[t] - origin, 0.0)


cdef double merit_of(Run* run, int stage, idx row) except? -1 nogil:
    """Return the score or a root-mean-square deviation; infinite for a row that is not eligible."""
    cdef const Evidence* e = run.evidence
    if not is_eligible(e, row):
        return INFINITY
    if stage == last_stage(run):
        return score_of(run, row) - run.state.origin
    cdef idx t, mark = run.scratch.used
    cdef double* values = take_raw(run.scratch, max(e.profiles, e.loss.points))
    cdef double merit
    if stage == PROFILES:
        write_profile_misfit(run, row, values)
        merit = sqrt(dot(values, values, e.profiles) / e.profiles)
    else:
        write_misfit(run, row, values)
        for t in range(e.loss.points if is_partial(stage) else 0):
            values[t] *= is_fitted(run, stage, t)
        merit = weighted_norm(values, e.loss.weights, e.loss.points)
    release(run.scratch, mark)
    return merit if merit < 1e300 else 1e300  # Infinity is for rows that are not eligible.


cdef inline double merit_in(Run* run, const Descent* descent, idx row) except? -1 nogil:
    """Return the merit by which a descent now judges a row."""
    if descent.stage == COST:
        return priced_merit(run, descent.price, row)
    return merit_of(run, descent.stage, row)


cdef idx centre_of(const Run* run, Descent* descent) noexcept nogil:
    """Return a descent's centre. If that has been set aside, the nearest eligible row is."""
    cdef idx i, row, gone = descent.centre
    cdef double square, least = INFINITY
    for i in range(0 if is_eligible(run.evidence, gone) else run.known.usable.count):
        row = run.known.usable.rows[i]
        square = squared_gap(design_at(run, row), design_at(run, gone), run.d)
        if (square < least or descent.centre == gone) and is_eligible(run.evidence, row):
            descent.centre, least = row, square
    return descent.centre


cdef double offer(Run* run, Descent* descent, idx row) except? -1 nogil:
    """Make an evaluation a descent's centre if it is better, and return its merit."""
    if not is_eligible(run.evidence, row):
        return INFINITY
    cdef double merit = merit_in(run, descent, row), rank = rank_of(run.evidence, row)
    cdef bint first = descent.centre < 0
    descent.score = rank if first else min(descent.score, rank)
    if first or merit < merit_in(run, descent, centre_of(run, descent)):
        descent.centre, descent.converged = row, False
    return merit


cdef inline bint is_margin_enough(const Run* run, double score) noexcept nogil:
    """Under a cost a margin is worth nothing, so the origin does not follow it down."""
    return run.evidence.loss.costs > 0 and run.state.cost_unit > 0 and score <= 1


cdef double next_origin(const Run* run, double score) noexcept nogil:
    """Return an origin for merits that lies a little under the best score.

    A target's is a perfect match. A limit has none, as its margin can always grow.
    """
    cdef const Settings* s = run.settings
    cdef double origin = run.state.origin, violation = max(fabs(score - 1), 1.0)
    if run.evidence.loss.matches:
        return 0
    if not run.state.incumbent.active:
        origin = 1 - s.aim * max(fabs(score - 1), 1e-9)
    if score - origin < (1 - origin) / s.deepening and not is_margin_enough(run, score):
        return 1 - s.deepening * (1 - score)
    if 1 - origin > s.deepest_origin * violation:
        return 1 - (s.aim if score > 1 else s.deepening) * violation
    return origin


cdef void place_origin(Run* run, idx best) noexcept nogil:
    """Move the origin if it needs to. What was measured from the old one is then void."""
    cdef State* state = run.state
    cdef double origin = next_origin(run, score_of(run, best))
    cdef idx i
    if origin == state.origin:
        return
    state.origin, state.least_squares = origin, 0
    for i in range(state.requests):
        run.requests[i].kind = OTHER
    enter_stage(&state.incumbent, state.incumbent.stage)
    enter_stage(&state.restart, state.restart.stage)
    state.incumbent.converged = state.restart.converged = False
