# The form in which one step sees the curves: their profiles, or their residuals on a working grid.
#
# The working grid is the whole grid unless that is long. Of a long grid it holds even samples, the
# peak of the centre's deviation in each bin, the worst points of recent curves, and every measure.
# A peak that a step raises thus joins the next step's grid, as in Remez's exchange, and the search
# converges to the optimum of the whole grid. A fit is never thinned, since every point moves its
# optimum.
#
# Real values under a one-sided limit are clipped softly below the merit origin. Nothing there can
# bind, and a null in decibels is a spike that no smooth model can follow. A few terms are no
# sampled curve and have no nulls, and the clip would only bend them.

cdef enum:
    BINS = 256  # A grid over twice this long is thinned, so that a step's cost does not grow.
    RECENT = 64  # So many of the latest curves add their worst points to a thinned grid.

cdef struct Logarithm:  # the form in which a measure or a cost is modelled, as in measures.pxi
    idx point, place  # of a measure: among the loss's points, and among the view's
    double least  # the ratio under which it is continued as a line; 0 for no logarithm
    double gain

cdef struct View:
    int stage
    idx centre  # the row that it is seen from
    idx channels
    idx* chosen  # the points of a thinned grid, or NULL
    Lines lines  # on the working grid
    double* weights  # (points,)
    idx clipped  # how many points are
    idx* clip_points
    double* knee  # the residual at which each one's clip begins
    double* softness  # its signed width
    idx bent  # how many measures are in logarithms
    Logarithm* forms
    bint in_decibels  # whether some curves are, and so have no transform among the lines
    idx costs  # how many follow the grid's points, each with a term of its own
    Logarithm* cost_forms
    # The rest is in a posterior's columns, which `Terms` describes.
    Terms terms
    idx columns, width  # and padded
    double* term_weights  # of the terms, or of a plain target's points
    double* column_weights  # A channel counts in the first column that copies it.


cdef inline bint is_thinned(const Loss* loss) noexcept nogil:
    return loss.points > 2 * BINS and not is_a_fit(loss)


cdef inline idx most_chosen(const Loss* loss) noexcept nogil:
    return 2 * BINS + RECENT + 1 + loss.measures


cdef idx widest_view(const Evidence* e) noexcept nogil:
    """Return a bound on any view's `width`, which does not depend on the build."""
    cdef idx points = e.loss.points
    points = points if is_a_fit(&e.loss) else min(points, most_chosen(&e.loss))
    cdef idx terms = min(e.loss.lines.count, points * e.loss.most_lines) + e.loss.costs
    return max(round_up(terms or points, 16) * (1 + e.loss.paired), round_up(e.profiles, 16))


cdef int write_profile_misfit(Run* run, idx row, double* out) except -1 nogil:
    """Set out to a curve's profiles less the target's, each kind in its unit."""
    scale_profiles(run, profile_misfit(run, row), out)


cdef void scale_profiles(const Run* run, const double* own, double* out) noexcept nogil:
    cdef idx t, kind, length = run.evidence.profiles // KINDS
    cdef double factor
    for kind in range(KINDS):
        factor = run.settings.profile_weights[kind] / (run.state.units[kind] or 1)
        for t in range(kind * length, (kind + 1) * length):
            out[t] = own[t] * factor


cdef const double* profile_misfit(Run* run, idx row) except NULL nogil:
    """Return a curve's profiles less the target's. Both are computed when first needed."""
    cdef Evidence* e = run.evidence
    cdef double* own = cell(e, PROFILE_ROWS, row)
    if not e.observations[row].profiled:
        if not run.cache.header.has_target:
            write_profiles(&e.loss, run.scratch, NULL, run.cache.target)
            run.cache.header.has_target = True
        write_profiles(&e.loss, run.scratch, cell(e, RESIDUALS, row), own)
        subtract(own, own, run.cache.target, e.profiles)
        e.observations[row].profiled = True
    return own


cdef idx choose_points(Run* run, idx centre, idx* chosen) except -1 nogil:
    """Set the ascending points of a thinned grid, and return how many."""
    cdef const Evidence* e = run.evidence
    cdef const Points* usable = &run.known.usable
    cdef idx i, start, peak, count = 1, T = e.loss.points, width = (e.loss.points - 1) // BINS + 1
    cdef double* points = take_raw(run.scratch, most_chosen(&e.loss))
    cdef double* values = take_raw(run.scratch, max(width, most_chosen(&e.loss)))
    points[0] = T - 1
    for start from 0 <= start < T by width:
        if e.loss.lines.count:
            peak = worst_of(cell(e, DEVIATIONS, centre) + start, min(width, T - start))
        else:
            for i in range(min(width, T - start)):
                values[i] = fabs(cell(e, RESIDUALS, centre)[start + i])
            peak = worst_of(values, min(width, T - start))
        points[count], points[count + 1] = start, start + peak
        count += 2
    for i in range(max(usable.count - RECENT, 0), usable.count):
        points[count] = e.observations[usable.rows[i]].binding
        count += 1
    for i in range(e.loss.measures):
        points[count] = e.loss.measured[i]
        count += 1
    sort(points, count, values)
    peak = 0
    for i in range(count):
        if i == 0 or points[i] > points[i - 1]:
            chosen[peak] = <idx>points[i]
            peak += 1
    return peak


cdef int thin_grid(View* view, Run* run, idx centre) except -1 nogil:
    """Give each chosen point its terms, and the weight of the points up to the next."""
    cdef const Loss* loss = &run.evidence.loss
    cdef Lines* own = &view.lines
    cdef idx i, t, k = 0, room = most_chosen(loss) * loss.most_lines
    view.chosen = take_rows(run.scratch, most_chosen(loss))
    own.points, own.count = choose_points(run, centre, view.chosen), 0
    own.transform, own.point = take_rows(run.scratch, own.points), take_rows(run.scratch, room)
    own.slope, own.intercept = take_raw(run.scratch, room), take_raw(run.scratch, room)
    view.weights = take(run.scratch, own.points)
    for i in range(own.points):
        for t in range(view.chosen[i], view.chosen[i + 1] if i + 1 < own.points else loss.points):
            view.weights[i] += loss.weights[t]
        t = view.chosen[i]
        while k < loss.lines.count and loss.lines.point[k] <= t:
            if loss.lines.point[k] == t:
                own.transform[i], own.point[own.count] = loss.lines.transform[t], i
                own.slope[own.count] = loss.lines.slope[k]
                own.intercept[own.count] = loss.lines.intercept[k]
                own.count += 1
            k += 1


cdef inline bint is_alone(const Lines* lines, idx k) noexcept nogil:
    """Return whether a term is the only one at its point."""
    if k > 0 and lines.point[k - 1] == lines.point[k]:
        return False
    return k + 1 == lines.count or lines.point[k + 1] != lines.point[k]


cdef inline bint is_a_measure(const Loss* loss, idx point) noexcept nogil:
    cdef idx k
    for k in range(loss.measures):
        if loss.measured[k] == point:
            return True
    return False


cdef int place_soft_clip(View* view, Run* run, idx centre) except -1 nogil:
    """Clip from the merit origin on, over about the median margin of the centre's curve."""
    cdef const Lines* lines = &view.lines
    cdef const double* r = cell(run.evidence, RESIDUALS, centre)
    cdef double* margins = take_raw(run.scratch, lines.count)
    cdef double below
    cdef idx k, t, count = 0
    view.clip_points = take_rows(run.scratch, lines.count)
    view.knee = take(run.scratch, padded(lines.count))
    view.softness = take(run.scratch, padded(lines.count))
    for k in range(lines.count):
        t, below = lines.point[k], run.state.origin - lines.intercept[k]
        if is_a_measure(&run.evidence.loss, view.chosen[t] if view.chosen else t):
            continue
        if lines.transform[t] == IDENTITY and is_alone(lines, k):
            margins[count] = fabs(below - lines.slope[k] * r[view.chosen[t] if view.chosen else t])
            view.clip_points[count], view.softness[count] = t, 1 / lines.slope[k]
            view.knee[count] = below / lines.slope[k]
            count += 1
    cdef double width = run.settings.softness * median(margins, count) if count else 0
    view.clipped = count if width > 0 else 0
    for k in range(padded(view.clipped)):
        view.softness[k] = view.softness[k] * width if k < count else 1


cdef int weigh_fitted_points(View* view, Run* run) except -1 nogil:
    cdef double* weights = take_raw(run.scratch, view.lines.points)
    cdef idx i, t
    for i in range(view.lines.points):
        t = view.chosen[i] if view.chosen != NULL else i
        weights[i] = view.weights[i] * is_fitted(run, view.stage, t)
    view.weights = weights


cdef int weigh_columns(View* view, Scratch* scratch, const Lines* lines) except -1 nogil:
    cdef idx k
    view.term_weights = take(scratch, view.width)
    if lines.count == 0:
        copy(view.term_weights, view.weights, view.columns)
        view.column_weights = view.term_weights
        return 0
    view.column_weights = take(scratch, view.width)
    for k in range(lines.count):
        if k < view.lines.count:
            view.term_weights[k] = view.weights[lines.point[k]]
        else:
            view.term_weights[k] = 1.0 / view.costs  # A cost weighs as much as all the limits.
        if k == 0 or lines.point[k] != lines.point[k - 1]:
            view.column_weights[k] = view.term_weights[k]
    if view.terms.paired:
        copy(view.column_weights + view.terms.width, view.column_weights, view.terms.width)


cdef int own_lines(Lines* lines, Scratch* scratch, idx costs) except -1 nogil:
    """Replace the lines with a copy to change, with a point and a term for so many costs too."""
    cdef Lines own = lines[0]
    cdef idx k, T = own.points + costs, K = own.count + costs
    lines[0] = Lines(
        T, K, take_rows(scratch, T), take_rows(scratch, K), take(scratch, K), take(scratch, K)
    )
    memcpy(lines.transform, own.transform, own.points * sizeof(idx))
    memcpy(lines.point, own.point, own.count * sizeof(idx))
    copy(lines.slope, own.slope, own.count)
    copy(lines.intercept, own.intercept, own.count)
    for k in range(costs):
        lines.transform[own.points + k], lines.point[own.count + k] = IDENTITY, own.points + k


cdef int apply_leniency(View* view, Run* run) except -1 nogil:
    """Scale each limit's terms about 1, and its weight in the model likewise."""
    cdef double* weights = take_raw(run.scratch, view.lines.points)
    cdef Lines* lines = &view.lines
    cdef double factor
    cdef idx k, t
    own_lines(lines, run.scratch, 0)
    for k in range(view.lines.count):
        t = lines.point[k]
        factor = run.leniency[view.chosen[t] if view.chosen else t]
        lines.slope[k] *= factor
        lines.intercept[k] = 1 + factor * (lines.intercept[k] - 1)
        weights[t] = view.weights[t] * factor * factor
    view.weights = weights


cdef int new_view(View* view, Run* run, int stage, idx centre) except -1 nogil:
    """Set the view that a stage has from the row `centre`."""
    cdef const Evidence* e = run.evidence
    view.stage, view.centre, view.chosen, view.clipped = stage, centre, NULL, 0
    view.lines, view.weights = e.loss.lines, e.loss.weights
    view.in_decibels = False
    view.bent, view.costs = 0, e.loss.costs if stage == COST else 0
    if view.stage == PROFILES:
        view.lines.points, view.weights = e.profiles, take_raw(run.scratch, e.profiles)
        fill(view.weights, 1.0 / e.profiles, e.profiles)
    elif is_thinned(&e.loss):
        thin_grid(view, run, centre)
    if is_partial(stage):
        weigh_fitted_points(view, run)
    if view.costs:
        apply_leniency(view, run)
    if view.lines.count and view.lines.points >= run.settings.fewest_clipped:
        place_soft_clip(view, run, centre)
    lay_out_terms(view, run)


cdef int lay_out_terms(View* view, Run* run) except -1 nogil:
    """Set the view's columns from its lines and its costs."""
    cdef Lines lines = view.lines
    if view.costs:
        own_lines(&lines, run.scratch, view.costs)
    view.channels = lines.points * (1 + run.evidence.loss.paired)
    new_terms(&view.terms, run.scratch, &lines, view.channels)
    view.columns = term_columns(&view.terms)
    view.width = padded(view.columns)
    weigh_columns(view, run.scratch, &lines)


cdef int write_channels(const View* view, Run* run, idx row, double* out) except -1 nogil:
    """Set out (channels,) to one curve as the view has it."""
    cdef const Evidence* e = run.evidence
    if view.stage == PROFILES:
        return write_profile_misfit(run, row, out)
    write_seen(view, run, cell(e, RESIDUALS, row), cell(e, COSTS, row), out)


cdef int write_seen(
    const View* view, Run* run, const double* r, const double* costs, double* out
) except -1 nogil:
    """Set out (channels,) to any residual and costs, as the view has them."""
    cdef const Evidence* e = run.evidence
    cdef idx i, part, points = view.lines.points
    if view.stage == PROFILES:
        write_profiles(&e.loss, run.scratch, r, out)
        scale_profiles(run, out, out)
        return 0
    if view.chosen == NULL:
        copy(out, r, points * (1 + e.loss.paired))
    for part in range(1 + e.loss.paired if view.chosen != NULL else 0):
        for i in range(points):
            out[part * points + i] = r[part * e.loss.points + view.chosen[i]]
    if run.state.phaseless:
        drop_phase(&e.loss, view.chosen, points, out)
    if view.clipped:
        clip_softly(view, run.scratch, out)
    write_bent(view, e, r, out)
    if view.costs:
        for i from points * e.loss.paired > i >= 0:
            out[points + view.costs + i] = out[points + i]
        clear(out + 2 * points + view.costs, view.costs * e.loss.paired)
        write_costs(view, e, costs, out + points)


cdef int clip_softly(const View* view, Scratch* scratch, double* r) except -1 nogil:
    """Past its knee, a value approaches one width beyond it, exponentially."""
    cdef idx i, count = padded(view.clipped), mark = scratch.used
    cdef double* values = take(scratch, count)
    cdef vec past, width
    for i in range(view.clipped):
        values[i] = r[view.clip_points[i]]
    for i from 0 <= i < count by LANES:
        width = load(view.softness + i)
        past = vmax((load(view.knee + i) - load(values + i)) / width, splat(0))
        store(values + i, load(view.knee + i) + width * (decay(vmin(past, splat(FARTHEST))) - 1.0))
    for i in range(view.clipped):
        if (r[view.clip_points[i]] - view.knee[i]) * view.softness[i] < 0:
            r[view.clip_points[i]] = values[i]
    release(scratch, mark)


cdef int write_columns(const View* view, Run* run, idx row, double* out) except -1 nogil:
    """Set out (columns,) to the same, laid out as a posterior's basis is."""
    cdef idx mark = run.scratch.used
    if view.terms.count == 0:
        return write_channels(view, run, row, out)
    cdef double* channels = take_raw(run.scratch, view.channels)
    write_channels(view, run, row, channels)
    gather(&view.terms, out, channels, view.columns)
    release(run.scratch, mark)
