# Slopes as data, under the squared-exponential kernel (Rasmussen and Williams, Gaussian Processes
# for Machine Learning, section 9.4).
#
# A row of such data is c f(z) + w · ∇f(z). A value has c = 1 and w = 0, and a slope has c = 0 and
# its *way* w. With δ = z - z', two rows have the covariance
#
#     k(δ) ((c - w · δ)(c' + w' · δ) + w · w') + bias c c'.
#
# The designs of *sloped* data are (2d + 1, n): the places z, then the ways, then c.


cdef inline idx design_rows(idx d, bint sloped) noexcept nogil:
    return 2 * d + 1 if sloped else d


cdef void apply_leans(
    double* k, idx step, const double* z, idx stride, const double* Z, idx n, idx d, double bias
) noexcept nogil:
    """Overwrite every `step`th k(z - z') with the covariance of f(z) and that row."""
    cdef idx i, j, ld = padded(n)
    cdef double lean
    for i in range(n):
        lean = Z[2 * d * ld + i]
        for j in range(0 if lean else d):
            lean += Z[(d + j) * ld + i] * (z[j * stride] - Z[j * ld + i])
        k[i * step] = k[i * step] * lean + bias * Z[2 * d * ld + i]


cdef void lean_covariance(
    double* K, const double* Z, const double* nugget, idx n, idx d, double bias
) noexcept nogil:
    """Overwrite the upper triangle of k with the rows' covariance, and add the nugget.

    A slope's nugget is a share of its own variance, which depends on the length scales.
    """
    cdef idx i, j, other, ld = padded(n)
    cdef const double* w = Z + d * ld
    cdef const double* c = Z + 2 * d * ld
    cdef double left, right, both, apart
    for i in range(n):
        for other in range(i, n):
            left, right, both = c[i], c[other], 0
            for j in range(d):
                apart = Z[j * ld + i] - Z[j * ld + other]
                left -= w[j * ld + i] * apart
                right += w[j * ld + other] * apart
                both += w[j * ld + i] * w[j * ld + other]
            K[i * ld + other] *= left * right + both
            if other == i:
                K[i * ld + i] *= 1 + nugget[i]
            K[i * ld + other] += bias * c[i] * c[other]
