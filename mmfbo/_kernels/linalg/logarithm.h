/* The natural logarithm of a vector of positive, normal numbers. */
#ifndef MMFBO_LOGARITHM_H
#define MMFBO_LOGARITHM_H

#include "simd.h"

/* Write a = 2^e m with m within a factor sqrt(2) of 1; then log m = 2 artanh((m - 1) / (m + 1)). */
static inline vec vlog(vec a) {
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL;
    bits x, exponent;
    vec m, e, s, z, z2, z4;
    memcpy(&x, &a, sizeof x);
    x += one - root_half;
    /* An integer in the lowest bits of 2^52 reads as 2^52 plus that integer. */
    exponent = (x >> 52) | 0x4330000000000000ULL;
    x = (x & 0x000fffffffffffffULL) + root_half;
    memcpy(&m, &x, sizeof m);
    memcpy(&e, &exponent, sizeof e);
    s = (m - 1.0) / (m + 1.0);
    z = s * s, z2 = z * z, z4 = z2 * z2;
    z = 2.0 + z * (2.0 / 3) + z2 * (2.0 / 5 + z * (2.0 / 7))
        + z4 * (2.0 / 9 + z * (2.0 / 11) + z2 * (2.0 / 13 + z * (2.0 / 15))
                + z4 * (2.0 / 17 + z * (2.0 / 19)));
    return (e - (4503599627370496.0 + 1023)) * 0.6931471805599453 + s * z;
}

#endif
