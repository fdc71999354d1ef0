# The search's own random stream: O'Neill's PCG64 (XSL RR), which is NumPy's default too.

cdef struct Stream:  # Each number of 128 bits is in two halves. Unseeded, the increment is 0.
    uint64_t high, low, increment_high, increment_low


cdef inline uint64_t high_product(uint64_t a, uint64_t b) noexcept nogil:
    """Return the upper 64 bits of a b."""
    cdef uint64_t half = 0xFFFFFFFFU
    cdef uint64_t cross = (a >> 32) * (b & half) + ((a & half) * (b & half) >> 32)
    cdef uint64_t other = (a & half) * (b >> 32) + (cross & half)
    return (a >> 32) * (b >> 32) + (cross >> 32) + (other >> 32)


cdef double draw_uniform(Stream* s) noexcept nogil:
    """Return a number from [0, 1)."""
    cdef uint64_t upper = 0x2360ED051FC65DA4ULL, lower = 0x4385DF649FCCF645ULL
    s.high = high_product(s.low, lower) + s.low * upper + s.high * lower + s.increment_high
    s.low = s.low * lower + s.increment_low
    s.high += s.low < s.increment_low
    cdef uint64_t mixed = s.high ^ s.low, turns = s.high >> 58
    mixed = mixed >> turns | mixed << (-turns & 63)
    return (mixed >> 11) * (1.0 / 9007199254740992.0)


cdef inline double draw_between(Stream* s, double low, double high) noexcept nogil:
    return low + (high - low) * draw_uniform(s)


cdef inline double draw_exponential(Stream* s) noexcept nogil:
    return -log(1 - draw_uniform(s))


cdef void draw_normals(Stream* s, double* out, idx count) noexcept nogil:
    """Set standard normal numbers, two at a time, by Marsaglia's polar method."""
    cdef double a, b, square
    cdef idx i = 0
    while i < count:
        a, b = draw_between(s, -1, 1), draw_between(s, -1, 1)
        square = a * a + b * b
        if 0 < square < 1:
            square = sqrt(-2 * log(square) / square)
            out[min(i + 1, count - 1)], out[i] = b * square, a * square
            i += 2
