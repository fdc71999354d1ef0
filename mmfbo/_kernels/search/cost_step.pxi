# The step of least cost within the limits.
#
# It is one of Huard's method of centres, which the minimax solver can take as it stands. Each cost
# becomes one more term, and the step minimises
#
#     max(the limits' terms,  ceiling + (level - level at the centre - allowance) / steepness).
#
# From a design that is met, the ceiling is 1 and the allowance 0. At the solution the cost has
# fallen by some gain, and the limits hold with a margin of gain / steepness. The steepness is kept
# at a multiple of the price, so that a fixed share of each gain goes into a margin that absorbs the
# model's error, and that vanishes as the descent converges. Its multipliers give the price.
#
# From a design that is not met, the allowance is the merit's charge for the violation. If the
# limits cannot be met within the region, the ceiling is raised to a score that can be.

cdef double IDLE = -1e100  # A term with this intercept never binds.

cdef struct Aim:
    double ceiling
    double removed  # the violation that reaching the ceiling would remove
    double price
    double depth  # The step is not pushed to gain more than this in level.

cdef struct Forecast:
    double score
    double rise  # of the level, from the centre's


cdef inline idx first_cost_term(const Step* step) noexcept nogil:
    return step.local.view.terms.count - step.local.view.costs


cdef void set_cost_terms(Step* step, double slope, double intercept) noexcept nogil:
    cdef Terms* terms = &step.local.model.mean.terms
    cdef idx k
    for k in range(first_cost_term(step), terms.width):
        terms.linear[k], terms.intercept[k] = slope, intercept


cdef int forecast_at(Forecast* found, Step* step, const double* v) except -1 nogil:
    """Set the score and the cost that the model expects of a design."""
    cdef const Process* p = step.sub.p
    cdef Scratch* scratch = step.sub.scratch
    cdef idx k, first = first_cost_term(step), mark = scratch.used
    cdef double z[MOST_PARAMETERS]
    cdef double* mean = take(scratch, padded(p.M))
    cdef double* columns = take_raw(scratch, padded(p.T))
    cdef double* terms = take_raw(scratch, 2 * p.terms.width)
    found[0] = Forecast(-INFINITY, -INFINITY)
    place_in_model(&step.sub, v, 1, z)
    coefficient_means(p, scratch, z, mean)
    combine(columns, p.offset, mean, p.basis, p.T, p.M)
    evaluate_terms(&p.terms, columns, terms, terms + p.terms.width)
    for k in range(first):
        found.score = max(found.score, terms[k])
    for k in range(first, p.terms.count):
        found.rise = max(found.rise, columns[k] * step.local.price)
    release(scratch, mark)


cdef double least_score(Step* step, double radius, double violation, double* v) except? -1 nogil:
    """Return the least score within the region, or one that is well inside the limits."""
    cdef double ends[2]
    set_cost_terms(step, 0, IDLE)
    step.sub.merit_origin = 1 - violation
    solve_subproblem(&step.sub, step.sub.origin, radius, v, ends)
    return step.sub.merit_origin + ends[1]


cdef double solve_for(Step* step, const Aim* aim, double radius, double* v) except -1 nogil:
    """Set v to the step, and return the price that its multipliers imply, over the one it used.

    That is 0 if no limit binds, and infinite if no cost does.
    """
    cdef const Settings* s = step.sub.settings
    cdef double ends[2]
    cdef double steepness = aim.price / s.caution, on_limits = 0, on_costs = 0
    cdef double allowance = s.surcharge * aim.price * aim.removed
    cdef idx k, first = first_cost_term(step), width = step.local.view.terms.width
    set_cost_terms(step, step.local.price / steepness, aim.ceiling - allowance / steepness)
    step.sub.merit_origin = aim.ceiling - (aim.depth + allowance) / steepness
    clear(step.sub.multipliers, width)
    solve_subproblem(&step.sub, step.sub.origin, radius, v, ends)
    step.start = ends[0]
    for k in range(width):
        on_limits += step.sub.multipliers[k] * (k < first)
        on_costs += step.sub.multipliers[k] * (k >= first)
    if not on_limits > 0:
        return 0
    return on_limits / (s.caution * on_costs) if on_costs > 0 else INFINITY


cdef void set_price(Run* run, Descent* descent, double price) noexcept nogil:
    """Change a descent's price, and move its recent merits along with its centre's."""
    cdef double before = priced_merit(run, descent.price, descent.centre)
    cdef double shift = priced_merit(run, price, descent.centre) - before
    cdef idx i
    descent.price = price
    for i in range(descent.recent):
        descent.merits[i] += shift


cdef int solve_cost_stage(Step* step, Run* run, Descent* descent, double* v) except -1 nogil:
    """Set v to the step, at a price that agrees with its own multipliers."""
    cdef const Settings* s = run.settings
    cdef double violation = violation_of(run, descent.centre), factor, left
    cdef Aim aim = Aim(
        1, violation, step.local.price, s.deepest_gain * min(descent.reduction or 1, 1.0)
    )
    cdef Forecast there
    cdef idx turn
    step.sub.minimax, step.sub.p = True, model_on_grid(&step.local, run.scratch)
    step.sub.multipliers = take(run.scratch, step.local.view.terms.width)
    if violation > 0:
        left = least_score(step, descent.radius, violation, v) - 1
        # The allowance asks for a margin under the ceiling, which must be within reach too.
        aim.removed = s.restored * (violation - left) / (1 + s.surcharge * s.caution)
        aim.removed = clip(aim.removed, 0, violation)
        aim.ceiling = 1 + violation - aim.removed
    for turn in range(s.pricings):
        factor = solve_for(step, &aim, descent.radius, v)
        if factor == 0 or 1 / s.fair_price < factor < s.fair_price or turn == s.pricings - 1:
            break
        aim.price *= clip(factor, 1 / s.repricing, s.repricing)
    if violation > 0:
        # Whatever the multipliers say, the way back inside the limits must be a gain.
        forecast_at(&there, step, v)
        if there.score - 1 < violation:
            aim.price = max(aim.price, there.rise / (violation - max(there.score - 1, 0.0)))
    set_price(run, descent, clip(aim.price, 1e-100, 1e100))


cdef double predicted_gain(
    Step* step, const Run* run, const Descent* descent, const double* v
) except? -1 nogil:
    """Return how much lower the model expects the merit to be at v than at the centre."""
    cdef Forecast there
    forecast_at(&there, step, v)
    cdef double removed = violation_of(run, descent.centre) - max(there.score - 1, 0.0)
    return run.settings.surcharge * descent.price * removed - there.rise


cdef void recentre(Run* run, Descent* descent) noexcept nogil:
    """At a new price, another of the designs within the region may have the least merit."""
    cdef const double* u = design_at(run, descent.centre)
    cdef double merit, least = priced_merit(run, descent.price, descent.centre)
    cdef idx i, row
    for i in range(run.known.usable.count):
        row = run.known.usable.rows[i]
        merit = priced_merit(run, descent.price, row)
        if merit < least and longest_side(design_at(run, row), u, run.d) <= descent.radius:
            descent.centre, least = row, merit


cdef inline bint cannot_reach_the_limits(const Run* run, const Descent* descent) noexcept nogil:
    """A descent that has met no design gives up on the cost once it has stalled."""
    if is_rank_of_a_met_design(descent.score):
        return False
    return descent.failures > run.settings.vain_steps or has_stalled_on_cost(run, descent)


cdef inline bint has_stalled_on_cost(const Run* run, const Descent* descent) noexcept nogil:
    return recent_reduction(descent, run.d) < run.settings.cost_stalled


cdef inline bint may_lower_the_cost(const Run* run, const Descent* descent) noexcept nogil:
    return is_met(run.evidence, descent.centre) and has_a_cost(run.evidence, descent.centre)


cdef bint step_for_cost(Run* run, Descent* descent, double least, double* v) except -1 nogil:
    """Request a descent's next design; False if it cannot gain `least` in level."""
    cdef Step step
    recentre(run, descent)
    if not has_a_cost(run.evidence, descent.centre) or cannot_reach_the_limits(run, descent):
        return False
    if not pose_subproblem(&step, run, descent):
        return False
    solve_cost_stage(&step, run, descent, v)
    # From just outside the limits, however small a gain is the one that brings a design inside.
    if is_rank_of_a_met_design(descent.score) and not is_met(run.evidence, descent.centre):
        least = 0
    return take_step(&step, run, descent, least, v)


cdef bint step_down(Run* run, Descent* descent, double least, double* v) except -1 nogil:
    """Request a descent's next design, for the least cost or else for the best margin."""
    cdef idx mark = run.scratch.used
    if run.evidence.loss.costs == 0:
        return step_locally(run, descent, least, v)
    centre_of(run, descent)
    if descent.stage != COST and may_lower_the_cost(run, descent):
        enter_stage(descent, COST)
    if descent.stage == COST:
        if step_for_cost(run, descent, least, v):
            return True
        if is_rank_of_a_met_design(descent.score) and has_a_cost(run.evidence, descent.centre):
            return False
        release(run.scratch, mark)
        enter_stage(descent, MINIMAX)
        offer(run, descent, best_nearby(run, descent.centre, descent.radius))
    return step_locally(run, descent, least, v)
