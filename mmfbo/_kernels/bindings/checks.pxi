# Ways into the kernels that only the core calls, for their tests and benchmarks.
#
# Each copies what it is given and returns new arrays, so that a wrong size is refused.


cdef double* copy_of(Arena arena, values, idx count) except NULL:
    cdef double* out = arena.take(count)
    read_array(out, values, count)
    return out


cdef Neighbours screened_rows(Arena arena, Tables tables, rows, idx least, idx most) except *:
    cdef idx* own = <idx*>arena.take(len(rows))
    require(least <= len(rows) <= most, "a fitting number of rows")
    require(tables.e.count.screened == tables.e.count.told, "curves that were all screened")
    for row in rows:
        tables.check_row(row)
    read_rows(own, rows, len(rows))
    return Neighbours(len(rows), own)


def run_order(x, idx rank):
    """Return x sorted, its `ascending_order`, its value at `rank`, and its two medians."""
    cdef Arena arena = Arena()
    cdef idx n = len(x)
    require(0 <= rank < n, "a rank among the values")
    cdef double* values = copy_of(arena, x, n)
    cdef idx* order = <idx*>arena.take(n)
    ascending_order(order, values, n)
    sort(values, n, arena.take(n))
    return (
        array_of(values, n), array_of_rows(order, n), select(copy_of(arena, x, n), n, rank),
        lower_median(copy_of(arena, x, n), n), median(copy_of(arena, x, n), n),
    )


def run_distances(x, y, weights):
    """Return |x - y|, max |x - y|, Σ weight (x - y)² and √(Σ weight x²)."""
    cdef Arena arena = Arena()
    cdef idx n = len(x), ld = padded(n)
    cdef double* a = arena.take(3 * ld)
    read_array(a, x, n)
    read_array(a + ld, y, n)
    read_array(a + 2 * ld, weights, n)
    return (
        gap_between(a, a + ld, n), longest_side(a, a + ld, n),
        weighted_gap(a, a + ld, a + 2 * ld, ld), weighted_norm(a, a + 2 * ld, n),
    )


def run_nearest_rows(const double[:, ::1] U not None, idx row, double closest, idx most):
    """Return the other rows of U (n, d) that are nearest to one, and their squared distances."""
    require(0 <= row < U.shape[0] and most >= 0, "one of the rows, and a count")
    cdef Arena arena = Arena()
    cdef Points points = points_of(U)
    cdef idx* rows = <idx*>arena.take(most)
    cdef double* squares = arena.take(most)
    most = nearest_rows(&points, point_at(&points, row), closest, row, most, rows, squares)
    return array_of_rows(rows, most), array_of(squares, most)


def run_span(directions, curves, double tolerance):
    """Return an orthonormal basis of directions (·, k), and curves (k, ·) less their part in it."""
    cdef Arena arena = Arena()
    cdef idx count = len(directions), k = len(curves), width = len(curves[0])
    cdef double* Q = copy_of(arena, directions, count * k)
    cdef double* R = copy_of(arena, curves, k * width)
    cdef idx rank = orthonormalise(Q, count, k, tolerance)
    remove_span(R, width, Q, rank, k, arena.take(width))
    return array_of(Q, (rank, k)), array_of(R, (k, width))


def run_eigenvalues(const double[:, ::1] gram not None):
    cdef Arena arena = Arena()
    cdef idx n = gram.shape[0]
    require(gram.shape[1] == n > 0, "a square matrix")
    cdef double* out = arena.take(n)
    eigenvalues(&arena.scratch, out, arena.columns(gram), n)
    return array_of(out, n)


def run_stream(rng, idx count):
    """Take over a generator's stream, and return so many uniform numbers and then normal ones."""
    require(count >= 0, "a count")
    cdef Arena arena = Arena()
    cdef Stream stream = stream_from(rng)
    cdef double* out = arena.take(2 * count)
    cdef idx i
    for i in range(count):
        out[i] = draw_uniform(&stream)
    draw_normals(&stream, out + count, count)
    return array_of(out, (2, count))


def run_solver(
    Posterior model not None, bint minimax, start, box, A, b, idx steps, double gain,
    double floor=0, double ridge=0, metric=None, int average=MEAN_SQUARE
):
    """Solve a `Task` by minimax or least squares; return the design and the merit at each end."""
    cdef Arena arena = Arena()
    cdef idx d = model.p.d, C = len(b)
    cdef double* u = copy_of(arena, start, d)
    cdef double ends[2]
    cdef Task task = Task(
        copy_of(arena, box, 2 * d), copy_of(arena, A, C * d), copy_of(arena, b, C), C, NULL, floor,
        steps, gain, ridge, average, NULL,
    )
    if metric is not None:
        task.metric = copy_of(arena, metric, d * d)
    if minimax:
        solve_minimax(&model.p, &arena.scratch, &task, u, ends)
    else:
        solve_least_squares(&model.p, &arena.scratch, &task, u, ends)
    return array_of(u, d), ends[0], ends[1]


def run_polish(Posterior model not None, starts, double kappa, box, idx evaluations, double gain):
    """Return where α's descents from starts (C, d) end within a box (2, d), and α there."""
    cdef Arena arena = Arena()
    cdef idx d = model.p.d, C = len(starts)
    cdef double* V = copy_of(arena, starts, C * d)
    cdef double* values = arena.take(C)
    cdef Polish rule = Polish(kappa, 0, evaluations, gain)
    polish_candidates(&model.p, &arena.scratch, V, C, &rule, copy_of(arena, box, 2 * d), values)
    return array_of(V, (C, d)), array_of(values, C)


def run_metric(
    const double[:, ::1] Z not None, const double[:, ::1] A not None, double power, double least,
    double far
):
    """Return the metric W of steps Z and scores A, (Z W)ᵀ, its nugget, and its longest step."""
    cdef Arena arena = Arena()
    cdef idx n = Z.shape[0], d = Z.shape[1]
    cdef double[::1] nugget = np.zeros(n)
    cdef Training data = training_of(arena, SQUARED_EXPONENTIAL, 0, Z, A, nugget, A.shape[1])
    cdef double* W = arena.take(d * d)
    select_modes(&data, A, 0)
    fit_metric(&arena.scratch, W, first_row(Z), &data, power, least)
    cdef double longest = set_remainder_nugget(&data, far)
    mapped = array_of(data.U, (d, padded(n)))[:, :n]
    return array_of(W, (d, d)), mapped, array_of(data.nugget, n), longest


cdef const double** pointers_to(Arena arena, const double[:, ::1] matrix) except NULL:
    require(matrix.shape[0] > 0 and matrix.shape[1] > 0, "a matrix that is not empty")
    cdef const double** rows = take_pointers(&arena.scratch, matrix.shape[0])
    cdef idx i
    for i in range(matrix.shape[0]):
        rows[i] = &matrix[i, 0]
    return rows


def run_left_out(
    const double[:, ::1] U not None, const double[:, ::1] F not None, idx stride, double length,
    double nugget
):
    """Return the leave-one-out error and the spread of F[:, ::stride], or None if K is singular."""
    require(U.shape[0] == F.shape[0] and stride > 0, "a curve for each design, and a stride")
    cdef Arena arena = Arena()
    cdef const double** curves = pointers_to(arena, F)
    cdef Points designs = points_of(U)
    cdef LeftOut model
    cdef double error, spread
    if not new_left_out(&model, &arena.scratch, &designs, length, nugget):
        return None
    left_out_error(
        &model, &arena.scratch, curves, stride, (F.shape[1] - 1) // stride + 1, &error, &spread
    )
    return error, spread


def run_noise(
    const double[:, ::1] U not None, const double[:, ::1] R not None, double least, bint certain,
    bint stalled
):
    """Return the deviation that `measure_noise` finds, or None, and whether it is certain."""
    require(U.shape[0] == R.shape[0], "a curve for each design")
    cdef Arena arena = Arena()
    cdef Sample sample = Sample(
        U.shape[0], U.shape[1], R.shape[1], pointers_to(arena, U), pointers_to(arena, R), NULL, 0
    )
    cdef double* out = arena.take(sample.width)
    cdef bint found = measure_noise(&sample, &arena.scratch, least, &certain, stalled, out)
    return array_of(out, sample.width) if found else None, certain


def run_profiles(const double[::1] flat not None, residual):
    """Return the profiles (KINDS, ·) of a curve, given its residual under a packed loss."""
    cdef Arena arena = Arena()
    cdef Loss loss
    open_loss(&loss, &flat[0])
    require(loss.lines.count == 0, "a plain target")
    cdef double* out = arena.take(KINDS * profile_length(&loss))
    write_profiles(&loss, &arena.scratch, copy_of(arena, residual, loss.points), out)
    return array_of(out, (KINDS, profile_length(&loss)))


def run_stands_off(y, idx middle):
    cdef Arena arena = Arena()
    require(0 <= middle < len(y) <= LONGEST_WINDOW, "a place in a short window")
    return stands_off(copy_of(arena, y, len(y)), len(y), middle)


def run_traits(Tables tables not None, idx row):
    """Return a row's sketch, its range, its sharpness, and the channel of that."""
    screened_rows(Arena(), tables, (row,), 1, 1)
    cdef const Traits* own = tables.e.traits + row
    sketch = array_of(cell(&tables.e, SKETCHES, row), tables.e.sketch)
    return sketch, own.extent, own.sharpness, own.sharpest


def run_odd_curves(Tables tables not None, rows):
    """Return which of a few rows `doubt_odd_curves` doubts, and leave them as they were."""
    cdef Arena arena = Arena()
    cdef Neighbours group = screened_rows(arena, tables, rows, 3, SCREENED + 1)
    cdef idx i
    doubt_odd_curves(&tables.e, group)
    odd = []
    for i in range(group.count):
        if tables.e.traits[group.rows[i]].doubtful:
            odd.append(group.rows[i])
        tables.e.traits[group.rows[i]].doubtful = False
    return odd


def run_interpolate(Tables tables not None, idx row, rows):
    """Return a `Prediction`'s sketch, weights, distances, norms and peaks, or None."""
    cdef Arena arena = Arena()
    cdef Neighbours some = screened_rows(arena, tables, rows, 3, MOST_NEIGHBOURS)
    cdef idx count = some.count + 1
    cdef Prediction p
    tables.check_row(row)
    if not interpolate(&p, &tables.e, &arena.scratch, row, some):
        return None
    return (
        array_of(p.sketch, tables.e.sketch), array_of(p.weights, count),
        array_of(p.distances, count), array_of(p.norms, count), array_of(p.peaks, count),
    )


def run_separating_plane(
    Settings settings, const double[:, ::1] usable not None, const double[:, ::1] avoided not None,
    u, double reach
):
    """Return the plane's a and b end to end, or None."""
    cdef Arena arena = Arena()
    cdef idx d = usable.shape[1]
    require(avoided.shape[1] == d > 0 and usable.shape[0] > 0, "places (·, d), and a success")
    cdef Known known = Known(points_of(usable), points_of(avoided), Points(NULL, NULL, 0, d))
    cdef double* plane = arena.take(d + 1)
    if separating_plane(&arena.scratch, &settings, &known, copy_of(arena, u, d), reach, plane):
        return array_of(plane, d + 1)


def run_descent(Settings settings, double radius, double probe, scale, events):
    """Begin a descent, and return it after the events, with its `recent_reduction`.

    An event is a stage to enter, or the merit before, its predicted reduction, the merit after,
    and the step, which is None for a probe.
    """
    cdef Arena arena = Arena()
    cdef idx d = len(scale)
    cdef Descent descent
    cdef Request request
    cdef double after
    require(0 < d <= MOST_PARAMETERS, "from 1 to 100 parameters")
    begin_descent(&descent, d, 0, SQUARES, radius)
    set_scale(&descent, copy_of(arena, scale, d), d)
    descent.probe = probe
    for event in events:
        if isinstance(event, int):
            enter_stage(&descent, event)
            continue
        request.merit, request.reduction, after, step = event
        request.kind = PROBE if step is None else STEP
        if step is not None:
            read_array(request.step, step, d)
        learn_from(&descent, &settings, d, &request, after)
    return descent, recent_reduction(&descent, d)


def unpacked_settings(bytes packed not None):
    """Return the fields of the struct by name."""
    cdef Settings settings
    read_settings(&settings, packed)
    return settings


def run_sloped(
    const double[:, ::1] rows not None, const double[:, ::1] A not None,
    const double[::1] nugget not None, theta, double bias, u, pull
):
    """Condition on rows (n, 2d + 1), and return at u the mean, its slopes and Σ pull ∇²mean.

    Then come the mean and the variance that is left, as a block of candidates gets them.
    """
    cdef Arena arena = Arena()
    cdef Scratch* scratch = &arena.scratch
    cdef Training data = training_of(arena, SQUARED_EXPONENTIAL, bias, rows, A, nugget, A.shape[1])
    cdef idx m, d = len(u), M = data.M, ldm = padded(data.M)
    cdef Process p
    cdef Local w
    cdef Quadratic q
    cdef Block block
    require(rows.shape[1] == design_rows(d, True), "a place, a way and c in each row")
    data.d, data.sloped = d, True
    select_modes(&data, A, 0)
    new_process(&p, scratch, &data, 1, True)
    require(condition(&p, scratch, &data, copy_of(arena, theta, d + 1)) == 0, "a definite K")
    memset(&p.terms, 0, sizeof(Terms))
    p.T, p.basis, p.offset = M, arena.take(round_up(M, ROWS) * ldm), arena.take(ldm)
    for m in range(M):
        p.basis[m * ldm + m] = 1
    cdef double* place = copy_of(arena, u, d)
    cdef Task task = Task(
        copy_of(arena, [0.0] * d + [1.0] * d, 2 * d), NULL, NULL, 0, NULL, 0, 0, 0, 0, 0, NULL
    )
    new_quadratic(&q, scratch, d, M, 0)
    new_local(&w, &q, scratch, &p, &task, place)
    deviations_at(&w, place, w.r)
    read_array(w.pull, pull, M)
    differentiate(&w, 1, True)
    new_block(&block, scratch, &p)
    posterior_block(&p, place, 1, &block)
    return (
        array_of(w.r, M), array_of(w.J, (d, ldm))[:, :M], array_of(w.H, (d, padded(d)))[:, :d],
        array_of(block.mean, (M, BLOCK))[:, 0], block.left[0],
    )


def solve_batch(double[:, :, ::1] matrices, double[:, :, ::1] sides):
    """Overwrite each of G (n, n) matrices K with L, and its (n, k) right side b with K⁻¹ b.

    Returns 0, or g + 1 for the first matrix g that is not positive definite.
    """
    cdef idx g, i, j, failed, n = matrices.shape[1], k = sides.shape[2]
    require(matrices.shape[2] == sides.shape[1] == n > 0 < k, "square matrices and their sides")
    require(matrices.shape[0] == sides.shape[0], "one right side a matrix")
    cdef idx ld = padded(n), ldb = padded(k)
    cdef Arena arena = Arena()
    cdef double* a = arena.take(ld * ld)
    cdef double* b = arena.take(ld * ldb)
    for g in range(matrices.shape[0]):
        with nogil:
            for i in range(n):
                copy(a + i * ld, &matrices[g, i, 0], n)
                copy(b + i * ldb, &sides[g, i, 0], k)
            failed = cholesky(a, n, ld)
        if failed:
            return g + 1
        with nogil:
            solve_forward(a, n, ld, b, ldb)
            solve_backward(a, n, ld, b, ldb)
            for i in range(n):
                copy(&sides[g, i, 0], b + i * ldb, k)
                for j in range(n):
                    matrices[g, i, j] = a[j * ld + i] if j <= i else 0
    return 0
