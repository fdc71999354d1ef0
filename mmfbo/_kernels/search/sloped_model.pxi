# A local model whose data are the neighbours' curves and also their slopes.
#
# A slope's row has the centre's curve, moved by that slope over one radius. The modes and the
# metric thus take it for one more neighbour of the centre, and only the kernel knows better.
#
# All modes share the kernel, so a row needs every column. What a slope lacks is filled in by a
# model of the whole rows. A process learns nothing from its own mean, so those columns are as if
# the row were not there.

cdef double NUDGE = 1e-6  # the step of central differences, in the cube or in length scales

cdef struct SlopedRows:
    idx count, whole  # The whole ones come first, and the centre's value first of all.
    const double** curves
    double* steps  # (count, d) of a value from the centre, or a slope's way
    const double** places  # where each slope was taken, as a step from the centre; NULL for a value


cdef bint has_slopes(const Evidence* e, const idx* rows, idx n) noexcept nogil:
    cdef idx i
    for i in range(n):
        if e.observations[rows[i]].sloped:
            return True
    return False


cdef int write_slope(
    const View* view, Run* run, idx row, idx axis, double length, const double* centre, double* out
) except -1 nogil:
    """Set the padded out to the centre's columns, plus a row's slope over a length of an axis."""
    cdef const Evidence* e = run.evidence
    cdef idx t, side, T = e.loss.channels, mark = run.scratch.used
    cdef double* r = take_raw(run.scratch, T + e.loss.costs)
    cdef double* seen = take_raw(run.scratch, 2 * view.channels)
    cdef double nudge = min(NUDGE, 1e-2 * length)
    for side in range(2):
        copy(r, cell(e, RESIDUALS, row), T)
        copy(r + T, cell(e, COSTS, row), e.loss.costs)
        for t in range(T + e.loss.costs):
            r[t] += (nudge if side else -nudge) * slope_of(e, row, axis)[t]
        write_seen(view, run, r, r + T, seen + side * view.channels)
    for t in range(view.channels):
        seen[t] = (seen[view.channels + t] - seen[t]) * (0.5 * length / nudge)
    clear(out, view.width)
    gather(&view.terms, out, seen, view.columns)
    axpy(1, centre, out, view.width)
    release(run.scratch, mark)


cdef int add_slopes(
    SlopedRows* data, const View* view, Run* run, const Descent* descent, idx row,
    const double* place, bint whole
) except -1 nogil:
    """Add a row's slopes that are whole, or else those that are known in part."""
    cdef const Evidence* e = run.evidence
    cdef double* curve
    cdef idx j
    for j in range(run.d if e.observations[row].sloped else 0):
        if has_whole_slope(e, row, j) != whole:
            continue
        # A profile mixes the points, and a slope that is 0 wherever it is known says little.
        if whole or (view.stage != PROFILES and extent_of(slope_of(e, row, j), e.loss.channels)):
            curve = take_raw(run.scratch, view.width)
            write_slope(view, run, row, j, descent.radius * descent.scale[j], data.curves[0], curve)
            if whole and not is_all_finite(curve, view.width):
                continue
            data.curves[data.count], data.places[data.count] = curve, place
            data.steps[data.count * run.d + j] = descent.radius
            data.count += 1


cdef int list_rows(
    SlopedRows* data, const View* view, Run* run, const Descent* descent, const idx* rows,
    const double* Z, idx n
) except -1 nogil:
    """Set the values of n neighbours, nearest first, and the slopes of the nearest with any."""
    cdef const Settings* s = run.settings
    cdef idx i, d = run.d, giving = 0, most = max(min(s.sloped_designs, s.most_slopes // run.d), 1)
    cdef idx room = n + most * d, last = 0
    cdef double* curve
    data.count, data.steps = 0, take(run.scratch, room * d)
    data.curves, data.places = take_pointers(run.scratch, room), take_pointers(run.scratch, room)
    for i in range(n):
        curve = take(run.scratch, view.width)
        write_columns(view, run, rows[i], curve)
        data.curves[data.count], data.places[data.count] = curve, NULL
        copy(data.steps + data.count * d, Z + i * d, d)
        data.count += 1
        if giving < most and run.evidence.observations[rows[i]].sloped:
            add_slopes(data, view, run, descent, rows[i], Z + i * d, True)
            giving, last = giving + 1, i
        if giving == most and data.count == i + 1 + most * d:
            break  # These say all that farther values could.
    data.whole = data.count
    for i in range(last + 1):
        add_slopes(data, view, run, descent, rows[i], Z + i * d, False)


cdef int learn_sloped_modes(
    LocalModel* local, Run* run, const SlopedRows* data, idx n, double truncation, double** energy
) except -1 nogil:
    """Set the modes of the first n rows. Slopes need more of them than as many values would."""
    cdef const View* view = &local.view
    cdef idx i, j, ld = padded(n)
    cdef double* gram = take(run.scratch, n * ld)
    cdef double* first = take_raw(run.scratch, n)
    cdef double gap
    for i in range(n):
        for j in range(i + 1):
            gap = weighted_gap(data.curves[i], data.curves[j], view.column_weights, view.width)
            first[i] = gap if j == 0 else first[i]
            gram[i * ld + j] = gram[j * ld + i] = (first[i] + first[j] - gap) / 2
    local.curves = data.curves
    learn_local_modes(local, run, gram, n, n, truncation, energy)


cdef double place_rows(LocalModel* local, Run* run, const SlopedRows* data) except -1 nogil:
    """Set the rows' designs in the metric and their nugget, and return the longest step."""
    cdef Training* known = &local.model.data
    cdef idx i, j, d = run.d, ld = padded(known.n)
    cdef double step
    known.sloped, known.U = True, take(run.scratch, design_rows(d, True) * ld)
    for i in range(known.n):
        known.U[2 * d * ld + i] = data.places[i] == NULL
        for j in range(d):
            step = dot(local.metric + j * d, data.steps + i * d, d)
            if data.places[i] == NULL:
                known.U[j * ld + i] = step
            else:
                known.U[j * ld + i] = dot(local.metric + j * d, data.places[i], d)
                known.U[(d + j) * ld + i] = step
    return set_remainder_nugget(known, run.settings.far_nugget)


cdef void allow_for_error(Training* known, const SlopedRows* data, double error) noexcept nogil:
    cdef double* nugget = <double*>known.nugget
    cdef idx i
    for i in range(known.n):
        nugget[i] = nugget[i] if data.places[i] == NULL else error * error


cdef double cost_at_length(Likelihood* p, double* theta, double length) noexcept nogil:
    fill(theta, length, p.d)
    cdef double cost = likelihood_cost(p, theta, NULL)
    return cost if isfinite(cost) else INFINITY


cdef double choose_kernel(
    Model* model, Run* run, const SlopedRows* data, const double* energy, double length
) except -1 nogil:
    """Set the likeliest length scale, the same on all axes, and return the slopes' likeliest error.

    One design says nothing of either, and its model should be a plane.
    """
    cdef const Settings* s = run.settings
    cdef double* theta = model.theta
    cdef double cost, least = INFINITY, best = log(length), error = s.slope_errors[0]
    cdef double stride = log(s.length_factor)
    cdef idx k, side, mark = run.scratch.used
    cdef Likelihood p
    theta[run.d] = log(s.jitter)
    if extent_of(model.data.U, run.d * padded(model.data.n)) == 0:
        fill(theta, best + s.shared_fit.above / 2, run.d)
        return error
    new_shared_likelihood(&p, run.scratch, &model.data, energy, &s.shared_fit, best)
    for k in range(SLOPE_ERRORS):
        allow_for_error(&model.data, data, s.slope_errors[k])
        for side in range(2):
            length = best if side == 0 else best + stride
            cost = cost_at_length(&p, theta, length)
            while cost < least and -s.shared_fit.below < length - p.centre < s.shared_fit.above:
                least, best, error = cost, length, s.slope_errors[k]
                length += stride if side else -stride
                cost = cost_at_length(&p, theta, length)
    release(run.scratch, mark)
    fill(theta, best, run.d)
    return error


cdef int condition_on_rows(
    Model* model, Run* run, const SlopedRows* data, double error
) except -1 nogil:
    allow_for_error(&model.data, data, error)
    new_process(&model.mean, run.scratch, &model.data, 1, False)
    condition_shared(&model.mean, run.scratch, &model.data, model.theta)


cdef int fill_in_slopes(LocalModel* local, Run* run, SlopedRows* data) except -1 nogil:
    """Give each slope that is known in part the model's own, in the columns that it lacks."""
    cdef idx i, j, t, side, d = run.d, width = local.view.width
    cdef double z[MOST_PARAMETERS]
    cdef double* curve
    anchor_at_centre(local, run.scratch, data.steps)
    cdef const Process* p = model_on_grid(local, run.scratch)
    cdef double* means = take(run.scratch, 2 * padded(p.M))
    cdef double* moved = take_raw(run.scratch, width)
    cdef double nudge = 1e3 * NUDGE * exp(local.model.theta[0]) / extent_of(
        data.steps + data.whole * d, d
    )
    for i in range(data.whole, data.count):
        for side in range(2):
            for j in range(d):
                z[j] = dot(local.metric + j * d, data.steps + i * d, d) * (2 * side - 1) * nudge
                z[j] += dot(local.metric + j * d, data.places[i], d)
            coefficient_means(p, run.scratch, z, means + side * padded(p.M))
        for j in range(p.M):
            means[j] = (means[padded(p.M) + j] - means[j]) / (2 * nudge)
        combine(moved, data.curves[0], means, p.basis, width, p.M)
        curve = <double*>data.curves[i]
        for t in range(width):
            curve[t] = curve[t] if isfinite(curve[t]) else moved[t]


cdef bint fit_to_slopes(
    LocalModel* local, Run* run, const Descent* descent, const idx* rows, const double* Z, idx n,
    double truncation
) except -1 nogil:
    """Fit the model to n neighbours, and return whether there is anything to fit."""
    cdef const Settings* s = run.settings
    cdef Model* model = &local.model
    cdef double* energy
    cdef SlopedRows data
    list_rows(&data, &local.view, run, descent, rows, Z, n)
    if data.whole < 2:
        return False
    learn_sloped_modes(local, run, &data, data.whole, truncation, &energy)
    fit_metric(run.scratch, local.metric, data.steps, &model.data, s.metric_power, s.metric_least)
    cdef double length = s.sloped_length * max(place_rows(local, run, &data), descent.radius)
    model.theta = take_raw(run.scratch, run.d + 1)
    cdef double error = choose_kernel(model, run, &data, energy, length)
    condition_on_rows(model, run, &data, error)
    if data.whole < data.count:
        fill_in_slopes(local, run, &data)
        learn_sloped_modes(local, run, &data, data.count, truncation, &energy)
        place_rows(local, run, &data)
        condition_on_rows(model, run, &data, error)
    return True
