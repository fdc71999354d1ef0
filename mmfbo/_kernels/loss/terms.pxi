# Limits and transforms: the K terms whose maximum is a curve's score.
#
# With a + ib the residual at a term's grid point, and P = a² + b² its power, the term is
#
#     e = linear a + F(P) + intercept,    F(P) = root √P + square P + logarithm ln P,
#
# where one of the four factors is not zero. A posterior with terms keeps a column of its basis for
# each term, so that every loop runs across whole vectors: the real parts, then, if `paired`, the
# imaginary ones. The last term is repeated in the padding, with no weight.

cdef extern from "linalg/logarithm.h" nogil:
    vec vlog(vec a)

cdef enum:
    IDENTITY, MAGNITUDE, POWER, DECIBELS

cdef struct Lines:  # the terms as `Terms` in _problem/loss.py describes them
    idx points, count  # T and K, which is 0 for a plain target
    idx* transform  # (T,)
    idx* point  # (K,)
    double* slope
    double* intercept

cdef struct Terms:
    idx count  # K, or 0 for a plain target
    idx width  # K, padded
    idx channels  # of a residual
    bint paired
    idx* source  # (width,), twice if paired: the channel that each column copies
    double* linear
    double* root
    double* square
    double* logarithm
    double* intercept
    double* least  # added to P, so that a null has finite slopes

cdef struct Power:
    vec value, slope, bend  # F, F' and F''


cdef Lines lines_of(Arena arena, terms, idx channels) except *:
    """Return a checked copy of (transform, point, slope, intercept), or no lines for None."""
    if terms is None:
        return Lines(channels, 0, NULL, NULL, NULL, NULL)
    cdef idx k, T = len(terms[0]), K = len(terms[1])
    require(K > 0 and channels in (T, 2 * T), "a term, and one channel a point or two")
    cdef Lines lines = Lines(
        T, K, <idx*>arena.take(T), <idx*>arena.take(K), arena.take(K), arena.take(K)
    )
    read_rows(lines.transform, terms[0], T)
    read_rows(lines.point, terms[1], K)
    read_array(lines.slope, terms[2], K)
    read_array(lines.intercept, terms[3], K)
    for k in range(K):
        require(0 <= lines.point[k] < T, "terms at points of the grid")
    for k in range(T):
        if lines.transform[k] != IDENTITY:
            require(channels == 2 * T and 0 < lines.transform[k] < 4, "a known, paired transform")
    return lines


cdef int new_terms(Terms* s, Scratch* scratch, const Lines* lines, idx channels) except -1 nogil:
    """Lay out the lines for whole vectors."""
    cdef idx k, i, kind, T = lines.points
    s.count, s.width, s.channels = lines.count, padded(lines.count), channels
    s.paired = channels == 2 * T
    s.source = take_rows(scratch, 2 * s.width)
    s.linear = take(scratch, 6 * s.width)
    s.root, s.square = s.linear + s.width, s.linear + 2 * s.width
    s.logarithm, s.intercept = s.linear + 3 * s.width, s.linear + 4 * s.width
    s.least = s.linear + 5 * s.width
    for k in range(s.width):
        i = min(k, s.count - 1)
        kind = lines.transform[lines.point[i]]
        s.source[k], s.source[s.width + k] = lines.point[i], T + lines.point[i]
        s.linear[kind * s.width + k] = lines.slope[i] * (10 / log(10) if kind == DECIBELS else 1)
        s.intercept[k], s.least[k] = lines.intercept[i], 1e-30 if kind == DECIBELS else 1e-200


cdef inline idx term_columns(const Terms* s) noexcept nogil:
    """Return how many columns a posterior's basis has."""
    return s.width * (1 + s.paired) if s.count else s.channels


cdef void gather(const Terms* s, double* out, const double* channels, idx T) noexcept nogil:
    """Set a posterior's T columns from a residual's channels."""
    cdef idx k
    if s.count == 0:
        copy(out, channels, T)
        return
    for k in range(T):
        out[k] = channels[s.source[k]]


cdef inline Power transform_power(const Terms* s, idx k, vec power) noexcept nogil:
    """Return F and its derivatives for the vector of terms from k."""
    cdef vec P = power + load(s.least + k), inverse = splat(1) / P
    cdef vec root = load(s.root + k) * vsqrt(P), logarithm = load(s.logarithm + k)
    cdef Power F
    F.value = root + load(s.square + k) * P + logarithm * vlog(P)
    F.slope = (0.5 * root + logarithm) * inverse + load(s.square + k)
    F.bend = -(0.25 * root + logarithm) * inverse * inverse
    return F


cdef void evaluate_terms(const Terms* s, const double* h, double* e, double* slope) noexcept nogil:
    """Set the terms e and their F' (width,) from the columns h."""
    cdef idx k
    cdef vec a, b, value
    cdef Power F
    for k from 0 <= k < s.width by LANES:
        a = load(h + k)
        value = load(s.linear + k) * a + load(s.intercept + k)
        if s.paired:
            b = load(h + s.width + k)
            F = transform_power(s, k, a * a + b * b)
            value = value + F.value
            store(slope + k, F.slope)
        store(e + k, value)
