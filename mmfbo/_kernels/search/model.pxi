# What the local and the global model share: learned modes under one squared-exponential kernel.
#
# Simulators are mostly analytic, and that kernel extrapolates best.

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
        take(scratch, padded(n) * padded(M)), take(scratch, n),
    )


cdef int condition_shared(
    Process* p, Scratch* scratch, const Training* data, double* theta, bint uncertain
) except -1 nogil:
    """Designs that all but coincide need more noise than the fit saw reason for, and get it.

    If no noise is enough, the mean is left at 0, and no step will seem to gain.
    """
    new_process(p, scratch, data, 1, uncertain)
    while condition(p, scratch, data, theta) and theta[data.d] < 0:
        theta[data.d] += log(100)


cdef int fit_kernel(
    Model* model, Run* run, const double* energy, double length, double noise, idx fits,
    double* shape
) except -1 nogil:
    """Fit the length scales about a prior `length`, from their last `shape`, and condition."""
    cdef idx j, d = run.d
    cdef double centre = log(length)
    model.theta = take_raw(run.scratch, d + 1)
    for j in range(d):
        model.theta[j] = centre + shape[j]
    model.theta[d] = log(noise)
    if fits:
        fit_shared_lengths(
            run.scratch, &model.data, energy, &run.settings.shared_fit, centre, fits, model.theta
        )
        for j in range(d):
            shape[j] = model.theta[j] - centre
    condition_shared(&model.mean, run.scratch, &model.data, model.theta, False)


cdef void lay_on_view(Process* p, const View* view) noexcept nogil:
    p.T, p.terms, p.weights = view.columns, view.terms, view.term_weights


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
    data.U, data.A = take(scratch, d * ld), take(scratch, ld * ldm)
    copy(theta, model.theta, d + 1)
    copy(nugget, known.nugget, n)
    copy(data.A, known.A, n * ldm)
    for j in range(d):
        copy(data.U + j * ld, known.U + j * padded(n), n)
    for i in range(count):
        nugget[n + i] = 1e-10
        coefficient_means(&model.mean, scratch, V + i * d, data.A + (n + i) * ldm)
        for j in range(d):
            data.U[j * ld + n + i] = V[i * d + j]
    out[0] = model.mean
    condition_shared(out, scratch, &data, theta, True)
    set_spread(out, scratch)
    out.terms.intercept = take_raw(scratch, out.terms.width)
    for i in range(out.terms.width):
        out.terms.intercept[i] = model.mean.terms.intercept[i] - origin
