# Whether the curves are noisy, and by how much in each channel.
#
# White noise shows along the grid. Noise of any colour shows across designs, since it does not
# shrink as two of them close in; but that takes a tight cluster.

cdef double CLUSTER = 0.05  # Within this distance in the cube a simulator is mostly near linear,
cdef double TWINS = 1e-3  # and within this one even a narrow peak has hardly moved.
cdef idx FRINGES = 8  # A change that crosses 0 so often may be a fringe, and needs closer twins.


cdef int scatter_about_plane(
    const Sample* s, Scratch* scratch, double* scatter, double* spread
) except -1 nogil:
    """Set each channel's deviation about its linear fit to the designs, and about its mean.

    Among close designs the two are alike only if the curves are noisy. The first is 0 if the
    designs are too few to tell.
    """
    cdef idx i, j, k = s.count, W = s.width
    cdef double* R = take_raw(scratch, k * W)
    cdef double* Z = take_raw(scratch, s.d * k)
    cdef double mean
    clear(scatter, W)
    for i in range(k):
        axpy(1.0 / k, s.R[i], scatter, W)
    for i in range(k):
        subtract(R + i * W, s.R[i], scatter, W)
    for j in range(s.d):
        mean = 0
        for i in range(k):
            mean += (s.U[i][j] - s.U[0][j]) / k
        for i in range(k):
            Z[j * k + i] = s.U[i][j] - s.U[0][j] - mean
    column_norms(spread, R, k, W, 1.0 / max(k - 1, 1))
    cdef idx rank = orthonormalise(Z, s.d, k, 1e-8)
    remove_span(R, W, Z, rank, k, scatter)
    column_norms(scatter, R, k, W, 1.0 / (k - 1 - rank) if k - 1 - rank >= 2 else 0)


cdef void column_norms(double* out, const double* R, idx k, idx W, double share) noexcept nogil:
    cdef idx i, t
    clear(out, W)
    for i in range(k):
        for t in range(W):
            out[t] += R[i * W + t] * R[i * W + t]
    for t in range(W):
        out[t] = sqrt(share * out[t])


cdef bint scatter_in_cluster(
    const Sample* s, Scratch* scratch, double least, double* scatter
) except -1 nogil:
    """Set the scatter of the designs around the first, and return whether it can only be noise."""
    cdef Sample near = s[0]
    cdef idx t, crossings = 0, noisy = 0, varying = 0, apart = 0, W = s.width
    cdef idx pair[2]
    while squared_gap(s.U[near.count - 1], s.U[0], s.d) >= CLUSTER * CLUSTER:
        near.count -= 1
    if near.count < 5:
        return False
    cdef double distance = closest_pair(&near, near.count, pair)
    cdef double* change = take_raw(scratch, W)
    cdef double* spread = take_raw(scratch, W)
    subtract(change, s.R[pair[0]], s.R[pair[1]], W)
    for t in range(1, W):
        crossings += change[t] * change[t - 1] < 0
    if distance > (TWINS if crossings < FRINGES else TWINS / 10):
        return False
    scatter_about_plane(&near, scratch, scatter, spread)
    cdef double widest = extent_of(spread, W)
    for t in range(W):
        varying += spread[t] > 1e-6 * widest
        if scatter[t] > max(least, 0.5 * spread[t]):
            noisy, apart = noisy + 1, apart + (fabs(change[t]) > 0.5 * scatter[t])
    # A step that crosses a grid point upsets the plane too, but in few of the channels that vary.
    # And twins must differ as much as any two, in many channels.
    return 2 * noisy > varying and apart > 0.3 * noisy


cdef bint measure_noise(
    const Sample* s, Scratch* scratch, double least, bint* certain, bint stalled, double* out
) except -1 nogil:
    """Set out (width,) to the noise's deviation, and return whether there is any above `least`.

    If noise is `certain` already, every channel gets at least that much. Noise that is not white
    is sought only once the descent has `stalled`, and is then certain.
    """
    cdef bint white = white_noise(s, scratch, least, out)
    cdef idx t
    if not certain[0]:
        certain[0] = not white and stalled and scatter_in_cluster(s, scratch, least, out)
        return white or certain[0]
    if not white:
        scatter_about_plane(s, scratch, out, take_raw(scratch, s.width))
    for t in range(s.width):
        out[t] = max(out[t], least)
    return True
