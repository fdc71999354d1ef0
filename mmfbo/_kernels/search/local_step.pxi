# The next step of a descent, and when it moves on to a more exact merit.

cdef enum:
    CLOUD = 128  # designs about a step that the gate has refused

cdef double SHORTEST = 1e-14  # A step in the unit cube that is shorter is rounding.

cdef struct Step:
    LocalModel local
    Subproblem sub
    double start  # the merit that the model gives the centre
    double share  # of that, which it predicts the step will remove; under a cost, in level


cdef inline bint stage_has_stalled(const Run* run, const Descent* descent) noexcept nogil:
    """A smooth stage ends when a window of steps has removed little of its merit."""
    if is_finishing(run, descent):
        return False
    return recent_reduction(descent, run.d) < run.settings.stage_stalled


cdef bint is_near_stage_minimum(
    const Run* run, const Descent* descent, const Step* step, const double* v
) noexcept nogil:
    """It also ends when the model's own minimum is near, since the next stage's is as far off."""
    cdef const Settings* s = run.settings
    cdef double length = 0
    cdef idx j
    if is_finishing(run, descent) or step.share > s.near_minimum:
        return False
    for j in range(run.d):
        length = max(length, fabs(v[j] - step.sub.origin[j]) / descent.scale[j])
    return not (step.share > s.no_gain and length >= s.interior * descent.radius)


cdef bint is_out_of_contention(Run* run, idx row) except -1 nogil:
    """Minimax seldom gains much on least squares, so a restart that is far behind by both ends."""
    cdef double factor = run.settings.contender
    if not merit_of(run, SQUARES, row) > factor * (run.state.least_squares or INFINITY):
        return False
    return merit_of(run, MINIMAX, row) > factor * merit_of(run, MINIMAX, best_row(run.evidence))


cdef idx best_nearby(const Run* run, idx centre, double reach) noexcept nogil:
    cdef const Evidence* e = run.evidence
    cdef idx i, row, best = centre
    for i in range(run.known.usable.count):
        row = run.known.usable.rows[i]
        if rank_of(e, row) < rank_of(e, best) and is_eligible(e, row):
            if longest_side(design_at(run, row), design_at(run, centre), run.d) <= reach:
                best = row
    return best


cdef bint next_stage(Run* run, Descent* descent) except -1 nogil:
    """Move on to a more exact merit. Returns False for a restart that is too far behind."""
    cdef State* state = run.state
    cdef bint leads = descent == &state.incumbent
    if descent.stage != SQUARES:
        enter_stage(descent, TWO_THIRDS if descent.stage == BEST_THIRD else SQUARES)
        return True
    cdef idx row = centre_of(run, descent)
    if not leads and is_out_of_contention(run, row):
        return False
    state.least_squares = min(state.least_squares or INFINITY, merit_of(run, SQUARES, row))
    enter_stage(descent, MINIMAX)
    if leads:
        # The least worst deviation so far may have had a larger sum of squares.
        offer(run, descent, best_nearby(run, row, max(descent.radius, run.settings.nearby)))
    return True


cdef Finish finish_of(const Run* run, const Descent* descent) noexcept nogil:
    """No stage follows a fit's, so its subproblem is solved tightly.

    So is a cost's, whose gain in tolerances may be tiny beside the violation that it removes.
    """
    if descent.stage == COST:
        return Finish(MEAN_SQUARE, run.settings.cost_iterations, run.settings.cost_tolerance, 0)
    if is_a_fit(&run.evidence.loss) and is_finishing(run, descent):
        return tight_finish(run.settings, &run.evidence.loss)
    cdef Finish finish = rough_finish(run.settings)
    if run.evidence.sloped:
        finish.ridge = run.settings.sloped_ridge
    return finish


cdef bint pose_subproblem(Step* step, Run* run, Descent* descent) except -1 nogil:
    if not fit_local_model(&step.local, run, descent):
        return False
    cdef const double* u = design_at(run, descent.centre)
    cdef double* plane = take_raw(run.scratch, run.d + 1)
    cdef Known known
    sort_by_outcome(&known, run)
    if ignores_failures(run.settings, descent) or not separating_plane(
        run.scratch, run.settings, &known, u, descent.radius * sqrt(<double>run.d), plane
    ):
        plane = NULL
    step.sub = Subproblem(
        NULL, &run.domain, run.settings, run.scratch, u, &descent.scale[0], step.local.metric,
        False, run.state.origin, plane, finish_of(run, descent), NULL,
    )
    return True


cdef int solve_stage(Step* step, Run* run, const Descent* descent, double* v) except -1 nogil:
    cdef double ends[2]
    step.sub.minimax = descent.stage == MINIMAX
    if step.sub.minimax or step.local.view.terms.count or step.sub.finish.average != MEAN_SQUARE:
        step.sub.p = model_on_grid(&step.local, run.scratch)
    else:
        step.sub.p = model_in_span(&step.local, run.scratch)
    solve_subproblem(&step.sub, step.sub.origin, descent.radius, v, ends)
    step.start, step.share = ends[0], 1 - ends[1] / ends[0] if ends[0] > 0 else 0


cdef bint step_locally(Run* run, Descent* descent, double least, double* v) except -1 nogil:
    """Request a descent's next design; False if its last stage cannot gain the share `least`."""
    cdef Step step
    cdef bint posed = False
    cdef idx centre, mark = run.scratch.used
    cdef int stage
    if stage_has_stalled(run, descent) and not next_stage(run, descent):
        return False
    while True:
        if not posed:
            release(run.scratch, mark)
            if not pose_subproblem(&step, run, descent):
                return False
        solve_stage(&step, run, descent, v)
        if not is_near_stage_minimum(run, descent, &step, v):
            return take_step(&step, run, descent, least if is_finishing(run, descent) else 0, v)
        stage, centre = descent.stage, descent.centre
        if not next_stage(run, descent):
            return False
        posed = stage == SQUARES and descent.centre == centre


cdef inline bint has_nothing_to_find(const Run* run, const Descent* descent) noexcept nogil:
    """A restart whose step is refused, with nothing pending or failed, has met a known design."""
    cdef idx obstacles = run.known.pending.count + run.known.avoided.count
    return descent != &run.state.incumbent and obstacles == 0


cdef bint take_step(
    Step* step, Run* run, Descent* descent, double least, double* v
) except -1 nogil:
    """Round the step to allowed values, keep it clear of other designs, and request it."""
    cdef const Settings* s = run.settings
    cdef double length = longest_side(v, step.sub.origin, run.d)
    cdef Gate gate = gate_for(run, s.repeat * length, s.batch_gap * length)
    gate.vote = step.sub.plane == NULL and not ignores_failures(s, descent)
    if run.domain.discrete and step.start > 0:
        gate.gap = max(1e-6 * length, SHORTEST)
        if not round_step(step, run, &gate, descent.radius, v):
            return False
        length = longest_side(v, step.sub.origin, run.d)
    if descent.stage == COST:
        step.share = predicted_gain(step, run, descent, v)
    if run.domain.discrete and step.start > 0 and tries_runners_up(run, descent):
        step.share = max(step.share, 2 * least, 1e-9)
    if not step.share > least or length < SHORTEST:
        return False
    if not passes(&gate, v):
        if has_nothing_to_find(run, descent) or not next_best(step, run, &gate, v):
            return False
        if run.known.pending.count:
            make_request(run, descent, OTHER, v)
            return True
    cdef double merit = merit_in(run, descent, descent.centre)
    if descent.stage == COST:
        request_step(run, descent, v, merit, step.share)
        return True
    if merit > 0:
        request_step(run, descent, v, merit, step.share * merit)
    return merit > 0


cdef bint tries_runners_up(const Run* run, const Descent* descent) noexcept nogil:
    """A whole lattice cannot be refined, so the model's error stays and its best may not be."""
    cdef idx j
    for j in range(run.d):
        if run.evidence.cube.spacing[j] == 0:
            return False
    return descent.failures < run.d


cdef int uncertain_step_model(Process* out, Step* step, Run* run, bint believing) except -1 nogil:
    cdef Points pending = believed_designs(run)
    cdef idx count = pending.count if believing else 0
    cdef double* Z = take_raw(run.scratch, count * run.d)
    place_in_model(&step.sub, pending.U, count, Z)
    model_on_grid(&step.local, run.scratch)
    add_uncertainty(out, run.scratch, &step.local.model, Z, count, step.sub.merit_origin)


cdef idx cloud_about(
    Step* step, Run* run, const Gate* gate, const double* v, double* V
) except -1 nogil:
    """Set designs about the step to v that pass the gate, and return how many."""
    cdef const double* u = step.sub.origin
    cdef idx* feasible = take_rows(run.scratch, CLOUD)
    cdef idx c, j, d = run.d, count = 0
    cdef double back, width = 0
    for j in range(d):
        width += ((v[j] - u[j]) / step.sub.scale[j]) ** 2
    width = max(sqrt(width), gate.pending_gap) / sqrt(<double>d)
    scatter(&run.state.stream, &run.evidence.cube, v, 0.1 * width, 2 * width, V, CLOUD)
    for c in range(CLOUD):
        back, feasible[c] = draw_uniform(&run.state.stream) ** 2, True
        for j in range(d):
            V[c * d + j] = v[j] + (V[c * d + j] - v[j]) * step.sub.scale[j] + back * (u[j] - v[j])
    snap(&run.domain, V, CLOUD)
    if run.domain.constrained:
        keep_feasible(&run.domain, V, CLOUD, feasible)
    for c in range(CLOUD):
        count += feasible[c]
    if count >= CLOUD // 8:
        return keep_passing(gate, run.scratch, V, CLOUD)
    # Under an equality none is feasible, and repairs are costly, so an eighth are repaired.
    for c in range(CLOUD // 8):
        for j in range(d):
            V[c * d + j] = V[8 * c * d + j]
        repair(&run.domain, V + c * d, u)
    return keep_passing(gate, run.scratch, V, CLOUD // 8)


cdef bint next_best(Step* step, Run* run, const Gate* gate, double* v) except -1 nogil:
    """Replace v, which the gate has refused, with the design of least α near it."""
    cdef double* V = take_raw(run.scratch, 2 * CLOUD * run.d)
    cdef double* Z = V + CLOUD * run.d
    cdef double alpha[CLOUD]
    cdef Polish rule = Polish(run.settings.batch_kappa if run.known.pending.count else 0, 0, 0, 0)
    cdef idx count = cloud_about(step, run, gate, v, V)
    cdef Process uncertain
    if count == 0:
        return False
    uncertain_step_model(&uncertain, step, run, True)
    aim_at_a_fit(&uncertain, &rule, run, &step.local.view)
    place_in_model(&step.sub, V, count, Z)
    score_candidates(&uncertain, run.scratch, Z, count, rule.kappa, rule.blend, alpha)
    copy(v, V + least_of(alpha, count) * run.d, run.d)
    return True
