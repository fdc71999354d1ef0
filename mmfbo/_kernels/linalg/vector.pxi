# Vector arithmetic.

cimport cython
from cpython.buffer cimport (  # no-cython-lint
    PyBUF_FORMAT, PyBUF_ND, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
)
from libc.math cimport (  # no-cython-lint
    INFINITY, NAN, copysign, exp, fabs, isfinite, isinf, isnan, log, log10, pow, sqrt
)
from libc.stdint cimport uint64_t  # no-cython-lint
from libc.string cimport memcmp, memcpy, memset  # no-cython-lint

import numpy as np  # no-cython-lint

ctypedef Py_ssize_t idx

cdef extern from "linalg/simd.h" nogil:
    enum:
        LANES
        OCTAVE
        GUARDED
    # Cython is told that a vector is a double, so that it lets the operators through to C.
    ctypedef double vec
    vec load(const double* p)
    void store(double* p, vec v)
    vec splat(double x)
    vec vsqrt(vec a)
    vec vmax(vec a, vec b)
    vec vmin(vec a, vec b)
    double lane_sum(vec a)
    void lane_sums(double* out, const vec* a)
    double lane_max(vec a)
    vec times_power(vec a, vec k, vec rounded)
    double unfused(double product)
    void* allocate_aligned(size_t size)
    void free_aligned(void* p)

cdef enum:
    ROWS = 4  # A register tile is ROWS by PANEL.
    PANEL = 2 * LANES
    FARTHEST = 100  # Correlations stop at exp(-100), so that products do not go subnormal.
    LINE = 8  # numbers in a cache line


cdef inline idx round_up(idx count, idx unit) noexcept nogil:
    return <size_t>(count + unit - 1) // <size_t>unit * unit


cdef inline idx padded(idx count) noexcept nogil:
    """Round up to whole tiles, in either direction."""
    return round_up(round_up(count, ROWS), PANEL)


cdef inline void copy(double* to, const double* source, idx count) noexcept nogil:
    memcpy(to, source, count * sizeof(double))


cdef inline void clear(double* x, idx count) noexcept nogil:
    memset(x, 0, count * sizeof(double))


cdef inline void fill(double* x, double value, idx count) noexcept nogil:
    cdef idx i
    for i in range(count):
        x[i] = value


cdef inline void subtract(double* out, const double* x, const double* y, idx count) noexcept nogil:
    cdef idx i
    for i in range(count):
        out[i] = x[i] - y[i]


cdef inline double clip(double x, double low, double high) noexcept nogil:
    return min(max(x, low), high)


cdef inline double dot(const double* x, const double* y, idx count) noexcept nogil:
    cdef vec even = splat(0), odd = splat(0)
    cdef idx i, whole = count // PANEL * PANEL
    for i from 0 <= i < whole by PANEL:
        even = even + load(x + i) * load(y + i)
        odd = odd + load(x + i + LANES) * load(y + i + LANES)
    cdef double total = lane_sum(even + odd)
    for i in range(whole, count):
        total += x[i] * y[i]
    return total


cdef inline void axpy(double a, const double* x, double* y, idx count) noexcept nogil:
    """Add a x to y."""
    cdef idx i, whole = count // LANES * LANES
    for i from 0 <= i < whole by LANES:
        store(y + i, load(y + i) + a * load(x + i))
    for i in range(whole, count):
        y[i] += a * x[i]


cdef inline void rotate(double* x, double* y, double c, double s, idx count) noexcept nogil:
    """Replace (x, y) with (c x + s y, c y - s x); `count` is padded."""
    cdef idx i
    cdef vec a, b
    for i from 0 <= i < count by LANES:
        a = load(x + i)
        b = load(y + i)
        store(x + i, c * a + s * b)
        store(y + i, c * b - s * a)


cdef inline double largest_magnitude(const double* x, idx count) noexcept nogil:
    """Return max |x|; `count` is padded."""
    cdef vec left = splat(0), right = splat(0)
    cdef idx i
    for i from 0 <= i < count by PANEL:
        left = vmax(left, vmax(load(x + i), -load(x + i)))
        right = vmax(right, vmax(load(x + i + LANES), -load(x + i + LANES)))
    return lane_max(vmax(left, right))


cdef inline double largest(const double* x, idx count) noexcept nogil:
    """Return max x; `count` is padded."""
    cdef vec left = load(x), right = load(x)
    cdef idx i
    for i from 0 <= i < count by PANEL:
        left, right = vmax(left, load(x + i)), vmax(right, load(x + i + LANES))
    return lane_max(vmax(left, right))


cdef inline idx first_reaching(
    const double* x, idx count, double top, double mirror
) noexcept nogil:
    """Return the first place where x or mirror · x is at least `top`, or else the last place."""
    cdef vec left, right
    cdef idx i = 0
    while i + PANEL < count:
        left, right = load(x + i), load(x + i + LANES)
        left = vmax(vmax(left, mirror * left), vmax(right, mirror * right))
        if not lane_max(left) < top:
            break
        i += PANEL
    while i < count - 1 and not (x[i] >= top or mirror * x[i] >= top):
        i += 1
    return i


cdef inline vec decay(vec x) noexcept nogil:
    """Return exp(-x) for 0 <= x <= FARTHEST, about as exactly as the rounding of x allows."""
    # Adding 1.5 · 2⁵² rounds a number to an integer, and leaves that in the lowest bits.
    cdef double shift = 6755399441055744.0 / OCTAVE
    cdef vec rounded = shift - x * 1.4426950408889634
    cdef vec k = rounded - shift
    cdef vec r = k * -0.6931471805599453 - x
    cdef vec r2 = r * r
    cdef vec even, odd
    # Two independent chains hide the latency. A sixteenth of an octave needs Taylor's series to
    # degree 7. For a whole one, these are the minimax coefficients of degree 10, good to 4e-16.
    if OCTAVE > 1:
        even = 1.0 / 2 + r2 * (1.0 / 24 + r2 * (1.0 / 720))
        odd = 1.0 + r2 * (1.0 / 6 + r2 * (1.0 / 120 + r2 * (1.0 / 5040)))
    else:
        even = 0.0013888888516179504 + r2 * (2.4801931755625484e-05 + r2 * 2.7476786528864273e-07)
        odd = 0.00833333337087362 + r2 * (0.0001984118523191736 + r2 * 2.763499243989694e-06)
        even = 0.49999999999998324 + r2 * (0.041666666668136725 + r2 * even)
        odd = 1.0 + r2 * (0.16666666666611546 + r2 * odd)
    return times_power(r * (odd + r * even), k, rounded)


cdef int require(bint condition, str what) except -1:
    if not condition:
        raise ValueError(f"a kernel needs {what}")
    return 0


lanes = LANES
