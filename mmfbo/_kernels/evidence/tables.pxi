# The evidence: every evaluation in the order told, and the part that it plays in the search.
#
# An evaluation keeps its *row* for good. The tables are a function of the sequence told, and not of
# when they were read, so a history that is told again from a file gives the same bits. They lie in
# one flat array, a column after another, which holds no pointers.

cdef enum:  # how an evaluation stands, as its teller knows
    ELIGIBLE  # within the bounds and constraints, so that it may be the answer
    INELIGIBLE  # It informs the model all the same.
    NOWHERE  # It has no place in the cube.
    WITHDRAWN

cdef enum:  # what its curve is, by itself
    WHOLE, GAPPED, FAILED

cdef enum:  # its role, given all the others
    UNUSED, USABLE, AVOIDED

cdef enum:  # the columns
    DESIGNS, ASKED, PLACES, RESIDUALS, DEVIATIONS, OBSERVATIONS, TRAITS, SKETCHES, PROFILE_ROWS
    USABLE_ROWS, AVOIDED_ROWS, SCREENED_ROWS, COSTS, SLOPES, COLUMNS

cdef double MET_RANKS = -2000  # They lie within 1,600 of this, and every other rank is above 1.

cdef struct Observation:
    idx request  # the id of the one that it answers, or -1
    int standing, kind, role
    bint was_rounded  # whether it answers a request for another design
    bint deferred  # whether it ends early, and yields to a whole curve as the answer
    bint profiled  # whether its profiles have been written
    bint sloped  # whether its slopes have been written; NaN among them is one that is not known
    double score  # over the points that exist or have been filled; NaN if it failed
    double cost  # the largest of its costs; NaN if one is not known
    idx binding  # the point of largest deviation
    double extent  # of its residual. Under limits a curve may run away on the side that has none.

cdef struct Counts:
    idx capacity, told, usable, avoided
    idx screened, suspects, copies, waiting  # the screen's
    idx revision  # rises when the role or the residual of an earlier row changes
    idx repeat, repeated  # the latest row whose design had been run before, or 0, and that run
    Divergence divergence

cdef struct Evidence:
    Cube cube
    Loss loss
    idx sketch, block  # values in a sketch, and channels in each
    idx profiles  # values in a row's profiles
    bint sloped  # whether a row has room for slopes in the cube, (d, channels + costs)
    Counts* count
    double* columns[COLUMNS]
    idx widths[COLUMNS]
    Observation* observations
    Traits* traits


cdef idx lay_out_evidence(Evidence* e, double* flat, idx capacity) noexcept nogil:
    """Point evidence whose cube and loss are open into its array, and return that one's length."""
    cdef Layout layout = Layout(flat, 0)
    cdef idx c
    e.block = (e.loss.channels - 1) // SKETCH + 1
    e.sketch, e.profiles = (e.loss.channels - 1) // e.block + 1, KINDS * profile_length(&e.loss)
    e.widths[DESIGNS] = e.widths[ASKED] = e.cube.size
    e.widths[PLACES], e.widths[RESIDUALS] = e.cube.d, e.loss.channels
    e.widths[DEVIATIONS] = e.loss.points if e.loss.lines.count else 0
    e.widths[OBSERVATIONS] = in_doubles(sizeof(Observation))
    e.widths[TRAITS], e.widths[SKETCHES] = in_doubles(sizeof(Traits)), e.sketch
    e.widths[PROFILE_ROWS], e.widths[COSTS] = e.profiles, e.loss.costs
    e.widths[SLOPES] = e.sloped * e.cube.d * (e.loss.channels + e.loss.costs)
    e.widths[USABLE_ROWS] = e.widths[AVOIDED_ROWS] = e.widths[SCREENED_ROWS] = 1
    e.count = <Counts*>carve(&layout, in_doubles(sizeof(Counts)))
    for c in range(COLUMNS):
        e.columns[c] = carve(&layout, capacity * e.widths[c])
    e.observations, e.traits = <Observation*>e.columns[OBSERVATIONS], <Traits*>e.columns[TRAITS]
    return layout.length


cdef void empty_evidence(Evidence* e, idx capacity) noexcept nogil:
    memset(e.count, 0, sizeof(Counts))
    e.count.capacity = capacity
    start_divergence(&e.count.divergence)


cdef inline double* cell(const Evidence* e, int column, idx row) noexcept nogil:
    return e.columns[column] + row * e.widths[column]


cdef inline const double* place_of(const Evidence* e, idx row) noexcept nogil:
    return cell(e, PLACES, row)


cdef inline const double* slope_of(const Evidence* e, idx row, idx axis) noexcept nogil:
    return cell(e, SLOPES, row) + axis * (e.loss.channels + e.loss.costs)


cdef inline bint has_whole_slope(const Evidence* e, idx row, idx axis) noexcept nogil:
    if not e.observations[row].sloped:
        return False
    return is_all_finite(slope_of(e, row, axis), e.loss.channels + e.loss.costs)


cdef inline Points usable_designs(const Evidence* e) noexcept nogil:
    return Points(e.columns[PLACES], <idx*>e.columns[USABLE_ROWS], e.count.usable, e.cube.d)


cdef inline Points avoided_designs(const Evidence* e) noexcept nogil:
    """Return the designs at which the simulator failed or diverged."""
    return Points(e.columns[PLACES], <idx*>e.columns[AVOIDED_ROWS], e.count.avoided, e.cube.d)


cdef inline bint is_eligible(const Evidence* e, idx row) noexcept nogil:
    cdef const Observation* o = e.observations + row
    return o.role == USABLE and o.standing == ELIGIBLE and not o.deferred


cdef inline bint is_suspect(const Evidence* e, idx row) noexcept nogil:
    """A spoiled curve is set aside, unless it has diverged as a whole: that is to be avoided."""
    cdef int verdict = e.traits[row].verdict
    return verdict == SPIKE or (
        verdict != SOUND and e.observations[row].extent <= e.count.divergence.limit
    )


cdef inline bint has_a_cost(const Evidence* e, idx row) noexcept nogil:
    return isfinite(e.observations[row].cost)


cdef inline bint is_met(const Evidence* e, idx row) noexcept nogil:
    return reported_score(&e.loss, e.observations[row].score) <= 1


cdef inline double rank_of(const Evidence* e, idx row) noexcept nogil:
    """Return what orders the rows as answers: the score, but under a cost those met go first.

    They go by the cost, whose logarithm puts any finite number within a short range.
    """
    cdef double cost = e.observations[row].cost
    if e.loss.costs == 0 or not is_met(e, row):
        return e.observations[row].score
    if not has_a_cost(e, row):
        return 1
    return MET_RANKS + (0 if cost == 0 else (1 if cost > 0 else -1) * (800 + log(fabs(cost))))


cdef inline bint is_rank_of_a_met_design(double rank) noexcept nogil:
    return rank <= 1


cdef idx best_row(const Evidence* e) noexcept nogil:
    """Return the first eligible row of least rank, or -1."""
    cdef idx row, best = -1
    cdef double least = INFINITY
    for row in range(e.count.told):
        if rank_of(e, row) < least and is_eligible(e, row):
            best, least = row, rank_of(e, row)
    return best


cdef idx times_run(const Evidence* e, const double* x, idx* last) noexcept nogil:
    """Return how many evaluations that stand were of x or were made for it, and set the last."""
    cdef idx row, times = 0
    for row in range(e.count.told):
        if e.observations[row].standing == WITHDRAWN:
            continue
        if is_same(cell(e, DESIGNS, row), x, e.cube.size):
            times, last[0] = times + 1, row
        elif e.observations[row].was_rounded and is_same(cell(e, ASKED, row), x, e.cube.size):
            times, last[0] = times + 1, -1
    return times


cdef bint is_done(const Evidence* e, const double* x) noexcept nogil:
    """A design is evaluated once, but one whose curve is suspect gets a second try."""
    cdef idx row = -1, times = times_run(e, x, &row)
    return times > 1 or (times == 1 and not (row >= 0 and is_suspect(e, row)))


cdef int score_row(Evidence* e, Scratch* scratch, idx row) except -1 nogil:
    cdef Observation* o = e.observations + row
    cdef idx mark = scratch.used, T = e.loss.points
    cdef double* values = cell(e, DEVIATIONS, row) if e.loss.lines.count else take_raw(scratch, T)
    cdef Average average
    write_deviations(&e.loss, cell(e, RESIDUALS, row), values)
    o.binding = worst_of(values, T)
    o.score, o.profiled = values[o.binding], False
    if is_a_fit(&e.loss) and isfinite(o.score):
        average_present(&average, e.loss.average, scratch, values, T)
        o.score = average.score
    release(scratch, mark)


cdef void write_row_costs(Evidence* e, idx row, const double* costs) noexcept nogil:
    cdef idx k
    cdef double worst = -INFINITY
    copy(cell(e, COSTS, row), costs, e.loss.costs)
    for k in range(e.loss.costs):
        worst = max(worst, costs[k])
    e.observations[row].cost = worst if is_all_finite(costs, e.loss.costs) else NAN


cdef int assess_curve(
    Evidence* e, Scratch* scratch, const double* y, idx parts, const double* carried
) except -1 nogil:
    """Write the next row's residual, and return its kind. The row does not count until `enter`.

    `carried`, unless NULL, replaces the residual: it includes what a run's own grid showed.
    """
    cdef idx row = e.count.told
    cdef Observation* o = e.observations + row
    cdef double* r = cell(e, RESIDUALS, row)
    memset(o, 0, sizeof(Observation))
    o.cost = NAN
    if carried == NULL:
        write_residual(&e.loss, y, parts, r)
    else:
        copy(r, carried, e.loss.channels)
    score_row(e, scratch, row)
    o.extent = extent_of(r, e.loss.channels)
    if not is_all_finite(r, e.loss.channels):
        if has_failed(&e.loss, y, parts, r):
            o.kind, o.score, o.extent = FAILED, NAN, NAN
        elif o.extent < INFINITY:
            o.kind = GAPPED
    if isinf(o.score):
        o.extent = INFINITY
    return o.kind


cdef int enter(
    Evidence* e, Scratch* scratch, const double* x, const double* asked, int standing, idx request,
    const double* on_grid
) except -1 nogil:
    """Count the row that `assess_curve` wrote, and revise what depends on it.

    `asked` is NULL unless x was made for another design. The screen sees the residual `on_grid`,
    since an excursion that was carried into a grid point would look like a spike.
    """
    cdef idx row = e.count.told
    cdef Observation* o = e.observations + row
    o.request, o.standing, o.was_rounded = request, standing, asked != NULL
    memset(e.traits + row, 0, sizeof(Traits))
    copy(cell(e, DESIGNS, row), x, e.cube.size)
    if asked != NULL:
        copy(cell(e, ASKED, row), asked, e.cube.size)
    to_unit(&e.cube, x, cell(e, PLACES, row))
    e.count.told += 1
    if standing < NOWHERE and o.kind != FAILED:
        witness_extent(e, row)
        note_repeat(e, row)
        if o.kind == WHOLE:
            screen_curve(e, scratch, row, on_grid)
    assign_roles(e)


cdef void assign_roles(Evidence* e) noexcept nogil:
    cdef Counts* count = e.count
    cdef Observation* o
    cdef idx row
    cdef int role
    count.usable = count.avoided = 0
    for row in range(count.told):
        o = e.observations + row
        if o.standing >= NOWHERE or (count.suspects and is_suspect(e, row)):
            role = UNUSED
        elif o.extent <= count.divergence.limit:
            role, (<idx*>e.columns[USABLE_ROWS])[count.usable] = USABLE, row
            count.usable += 1
        else:
            role, (<idx*>e.columns[AVOIDED_ROWS])[count.avoided] = AVOIDED, row
            count.avoided += 1
        count.revision += role != o.role and row < count.told - 1
        o.role = role
