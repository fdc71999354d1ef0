# Four summaries of a curve that change smoothly when its features move.
#
# Once a narrow peak or a fringe is a width away from the target's, the residual no longer says
# which way it should go. The running integral and the running total variation still do. That
# variation's quantiles are linear in a feature's position, as in optimal transport, and the sorted
# values give the features' heights wherever they lie. Only a plain target has them.

cdef enum:
    KINDS = 4
    PROFILE_POINTS = 48  # Profiles are monotonic or nearly so, and need few points.


cdef inline idx profile_stride(const Loss* loss, idx curve) noexcept nogil:
    return (loss.starts[curve + 1] - loss.starts[curve] - 1) // PROFILE_POINTS + 1


cdef idx profile_length(const Loss* loss) noexcept nogil:
    """Return the points in one kind of profile, over all the curves."""
    cdef idx c, total = 0
    for c in range(loss.curves if loss.lines.count == 0 else 0):
        total += (loss.starts[c + 1] - loss.starts[c] - 1) // profile_stride(loss, c) + 1
    return total


cdef void quantiles(double* out, idx count, const double* y, idx T, double total) noexcept nogil:
    """Set where y (T,), joined by lines, has done the shares (k + 1/2) / count of its variation."""
    cdef idx t, k = 0
    cdef double change, done = 0, level = 0.5 * total / count
    for t in range(1, T):
        change = fabs(y[t] - y[t - 1])
        while k < count and level < done + change:
            out[k] = (t - 1 + (level - done) / change) / T
            k += 1
            level = (k + 0.5) * total / count
        done += change
    for t in range(k, count):
        out[t] = 0.5  # A constant varies nowhere.


cdef void drop_lone_points(double* y, idx T) noexcept nogil:
    """Take the running median of three, since an outlier would pass for a narrow feature."""
    cdef idx t
    cdef double own, before = y[0]
    for t in range(1, T - 1):
        own = y[t]
        y[t], before = clip(own, min(before, y[t + 1]), max(before, y[t + 1])), own


cdef int write_profiles(
    const Loss* loss, Scratch* scratch, const double* r, double* out
) except -1 nogil:
    """Set out (KINDS, length) to the profiles of the curve whose residual is r; NULL is the target.

    Each is taken at its curve's last point, and then at every stride before it.
    """
    cdef idx c, k, t, T, stride, count, first, length = profile_length(loss), mark = scratch.used
    cdef double* y = take_raw(scratch, loss.points)
    cdef double* work = take_raw(scratch, loss.points)
    cdef double integral, variation, last
    for t in range(loss.points):
        y[t] = (r[t] if r != NULL else 0) - loss.frame[t]
    for c in range(loss.curves):
        T, stride = loss.starts[c + 1] - loss.starts[c], profile_stride(loss, c)
        if is_robust(loss):
            drop_lone_points(y, T)
        count, integral, variation, last, first = (T - 1) // stride + 1, 0, 0, y[0], 0
        for k in range(count - 1, -1, -1):
            for t in range(first, T - k * stride):
                integral += y[t]
                variation += fabs(y[t] - last)
                last = y[t]
            first = T - k * stride
            out[k], out[length + k] = integral, variation
        quantiles(out + 2 * length, count, y, T, variation)
        sort(y, T, work)
        for k in range(count):
            out[3 * length + k] = y[T - 1 - k * stride]
        y, out = y + T, out + count
    release(scratch, mark)
