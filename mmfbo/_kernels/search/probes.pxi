# Designs chosen for what they teach a local model, which needs neighbours in every direction.

cdef double[6] SHORTENINGS = [1.0, -1.0, 0.3, -0.3, 0.1, -0.1]  # tried where a move is not allowed


cdef void add_directions(
    double* coverage, const Points* points, const double* u, const double* lengths, double nearest,
    double* z
) noexcept nogil:
    cdef idx i, j, d = points.d, ld = padded(points.d)
    cdef double square
    for i in range(points.count):
        for j in range(d):
            z[j] = (point_at(points, i)[j] - u[j]) / lengths[j]
        square = dot(z, z, d)
        for j in range(d if nearest * nearest < square < INFINITY else 0):
            if z[j] != 0:
                axpy(z[j] / square, z, coverage + j * ld, ld)


cdef const double* coverage_factor(
    Run* run, const double* u, const double* lengths
) except NULL nogil:
    """Return L⁻¹ of Σ z zᵀ, over the directions z from u of the usable and the pending designs.

    It is large in a direction that they do not span, as the Lagrange polynomials are. A slope that
    was told counts as a design along its axis.
    """
    cdef const Settings* s = run.settings
    cdef idx i, j, d = run.d, ld = padded(run.d)
    cdef double* coverage = take(run.scratch, (2 * ld + 1) * ld)
    cdef double* inverse = coverage + ld * ld
    add_directions(coverage, &run.known.usable, u, lengths, s.nearest, inverse + ld * ld)
    add_directions(coverage, &run.known.pending, u, lengths, s.nearest, inverse + ld * ld)
    for i in range(run.known.usable.count if run.evidence.sloped else 0):
        for j in range(d):
            coverage[j * ld + j] += has_whole_slope(run.evidence, run.known.usable.rows[i], j)
    for j in range(d):
        coverage[j * ld + j] += 0.01 * s.unspanned
    if cholesky(coverage, d, ld) == 0:
        invert_factor(coverage, d, ld, inverse)
    return inverse


cdef bint is_novel(
    const Run* run, const double* inverse, const double* u, const double* v, const double* lengths
) noexcept nogil:
    """A constraint may turn a move aside, into a direction that is known."""
    cdef double z[MOST_PARAMETERS]
    cdef double part, leverage = 0
    cdef idx j
    for j in range(run.d):
        z[j] = (v[j] - u[j]) / lengths[j]
        part = dot(inverse + j * padded(run.d), z, j + 1)
        leverage += part * part
    return leverage * run.settings.unspanned > 0.1 * dot(z, z, run.d)


cdef bint move_along(
    Run* run, const double* inverse, const double* u, const double* lengths, idx axis, double* v
) except -1 nogil:
    """Move along an axis, either way or shortened, as far as the domain and the failures allow."""
    cdef const Domain* domain = &run.domain
    cdef const Settings* s = run.settings
    cdef double beside[2 * MOST_PARAMETERS]
    # The jitter keeps probes from lying on a lattice.
    cdef double move = lengths[axis] * draw_between(&run.state.stream, 0.9, 1.1)
    cdef double sign = 1 if draw_uniform(&run.state.stream) < 0.5 else -1
    cdef double ahead = s.ahead_under_constraints if domain.constrained else s.ahead
    cdef idx i
    if domain.discrete:
        adjacent(domain, u, beside)
        move = max(move, u[axis] - beside[axis], beside[run.d + axis] - u[axis])
    cdef Gate gate = gate_for(run, 1e-3 * move, 1e-3 * move)
    for i in range(6):
        copy(v, u, run.d)
        v[axis] += SHORTENINGS[i] * sign * move
        repair(domain, v, u)
        if (v[axis] - u[axis]) / (SHORTENINGS[i] * sign * move) > ahead and passes(&gate, v):
            if not domain.constrained or is_novel(run, inverse, u, v, lengths):
                return True
    return False


cdef bint choose_probe(
    Run* run, const double* u, double length, const double* scale, double* v
) except -1 nogil:
    """Set v to a move from u along an axis that no design yet tells of; False if all are known."""
    cdef idx i, j, d = run.d, ld = padded(run.d)
    cdef double* lengths = take_raw(run.scratch, d)
    cdef double* leverage = take(run.scratch, 2 * d)
    cdef idx* order = take_rows(run.scratch, d)
    for j in range(d):
        lengths[j] = length * scale[j]
    cdef const double* inverse = coverage_factor(run, u, lengths)
    for i in range(d):
        for j in range(i + 1):
            leverage[j] += inverse[i * ld + j] * inverse[i * ld + j]
    # Ties are broken at random, so that no parameter comes first by its place in the list.
    for j in range(d):
        leverage[d + j] = -leverage[j] * (1 + 1e-3 * draw_uniform(&run.state.stream))
    ascending_order(order, leverage + d, d)
    for i in range(d):
        if leverage[order[i]] * run.settings.unspanned < 1:
            return False
        if move_along(run, inverse, u, lengths, order[i], v):
            return True
    return False


cdef bint next_probe(Run* run, Descent* descent, double* v) except -1 nogil:
    """Request the next of a descent's first probes; False once it has them all, or does without."""
    cdef bint in_vain = descent.unanswered >= run.settings.most_unanswered * (run.d + 1)
    if in_vain or descent.probe <= SHORTEST:
        return False
    if not choose_probe(run, design_at(run, descent.centre), descent.probe, descent.scale, v):
        return False
    make_request(run, descent, PROBE, v)
    return True
