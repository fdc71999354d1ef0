# The marginal likelihood of modes that share K = k + bias + diag(noise + nugget), and its fit.
#
# theta holds the logarithms of the d length scales and of the noise. The noise is relative to a
# mode's variance s = aᵀK⁻¹a / n, which is at its own maximum. Less a constant, the cost is
#
#     Σ_m weight_m (n log s_m + log |K|) / 2 + common (c - centre)² / 2 + each Σ_j (θ_j - c)² / 2,
#
# where c is the mean log length scale: the last two terms are a prior with two precisions.

cdef struct Training:
    int kind
    double bias
    idx n, d, M
    double* U  # (d, n)
    double* A  # (n, M)
    const double* nugget  # (n,)
    bint sloped  # whether some rows are slopes, as in slopes.pxi

cdef struct SharedFit:  # `SHARED_FIT` in _gp/fit.py explains these
    double samples, common, each, below, above, gain

cdef struct Likelihood:
    int kind
    double bias, centre, common, each
    idx n, d, M
    bint sloped
    const double* U  # (d, n)
    const double* nugget  # (n,)
    const double* weight  # (M,)
    const double* A  # (n, M)
    double* Z  # (d, n) designs over their length scales
    double* K  # (n, n)
    double* slope  # (n, n)
    double* inverse  # (n, n) L⁻¹
    double* alpha  # (n, M) K⁻¹ A
    double* scaled  # (M, n) alpha's transpose times weight / s
    double* variance  # (M,)


cdef idx factor_covariance(
    double* K, double* slope, double* Z, int kind, double bias, const double* U,
    const double* theta, const double* nugget, idx n, idx d, bint sloped
) noexcept nogil:
    """Scale the designs U (d, n) into Z, build K and factor it. Returns as `cholesky` does."""
    cdef idx i, j, ld = padded(n)
    cdef double scale
    for j in range(design_rows(d, sloped)):
        scale = exp(-theta[j % d]) if j < 2 * d else 1
        for i from 0 <= i < ld by LANES:
            store(Z + j * ld + i, scale * load(U + j * ld + i))
    covariance_matrix(K, slope, kind, 0 if sloped else bias, Z, n, d)
    if sloped:
        lean_covariance(K, Z, nugget, n, d, bias)
    scale = exp(theta[d])
    for i in range(n):
        K[i * ld + i] += scale if sloped else scale + nugget[i]
    return cholesky(K, n, ld)


cdef void solve_modes(
    double* alpha, double* variance, const double* factor, idx n, idx M
) noexcept nogil:
    """Overwrite the coefficients (n, M) with K⁻¹ A, and set each mode's variance."""
    cdef idx i, m, ldm = padded(M)
    cdef vec total
    solve_forward(factor, n, padded(n), alpha, ldm)
    for m from 0 <= m < ldm by LANES:
        total = splat(0)
        for i in range(n):
            total = total + load(alpha + i * ldm + m) * load(alpha + i * ldm + m)
        store(variance + m, total / splat(n))
    solve_backward(factor, n, padded(n), alpha, ldm)


cdef double log_determinant(const double* factor, idx n, idx ld) noexcept nogil:
    """Return log |L|, with one logarithm for every eight pivots."""
    cdef double total = 0, product = 1
    cdef idx i
    for i in range(n):
        product *= factor[i * ld + i]
        if i % 8 == 7:
            total += log(product)
            product = 1
    return total + log(product)


cdef void likelihood_gradient(
    Likelihood* p, double weight, double noise, double* gradient
) noexcept nogil:
    """Set gradient = tr(P ∂K) / 2, with P = weight K⁻¹ - Σ_m weight_m α_m α_mᵀ / s_m."""
    cdef idx i, j, k, top, first, n = p.n, ld = padded(p.n), ldm = padded(p.M)
    cdef vec whole[2 * ROWS]
    cdef vec fitted[2 * ROWS]
    cdef vec total, step
    cdef double* row
    cdef double* P = p.K
    invert_factor(p.K, n, ld, p.inverse)
    for top from 0 <= top < n by ROWS:
        for j from top // PANEL * PANEL <= j < ld by PANEL:
            first = max(j, top)
            row = p.inverse + min(first, n - 1) * ld
            tile(whole, row + top, 1, ld, row + j, ld, n - first)
            tile(fitted, p.alpha + top * ldm, ldm, 1, p.scaled + j, ld, p.M)
            for k in range(2 * ROWS):
                store(P + (top + k // 2) * ld + j + k % 2 * LANES, weight * whole[k] - fitted[k])
    gradient[p.d] = 0
    for i in range(n):
        gradient[p.d] += 0.5 * noise * P[i * ld + i]
        row = p.slope + i * ld
        first = i // LANES * LANES
        for j in range(first, i):
            row[j] = 0
        for j from first <= j < ld by LANES:
            store(row + j, load(row + j) * load(P + i * ld + j))
    for k in range(p.d):
        row = p.Z + k * ld
        total = splat(0)
        for i in range(n):
            whole[0] = splat(0)
            for j from i // LANES * LANES <= j < ld by LANES:
                step = row[i] - load(row + j)
                whole[0] = whole[0] + load(p.slope + i * ld + j) * step * step
            total = total + whole[0]
        gradient[k] = lane_sum(total)


cdef double likelihood_cost(void* context, const double* theta, double* gradient) noexcept nogil:
    """Return the cost and set its gradient; infinity where K is not positive definite.

    Of sloped data, the gradient is not set.
    """
    cdef Likelihood* p = <Likelihood*>context
    cdef idx i, j, m, n = p.n, d = p.d, ld = padded(p.n), ldm = padded(p.M)
    cdef double cost = 0, weight = 0, mean = 0, scale
    if factor_covariance(p.K, p.slope, p.Z, p.kind, p.bias, p.U, theta, p.nugget, n, d, p.sloped):
        return INFINITY
    copy(p.alpha, p.A, round_up(n, ROWS) * ldm)
    solve_modes(p.alpha, p.variance, p.K, n, p.M)
    for m in range(p.M):
        scale = 0
        if p.variance[m] > 0:  # A mode that is zero everywhere says nothing about theta.
            cost += 0.5 * n * p.weight[m] * log(p.variance[m])
            weight += p.weight[m]
            scale = p.weight[m] / p.variance[m]
        for i in range(n):
            p.scaled[m * ld + i] = scale * p.alpha[i * ldm + m]
    cost += weight * log_determinant(p.K, n, ld)
    if not p.sloped:
        likelihood_gradient(p, weight, exp(theta[d]), gradient)
    for j in range(d):
        mean += theta[j] / d
    cost += 0.5 * p.common * (mean - p.centre) * (mean - p.centre)
    for j in range(0 if p.sloped else d):
        cost += 0.5 * p.each * (theta[j] - mean) * (theta[j] - mean)
        gradient[j] += p.common * (mean - p.centre) / d + p.each * (theta[j] - mean)
    return cost


cdef int new_likelihood(Likelihood* p, Scratch* scratch, const Training* data) except -1 nogil:
    """Set all but the prior and the weights."""
    cdef idx ld = padded(data.n), ldm = padded(data.M)
    p.kind, p.bias, p.n, p.d, p.M = data.kind, data.bias, data.n, data.d, data.M
    p.U, p.A, p.nugget, p.sloped = data.U, data.A, data.nugget, data.sloped
    p.Z, p.variance = take(scratch, design_rows(p.d, p.sloped) * ld), take(scratch, ldm)
    p.K, p.slope = take(scratch, ld * ld), take(scratch, ld * ld)
    p.inverse = take(scratch, ld * ld)
    p.alpha, p.scaled = take(scratch, ld * ldm), take(scratch, ld * ldm)


cdef int new_shared_likelihood(
    Likelihood* p, Scratch* scratch, const Training* data, const double* energy,
    const SharedFit* rule, double centre
) except -1 nogil:
    """Modes count by √energy, since the strong ones decide where the optimum lies."""
    cdef double* weight = take_raw(scratch, data.M)
    cdef double total = 0
    cdef idx m
    new_likelihood(p, scratch, data)
    for m in range(p.M):
        weight[m] = sqrt(energy[m])
        total += weight[m]
    for m in range(p.M):
        weight[m] *= rule.samples / (total or 1)
    p.weight, p.centre, p.common, p.each = weight, centre, rule.common, rule.each


cdef int fit_shared_lengths(
    Scratch* scratch, const Training* data, const double* energy, const SharedFit* rule,
    double centre, idx evaluations, double* theta
) except -1 nogil:
    """Fit the log length scales in theta (d + 1,) to all the modes at once, and keep its noise."""
    cdef Likelihood p
    cdef idx d = data.d, mark = scratch.used
    cdef double* low = take_raw(scratch, 2 * d + 2)
    cdef double* high = low + d + 1
    new_shared_likelihood(&p, scratch, data, energy, rule, centre)
    fill(low, centre - rule.below, d)
    fill(high, centre + rule.above, d)
    low[d] = high[d] = theta[d]
    cdef Lbfgs search = Lbfgs(
        likelihood_cost, &p, d + 1, low, high, evaluations, 0.5, rule.gain, 0,
        take(scratch, descent_work(d + 1)),
    )
    descend(&search, theta)
    release(scratch, mark)


cdef Training training_of(
    Arena arena, int kind, double bias, const double[:, ::1] U, const double[:, ::1] A,
    const double[::1] nugget, idx M
) except *:
    """Return checked data, with room for M columns of A, which `select_modes` fills."""
    cdef idx n = U.shape[0], d = U.shape[1]
    require(n > 0 and d > 0 and M > 0, "a design, a parameter and a mode")
    require(A.shape[0] == nugget.shape[0] == n, "coefficients and a nugget for each design")
    return Training(
        kind, bias, n, d, M, arena.columns(U), arena.take(padded(n) * padded(M)), &nugget[0], False
    )


cdef void select_modes(Training* data, const double[:, ::1] A, idx first) noexcept nogil:
    cdef idx i
    for i in range(data.n):
        copy(data.A + i * padded(data.M), &A[i, first], data.M)


def likelihood(
    int kind, double bias, const double[:, ::1] U, const double[:, ::1] A,
    const double[::1] nugget, const double[::1] weight, tuple prior,
    const double[::1] theta, double[::1] gradient
):
    """Return the cost of the modes A (n, M) at theta (d + 1,), and set its gradient.

    `prior` is (centre, common, each).
    """
    cdef Arena arena = Arena()
    cdef Training data = training_of(arena, kind, bias, U, A, nugget, weight.shape[0])
    cdef Likelihood p
    new_likelihood(&p, &arena.scratch, &data)
    p.weight, (p.centre, p.common, p.each) = &weight[0], prior
    require(A.shape[1] == p.M, "one weight a mode")
    require(theta.shape[0] == gradient.shape[0] == p.d + 1, "d + 1 hyperparameters")
    cdef double cost
    with nogil:
        select_modes(&data, A, 0)
        cost = likelihood_cost(&p, &theta[0], &gradient[0])
    return cost


def fit_likelihood(
    int kind, double bias, const double[:, ::1] U, const double[:, ::1] A,
    const double[::1] nugget, const double[::1] weight, tuple prior,
    double[:, ::1] theta, const double[:, ::1] bounds, idx evaluations, double gain,
    double[::1] cost
):
    """Descend from each of G rows of theta (G, d + 1), in place, and set cost (G,).

    Row g is fitted to the g-th group of len(weight) columns of A, within bounds (2, d + 1), until
    a step gains less than `gain`. The cost is infinite if K is not positive definite at the start.
    """
    cdef Arena arena = Arena()
    cdef Training data = training_of(arena, kind, bias, U, A, nugget, weight.shape[0])
    cdef Likelihood p
    new_likelihood(&p, &arena.scratch, &data)
    p.weight, (p.centre, p.common, p.each) = &weight[0], prior
    cdef idx g, G = theta.shape[0]
    require(A.shape[1] == G * p.M and cost.shape[0] == G, "a group of modes for each start")
    require(theta.shape[1] == bounds.shape[1] == p.d + 1, "d + 1 hyperparameters")
    require(bounds.shape[0] == 2, "two bounds a hyperparameter")
    cdef Lbfgs search = Lbfgs(
        likelihood_cost, &p, p.d + 1, &bounds[0, 0], &bounds[1, 0], evaluations, 0.5, gain, 0,
        arena.take(descent_work(p.d + 1)),
    )
    with nogil:
        for g in range(G):
            select_modes(&data, A, g * p.M)
            cost[g] = descend(&search, &theta[g, 0])


def fit_lengths(
    int kind, double bias, const double[:, ::1] U, const double[:, ::1] A,
    const double[::1] nugget, const double[::1] energy, SharedFit rule, double centre,
    double[:, ::1] theta, idx evaluations
):
    """Run `fit_shared_lengths` on theta (1, d + 1), in place; `rule` is a dict."""
    cdef Arena arena = Arena()
    cdef Training data = training_of(arena, kind, bias, U, A, nugget, energy.shape[0])
    require(A.shape[1] == data.M, "an energy for each mode")
    require(theta.shape[0] == 1 and theta.shape[1] == data.d + 1, "d + 1 hyperparameters")
    with nogil:
        select_modes(&data, A, 0)
        fit_shared_lengths(
            &arena.scratch, &data, &energy[0], &rule, centre, evaluations, &theta[0, 0]
        )
