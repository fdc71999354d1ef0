# Which kind of step comes next: probe, descend while that pays, then restart in other basins.

cdef enum:  # what `propose` returns
    NOTHING  # It found no new design.
    PROPOSED
    REGRESS  # The curves are noisy, and it is the turn of a regression, which is the caller's.
    ENTER  # No run lies on the slice, so the caller's regression chooses the first there.

cdef enum:
    FAR_CANDIDATES = 12  # The farthest of many would always be a corner.


cdef int follow_best(Run* run, idx best) except -1 nogil:
    """Make the incumbent the descent that holds the row `best`."""
    cdef State* state = run.state
    cdef Descent* descent = &state.incumbent
    cdef double moved, score = rank_of(run.evidence, best), radius = run.settings.restart_radius
    if not descent.active:
        begin_first_descent(run, best)
    elif descent.score != score and restart_has_reached(state, score):
        mark_explored(state, descent.centre)
        state.incumbent = state.restart
        state.restart.active = False
    elif descent.score != score:
        # The best design was told unasked, or the one before it has been set aside.
        moved = longest_side(design_at(run, best), design_at(run, descent.centre), run.d)
        descent.radius = max(descent.radius, min(moved, radius))
        descent.centre, descent.recent = -1, 0
        offer(run, descent, best)
    elif descent.converged and has_passed_a_better_design(run, descent, score):
        mark_explored(state, descent.centre)
        begin_descent(descent, run.d, state.steps, last_stage(run), radius)
        offer(run, descent, best)
    elif descent.converged and descent.scaled:
        widen_scale(run, best)


cdef inline bint has_passed_a_better_design(Run* run, Descent* descent, double best) noexcept nogil:
    """It may have, on its way down the sum of squares."""
    return descent.stage != COST and rank_of(run.evidence, centre_of(run, descent)) > best


cdef inline bint restart_has_reached(const State* state, double score) noexcept nogil:
    return state.restart.active and state.restart.centre >= 0 and state.restart.score == score


cdef inline bint incumbent_has_stalled(const Run* run) noexcept nogil:
    """It has stalled once a window of its last stage removes hardly any of its merit."""
    cdef const Descent* descent = &run.state.incumbent
    cdef const Settings* s = run.settings
    cdef double least = s.guess_stalled if run.state.guess[0] else s.incumbent_stalled
    if descent.stage == COST:
        return is_rank_of_a_met_design(descent.score) and has_stalled_on_cost(run, descent)
    if is_a_fit(&run.evidence.loss):
        least = min(least, share_of_score(&run.evidence.loss, s.fit_stalled))
    return is_finishing(run, descent) and recent_reduction(descent, run.d) < least


cdef inline bint is_polishing_turn(const Run* run) noexcept nogil:
    """A stalled incumbent gets every sixth step, and half as many after each window of them."""
    cdef idx halvings = min(run.state.incumbent.polished // window_of(run.d), 20)
    return run.state.steps % (run.settings.polish_every << halvings) == 0


cdef bint continue_incumbent(Run* run, double* v) except -1 nogil:
    """Request the incumbent's next step, if it is its turn and it has not converged."""
    cdef Descent* descent = &run.state.incumbent
    cdef bint stalled = incumbent_has_stalled(run)
    cdef idx mark = run.scratch.used
    if descent.converged or (stalled and not is_polishing_turn(run)):
        return False
    descent.polished = descent.polished + 1 if stalled else 0
    if step_down(run, descent, converged_share(run), v):
        return True
    descent.converged = True
    release(run.scratch, mark)
    return False


cdef inline bint is_lost_in_noise(const Run* run) noexcept nogil:
    """The incumbent's model passes through noisy curves, so its steps fail once they are short."""
    return run.state.incumbent.failures > 1 or incumbent_has_stalled(run)


cdef void end_restart_in_noise(Run* run) noexcept nogil:
    """A restart ends at that point too, or at minimax: its worst point is then mostly luck."""
    cdef Descent* restart = &run.state.restart
    cdef bint at_minimax = restart.stage == MINIMAX and run.evidence.loss.matches
    if restart.active and restart.centre >= 0 and at_minimax and restart.steps == 0:
        enter_stage(restart, SQUARES)
    elif restart.active and restart.centre >= 0 and (at_minimax or restart.failures > 2):
        mark_explored(run.state, restart.centre)
        restart.active = False


cdef int step_under_noise(Run* run, idx best, double* v) except -1 nogil:
    """Descend and restart as ever while the misfit is clear of the noise, and else regress."""
    if needs_scattered_designs(run, best):
        if not redraw(run, best, run.d, v):
            return NOTHING
        make_request(run, &run.state.incumbent, OTHER, v)
        return PROPOSED
    if is_filling_a_plate(run) or not is_clear_of_noise(run, best):
        return REGRESS
    if not is_lost_in_noise(run) and continue_incumbent(run, v):
        return PROPOSED
    if run.state.steps % run.settings.regress_every == 0:
        return REGRESS
    end_restart_in_noise(run)
    return PROPOSED if step_in_another_basin(run, best, v) else REGRESS


cdef int choose_step(Run* run, double* v) except -1 nogil:
    """Set v to the next place in the cube."""
    cdef State* state = run.state
    cdef Descent* descent = &state.incumbent
    cdef idx best = best_row(run.evidence), mark = run.scratch.used
    settle_requests(run)
    if is_entering_a_slice(run, best):
        return enter_slice(run, v)
    if best < 0:
        return first_design(run, v)
    state.steps += 1
    if run.evidence.loss.costs:
        scale_costs(run)
    place_origin(run, best)
    follow_best(run, best)

    if descent.probe:
        if next_probe(run, descent, v):
            return PROPOSED
        if awaits_a_probe(run):
            return step_globally(run, descent, v)
    if is_time_to_judge_phase(run):
        judge_phase(run, best)
    if descent.probe:
        seek_noise(run, best)
        descent.probe = 0
    elif is_early_enough_for_profiles(run) and features_move(run, best):
        turn_to_profiles(run, descent, best)
    if state.global_steps and continue_global_phase(run, best, v):
        return PROPOSED
    release(run.scratch, mark)

    if is_time_to_seek_noise(run):
        state.noise_sought = descent.steps
        seek_noise(run, best)
    if is_worth_a_repeat(run) and repeat_design(run, best, v):
        return PROPOSED
    if state.noise and heeds_noise(run) and not run.evidence.loss.costs:
        return step_under_noise(run, best, v)
    return continue_incumbent(run, v) or step_in_another_basin(run, best, v)


cdef bint is_new_design(const Run* run, const double* v, double* x) noexcept nogil:
    """Set x to the design at v. Two places in the cube can be one design in the user's units."""
    cdef double u[MOST_PARAMETERS]
    from_unit(&run.evidence.cube, v, x)
    to_unit(&run.evidence.cube, x, u)
    if not is_all_finite(v, run.d) or is_done(run.evidence, x):
        return False
    return clearance_from(&run.known.pending, u) > 0


cdef bint far_design(Run* run, double* v, double* x) except -1 nogil:
    """Choose a new design of the box that lies away from all the others."""
    cdef idx c, d = run.d, count = 0
    cdef double* V = take_raw(run.scratch, FAR_CANDIDATES * d)
    for c in range(sample(&run.domain, run.scratch, &run.state.stream, V, FAR_CANDIDATES)):
        copy(v, V + c * d, d)
        if is_new_design(run, v, x):
            copy(V + count * d, v, d)
            count += 1
    return farthest_from(&run.known, V, count, v) and is_new_design(run, v, x)


cdef int propose(Run* run, double* v, double* x) except -1 nogil:
    """Set v (d,) to the next place in the cube. In a box, also set x (size,) to its new design."""
    cdef idx mark = run.scratch.used
    if run.evidence.loss.costs:
        set_leniency(run)
    cdef int status = choose_step(run, v)
    release(run.scratch, mark)
    if status == REGRESS or not is_box(&run.domain):
        return status
    return (status == PROPOSED and is_new_design(run, v, x)) or far_design(run, v, x)
