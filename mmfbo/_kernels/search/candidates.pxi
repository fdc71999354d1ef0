# Which designs a method may propose, and the multi-start search for the lowest α among them.

cdef struct Known:
    Points usable, avoided, pending

cdef struct Gate:  # the rules that a proposal must pass at one step
    const Domain* domain
    const Known* known
    double gap, pending_gap  # to keep from every usable design, and from every pending one
    bint vote  # whether to refuse designs that are `likely_to_fail`


cdef double votes_at(const Points* voters, const double* v) noexcept nogil:
    cdef double square, total = 0
    cdef idx i
    for i in range(voters.count):
        square = squared_gap(point_at(voters, i), v, voters.d) + 1e-60
        total += 1 / (square * square)
    return total


cdef bint likely_to_fail(const Known* known, const double* v) noexcept nogil:
    """Let the evaluations vote, by the inverse fourth power of their distance.

    The vote has no length scale. It closes off a region of failures, while the shadow of one
    chance failure shrinks as successes gather round it, so that the search can pass.
    """
    return known.avoided.count and votes_at(&known.avoided, v) > 0.5 * votes_at(&known.usable, v)


cdef int mark_passing(const Gate* gate, const double* V, idx count, idx* kept) except -1 nogil:
    """Set `kept` to whether each snapped design is feasible, safe, and clear of the known ones."""
    cdef const double* v
    cdef idx c
    for c in range(count):
        v = V + c * gate.domain.d
        kept[c] = (
            clearance_from(&gate.known.usable, v) > gate.gap
            and clearance_from(&gate.known.pending, v) > gate.pending_gap
            and not (gate.vote and likely_to_fail(gate.known, v))
        )
    if gate.domain.constrained:
        keep_feasible(gate.domain, V, count, kept)


cdef bint passes(const Gate* gate, const double* v) except -1 nogil:
    cdef idx kept
    mark_passing(gate, v, 1, &kept)
    return kept


cdef idx keep_passing(const Gate* gate, Scratch* scratch, double* V, idx count) except -1 nogil:
    """Move the designs that pass to the front of V, in their order, and return how many."""
    cdef idx c, left = 0, d = gate.domain.d
    cdef idx* kept = take_rows(scratch, count)
    mark_passing(gate, V, count, kept)
    for c in range(count):
        if kept[c] and left < c:
            copy(V + left * d, V + c * d, d)
        left += kept[c]
    return left


cdef idx least_of(const double* values, idx count) noexcept nogil:
    """Return the place of the first least value. NaN comes last."""
    cdef idx c, best = 0
    for c in range(1, count):
        if values[c] < values[best] or (isnan(values[best]) and not isnan(values[c])):
            best = c
    return best


cdef bint farthest_from(const Known* known, const double* V, idx count, double* out) noexcept nogil:
    """Set out to the candidate that is farthest from all known designs; False if there is none."""
    cdef double room, most = -1
    cdef const double* v
    cdef idx c, d = known.usable.d
    for c in range(count):
        v = V + c * d
        room = min(clearance_from(&known.usable, v), clearance_from(&known.avoided, v))
        room = min(room, clearance_from(&known.pending, v))
        if room > most:
            most = room
            copy(out, v, d)
    return most >= 0


cdef void scatter(
    Stream* stream, const Cube* cube, const double* centre, double first, double last, double* V,
    idx count
) noexcept nogil:
    """Set a Gaussian cloud whose widths go from `first` to `last`; integers move a step or so."""
    cdef double width = first, factor = pow(last / first, 1.0 / max(count - 1, 1))
    cdef idx c, j, d = cube.d
    draw_normals(stream, V, count * d)
    for c in range(count):
        for j in range(d):
            V[c * d + j] = centre[j] + max(width, 0.5 * cube.spacing[j]) * V[c * d + j]
        width *= factor


cdef int polish_within_domain(
    const Process* p, Scratch* scratch, const Domain* domain, const double* spacing,
    const Polish* rule, const double* starts, idx count, double* ends, double* values
) except -1 nogil:
    """Descend on α from each start to an allowed design, and set α there."""
    cdef idx c, j, d = domain.d
    cdef double* box = take(scratch, 2 * d)
    fill(box + d, 1, d)
    hold(domain, box, 2)
    copy(ends, starts, count * d)
    polish_candidates(p, scratch, ends, count, rule, box, values)
    if domain.discrete:
        snap(domain, ends, count)
        for c in range(count):
            for j in range(d):
                if spacing[j] > 0:
                    box[j] = box[d + j] = ends[c * d + j]
            polish_candidates(p, scratch, ends + c * d, 1, rule, box, values + c)
    for c in range(count if domain.constrained else 0):
        repair(domain, ends + c * d, starts + c * d)
    if not is_box(domain):
        score_candidates(p, scratch, ends, count, rule.kappa, rule.blend, values)


cdef bint lowest_acquisition(
    const Process* p, Scratch* scratch, const Gate* gate, const double* spacing,
    const Polish* rule, const double* offered, idx count, idx starts, double* v
) except -1 nogil:
    """Descend from the best of the designs offered, and set v to the best that passes the gate."""
    cdef idx c, best, d = p.d, enough = 8 * starts
    cdef double* pool = take_raw(scratch, (count + enough) * d)
    copy(pool, offered, count * d)
    snap(gate.domain, pool, count)
    count = keep_passing(gate, scratch, pool, count)
    if gate.domain.constrained and count < enough:
        c = sample_in_python(gate.domain, pool + count * d, enough)
        count += keep_passing(gate, scratch, pool + count * d, c)
    if count == 0:
        return False
    starts = min(starts, count)
    cdef double* values = take_raw(scratch, count)
    cdef double* firsts = take_raw(scratch, starts * d)
    cdef double* ends = take_raw(scratch, starts * d)
    cdef idx* kept = take_rows(scratch, starts)
    score_candidates(p, scratch, pool, count, rule.kappa, rule.blend, values)
    cdef double unpolished = values[least_of(values, count)]
    for c in range(starts):
        best = least_of(values, count)
        copy(firsts + c * d, pool + best * d, d)
        values[best] = NAN
    polish_within_domain(p, scratch, gate.domain, spacing, rule, firsts, starts, ends, values)
    mark_passing(gate, ends, starts, kept)
    for c in range(starts):
        values[c] = values[c] if kept[c] else INFINITY
    best = least_of(values, starts)
    copy(v, ends + best * d if kept[best] and values[best] <= unpolished else firsts, d)
    return True
