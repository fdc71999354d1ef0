# A curve beside those of the nearest designs, to judge whether it is spoiled.
# S (n, B) holds a sketch of each curve: its values, or the means of blocks of them.


cdef inline double squared_gap(const double* x, const double* y, idx count) noexcept nogil:
    cdef vec step, squares = splat(0)
    cdef idx i, whole = count // LANES * LANES
    for i from 0 <= i < whole by LANES:
        step = load(x + i) - load(y + i)
        squares = squares + step * step
    cdef double total = lane_sum(squares)
    for i in range(whole, count):
        total += (x[i] - y[i]) * (x[i] - y[i])
    return total


def sketch_curve(
    const double[::1] residual, const double[:, ::1] frame, idx block, double[::1] out
):
    """Set out (B,) to the sums of blocks of `residual - frame[0]`, over `block`.

    That difference times frame[1] is the curve as told, and frame[2] weighs its second differences.
    Returns the least and the greatest of `out`, and the largest second difference with its place.
    """
    cdef idx b, t, at = 0, T = residual.shape[0], B = out.shape[0]
    require(frame.shape[0] == 3 and frame.shape[1] == T > 0, "a frame (3, T)")
    require(block > 0 and B == (T + block - 1) // block, "one output a block")
    cdef double low = INFINITY, high = -INFINITY, sharpness = 0, total, bend
    cdef double before = 0, here = 0, after
    with nogil:
        for b in range(B):
            total = 0
            for t in range(b * block, min(T, (b + 1) * block)):
                total += residual[t] - frame[0, t]
                after = (residual[t] - frame[0, t]) * frame[1, t]
                bend = fabs(before - 2 * here + after) * frame[2, t - 1] if t > 1 else 0
                if bend > sharpness:
                    sharpness, at = bend, t - 1
                before, here = here, after
            out[b] = total / block
            low, high = min(low, out[b]), max(high, out[b])
    return low, high, sharpness, at


def nearest_rows(const double[:, ::1] U, idx row, idx most):
    """Return a list of up to `most` rows of U (n, d), other than `row`, the nearest to it first."""
    cdef idx i, j, count = 0, n = U.shape[0], d = U.shape[1]
    require(0 <= row < n and d > 0 and most > 0, "a row among the designs")
    cdef Arena arena = Arena()
    cdef double* squares = arena.take(most + 1)
    cdef double* rows = arena.take(most + 1)
    cdef double square
    with nogil:
        # The latest designs are likely the nearest, and ties go to them.
        for i from n > i >= 0:
            if i == row:
                continue
            square = squared_gap(&U[i, 0], &U[row, 0], d)
            j = count
            while j > 0 and squares[j - 1] > square:
                squares[j], rows[j] = squares[j - 1], rows[j - 1]
                j -= 1
            squares[j], rows[j] = square, i
            count = min(count + 1, most)
    return [<idx>rows[i] for i in range(count)]


cdef double* checked_rows(Arena arena, list rows, idx n) except NULL:
    cdef double* out = arena.take(len(rows))
    cdef idx i
    for i in range(len(rows)):
        out[i] = <idx>rows[i]
        require(0 <= out[i] < n, "rows among the designs")
    return out


cdef void nearest_gaps(
    double* gaps, const double[:, ::1] S, const double* rows, idx k
) noexcept nogil:
    """Set each of k rows' squared distance from the nearest other of them."""
    cdef idx i, j
    cdef double gap
    for i in range(k):
        gaps[i] = INFINITY
        for j in range(i):
            gap = squared_gap(&S[<idx>rows[i], 0], &S[<idx>rows[j], 0], S.shape[1])
            gaps[i], gaps[j] = min(gaps[i], gap), min(gaps[j], gap)


cdef double lower_median(const double* x, idx k) noexcept nogil:
    cdef idx i, j, under
    cdef double median = INFINITY
    for i in range(k):
        under = 0
        for j in range(k):
            under += x[j] <= x[i]
        if 2 * under >= k:
            median = min(median, x[i])
    return median


def odd_curves(
    const double[:, ::1] U, const double[:, ::1] S, list chosen, double least, double odd,
    double cliff, double local
):
    """Return a list of the `chosen` rows whose sketches stand apart from the others'.

    A row's *change* and *step* are the distances of its sketch and of its design from the nearest
    other. It is odd if its step is under `local`, its change is over `least` and no less than is
    usual for such a step, and either its change is `odd` times the median (or `least` at every
    point) or its change over its step is `cliff` times the median.
    """
    cdef idx i, k = len(chosen), B = S.shape[1]
    require(k > 1 and B > 0 < U.shape[1], "two rows that are not empty")
    cdef Arena arena = Arena()
    cdef double* rows = checked_rows(arena, chosen, min(U.shape[0], S.shape[0]))
    cdef double* changes = arena.take(3 * k)
    cdef double* steps = changes + k
    cdef double* slopes = steps + k
    nearest_gaps(changes, S, rows, k)
    nearest_gaps(steps, U, rows, k)
    for i in range(k):
        slopes[i] = changes[i] / (steps[i] or 1e-300)
    cdef double usual = odd * odd * lower_median(changes, k), usual_step = lower_median(steps, k)
    cdef double much = min(usual, odd * odd * least * least * B)
    cdef double steep = cliff * cliff * lower_median(slopes, k)
    found = []
    for i in range(k):
        if steps[i] < local * local and changes[i] * usual_step >= usual * steps[i]:
            if changes[i] > least * least and (changes[i] > much or slopes[i] > steep):
                found.append(chosen[i])
    return found


def gaps_from(const double[:, ::1] S, idx row, list others):
    """Return a list of the distances of rows `others` from `row`."""
    cdef idx i, k = len(others)
    require(S.shape[1] > 0, "rows that are not empty")
    cdef Arena arena = Arena()
    cdef double* rows = checked_rows(arena, others + [row], S.shape[0])
    return [sqrt(squared_gap(&S[<idx>rows[i], 0], &S[row, 0], S.shape[1])) for i in range(k)]


def interpolate_curve(
    const double[:, ::1] U, const double[:, ::1] S, idx row, list neighbours, double[::1] predicted
):
    """Set predicted (B,) to the sum of the k >= 3 neighbours' sketches with weights w.

    The weights minimise Σ (w_j (r_j + r_2 / 10))², for distances r, subject to Σ w_j = 1 and
    Σ w_j u_j = U[row], so the sum is exact for curves that are linear in the design.

    Returns None if no such weights exist. Otherwise returns four lists of k + 1 numbers, for the
    neighbours and then `row`: |w| (and 0), r, and the 2-norm and the largest magnitude of the
    sketch less the prediction.
    """
    cdef idx i, j, t, rank = 0, k = len(neighbours), d = U.shape[1], B = S.shape[1]
    require(k >= 3 and d > 0 and predicted.shape[0] == B > 0, "three neighbours and B outputs")
    require(U.shape[0] <= S.shape[0], "a sketch for each design")
    cdef Arena arena = Arena()
    cdef double* rows = checked_rows(arena, neighbours + [row], U.shape[0])
    cdef double* Q = arena.take((d + 1) * k)
    cdef double* r = arena.take(k + 1)
    cdef double* ease = arena.take(k)
    cdef double* w = arena.take(k + 1)
    cdef double* norms = arena.take(k + 1)
    cdef double* peaks = arena.take(k + 1)
    cdef double* q = Q
    cdef double whole = 0, left = 0
    with nogil:
        for j in range(k):
            r[j] = sqrt(squared_gap(&U[<idx>rows[j], 0], &U[row, 0], d))
        for j in range(k):
            ease[j] = 1 / (r[j] + 0.1 * r[2] + 1e-12)
        # Gram-Schmidt on the d conditions, and then on the sum. What is left of that gives w.
        for i in range(d + 1):
            q = Q + rank * k
            for j in range(k):
                q[j] = ease[j] * (U[<idx>rows[j], i] - U[row, i] if i < d else 1)
            whole = dot(q, q, k)
            for j in range(rank):
                axpy(-dot(q, Q + j * k, k), Q + j * k, q, k)
            left = dot(q, q, k)
            if i < d and left > 1e-14 * whole:
                for j in range(k):
                    q[j] /= sqrt(left)
                rank += 1
    if not left > 1e-10 * whole:
        return None
    with nogil:
        clear(&predicted[0], B)
        whole = dot(q, ease, k)
        for j in range(k):
            w[j] = q[j] * ease[j] / whole
            axpy(w[j], &S[<idx>rows[j], 0], &predicted[0], B)
        for j in range(k + 1):
            norms[j] = sqrt(squared_gap(&S[<idx>rows[j], 0], &predicted[0], B))
            left = 0
            for t in range(B):
                left = max(left, fabs(S[<idx>rows[j], t] - predicted[t]))
            peaks[j] = left
    return (
        [fabs(w[j]) for j in range(k + 1)],
        [r[j] for j in range(k + 1)],
        [norms[j] for j in range(k + 1)],
        [peaks[j] for j in range(k + 1)],
    )
