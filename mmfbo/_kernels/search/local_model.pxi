# The model of the curves nearest to a descent's centre, in coordinates measured from that centre.
#
# A pivoted Cholesky factor C of the curves' Gram matrix holds their scores on orthonormal modes
# that span the pivots' curves: B[pivots] = L Φ, for the triangle L = C[:, pivots]ᵀ. Least squares
# on a plain target needs only the centre's residual in that span, and never the grid.

cdef struct LocalModel:
    Model model
    View view
    double* metric  # (d, d), by which the model has multiplied its steps from the centre
    const double** curves  # (n,) the centre's first
    idx* pivots  # (M,)
    double* triangle  # Lᵀ, as `cholesky` would leave it
    double* at_centre  # (M,) the mean there, which the nugget keeps from being exactly 0
    bint on_grid, in_span  # whether `model.mean` and `span` have their bases yet
    Process span
    double price  # by which the costs' columns have been divided


cdef inline idx count_neighbours(const Settings* s, idx d) noexcept nogil:
    """Return the most designs in a local model, which has more to spare while it is small."""
    return max(s.neighbours * (d + 1), min((s.neighbours + 1) * (d + 1), s.small_model))


cdef idx keep_costed(const Evidence* e, idx* rows, idx count) noexcept nogil:
    cdef idx i, kept = 0
    for i in range(count):
        rows[kept] = rows[i]
        kept += has_a_cost(e, rows[i])
    return kept


cdef idx choose_neighbours(Run* run, const Descent* descent, idx* rows, double** Z) except -1 nogil:
    """Set the centre and its nearest rows, and their steps Z in the descent's scale; count them."""
    cdef Points usable = run.known.usable
    cdef idx i, j, d = run.d, most = count_neighbours(run.settings, run.d)
    cdef double* U
    if descent.scaled:
        usable.U = U = take_raw(run.scratch, run.evidence.count.told * d)
        for i in range(usable.count):
            for j in range(d):
                U[usable.rows[i] * d + j] = point_at(&run.known.usable, i)[j] / descent.scale[j]
    cdef const double* centre = usable.U + descent.centre * d
    rows[0] = descent.centre
    cdef idx count = 1 + nearest_rows(
        &usable, centre, run.settings.closest * descent.radius, descent.centre, most - 1, rows + 1,
        take_raw(run.scratch, most),
    )
    if descent.stage == COST:
        count = keep_costed(run.evidence, rows, count)
    Z[0] = take_raw(run.scratch, count * d)
    for i in range(count):
        subtract(Z[0] + i * d, usable.U + rows[i] * d, centre, d)
    return count


cdef int learn_local_modes(
    LocalModel* local, Run* run, const double* gram, idx n, idx most, double truncation,
    double** energy
) except -1 nogil:
    """Set the scores and their energies. Curves that are all alike get one mode, which is zero."""
    cdef Scratch* scratch = run.scratch
    cdef Training* data = &local.model.data
    cdef idx i, m, ld = padded(n)
    most = min(most, n, local.view.channels)
    cdef double* C = take(scratch, most * ld)
    local.pivots = <idx*>take(scratch, most)
    cdef idx M = pivoted_cholesky(
        C, gram, n, truncation, most, take_raw(scratch, 2 * ld), local.pivots
    )
    new_training(data, run, n, max(M, 1), run.settings.local_bias)
    cdef idx ldm = padded(data.M)
    energy[0], local.triangle = take(scratch, data.M), take(scratch, ldm * ldm)
    for m in range(M):
        energy[0][m] = dot(C + m * ld, C + m * ld, ld)
        for i in range(n):
            data.A[i * ldm + m] = C[m * ld + i]
        for i in range(m, M):
            local.triangle[m * ldm + i] = C[m * ld + local.pivots[i]]
    for m in range(M, ldm):
        local.triangle[m * ldm + m] = 1


cdef double set_remainder_nugget(Training* data, double far) noexcept nogil:
    """Let the nugget grow as the square of a cubic remainder does, and return the longest step.

    The model then passes through near curves, and is not bent by far ones.
    """
    cdef double* nugget = <double*>data.nugget
    cdef idx i, j, ld = padded(data.n)
    cdef double share, top = 1e-300
    for j in range(data.d):
        for i in range(data.n):
            nugget[i] += data.U[j * ld + i] * data.U[j * ld + i]
    for i in range(data.n):
        top = max(top, nugget[i])
    for i in range(data.n):
        share = nugget[i] / top
        nugget[i] = far * share * share * share
    return sqrt(top)


cdef inline bint needs_a_fit(const Descent* descent, idx n, idx d) noexcept nogil:
    """Lengths that predicted well are kept, and d + 1 designs say nothing of curvature."""
    return not descent.accurate and n > d + 1


cdef bint fit_local_model(LocalModel* local, Run* run, Descent* descent) except -1 nogil:
    """Fit the model, and return whether there is anything to fit."""
    cdef const Settings* s = run.settings
    cdef idx j, d = run.d
    cdef bint priced = descent.stage == COST
    local.price = (descent.price or s.first_price) if priced else 1
    cdef double merit = s.first_gain if priced else merit_in(run, descent, centre_of(run, descent))
    cdef idx* rows = take_rows(run.scratch, count_neighbours(s, d))
    cdef double* Z
    cdef idx n = choose_neighbours(run, descent, rows, &Z)
    cdef bint sloped = run.evidence.sloped and has_slopes(run.evidence, rows, n)
    if n < 2 - sloped or merit < 1e-145:  # Its square would underflow.
        return False
    new_view(&local.view, run, descent.stage, descent.centre)
    if priced or (run.evidence.loss.measures and descent.stage != PROFILES):
        choose_forms(&local.view, run, rows, n, local.price)
    # Near a target that cannot be reached, it is the reduction that the modes must resolve.
    merit = min(merit, descent.reduction or INFINITY) / local.price
    local.metric = take_raw(run.scratch, d * d)
    if not sloped:
        fit_to_values(local, run, descent, rows, Z, n, s.local_resolution * merit * merit)
    elif not fit_to_slopes(local, run, descent, rows, Z, n, s.local_resolution * merit * merit):
        return False
    for j in range(d):
        descent.stiffness[j] = local.metric[j * d + j]
    anchor_at_centre(local, run.scratch, Z)
    return True


cdef int fit_to_values(
    LocalModel* local, Run* run, Descent* descent, const idx* rows, const double* Z, idx n,
    double truncation
) except -1 nogil:
    cdef const Settings* s = run.settings
    cdef Model* model = &local.model
    cdef double* gram = take(run.scratch, n * padded(n))
    cdef double* energy
    local.curves = take_pointers(run.scratch, n)
    gram_about_first(run, &local.view, rows, n, local.curves, gram)
    learn_local_modes(local, run, gram, n, most_modes(run), truncation, &energy)
    fit_metric(run.scratch, local.metric, Z, &model.data, s.metric_power, s.metric_least)
    cdef double farthest = set_remainder_nugget(&model.data, s.far_nugget)
    fit_kernel(
        model, run, energy, s.local_length * max(farthest, descent.radius), s.jitter,
        s.local_fits if needs_a_fit(descent, n, run.d) else 0, descent.shape,
    )


cdef int anchor_at_centre(LocalModel* local, Scratch* scratch, const double* zero) except -1 nogil:
    lay_on_view(&local.model.mean, &local.view)
    local.at_centre = take(scratch, padded(local.model.data.M))
    coefficient_means(&local.model.mean, scratch, zero, local.at_centre)
    local.on_grid = local.in_span = False


cdef int pass_through(
    Process* p, Scratch* scratch, const double* curve, const double* mean
) except -1 nogil:
    """Set the offset at which the modes' `mean` gives this padded curve."""
    cdef idx width = padded(p.T)
    p.offset = take_raw(scratch, width)
    combine(p.offset, NULL, mean, p.basis, width, p.M)
    subtract(p.offset, curve, p.offset, width)


cdef const Process* model_on_grid(LocalModel* local, Scratch* scratch) except NULL nogil:
    """Return the model of the whole curve, which passes through the centre's."""
    cdef Process* p = &local.model.mean
    cdef idx m, width = local.view.width, rows = round_up(p.M, ROWS)
    if not local.on_grid:
        p.basis = take_raw(scratch, rows * width)
        clear(p.basis + p.M * width, (rows - p.M) * width)
        for m in range(p.M):
            subtract(p.basis + m * width, local.curves[local.pivots[m]], local.curves[0], width)
        solve_forward(local.triangle, p.M, padded(p.M), p.basis, width)
        pass_through(p, scratch, local.curves[0], local.at_centre)
        local.on_grid = True
    return p


cdef const Process* model_in_span(LocalModel* local, Scratch* scratch) except NULL nogil:
    """Return a model with the same sum of squares, on one point a mode and one for all the rest."""
    cdef Process* p = &local.span
    if local.in_span:
        return p
    p[0] = local.model.mean
    cdef idx m, k, t, M = p.M, width = local.view.width, ld = padded(p.M + 1), ldm = padded(p.M)
    cdef const double* centre = local.curves[0]
    cdef const double* pivot
    cdef double* weighted = take_raw(scratch, width)
    cdef double* parts = take(scratch, ld)
    cdef vec total
    for t in range(width):
        weighted[t] = local.view.column_weights[t] * centre[t]
    p.T, p.basis, p.weights = M + 1, take(scratch, round_up(M, ROWS) * ld), take(scratch, ld)
    for m in range(M):
        total, pivot = splat(0), local.curves[local.pivots[m]]
        for t from 0 <= t < width by LANES:
            total = total + (load(pivot + t) - load(centre + t)) * load(weighted + t)
        parts[m] = lane_sum(total)
        for k in range(m):
            parts[m] -= local.triangle[k * ldm + m] * parts[k]
        parts[m] /= local.triangle[m * ldm + m]
        p.basis[m * ld + m] = 1
    parts[M] = sqrt(max(dot(weighted, centre, width) - dot(parts, parts, M), 0.0))
    fill(p.weights, 1, M + 1)
    pass_through(p, scratch, parts, local.at_centre)
    local.in_span = True
    return p
