# Measures and costs as a local model sees them: in logarithms, wherever those predict better.
#
# A bandwidth, a settling time or a current is mostly a product of powers of the parameters, so its
# logarithm is nearly a plane. The logarithm is scaled to agree with the residual at the centre's
# value and at the limit. A step then aims at the true limit, and the optimum is the same.
#
# Beside measures or a cost, a curve that is judged in decibels may be modelled in them too.


cdef inline double logarithm_of(const Logarithm* form, double ratio) noexcept nogil:
    """Return the logarithm of a value over the reference, continued along its tangent towards 0."""
    if ratio > form.least:
        return log(ratio)
    return log(form.least) + (ratio - form.least) / form.least


cdef double least_of_ratios(const double* ratios, idx n) noexcept nogil:
    """Return half the least of them, or 0 if any is not a positive number."""
    return max(ratios[least_of(ratios, n)], 0.0) / 2 if is_all_finite(ratios, n) else 0


cdef bint logarithm_predicts_better(
    const LeftOut* model, const double* values, double* work
) noexcept nogil:
    """Compare the errors of leaving out each of n positive values. With no model it is presumed."""
    if model == NULL:
        return True
    cdef idx i, j, n = model.n, ld = padded(model.n)
    cdef double plain, bent, total = 0
    for i in range(n):
        work[i] = log(values[i] / values[0])
    for i in range(n):
        plain = bent = 0
        for j in range(n):
            plain += model.inverse[i * ld + j] * (values[j] - values[0])
            bent += model.inverse[i * ld + j] * work[j]
        total += log((fabs(bent) * values[i] + 1e-100) / (fabs(plain) + 1e-100))
    return total < 0


cdef inline double ratio_at(const Loss* loss, idx point, double residual) noexcept nogil:
    """Return a measure over its limit or target."""
    return 1 + residual * loss.unit[point] / loss.centre[point]


cdef inline bint may_be_bent(const Loss* loss, idx point) noexcept nogil:
    return loss.centre[point] != 0 and (loss.lines.count == 0 or not loss.lines.transform[point])


cdef idx place_in_view(const View* view, idx point) noexcept nogil:
    cdef idx i = 0
    while view.chosen != NULL and view.chosen[i] != point:
        i += 1
    return point if view.chosen == NULL else i


cdef int bend_measures(
    View* view, Run* run, const idx* rows, idx n, const LeftOut* model
) except -1 nogil:
    cdef const Loss* loss = &run.evidence.loss
    cdef double* ratios = take_raw(run.scratch, 2 * n)
    cdef Logarithm* form
    cdef idx i, k, point
    view.forms = <Logarithm*>take(run.scratch, in_doubles(loss.measures * sizeof(Logarithm)))
    for k in range(loss.measures):
        point, form = loss.measured[k], view.forms + view.bent
        if not may_be_bent(loss, point):
            continue
        for i in range(n):
            ratios[i] = ratio_at(loss, point, cell(run.evidence, RESIDUALS, rows[i])[point])
        form.least = least_of_ratios(ratios, n)
        if form.least > 0 and logarithm_predicts_better(model, ratios, ratios + n):
            form.point, form.place = point, place_in_view(view, point)
            form.least, form.gain = min(form.least, 0.5), loss.centre[point] / loss.unit[point]
            if fabs(ratios[0] - 1) > 1e-8:
                form.gain *= (ratios[0] - 1) / log(ratios[0])
            view.bent += 1


cdef int bend_costs(
    View* view, Run* run, const idx* rows, idx n, const LeftOut* model, double price
) except -1 nogil:
    """A cost's column is its level less that of the centre's worst cost, over the price."""
    cdef const Evidence* e = run.evidence
    cdef double* ratios = take_raw(run.scratch, 2 * n)
    cdef double worst = e.observations[view.centre].cost
    cdef Logarithm* form
    cdef idx i, k
    view.cost_forms = <Logarithm*>take(run.scratch, in_doubles(view.costs * sizeof(Logarithm)))
    for k in range(view.costs):
        form = view.cost_forms + k
        form.gain = 1 / (price * (run.state.cost_unit or 1))
        if run.state.cost_sign == 0:
            continue
        for i in range(n):
            ratios[i] = cell(e, COSTS, rows[i])[k] / worst
        form.least = least_of_ratios(ratios, n)
        if form.least > 0 and logarithm_predicts_better(model, ratios, ratios + n):
            form.gain *= run.state.cost_sign
        else:
            form.least, form.gain = 0, form.gain / fabs(worst)


cdef bint decibels_predict_better(
    Run* run, const idx* rows, const LeftOut* model, idx start, idx stop
) except -1 nogil:
    """Compare a curve's errors in decibels with those by way of its complex response."""
    if model == NULL:
        return True
    cdef idx points[PHASE_POINTS]
    cdef idx i, k, t, P = 0, T = run.evidence.loss.points, mark = run.scratch.used
    cdef const double** curves = take_pointers(run.scratch, model.n)
    cdef const double* r
    cdef double* f
    cdef double predicted, by_response, by_level, total = 0
    cdef Misses misses
    for t from stop > t >= start by (stop - start - 1) // PHASE_POINTS + 1:
        points[P], P = t, P + 1
    for i in range(model.n):
        r, f = cell(run.evidence, RESIDUALS, rows[i]), take_raw(run.scratch, 3 * P)
        for k in range(P):
            f[k], f[P + k] = r[points[k]], r[T + points[k]]
            f[2 * P + k] = transformed_at(&run.evidence.loss, r, points[k])
        curves[i] = f
    leave_each_out(&misses, model, run.scratch, curves, 1, 3 * P)
    for i in range(model.n):
        r, f, by_response, by_level = curves[i], misses.errors + i * misses.ld, 1e-100, 1e-100
        for k in range(P):
            predicted = 20 * log10(magnitude(r[k] - f[k], r[P + k] - f[P + k]) + 1e-15)
            by_response += fabs(predicted - r[2 * P + k])
            by_level += fabs(f[2 * P + k])
        total += log(by_level / by_response)
    release(run.scratch, mark)
    return total < 0


cdef int take_decibels(View* view, Run* run, const idx* rows, const LeftOut* model) except -1 nogil:
    """Give the model each curve in decibels that is smoother so, as a gain is and a null is not."""
    cdef const Loss* loss = &run.evidence.loss
    cdef idx c, i, start, stop
    for c in range(loss.curves if loss.paired else 0):
        start, stop = loss.starts[c], loss.starts[c + 1]
        if loss.lines.transform[start] != DECIBELS:
            continue
        if decibels_predict_better(run, rows, model, start, stop):
            if not view.in_decibels:
                own_lines(&view.lines, run.scratch, 0)
            view.in_decibels = True
            for i in range(view.lines.points):
                if start <= (view.chosen[i] if view.chosen else i) < stop:
                    view.lines.transform[i] = IDENTITY


cdef int choose_forms(View* view, Run* run, const idx* rows, idx n, double price) except -1 nogil:
    """Decide on logarithms from the n rows of a local model, of which the centre's is the first.

    A plane passes through d + 1 designs in any form, so fewer than d + 3 cannot decide.
    """
    cdef const Settings* s = run.settings
    cdef Points designs = Points(run.known.usable.U, rows, n, run.d)
    cdef LeftOut left_out
    cdef const LeftOut* model = NULL
    if n >= run.d + 3:
        if new_left_out(&left_out, run.scratch, &designs, s.form_length, s.left_out_nugget):
            model = &left_out
    bend_measures(view, run, rows, n, model)
    bend_costs(view, run, rows, n, model, price)
    take_decibels(view, run, rows, model)
    if view.in_decibels:
        lay_out_terms(view, run)


cdef void write_bent(
    const View* view, const Evidence* e, const double* r, double* channels
) noexcept nogil:
    """Replace the curves and the measures that are modelled in logarithms."""
    cdef const Logarithm* form
    cdef double ratio
    cdef idx k, t
    for k in range(view.lines.points if view.in_decibels else 0):
        t = view.chosen[k] if view.chosen else k
        if view.lines.transform[k] != e.loss.lines.transform[t]:
            channels[k] = transformed_at(&e.loss, r, t)
            channels[view.lines.points + k] = 0
    for k in range(view.bent):
        form = view.forms + k
        ratio = ratio_at(&e.loss, form.point, r[form.point])
        channels[form.place] = form.gain * logarithm_of(form, ratio)


cdef void write_costs(
    const View* view, const Evidence* e, const double* costs, double* out
) noexcept nogil:
    cdef double worst = e.observations[view.centre].cost
    cdef const Logarithm* form
    cdef idx k
    for k in range(view.costs):
        form = view.cost_forms + k
        out[k] = logarithm_of(form, costs[k] / worst) if form.least else costs[k] - worst
        out[k] *= form.gain
