# The designs of a local model, and the nugget that lets it follow the near ones most closely.


def neighbourhood(
    const double[:, ::1] U, idx centre, double closest, idx[::1] rows, double[:, ::1] Z
):
    """Choose the row `centre` of U (n, d) and then the nearest to it, until `rows` is full.

    Designs within `closest` of the centre are left out, and of equally near ones the first comes
    first. Sets Z to their steps from the centre, and returns how many it chose.
    """
    cdef idx i, j, count = 1, most = rows.shape[0], d = U.shape[1]
    require(0 <= centre < U.shape[0] and d > 0, "a centre among the designs")
    require(Z.shape[0] == most > 0 and Z.shape[1] == d, "a step for each row")
    cdef Arena arena = Arena()
    cdef double* squares = arena.take(most)
    cdef double square
    with nogil:
        rows[0] = centre
        # The latest designs are likely the nearest, so going backwards saves most insertions.
        for i from U.shape[0] > i >= 0:
            square = squared_gap(&U[i, 0], &U[centre, 0], d)
            if i == centre or square < closest * closest:
                continue
            j = count
            while j > 1 and squares[j - 1] >= square:
                if j < most:
                    squares[j], rows[j] = squares[j - 1], rows[j - 1]
                j -= 1
            if j < most:
                squares[j], rows[j] = square, i
            count = min(count + 1, most)
        for i in range(count):
            for j in range(d):
                Z[i, j] = U[rows[i], j] - U[centre, j]
    return count


def remainder_nugget(const double[:, ::1] Z, double far, double[::1] out):
    """Set out (n,) to `far` (|z| / reach)⁶ for steps Z (n, d), and return the longest, `reach`."""
    cdef idx i, n = Z.shape[0], d = Z.shape[1]
    require(out.shape[0] == n and d > 0, "an output for each step")
    cdef double share, top = 1e-300
    for i in range(n):
        out[i] = dot(&Z[i, 0], &Z[i, 0], d)
        top = max(top, out[i])
    for i in range(n):
        share = out[i] / top
        out[i] = far * share * share * share
    return sqrt(top)
