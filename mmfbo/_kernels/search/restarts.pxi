# Descents in other basins, once the incumbent's has stalled.
#
# A restart is the best design with some of its parameters drawn anew, as in basin hopping. Those
# that the curve hardly depends on are the likeliest to be drawn: a poor basin is often one where
# part of the model lies idle, such as a time constant beyond the data or a filter with no gain.
#
# After a guess in loose bounds, the draws keep to the guess's scale and widen by steps.


cdef idx nearest_basin(const Run* run, idx row) noexcept nogil:
    """Return the nearest row at which a descent has ended and that is still usable, or -1."""
    cdef idx i, basin, found = -1
    cdef double square, least = INFINITY
    for i in range(min(run.state.basins, <idx>MOST_EXPLORED)):
        basin = run.state.explored[i]
        square = squared_gap(design_at(run, basin), design_at(run, row), run.d)
        if square < least and run.evidence.observations[basin].role == USABLE:
            found, least = basin, square
    return found


cdef bint misfits_alike(Run* run, idx row, idx other) except -1 nogil:
    cdef const Loss* loss = &run.evidence.loss
    cdef idx t, T = loss.points, mark = run.scratch.used
    cdef Average average
    cdef double* own = take_raw(run.scratch, T)
    cdef double* theirs = take_raw(run.scratch, T)
    write_misfit(run, row, own)
    write_misfit(run, other, theirs)
    if is_robust(loss):
        # Every curve misses the outliers alike, and they must not make two basins pass for one.
        average = average_of(loss.average, theirs, loss.weights, T)
        for t in range(T):
            own[t] *= influence(&average, own[t])
            theirs[t] *= influence(&average, theirs[t])
    subtract(theirs, theirs, own, T)
    cdef double size = weighted_norm(own, loss.weights, T)
    cdef double apart = weighted_norm(theirs, loss.weights, T)
    release(run.scratch, mark)
    return apart <= run.settings.same_basin * size


cdef bint has_met_a_basin(Run* run, idx row) except -1 nogil:
    """Return whether a curve misfits as the incumbent's does, or that of the nearest basin.

    Curves are compared and not designs. Distinct minima may lie close together, while a symmetry
    or an idle parameter puts copies of one minimum far apart.
    """
    cdef idx basin = nearest_basin(run, row)
    if misfits_alike(run, row, centre_of(run, &run.state.incumbent)):
        return True
    return basin >= 0 and misfits_alike(run, row, basin)


cdef bint is_catching_up(Run* run, const Descent* restart, idx best) except -1 nogil:
    """A restart goes on while a window of steps closes a fair share of its gap, on a log scale."""
    cdef double kept = 1 - recent_reduction(restart, run.d)
    if restart.stage == PROFILES or is_partial(restart.stage) or kept == 0:
        return True
    cdef double own = merit_of(run, restart.stage, restart.centre)
    cdef double goal = merit_of(run, restart.stage, best)
    return own <= goal or kept < pow(goal / own, run.settings.catch_up)


cdef inline bint is_racing_on_cost(const Run* run, idx best) noexcept nogil:
    return run.evidence.loss.costs > 0 and is_met(run.evidence, best)


cdef bint may_undercut(Run* run, Descent* restart, idx best) noexcept nogil:
    """Under a cost a restart goes on while it catches up, and has not come to the best design.

    Designs that are met all misfit alike, so it is the designs that are compared.
    """
    cdef const Settings* s = run.settings
    cdef idx centre = centre_of(run, restart)
    if longest_side(design_at(run, centre), design_at(run, best), run.d) < s.same_optimum:
        return False
    if restart.stage != COST:
        return recent_reduction(restart, run.d) > s.catch_up
    if restart.recent <= window_of(run.d):
        return True
    cdef double gap = priced_merit(run, restart.price, centre)
    gap -= priced_merit(run, restart.price, best)
    return recent_reduction(restart, run.d) > s.catch_up * gap


cdef bint continue_restart(Run* run, Descent* restart, idx best, double* v) except -1 nogil:
    """Request the restart's next step, or end it and return False."""
    cdef const Settings* s = run.settings
    cdef double own, gap
    if is_racing_on_cost(run, best):
        if may_undercut(run, restart, best) and step_down(run, restart, s.cost_stalled, v):
            return True
        mark_explored(run.state, restart.centre)
    elif not has_met_a_basin(run, centre_of(run, restart)):
        own = merit_of(run, last_stage(run), restart.centre)
        gap = 1 - merit_of(run, last_stage(run), best) / own if own > 0 else 0
        if is_catching_up(run, restart, best):
            if step_down(run, restart, max(s.least_catch_up * gap, converged_share(run)), v):
                return True
        mark_explored(run.state, restart.centre)
    restart.active = False
    return False


cdef int first_stage_of(Run* run, idx hop, idx best) except -1 nogil:
    """Return the merit that a restart begins with. If features move, every second has profiles."""
    cdef State* state = run.state
    cdef const Settings* s = run.settings
    if is_racing_on_cost(run, best):
        return COST
    if run.known.usable.count >= s.rejudge * state.judged:
        state.moving, state.uneven = features_move(run, best), rank_parts(run, best)
        state.judged = run.known.usable.count
    if state.moving and hop % 2 == 0:
        return PROFILES
    if state.uneven:
        return BEST_THIRD
    return last_stage(run) if s.hop_stages[hop] == MINIMAX else s.hop_stages[hop]


cdef void scale_of_restart(const Run* run, double* scale) noexcept nogil:
    """Set the side of the box that a restart is drawn in: the whole range, unless that is loose."""
    cdef const State* state = run.state
    cdef idx j
    for j in range(run.d):
        scale[j] = min(state.reach * state.guess[j], 1.0) if 0 < state.guess[j] < 1 else 1


cdef inline bint draw_has_failed(const Run* run) noexcept nogil:
    cdef const Descent* restart = &run.state.restart
    return restart.active and restart.centre < 0 and run.known.pending.count == 0


cdef bint step_in_another_basin(Run* run, idx best, double* v) except -1 nogil:
    """Descend in another basin while it may overtake the best, and else jump to a new one."""
    cdef const Settings* s = run.settings
    cdef State* state = run.state
    cdef Descent* restart = &state.restart
    cdef double scale[MOST_PARAMETERS]
    cdef idx mark = run.scratch.used
    if restart.active and restart.centre >= 0 and continue_restart(run, restart, best, v):
        return True
    release(run.scratch, mark)
    cdef idx hop = state.restarts % HOPS, drawn = min(s.hop_sizes[hop], run.d)
    cdef int stage = first_stage_of(run, hop, best)
    if stage == PROFILES:
        drawn = run.d  # Near the best design the features are about in place, and need none.
    state.restarts += 1
    if draw_has_failed(run):
        state.reach = max(state.reach * s.retreat, 1.0)
    if not restart.active:
        state.reach = min(state.reach * s.outreach, 1 / SMALLEST_SCALE)
        # Labels are negative so that they never meet an incumbent's.
        begin_descent(restart, run.d, -state.steps, stage, s.restart_radius)
    scale_of_restart(run, scale)
    set_scale(restart, scale, run.d)
    if not redraw(run, best, drawn, v):
        return False
    make_request(run, restart, OTHER, v)
    return True


cdef bint redraw(Run* run, idx best, idx drawn, double* v) except -1 nogil:
    """Set v to u with so many parameters drawn anew; if that is not allowed, to any new design."""
    cdef const Settings* s = run.settings
    cdef Stream* stream = &run.state.stream
    cdef idx c, j, d = run.d
    cdef double* V = take_raw(run.scratch, 4 * s.draws * d)
    cdef double* reluctance = take_raw(run.scratch, 3 * d)
    cdef double* waits = reluctance + d
    cdef const double* u = design_at(run, best)
    cdef double scale[MOST_PARAMETERS]
    cdef double last, low
    scale_of_restart(run, scale)
    cdef double gap = s.restart_gap * scale[least_of(scale, d)]
    cdef Gate gate = gate_for(run, gap, gap)
    for j in range(d):
        reluctance[j] = pow(run.state.incumbent.stiffness[j], s.idleness)
    for c in range(s.draws):
        # The least of exponential variates over the odds are a weighted sample without replacement.
        for j in range(d):
            waits[j] = waits[d + j] = draw_exponential(stream) * reluctance[j]
        last = select(waits + d, d, drawn - 1)
        for j in range(d):
            V[c * d + j] = u[j]
            if waits[j] <= last:
                low = clip(u[j] - scale[j] / 2, 0, 1 - scale[j])
                V[c * d + j] = low + scale[j] * draw_between(stream, s.margin, 1 - s.margin)
        repair(&run.domain, V + c * d, u)
    cdef idx count = keep_passing(&gate, run.scratch, V, s.draws)
    if count == 0:
        count = sample(&run.domain, run.scratch, stream, V, 4 * s.draws)
        count = keep_passing(&gate, run.scratch, V, count)
    return farthest_from(&run.known, V, count, v)
