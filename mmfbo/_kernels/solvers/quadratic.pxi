# The step of the minimax solver: over a step s (d,) and a level z,
#
#     minimise (sᵀHs + z²) / 2   subject to   |r + Jᵀs| <= z,   low <= s <= high,   A s <= b.
#
# It is solved by the dual active-set method of Goldfarb and Idnani (1983), which starts from
# s = 0, z = 0 and brings in the most violated constraint. Of the 2T + 2d + C constraints, only
# the few that bind are ever formed. They are numbered in that order, upper sides first.
#
# Terms under limits have the upper side alone. The least-squares solver has no r at all (T = 0),
# and adds a gradient's gᵀs to the cost.

cdef struct Quadratic:
    idx d, T, C
    bint one_sided
    const double* J  # (d, T)
    const double* A  # (C, d), rows of unit length and not padded
    double* b  # (C,)
    double* low  # (d,)
    double* high  # (d,)
    double* y  # (d + 1,) the solution (s, z)
    double* frame  # (d + 1, d + 1) rows orthonormal under H; the first span the active normals
    double* triangle  # (d + 1, d + 1) row k: active normal k in that frame
    double* normal  # (d + 1,)
    double* image  # (d + 1,) the normal in the frame
    double* move  # (d + 1,)
    double* shift  # (d + 1,) how the multipliers change along `move`
    double* multiplier  # (d + 2,)
    double* fitted  # (T,) r + Jᵀs
    idx* active  # (d + 2,)
    idx count  # of active constraints
    idx* earlier  # (d + 2,) those of the grid that were active in the last solution
    idx remembered  # how many


cdef int new_quadratic(Quadratic* q, Scratch* scratch, idx d, idx T, idx C) except -1 nogil:
    cdef idx ld = padded(d + 2)
    q.d, q.T, q.C, q.one_sided, q.count = d, T, C, False, 0
    q.b, q.fitted = take_raw(scratch, C), take_raw(scratch, padded(T))
    q.frame = take(scratch, (2 * ld + 10) * ld)
    q.triangle, q.low = q.frame + ld * ld, q.frame + 2 * ld * ld
    q.high, q.y, q.normal, q.image = q.low + ld, q.low + 2 * ld, q.low + 3 * ld, q.low + 4 * ld
    q.move, q.shift, q.multiplier = q.low + 5 * ld, q.low + 6 * ld, q.low + 7 * ld
    q.active, q.earlier = <idx*>(q.low + 8 * ld), <idx*>(q.low + 9 * ld)


cdef double worst_remembered(Quadratic* q, const double* r, idx* which) noexcept nogil:
    """Return the largest violation among the grid's constraints that were last active.

    They mostly bind again, and bringing them in first spares many a pass over the grid.
    """
    cdef idx i, j, t, ldt = padded(q.T)
    cdef double value, top = 0
    for i in range(q.remembered):
        t = q.earlier[i] if q.earlier[i] < q.T else q.earlier[i] - q.T
        value = r[t]
        for j in range(q.d):
            value += q.y[j] * q.J[j * ldt + t]
        value = (value if q.earlier[i] < q.T else -value) - q.y[q.d]
        if value > top:
            top, which[0] = value, q.earlier[i]
    return top


cdef double worst_on_grid(Quadratic* q, const double* r, idx* which) noexcept nogil:
    """Return the largest violation among all the grid's constraints, and set `fitted`."""
    cdef idx ldt = padded(q.T)
    combine(q.fitted, r, q.y, q.J, ldt, q.d)
    cdef double top = largest(q.fitted, ldt) if q.one_sided else largest_magnitude(q.fitted, ldt)
    if top - q.y[q.d] > 1e-10:
        which[0] = first_reaching(q.fitted, q.T, top, 1 if q.one_sided else -1)
        which[0] += 0 if q.one_sided or q.fitted[which[0]] > 0 else q.T
    return top - q.y[q.d]


cdef double most_violated(Quadratic* q, const double* r, idx* which) noexcept nogil:
    """Return the largest violation at y, and set that constraint's number and inward normal."""
    cdef idx j, t, c, d = q.d, T = q.T, ldt = padded(q.T)
    cdef double violation = 0, top, sign
    clear(q.normal, d + 1)
    for j in range(d):
        if q.y[j] - q.high[j] > violation:
            violation, which[0] = q.y[j] - q.high[j], 2 * T + j
        if q.low[j] - q.y[j] > violation:
            violation, which[0] = q.low[j] - q.y[j], 2 * T + d + j
    for c in range(q.C):
        top = dot(q.A + c * d, q.y, d) - q.b[c]
        if top > violation:
            violation, which[0] = top, 2 * (T + d) + c
    # The bounds go first: outside them the grid's violations are large and mean little.
    if violation > 1e-12:
        c = which[0] - 2 * T
        if c < 2 * d:
            q.normal[c % d] = -1 if c < d else 1
        else:
            axpy(-1, q.A + (c - 2 * d) * d, q.normal, d)
        return violation
    if T == 0:
        return 0
    violation = worst_remembered(q, r, which)
    if not violation > 1e-10:
        violation = worst_on_grid(q, r, which)
    if not violation > 1e-10:
        return 0
    t, sign = which[0] % T, 1 if which[0] < T else -1
    for j in range(d):
        q.normal[j] = -sign * q.J[j * ldt + t]
    q.normal[d] = 1
    return violation


cdef void add_constraint(Quadratic* q, double outside) noexcept nogil:
    """Reflect the frame's inactive rows so that only the first of them sees the new normal.

    `outside` is the squared length of that part of the normal, and `move` the part itself.
    """
    cdef idx k, size = q.d + 1, ld = padded(q.d + 2), first = q.count
    cdef double length = sqrt(outside) if q.image[first] < 0 else -sqrt(outside)
    cdef double scale = -1 / (outside - length * q.image[first])
    axpy(-length, q.frame + first * ld, q.move, ld)
    q.image[first] -= length
    for k in range(first, size):
        axpy(scale * q.image[k], q.move, q.frame + k * ld, ld)
    copy(q.triangle + first * ld, q.image, first)
    q.triangle[first * ld + first] = length
    q.count += 1


cdef void drop_constraint(Quadratic* q, idx gone) noexcept nogil:
    """Close the gap that an active constraint leaves, and rotate the triangle back into shape."""
    cdef idx i, k, ld = padded(q.d + 2)
    cdef double c, s, length, upper
    cdef double* row
    for k in range(gone, q.count):
        q.active[k], q.multiplier[k] = q.active[k + 1], q.multiplier[k + 1]
    q.count -= 1
    for k in range(gone, q.count):
        copy(q.triangle + k * ld, q.triangle + (k + 1) * ld, k + 2)
    for k in range(gone, q.count):
        row = q.triangle + k * ld
        length = sqrt(row[k] * row[k] + row[k + 1] * row[k + 1])
        c, s = row[k] / length, row[k + 1] / length
        for i in range(k, q.count):
            row = q.triangle + i * ld
            upper = row[k]
            row[k], row[k + 1] = c * upper + s * row[k + 1], c * row[k + 1] - s * upper
        rotate(q.frame + k * ld, q.frame + (k + 1) * ld, c, s, ld)


cdef bint enforce(Quadratic* q, double violation) noexcept nogil:
    """Move y and the multipliers until the pending constraint holds. Returns whether it can."""
    cdef idx k, gone, size = q.d + 1, ld = padded(q.d + 2)
    cdef double outside, inside, full, partial, step
    while True:
        outside = inside = 0
        clear(q.image, ld)
        project(q.image, q.frame, q.normal, ld, size, ld)
        for k in range(q.count):
            inside += q.image[k] * q.image[k]
        for k in range(q.count, size):
            outside += q.image[k] * q.image[k]
        combine(q.move, NULL, q.image + q.count, q.frame + q.count * ld, ld, size - q.count)
        copy(q.shift, q.image, q.count)
        partial, gone = INFINITY, -1
        for k in range(q.count - 1, -1, -1):
            q.shift[k] /= q.triangle[k * ld + k]
            axpy(-q.shift[k], q.triangle + k * ld, q.shift, k)
            if q.shift[k] > 0 and q.multiplier[k] < partial * q.shift[k]:
                partial, gone = q.multiplier[k] / q.shift[k], k
        full = violation / outside if outside > 1e-26 * inside else INFINITY
        step = min(full, partial)
        if not step < INFINITY:
            return False
        if full < INFINITY:
            axpy(step, q.move, q.y, ld)
            violation -= step * outside
        axpy(-step, q.shift, q.multiplier, q.count)
        q.multiplier[q.count] += step
        if full <= partial:
            add_constraint(q, outside)
            return True
        if gone < 0:
            return False
        drop_constraint(q, gone)


cdef bint solve_quadratic(
    Quadratic* q, const double* inverse, const double* r, const double* gradient
) noexcept nogil:
    """Set q.y and the active set, given L⁻¹ of H. Returns whether every constraint holds.

    `gradient` (d,) may be NULL, for zero.
    """
    cdef idx j, _round, which = 0, d = q.d, ld = padded(q.d + 2)
    cdef double violation
    clear(q.frame, (d + 1) * ld)
    for j in range(d):
        copy(q.frame + j * ld, inverse + j * padded(d), j + 1)
    q.frame[d * ld + d] = 1
    clear(q.y, ld)
    for j in range(d if gradient != NULL else 0):
        axpy(-dot(q.frame + j * ld, gradient, d), q.frame + j * ld, q.y, ld)
    q.remembered = 0
    for j in range(q.count):
        q.earlier[q.remembered] = q.active[j]
        q.remembered += q.active[j] < 2 * q.T
    q.count = 0
    for _round in range(20 * d + 40):
        violation = most_violated(q, r, &which)
        if not violation > 0:
            return True
        q.active[q.count], q.multiplier[q.count] = which, 0
        if not enforce(q, violation):
            return False
    return False
