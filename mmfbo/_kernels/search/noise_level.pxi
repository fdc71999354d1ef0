# When the search looks for noise, and how much it finds near the best design.
#
# The tests on the curves only raise a suspicion. The search then runs a design again, and believes
# no more noise than that repeat shows.


cdef inline idx judged_for_noise(const Run* run) noexcept nogil:
    """Return how many designs the tests look at: enough for a plane and as many again to spare."""
    return 2 * run.d + 6


cdef double least_noise(const Run* run, idx best, double origin) noexcept nogil:
    """Return the noise that could not mislead, or that is only the rounding of an exact match."""
    cdef const Evidence* e = run.evidence
    cdef double size = max(e.loss.largest, e.observations[best].extent)
    size = max(size, 1e-3 * e.observations[run.known.usable.rows[0]].extent)
    return max(
        run.settings.negligible_noise * (score_of(run, best) - origin), run.settings.rounding * size
    )


cdef inline double most_noise(const Run* run) noexcept nogil:
    if run.noisy == NOISY:
        return INFINITY
    return run.settings.lucky_repeat * scatter_of_repeat(run.evidence)


cdef bint awaits_a_repeat(const Run* run) noexcept nogil:
    """Return whether noise is unproven, and the search has yet to put it to the test.

    Where there can be no repeat, as on a lattice or in earlier data, a full set of designs will do.
    """
    cdef const State* state = run.state
    cdef idx i
    if run.noisy == NOISY or most_noise(run) < INFINITY:
        return False
    for i in range(state.requests):
        if run.requests[i].told == state.repeat_sought:
            return True
    if run.known.usable.count < judged_for_noise(run):
        return True
    return state.incumbent.active and state.repeat_sought == 0


cdef bint repeat_design(Run* run, idx best, double* v) except -1 nogil:
    """Request the best design again, if noise is suspected and no repeat has shown it.

    It differs in a real parameter's last digits, since no design is ever asked for twice.
    """
    cdef double x[MOST_PARAMETERS]
    cdef double move = 1e-3 * REPEAT
    cdef idx j
    if run.noisy == NOISY or run.state.repeat_sought or most_noise(run) < INFINITY:
        return False
    run.state.repeat_sought = run.evidence.count.told
    while move < REPEAT:
        for j in range(run.d):
            copy(v, design_at(run, best), run.d)
            v[j] += move if v[j] < 0.5 else -move
            repair(&run.domain, v, design_at(run, best))
            if run.evidence.cube.spacing[j] == 0 and is_fresh_twin(run, best, v, x):
                make_request(run, &run.state.incumbent, OTHER, v)
                return True
        move *= 20
    return False


cdef bint is_fresh_twin(const Run* run, idx row, const double* v, double* x) noexcept nogil:
    return 0 < longest_side(v, design_at(run, row), run.d) < REPEAT and is_new_design(run, v, x)


cdef double noise_near(Run* run, idx best, double origin, bint* certain) except -1 nogil:
    """Return the noise's root-mean-square deviation, and set whether it is certain.

    It leaves the state as it is, unless `certain` points into it.
    """
    cdef const Settings* s = run.settings
    cdef const Evidence* e = run.evidence
    cdef const Descent* descent = &run.state.incumbent
    if run.noisy == EXACT:
        return 0
    cdef double level = 0, least = least_noise(run, best, origin), limit = most_noise(run)
    if limit < least:
        certain[0] = False
        return 0
    cdef idx i, width = min(e.loss.channels, s.most_channels), mark = run.scratch.used
    cdef double* deviation = take_raw(run.scratch, width)
    cdef double* curve
    cdef bint stalled = descent.active and (descent.failures > 1 or descent.converged)
    cdef Neighbours near
    cdef Sample sample
    best_and_nearest(&near, run, best, judged_for_noise(run))
    new_sample(
        &sample, run.scratch, e, near, RESIDUALS,
        min(e.observations[best].binding, e.loss.channels - width), width,
    )
    for i in range(near.count if run.state.phaseless else 0):
        curve = take_raw(run.scratch, e.loss.channels)
        copy(curve, cell(e, RESIDUALS, near.rows[i]), e.loss.channels)
        drop_phase(&e.loss, NULL, e.loss.points, curve)
        sample.R[i] = curve + sample.first
    certain[0] |= run.noisy == NOISY
    if measure_noise(&sample, run.scratch, least, certain, stalled, deviation):
        level = sqrt(dot(deviation, deviation, width) / width)
    release(run.scratch, mark)
    return min(level, limit)


cdef int seek_noise(Run* run, idx best) except -1 nogil:
    run.state.noise = noise_near(run, best, run.state.origin, &run.state.noise_certain)


cdef double noise_at_answer(Run* run, idx best) except -1 nogil:
    """Return the noise as the next step would find it, and leave the state as it is."""
    cdef bint certain = run.state.noise_certain
    return noise_near(run, best, next_origin(run, score_of(run, best)), &certain)


cdef inline bint is_time_to_seek_noise(const Run* run) noexcept nogil:
    """A new failure of the incumbent's is what noise would cause, and all that could show it."""
    cdef const Descent* descent = &run.state.incumbent
    if (descent.failures or descent.converged) and run.state.noise_sought != descent.steps:
        return True
    return run.state.noise > 0 or run.noisy == NOISY


cdef bint needs_scattered_designs(Run* run, idx best) except -1 nogil:
    """A regression on close, noisy designs has poor slopes, and far from a match it would crawl."""
    if run.known.usable.count + run.known.pending.count >= 2 * run.d + 2:
        return False
    return merit_of(run, SQUARES, best) > run.settings.far_above_noise * run.state.noise
