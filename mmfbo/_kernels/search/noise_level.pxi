# When the search looks for noise, and how much it finds near the best design.


cdef double noise_near(Run* run, idx best, double origin, bint* certain) except -1 nogil:
    """Return the noise's root-mean-square deviation, and set whether it is certain.

    It leaves the state as it is, unless `certain` points into it.
    """
    cdef const Settings* s = run.settings
    cdef const Evidence* e = run.evidence
    cdef const Descent* descent = &run.state.incumbent
    if run.noisy == EXACT:
        return 0
    cdef idx most = 2 * run.d + 6, mark = run.scratch.used
    cdef idx width = min(e.loss.channels, s.most_channels)
    cdef idx* rows = take_rows(run.scratch, most)
    cdef double* deviation = take_raw(run.scratch, max(width, most))
    cdef double level = 0, least = s.negligible_noise * max(score_of(run, best) - origin, 0.0)
    cdef bint stalled = descent.active and (descent.failures > 1 or descent.converged)
    cdef Sample sample
    if e.loss.lines.count == 0:
        least = max(least, s.rounding * e.loss.largest)
    rows[0] = best
    most = 1 + nearest_rows(
        &run.known.usable, design_at(run, best), 0, best, most - 1, rows + 1, deviation
    )
    new_sample(
        &sample, run.scratch, e, Neighbours(most, rows), RESIDUALS,
        min(e.observations[best].binding, e.loss.channels - width), width,
    )
    certain[0] |= run.noisy == NOISY
    if measure_noise(&sample, run.scratch, least, certain, stalled, deviation):
        level = sqrt(dot(deviation, deviation, width) / width)
    release(run.scratch, mark)
    return level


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
