# The merit of a design that has a cost: the cost's *level*, plus a price on its violation.
#
# The level is the logarithm of a cost that keeps one sign, so that gains are shares of it, and else
# the cost itself. The violation is how far the score exceeds 1, in tolerances. The *price* is the
# level that one tolerance is worth at the optimum, which is the sum of the limits' multipliers. Any
# higher charge makes the constrained optimum the merit's own minimum (Nocedal and Wright, Numerical
# Optimization, section 17.2).


cdef double first_slope(const Run* run, idx point) noexcept nogil:
    """Return the steepest change of a deviation from the first design to the next d."""
    cdef const Evidence* e = run.evidence
    cdef const idx* rows = run.known.usable.rows
    cdef double change, slope = 0
    cdef idx i
    for i in range(1, min(run.known.usable.count, run.d + 1)):
        change = fabs(cell(e, DEVIATIONS, rows[i])[point] - cell(e, DEVIATIONS, rows[0])[point])
        slope = max(slope, change / max(design_gap(e, rows[i], rows[0]), run.settings.near_probe))
    return slope


cdef int set_leniency(Run* run) except -1 nogil:
    """Set the factor, at most 1, by which each point's violation counts.

    The cheapest design does not depend on the tolerances, so a user may leave one at 1 on a limit
    of millions. Such a curve would swamp the others, and is scaled down by its slope.
    """
    cdef const Loss* loss = &run.evidence.loss
    cdef double* leniency = take_raw(run.scratch, loss.points)
    cdef const double* first
    cdef idx c, start, length
    cdef double slope
    run.leniency = leniency
    fill(leniency, 1, loss.points)
    for c in range(loss.curves if run.known.usable.count else 0):
        first = cell(run.evidence, DEVIATIONS, run.known.usable.rows[0])
        start, length = loss.starts[c], loss.starts[c + 1] - loss.starts[c]
        slope = first_slope(run, start + worst_of(first + start, length))
        if run.settings.steepest < slope < INFINITY:
            fill(leniency + start, run.settings.steepest / slope, length)


cdef double violation_of(const Run* run, idx row) noexcept nogil:
    cdef const double* deviations = cell(run.evidence, DEVIATIONS, row)
    cdef double worst = 0
    cdef idx t
    for t in range(0 if is_met(run.evidence, row) else run.evidence.loss.points):
        worst = max(worst, run.leniency[t] * (deviations[t] - 1))
    return worst


cdef inline double level_of(const State* state, double cost) noexcept nogil:
    if state.cost_sign == 0:
        return cost / (state.cost_unit or 1)
    return state.cost_sign * log(state.cost_sign * cost) / (state.cost_unit or 1)


cdef double priced_merit(const Run* run, double price, idx row) noexcept nogil:
    """Return a row's merit; infinite if it is not eligible or has no cost."""
    cdef const Observation* o = run.evidence.observations + row
    if not (is_eligible(run.evidence, row) and has_a_cost(run.evidence, row)):
        return INFINITY
    cdef double charge = run.settings.surcharge * (price or run.settings.first_price)
    return level_of(run.state, o.cost) + charge * violation_of(run, row)


cdef int common_sign(const Run* run) noexcept nogil:
    """Return the sign that every usable cost has, or 0."""
    cdef const Points* usable = &run.known.usable
    cdef double low = INFINITY, high = -INFINITY
    cdef idx i
    for i in range(usable.count):
        if has_a_cost(run.evidence, usable.rows[i]):
            low = min(low, run.evidence.observations[usable.rows[i]].cost)
            high = max(high, run.evidence.observations[usable.rows[i]].cost)
    return 1 if low > 0 else -1 if high < 0 else 0


cdef double spread_of_levels(Run* run) except -1 nogil:
    """Return how far the levels lie from their median: at most in logarithms, and else typically.

    A cost that is not in logarithms may be huge at a poor design.
    """
    cdef const Points* usable = &run.known.usable
    cdef idx i, count = 0, apart = 0, mark = run.scratch.used
    cdef double* levels = take_raw(run.scratch, usable.count)
    for i in range(usable.count):
        if has_a_cost(run.evidence, usable.rows[i]):
            levels[count] = level_of(run.state, run.evidence.observations[usable.rows[i]].cost)
            count += 1
    cdef double middle = median(levels, count) if count else 0
    for i in range(count):
        levels[apart] = fabs(levels[i] - middle)
        apart += levels[apart] > 0
    middle = extent_of(levels, apart) if run.state.cost_sign or not apart else median(levels, apart)
    release(run.scratch, mark)
    return middle


cdef int scale_costs(Run* run) except -1 nogil:
    """Choose the level's form and unit: during the probes, and again if the cost changes sign.

    A unit is about what the cost varies by over the box, so that a large constant in it does not
    make every gain look negligible. In logarithms it is at most 1.
    """
    cdef State* state = run.state
    cdef int sign = common_sign(run)
    cdef idx i
    if sign == state.cost_sign and state.cost_unit > 0 and not state.incumbent.probe:
        return 0
    state.cost_sign, state.cost_unit = sign, 0
    state.cost_unit = min(run.settings.cost_spreads * spread_of_levels(run), 1.0 if sign else 1e300)
    for i in range(state.requests):
        if run.requests[i].kind == STEP:
            run.requests[i].kind = OTHER
    state.incumbent.price = state.restart.price = 0
    enter_stage(&state.incumbent, state.incumbent.stage)
    enter_stage(&state.restart, state.restart.stage)
