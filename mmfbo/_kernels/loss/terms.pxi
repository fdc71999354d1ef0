# Limits and transforms: the K terms whose maximum is a curve's score.
#
# With a + ib the residual at a term's grid point, and P = a² + b² its power, the term is
#
#     e = linear a + F(P) + intercept,    F(P) = root √P + square P + logarithm ln P,
#
# where one of the four factors is not zero. A posterior with terms keeps a column of its basis for
# each term, so that every loop runs across whole vectors: the real parts, then, if `paired`, the
# imaginary ones. The last term is repeated in the padding, with no weight.

cdef extern from "logarithm.h" nogil:
    vec vlog(vec a)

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


cdef Terms new_terms(Arena arena, terms, idx channels) except *:
    """Lay out (transform, point, slope, intercept), which `Loss` describes."""
    cdef const idx[::1] transform = terms[0], point = terms[1]
    cdef const double[::1] slope = terms[2], intercept = terms[3]
    cdef idx k, i, kind, T = transform.shape[0]
    cdef Terms s
    s.count, s.channels, s.paired = point.shape[0], channels, channels == 2 * T
    s.width = padded(s.count)
    require(slope.shape[0] == intercept.shape[0] == s.count > 0, "a line for each term")
    require(s.paired or channels == T, "one channel a point, or two")
    s.source = <idx*>arena.take(2 * s.width)
    s.linear = arena.take(6 * s.width)
    s.root, s.square = s.linear + s.width, s.linear + 2 * s.width
    s.logarithm, s.intercept = s.linear + 3 * s.width, s.linear + 4 * s.width
    s.least = s.linear + 5 * s.width
    for k in range(s.width):
        i = min(k, s.count - 1)
        require(0 <= point[i] < T, "terms at points of the grid")
        kind = transform[point[i]]
        require(kind == 0 or (s.paired and 0 < kind < 4), "two channels for a known transform")
        s.source[k], s.source[s.width + k] = point[i], T + point[i]
        s.linear[kind * s.width + k] = slope[i] * (10 / log(10) if kind == 3 else 1)
        s.intercept[k], s.least[k] = intercept[i], 1e-30 if kind == 3 else 1e-200
    return s


cdef inline idx term_columns(const Terms* s) noexcept nogil:
    return s.width * (1 + s.paired)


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
