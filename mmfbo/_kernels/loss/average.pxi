# The losses of a fit, which average the deviations r where the default loss takes the worst.
#
# With weights w, the score is
#
#     squares                  √(Σ w r²)
#     soft_l1                  √(Σ w 2 (√(1 + r²) - 1)), whose knee is at one tolerance
#     soft_l1, no tolerance    min over s of (Σ w √(s² + r²) - NORMAL_PULL s) / NORMAL_SCORE
#
# The last finds the knee s together with the fit, as in Huber's concomitant scale (Robust
# Statistics, section 7.7). It is a norm of r, so the data's unit does not change the answer. At the
# minimum the mean of s / √(s² + r²) is NORMAL_PULL, to which an outlier adds nearly 0 however large
# it is, so s withstands a fifth of the points. For a normal misfit, both s and the score are its
# standard deviation.
#
# A deviation of 0 adds nothing to any sum here, so terms that are clipped at 0 may stand in for r.

cdef enum:  # how deviations become a score
    WORST, MEAN_SQUARE, SOFT_L1, SELF_SCALED

AVERAGES = {"max": WORST, "squares": MEAN_SQUARE, "soft_l1": SOFT_L1, "self_scaled": SELF_SCALED}

cdef double NORMAL_PULL = 0.7896399592356571  # the mean of 1 / √(1 + z²) for a standard normal z
cdef double NORMAL_SCORE = 0.5648908472456582  # and that of z² / √(1 + z²)
cdef double LEAST_KNEE = 1e-12  # of the mean deviation. It would be 0 if most points matched.

cdef struct Average:  # The slope of score² in one r is 2 gain w r / √(1 + (r / knee)²).
    double score, knee, gain


cdef double find_knee(const double* r, const double* w, idx count, double unit) noexcept nogil:
    """Solve Σ w (1 - s / √(s² + r²)) = 1 - NORMAL_PULL, where r and s are multiples of `unit`.

    The sum falls and is convex in s, so Newton's method rises to the root from any s below it.
    """
    cdef idx k, _step
    cdef double excess, slope, x, inverse, step, s = LEAST_KNEE
    for _step in range(100):
        excess, slope = NORMAL_PULL - 1, 0
        for k in range(count):
            x = r[k] / unit
            inverse = 1 / sqrt(s * s + x * x)
            excess += w[k] * (1 - s * inverse)
            slope += w[k] * x * x * inverse * inverse * inverse
        step = excess / slope if excess > 0 else 0
        s += step
        if step < 1e-8 * s:
            break
    return s


cdef Average self_scaled_average(const double* r, const double* w, idx count) noexcept nogil:
    cdef idx k
    cdef double x, unit = 0, total = 0
    for k in range(count):
        unit += w[k] * fabs(r[k])
    if not 0 < unit < INFINITY:
        return Average(unit, 1, 1)
    cdef double s = find_knee(r, w, count, unit)
    for k in range(count):
        x = r[k] / unit
        total += w[k] * x * x / (sqrt(s * s + x * x) + s)
    total = (total + (1 - NORMAL_PULL) * s) / NORMAL_SCORE
    return Average(total * unit, s * unit, total / (NORMAL_SCORE * s))


cdef Average average_of(int kind, const double* r, const double* w, idx count) noexcept nogil:
    """Return the score of deviations r (count,) under a loss that averages."""
    cdef idx k
    cdef double x, total = 0
    if kind == MEAN_SQUARE:
        return Average(weighted_norm(r, w, count), INFINITY, 1)
    if kind == SELF_SCALED:
        return self_scaled_average(r, w, count)
    for k in range(count):
        # This form keeps the digits of a small deviation, and a huge one does not overflow.
        x = min(fabs(r[k]), 1e150)
        total += w[k] * 2 * fabs(r[k]) * (x / (sqrt(1 + x * x) + 1))
    return Average(sqrt(total), 1, 1)


cdef inline double influence(const Average* average, double r) noexcept nogil:
    """Return the factor on a deviation's weight under which least squares has the loss's slope."""
    cdef double x = r / average.knee
    return average.gain / sqrt(1 + x * x)


cdef int average_present(
    Average* out, int kind, Scratch* scratch, const double* r, idx count
) except -1 nogil:
    """Set the score of those deviations that are not NaN, each counted once."""
    cdef idx k, present = 0, mark = scratch.used
    cdef double* values = take_raw(scratch, 2 * count)
    for k in range(count):
        values[present] = r[k]
        present += not isnan(r[k])
    fill(values + count, 1.0 / max(present, 1), present)
    out[0] = average_of(kind, values, values + count, present)
    release(scratch, mark)


def averages(int kind, const double[:, ::1] deviations, double[:, ::1] out):
    """Set out (n, 2) to the score and the knee of each row of deviations, leaving out NaN."""
    cdef Arena arena = Arena()
    cdef Average average
    cdef idx i
    require(WORST < kind <= SELF_SCALED, "a loss that averages")
    require(out.shape[0] == deviations.shape[0] and out.shape[1] == 2, "an (n, 2) output")
    for i in range(out.shape[0]):
        average_present(&average, kind, &arena.scratch, &deviations[i, 0], deviations.shape[1])
        out[i, 0], out[i, 1] = average.score, average.knee
