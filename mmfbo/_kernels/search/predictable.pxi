# Which parts of a curve can be predicted, so that a restart may fit those first.
#
# Where part of a curve is smooth in the design and part is wild, as a spectrum is at long and at
# short waves, it is the wild part that makes the many basins. The smooth part leads past them.


cdef inline idx part_of(const Loss* loss, idx t) noexcept nogil:
    return t * min(loss.points, <idx>PARTS) // loss.points


cdef inline bint is_partial(int stage) noexcept nogil:
    return stage == BEST_THIRD or stage == TWO_THIRDS


cdef inline bint is_fitted(const Run* run, int stage, idx t) noexcept nogil:
    """Return whether a partial stage counts grid point t."""
    return 3 * run.state.ranks[part_of(&run.evidence.loss, t)] < (1 if stage == BEST_THIRD else 2)


cdef bint errors_by_part(Run* run, idx best, idx parts, double* shares) except -1 nogil:
    """Set each part's leave-one-out error over its spread; False if the designs are too few."""
    cdef const Evidence* e = run.evidence
    cdef idx i, t, k, stride = left_out_stride(&e.loss), P = (e.loss.points - 1) // stride + 1
    cdef double spreads[PARTS]
    cdef Points designs
    cdef LeftOut model
    cdef Misses misses
    if not left_out_model(&model, &designs, run, best):
        return False
    leave_each_out(&misses, &model, run.scratch, residuals_of(run, &designs), stride, P)
    clear(shares, parts)
    clear(spreads, parts)
    for t in range(P):
        k = part_of(&e.loss, t * stride)
        for i in range(designs.count):
            shares[k] += misses.errors[i * misses.ld + t] ** 2
            spreads[k] += misses.spreads[i * misses.ld + t] ** 2
    for k in range(parts):
        # A part that never changes is no guide, however well it is predicted.
        shares[k] = sqrt(shares[k] / spreads[k]) if 0 < spreads[k] < INFINITY else 1
    return True


cdef bint rank_parts(Run* run, idx best) except -1 nogil:
    """Rank the parts, and return whether the worst tenth is wild and the best third far tamer."""
    cdef const Settings* s = run.settings
    cdef idx k, last = min(run.evidence.loss.points, <idx>PARTS) - 1, mark = run.scratch.used
    cdef double shares[PARTS]
    cdef double smoothed[PARTS]
    cdef idx order[PARTS]
    if not (may_have_moving_features(run) and errors_by_part(run, best, last + 1, shares)):
        return False
    release(run.scratch, mark)
    for k in range(last + 1):
        smoothed[k] = (shares[max(k - 1, 0)] + shares[k] + shares[min(k + 1, last)]) / 3
    ascending_order(order, smoothed, last + 1)
    for k in range(last + 1):
        run.state.ranks[order[k]] = (k + 0.5) / (last + 1)
    cdef double wildest = smoothed[order[last - last // 20]]
    return wildest > s.wild_part and smoothed[order[last // 6]] < s.tame_part * wildest
