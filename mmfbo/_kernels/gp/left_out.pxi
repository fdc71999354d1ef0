# How well each curve can be predicted from all the others, under one smooth kernel.
#
# The error at a design that is left out is (K⁻¹ f)_i / (K⁻¹)_ii (Dubrule, 1983).


def left_out_errors(
    const double[:, ::1] U, const double[:, :, ::1] F, double length, double nugget,
    double[:, ::1] out
):
    """Set out (2, k) to the root-mean-square error and spread of k views F (n, k, P) of the curves.

    K is 1 plus a squared exponential plus `nugget`, at designs U (n, d). `length` is in diameters
    of the designs. Returns False if K is not positive definite.
    """
    cdef idx i, j, t, n = U.shape[0], d = U.shape[1], P = F.shape[2]
    require(F.shape[0] == n > 1 and d > 0 and P > 0, "views of two curves or more")
    require(out.shape[0] == 2 and out.shape[1] == F.shape[1], "two outputs a view")
    cdef idx ld = padded(n), ldp = padded(P)
    cdef Arena arena = Arena()
    cdef double* Z = arena.columns(U)
    cdef double* K = arena.take(ld * ld)
    cdef double* inverse = arena.take(ld * ld)
    cdef double* precision = arena.take(ld)
    cdef double* mean = arena.take(ldp)
    cdef double* f = arena.take(ld * ldp)
    cdef double scale = 0, error, spread
    with nogil:
        for i in range(n):
            for j in range(i):
                scale = max(scale, squared_gap(&U[i, 0], &U[j, 0], d))
        scale = 1 / (length * sqrt(scale or 1))
        for i in range(d * ld):
            Z[i] *= scale
        covariance_matrix(K, NULL, SQUARED_EXPONENTIAL, 1, Z, n, d)
        for i in range(n):
            K[i * ld + i] += nugget
        t = cholesky(K, n, ld)
    if t:
        return False
    with nogil:
        invert_factor(K, n, ld, inverse)
        for i in range(n):
            for j in range(i + 1):
                precision[j] += inverse[i * ld + j] * inverse[i * ld + j]
        for j in range(F.shape[1]):
            clear(mean, P)
            for i in range(n):
                axpy(1.0 / n, &F[i, j, 0], mean, P)
            for i in range(n):
                for t in range(P):
                    f[i * ldp + t] = F[i, j, t] - mean[t]
            error, spread = 0, dot(f, f, n * ldp)
            solve_forward(K, n, ld, f, ldp)
            solve_backward(K, n, ld, f, ldp)
            for i in range(n):
                error += dot(f + i * ldp, f + i * ldp, P) / (precision[i] * precision[i])
            out[0, j], out[1, j] = sqrt(error / (n * P)), sqrt(spread / (n * P))
    return True
