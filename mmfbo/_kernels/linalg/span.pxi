# What is left of curves once their linear fit to the designs is taken out.


cdef idx orthonormalise(double* Q, idx count, idx k, double tolerance) noexcept nogil:
    """Overwrite `count` rows Q (·, k) with an orthonormal basis of their span; return its rank.

    It is Gram and Schmidt's method, longest row first. What is left of a row counts only if it is
    more than `tolerance` times the longest.
    """
    cdef idx i, j, longest, rank
    cdef double length, least = 0
    cdef double* q
    for rank in range(min(count, k)):
        q, longest, length = Q + rank * k, rank, 0
        for i in range(rank, count):
            if dot(Q + i * k, Q + i * k, k) > length:
                longest, length = i, dot(Q + i * k, Q + i * k, k)
        length = sqrt(length)
        if not length > least:
            return rank
        least = max(least, tolerance * length)
        for j in range(k):
            Q[longest * k + j], q[j] = q[j], Q[longest * k + j] / length
        # A second pass restores the right angles that cancellation has spoiled.
        for i in range(rank):
            axpy(-dot(q, Q + i * k, k), Q + i * k, q, k)
        for i in range(rank + 1, count):
            axpy(-dot(Q + i * k, q, k), q, Q + i * k, k)
    return min(count, k)


cdef void remove_span(
    double* R, idx width, const double* Q, idx rank, idx k, double* work
) noexcept nogil:
    """Take from each column of R (k, width) its part along the rows Q; `work` is (width,)."""
    cdef idx i, m
    for m in range(rank):
        clear(work, width)
        for i in range(k):
            axpy(Q[m * k + i], R + i * width, work, width)
        for i in range(k):
            axpy(-Q[m * k + i], work, R + i * width, width)
