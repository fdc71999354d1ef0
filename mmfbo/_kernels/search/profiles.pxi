# The running integral and the running total variation of curves, and that variation's quantiles.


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


def running_sums(const double[:, ::1] Y, idx start, idx stop, idx stride, double[:, :, ::1] out):
    """Set out[:, 0] to the running sums of y = Y[:, start:stop], and out[:, 1] to those of |Δy|.

    They are taken at the last point and then every `stride` before it. out[:, 2] gets the
    quantiles of |Δy|, as shares of the stretch. `out` is (n, 3 or more, P).
    """
    require(0 <= start < stop <= Y.shape[1] and stride > 0, "a stretch of the curves")
    cdef idx i, k, t, first, count = (stop - start + stride - 1) // stride
    require(out.shape[0] == Y.shape[0] and out.shape[1] >= 3, "three outputs a curve")
    require(out.shape[2] == count, "an output for every stride")
    cdef double integral, variation, last
    with nogil:
        for i in range(Y.shape[0]):
            integral, variation, last, first = 0, 0, Y[i, start], start
            for k in range(count - 1, -1, -1):
                for t in range(first, stop - k * stride):
                    integral += Y[i, t]
                    variation += fabs(Y[i, t] - last)
                    last = Y[i, t]
                first = stop - k * stride
                out[i, 0, k], out[i, 1, k] = integral, variation
            quantiles(&out[i, 2, 0], count, &Y[i, start], stop - start, variation)
