# A step over the whole cube, by the acquisition α on a model of well-separated designs.


cdef inline idx most_separated(const Run* run) noexcept nogil:
    return max(run.settings.most_designs, 3 * run.d)


cdef Points* well_separated(
    Points* out, Run* run, idx first, double gap, idx most
) except NULL nogil:
    """Set the row `first`, and then others in farthest-point order."""
    cdef idx* rows = take_rows(run.scratch, most)
    cdef idx count = spread_rows(run.scratch, &run.known.usable, first, gap, most, rows)
    out[0] = Points(run.known.usable.U, rows, count, run.d)
    return out


cdef double weigh_poor_curves(
    Run* run, const Curves* curves, const idx* rows, int stage, double* nugget
) except -1 nogil:
    """Fit poor curves loosely, so that they do not shorten the length scales.

    Returns the mean square that the modes must resolve, from the best curve and a typical one.
    """
    cdef const Settings* s = run.settings
    cdef idx i, n = curves.n, few = min(curves.n, 2 * run.d + 2)
    cdef double* g = take_raw(run.scratch, n + few)
    for i in range(n):
        if stage == PROFILES:
            g[i] = extent_of(curves.R + i * curves.T, curves.T) ** 2
        else:
            g[i] = (score_of(run, rows[i]) - run.state.origin) ** 2
    copy(g + n, g, few)
    cdef double typical = select(g + n, few, min(n // 2, run.d + 1)) or 1
    for i in range(n):
        nugget[i] = s.poor_nugget * min(g[i] / typical, 10.0) ** 2
    return s.global_resolution * max(g[0], s.global_resolution * typical)


cdef int gather_curves(
    Curves* out, Run* run, const View* view, const Points* designs
) except -1 nogil:
    """Set the designs' curves, with their mean as the offset."""
    cdef idx i, n = designs.count, T = view.width
    cdef double* R = take(run.scratch, n * T)
    cdef double* mean = take(run.scratch, T)
    for i in range(n):
        write_columns(view, run, designs.rows[i], R + i * T)
        axpy(1.0 / n, R + i * T, mean, T)
    out[0] = Curves(n, T, R, mean, view.column_weights)


cdef int fit_global_model(
    Model* model, Run* run, const View* view, const Points* designs
) except -1 nogil:
    cdef const Settings* s = run.settings
    cdef Scratch* scratch = run.scratch
    cdef int stage = view.stage
    cdef Curves curves
    cdef idx i, j, n = designs.count, d = run.d
    cdef double* nugget = take_raw(scratch, n)
    cdef double variance = 0
    gather_curves(&curves, run, view, designs)
    cdef double truncation = weigh_poor_curves(run, &curves, designs.rows, stage, nugget)
    if view.terms.paired:
        # A deviation in decibels says little of how finely the response itself must be known.
        for i in range(n):
            variance += weighted_gap(
                curves.R + i * curves.T, curves.offset, curves.weights, curves.T
            )
        truncation = min(truncation, s.global_resolution ** 2 * variance / n)
    if stage != PROFILES:
        truncation = max(truncation, 1.5 * run.state.noise ** 2)
    cdef idx most = min(most_modes(run), n, view.channels)
    cdef Modes modes = Modes(
        0, take(scratch, most * n), take(scratch, round_up(most, ROWS) * curves.T),
        take(scratch, most), 0,
    )
    find_modes(scratch, &modes, &curves, truncation, s.cosine, most)
    new_training(&model.data, run, n, max(modes.M, 1), s.global_bias)
    model.data.nugget = nugget
    for i in range(n):
        for j in range(d):
            model.data.U[j * padded(n) + i] = point_at(designs, i)[j]
        for j in range(modes.M):
            model.data.A[i * padded(modes.M) + j] = modes.scores[j * n + i]
    fit_kernel(
        model, run, modes.energy, s.global_length * sqrt(<double>d), s.global_jitter, s.global_fits,
        run.state.shape,
    )
    lay_on_view(&model.mean, view)
    model.mean.basis, model.mean.offset = modes.functions, <double*>curves.offset


cdef double batch_spacing(const Run* run) noexcept nogil:
    """Return the gap between the designs of a batch: a share of how far the pending ones went."""
    cdef double farthest = 0
    cdef idx i
    for i in range(run.known.pending.count):
        farthest = max(farthest, clearance_from(&run.known.usable, point_at(&run.known.pending, i)))
    return run.settings.batch_gap * min(farthest, 0.2)


cdef bint step_globally(Run* run, Descent* descent, double* v) except -1 nogil:
    """Request the design of least α in a descent's view."""
    cdef const Settings* s = run.settings
    cdef Points pending = believed_designs(run)
    cdef idx i, d = run.d, best = centre_of(run, descent), count = s.pool + s.cloud
    cdef Points designs
    cdef View view
    cdef Model model
    cdef Process uncertain
    if well_separated(&designs, run, best, s.separation, most_separated(run)).count < 2:
        return False
    new_view(&view, run, SQUARES if descent.stage == COST else descent.stage, designs.rows[0])
    fit_global_model(&model, run, &view, &designs)
    add_uncertainty(&uncertain, run.scratch, &model, pending.U, pending.count, run.state.origin)
    cdef double* pool = take_raw(run.scratch, count * d)
    for i in range(s.pool * d):
        pool[i] = draw_uniform(&run.state.stream)
    scatter(
        &run.state.stream, &run.evidence.cube, design_at(run, best), s.widest_cloud,
        s.narrowest_cloud, pool + s.pool * d, s.cloud,
    )
    cdef Gate gate = gate_for(run, s.global_gap, s.global_gap + batch_spacing(run))
    cdef double kappa = s.batch_kappa if pending.count else s.kappa
    kappa *= 1 + s.blend / 4
    cdef Polish rule = Polish(kappa, s.blend, s.polish_evaluations, s.polish_gain)
    aim_at_a_fit(&uncertain, &rule, run, &view)
    if not lowest_acquisition(
        &uncertain, run.scratch, &gate, run.evidence.cube.spacing, &rule, pool, count, s.starts, v
    ):
        return False
    make_request(run, descent, OTHER, v)
    return True


cdef bint global_phase_is_over(Run* run, idx best) noexcept nogil:
    """It ends after a few steps without a gain, or once a local model would guide better."""
    cdef const Settings* s = run.settings
    cdef State* state = run.state
    cdef const Points* usable = &run.known.usable
    cdef idx i, since = 0, centre = centre_of(run, &state.incumbent)
    cdef double first = INFINITY
    if run.evidence.loss.costs and is_met(run.evidence, best):
        return True
    for i in range(usable.count):
        since += usable.rows[i] > centre
        if i < 2 * run.d + 2:
            first = min(first, score_of(run, usable.rows[i]))
    if min(s.global_steps - state.global_steps - state.requests, since) >= s.global_failures:
        return True
    return score_of(run, best) - state.origin < s.global_goal * (first - state.origin)


cdef bint continue_global_phase(Run* run, idx best, double* v) except -1 nogil:
    """Request a global step, or end the phase and return False."""
    cdef State* state = run.state
    cdef bint found = not global_phase_is_over(run, best)
    found = found and step_globally(run, &state.incumbent, v)
    state.global_steps = state.global_steps - 1 if found else 0
    return found
