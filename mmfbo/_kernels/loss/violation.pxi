# The acquisition under limits and transforms, and its gradient.
#
# A term has mean m and variance v, by the delta method about the expected power, which stays finite
# at a null. Only its positive part counts. With q = √(m² + 2v), that part's square has about
#
#     mu_d = ((q + m) / 2)²,    sigma_d = 2 mu_d √v / q.
#
# This is the smoothing of max(m, 0) by Chen, Harker, Kanzow and Smale. Its mu_d is exact at m = 0
# and far from it, and the two sides of a target sum to the plain m² + v. Over the terms,
# α = max mu_d + Σ weight (blend mu_d - kappa sigma_d).

cdef struct Violation:
    vec a, b, var_a, var_b  # the residual's parts
    vec m, sigma, q, part  # `part` is (q + m) / 2
    vec spread  # the variance of the power
    vec mu_d, sigma_d
    Power F


cdef inline Violation violation_at(
    const Terms* s, idx k, const double* mu, const double* var
) noexcept nogil:
    """Return the moments of the vector of terms from k, given each column's mean and variance."""
    cdef Violation x
    cdef vec linear = load(s.linear + k), v
    x.a, x.var_a = load(mu + k), load(var + k)
    x.m, v = linear * x.a + load(s.intercept + k), linear * linear * x.var_a
    if s.paired:
        x.b, x.var_b = load(mu + s.width + k), load(var + s.width + k)
        x.F = transform_power(s, k, x.a * x.a + x.b * x.b + x.var_a + x.var_b)
        x.spread = 2.0 * (
            x.var_a * (2.0 * x.a * x.a + x.var_a) + x.var_b * (2.0 * x.b * x.b + x.var_b)
        )
        x.m = x.m + x.F.value
        v = v + x.F.slope * x.spread * x.F.slope
    x.sigma = vmax(vsqrt(v), splat(1e-140))
    x.q = vmax(vsqrt(x.m * x.m + 2.0 * v), splat(1e-140))
    x.part = 0.5 * (x.q + x.m)
    x.mu_d = x.part * x.part
    x.sigma_d = 2.0 * x.mu_d * (x.sigma / x.q)
    return x


cdef double reduce_terms(
    const Process* p, const double* mu, const double* var, double kappa, double blend,
    double* mu_d, double* sigma_d
) noexcept nogil:
    """Return α, and set each term's mu_d and sigma_d (width,)."""
    cdef idx k
    cdef Violation x
    cdef vec worst = splat(0), total = splat(0)
    for k from 0 <= k < p.terms.width by LANES:
        x = violation_at(&p.terms, k, mu, var)
        store(mu_d + k, x.mu_d)
        store(sigma_d + k, x.sigma_d)
        worst = vmax(worst, x.mu_d)
        total = total + load(p.weights + k) * (blend * x.mu_d - kappa * x.sigma_d)
    return lane_max(worst) + lane_sum(total)


cdef void pull_back_terms(
    const Process* p, double* mu, double* var, double kappa, double blend, double* mu_d
) noexcept nogil:
    """Overwrite mu and var with α's slopes in them. Also overwrites `reduce_terms`' mu_d."""
    cdef const Terms* s = &p.terms
    cdef idx k, worst = 0
    cdef Violation x
    cdef vec by_mu, by_sigma, by_m, by_v, by_power, by_spread, linear, by_a, by_var, inverse
    for k in range(s.count):
        if mu_d[k] > mu_d[worst]:
            worst = k
    clear(mu_d, s.width)
    mu_d[worst] = 1
    for k from 0 <= k < s.width by LANES:
        x = violation_at(s, k, mu, var)
        inverse, linear = splat(1) / x.q, load(s.linear + k)
        by_sigma = -kappa * load(p.weights + k)
        by_mu = load(mu_d + k) + blend * load(p.weights + k) + 2.0 * by_sigma * x.sigma * inverse
        by_m = (2.0 * by_mu * x.mu_d - by_sigma * x.sigma_d * x.m * inverse) * inverse
        by_v = (by_mu * x.part + by_sigma * (x.mu_d / x.sigma - x.sigma_d * inverse)) * inverse
        by_a, by_var = by_m * linear, by_v * linear * linear
        if s.paired:
            by_power = x.F.slope * (by_m + 2.0 * by_v * (x.F.bend * x.spread))
            # At an exact null the slope is huge, so its second factor meets the zeros first.
            by_spread = 4.0 * by_v * x.F.slope
            by_a = by_a + 2.0 * x.a * (by_power + by_spread * (x.F.slope * x.var_a))
            by_var = by_var + by_power + by_spread * (x.F.slope * (x.a * x.a + x.var_a))
            store(mu + s.width + k, 2.0 * x.b * (by_power + by_spread * (x.F.slope * x.var_b)))
            store(var + s.width + k, by_power + by_spread * (x.F.slope * (x.b * x.b + x.var_b)))
        store(mu + k, by_a)
        store(var + k, by_var)


def predict_terms(
    Posterior model not None, const double[:, ::1] V, double[:, ::1] mu_d, double[:, ::1] sigma_d
):
    """Set each term's mu_d and sigma_d (C, K) at designs V (C, d)."""
    cdef const Process* p = &model.p
    cdef idx c, start, count, C = count_candidates(p, V, mu_d.shape[0]), K = p.terms.count
    require(sigma_d.shape[0] == C and mu_d.shape[1] == sigma_d.shape[1] == K > 0, "(C, K) outputs")
    cdef Arena arena = Arena()
    cdef Block b
    cdef Curve w
    new_block(&b, &arena.scratch, p)
    new_curve(&w, &arena.scratch, p)
    with nogil:
        for start from 0 <= start < C by BLOCK:
            count = min(<idx>BLOCK, C - start)
            posterior_block(p, &V[start, 0], count, &b)
            for c in range(count):
                curve_of_candidate(p, &b, c, &w)
                reduce_terms(p, w.mu, w.var, 0, 0, w.mu_d, w.sigma_d)
                copy(&mu_d[start + c, 0], w.mu_d, K)
                copy(&sigma_d[start + c, 0], w.sigma_d, K)
