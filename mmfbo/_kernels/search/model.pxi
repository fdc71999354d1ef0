# What the local and the global model share: learned modes under one squared-exponential kernel.
#
# Simulators are mostly analytic, and that kernel extrapolates best.

cdef enum:
    MOST_BELIEVED = 128  # pending designs in a model, whose cost is cubic in them

cdef double OUTWEIGHING = 1e15  # Beside so many times the mean, α's worst point is rounding.

cdef struct Model:
    Training data
    double* theta  # (d + 1,)
    Process mean  # It predicts the mean alone, which is all that a step needs.


cdef inline idx most_modes(const Run* run) noexcept nogil:
    return max(run.settings.most_modes, run.settings.modes_a_parameter * run.d)


cdef int new_training(Training* data, Run* run, idx n, idx M, double bias) except -1 nogil:
    cdef Scratch* scratch = run.scratch
    data[0] = Training(
        SQUARED_EXPONENTIAL, bias, n, run.d, M, take(scratch, run.d * padded(n)),
        take(scratch, padded(n) * padded(M)), take(scratch, n), False,
    )


cdef int condition_shared(
    Process* p, Scratch* scratch, const Training* data, double* theta
) except -1 nogil:
    """Designs that all but coincide need more noise than the fit saw reason for, and get it.

    If no noise is enough, the mean is left at 0, and no step will seem to gain.
    """
    while condition(p, scratch, data, theta) and theta[data.d] < 0:
        theta[data.d] += log(100)


cdef double score_step(
    const Settings* s, const Likelihood* p, const double* gradient, double* shape
) noexcept nogil:
    """Move the `shape` by one step of Fisher scoring, and return the longest move.

    The information is taken as constant, as it nearly is for length scales beyond the designs.
    """
    cdef const SharedFit* rule = &s.shared_fit
    cdef double total = 0, longest = 0, step, samples = rule.samples * p.n
    cdef idx j
    for j in range(p.d):
        total += gradient[j]
    for j in range(p.d):
        step = total / (rule.common + s.common_information * samples)
        step += (gradient[j] - total / p.d) / (rule.each + s.own_information * samples / p.d)
        step = clip(shape[j] - clip(step, -s.longest_fit, s.longest_fit), -rule.below, rule.above)
        longest, shape[j] = max(longest, fabs(step - shape[j])), step
    return longest


cdef void adopt_solution(Process* p, const Likelihood* solved, const double* theta) noexcept nogil:
    """Take the mean from the likelihood that was last evaluated, at theta."""
    cdef idx i, m, ld = padded(p.n), ldm = padded(p.M)
    copy(p.Z, solved.Z, p.d * ld)
    for i in range(p.d):
        p.scale[i] = exp(-theta[i])
    for m in range(p.M):
        for i in range(p.n):
            p.alpha[m * ld + i] = solved.alpha[i * ldm + m]


cdef int fit_kernel(
    Model* model, Run* run, const double* energy, double length, double noise, idx fits,
    double* shape
) except -1 nogil:
    """Refit the log length scales, which are `shape` about that of a prior `length`, and condition.

    A move too short to matter is saved for the next step, and this one keeps its solution.
    """
    cdef const Settings* s = run.settings
    cdef Scratch* scratch = run.scratch
    cdef idx j, fit, d = run.d
    cdef double centre = log(length)
    cdef double* theta = take_raw(scratch, 2 * d + 2)
    cdef double* gradient = theta + d + 1
    cdef Likelihood p
    model.theta, theta[d] = theta, log(noise)
    new_process(&model.mean, scratch, &model.data, 1, False)
    cdef idx mark = scratch.used
    if fits:
        new_shared_likelihood(&p, scratch, &model.data, energy, &s.shared_fit, centre)
    for fit in range(fits + 1):
        for j in range(d):
            theta[j] = centre + shape[j]
        if fit == fits or not isfinite(likelihood_cost(&p, theta, gradient)):
            release(scratch, mark)
            return condition_shared(&model.mean, scratch, &model.data, theta)
        if not (is_all_finite(gradient, d) and score_step(s, &p, gradient, shape) > s.shortest_fit):
            break
    adopt_solution(&model.mean, &p, theta)
    release(scratch, mark)


cdef void lay_on_view(Process* p, const View* view) noexcept nogil:
    p.T, p.terms, p.weights = view.columns, view.terms, view.term_weights


cdef inline Points believed_designs(const Run* run) noexcept nogil:
    """Return the latest pending designs. The gate keeps a step clear of the earlier ones too."""
    cdef const Points* pending = &run.known.pending
    cdef idx count = min(pending.count, <idx>MOST_BELIEVED)
    return Points(pending.U + (pending.count - count) * run.d, NULL, count, run.d)


cdef int aim_at_a_fit(Process* p, Polish* rule, Run* run, const View* view) except -1 nogil:
    """In a fit, make α a multiple of the mean of mu_d - kappa sigma_d, with no worst point in it.

    Under a robust loss, each point keeps the influence that it has at the view's centre.
    """
    cdef const Loss* loss = &run.evidence.loss
    if not is_a_fit(loss) or view.stage == PROFILES:
        return 0
    rule.kappa, rule.blend = rule.kappa * OUTWEIGHING / (rule.blend or 1), OUTWEIGHING
    cdef double* misfit = take_raw(run.scratch, loss.points)
    cdef double* weights = take(run.scratch, view.width)
    cdef idx k
    write_misfit(run, view.centre, misfit)
    cdef Average average = average_of(loss.average, misfit, loss.weights, loss.points)
    for k in range(view.lines.count or loss.points):
        weights[k] = influence(&average, misfit[view.lines.point[k] if view.lines.count else k])
        weights[k] *= view.term_weights[k] / average.gain
    p.weights = weights


cdef int add_uncertainty(
    Process* out, Scratch* scratch, const Model* model, const double* V, idx count, double origin
) except -1 nogil:
    """Set the process that α is taken from, whose terms are measured from the merit `origin`.

    The `count` pending designs V enter at their predicted curves, which removes the variance there
    and so spreads a batch.
    """
    cdef const Training* known = &model.data
    cdef Training data = known[0]
    cdef idx i, j, n = known.n, d = known.d, ld = padded(known.n + count), ldm = padded(known.M)
    cdef double* nugget = take_raw(scratch, n + count)
    cdef double* theta = take_raw(scratch, d + 1)
    data.n, data.nugget = n + count, nugget
    data.U, data.A = take(scratch, design_rows(d, data.sloped) * ld), take(scratch, ld * ldm)
    copy(theta, model.theta, d + 1)
    copy(nugget, known.nugget, n)
    copy(data.A, known.A, n * ldm)
    for j in range(design_rows(d, data.sloped)):
        copy(data.U + j * ld, known.U + j * padded(n), n)
    if data.sloped:
        fill(data.U + 2 * d * ld + n, 1, count)
    for i in range(count):
        nugget[n + i] = 1e-10
        coefficient_means(&model.mean, scratch, V + i * d, data.A + (n + i) * ldm)
        for j in range(d):
            data.U[j * ld + n + i] = V[i * d + j]
    out[0] = model.mean
    new_process(out, scratch, &data, 1, True)
    condition_shared(out, scratch, &data, theta)
    set_spread(out, scratch)
    out.terms.intercept = take_raw(scratch, out.terms.width)
    for i in range(out.terms.width):
        out.terms.intercept[i] = model.mean.terms.intercept[i] - origin
