# When the search looks for noise, and how much it finds near the best design.
#
# The tests on the curves only raise a suspicion. The search then runs a design again. That repeat
# proves the noise or refutes it, and bounds how much is believed.

cdef double WHITE_ENOUGH = 1.25  # A repeat that differs by more than so much white noise has other.
cdef double DECISIVE = 0.25  # A jump under this share of the best misfit is not what stalls it.
cdef double NARROW = 0.1  # tolerances. Noise that small is easily overlooked by the user too.


cdef inline bint heeds_noise(const Run* run) noexcept nogil:
    return run.noisy == DECIDE or run.noisy == NOISY


cdef inline idx judged_for_noise(const Run* run) noexcept nogil:
    """Return how many designs the tests look at: enough for a plane and as many again to spare."""
    return 2 * run.d + 6


cdef double least_noise(const Run* run, idx best, double origin) noexcept nogil:
    """Return the noise that could not mislead, or that is only the rounding of an exact match."""
    cdef const Evidence* e = run.evidence
    cdef double size = max(e.loss.largest, e.observations[best].extent)
    if e.loss.costs:
        origin = 1  # The cheapest design lies on a limit, so any noise near its margin misleads.
    size = max(size, 1e-3 * e.observations[run.known.usable.rows[0]].extent)
    return max(
        run.settings.negligible_noise * fabs(score_of(run, best) - origin),
        run.settings.rounding * size,
    )


cdef const double* curve_as_modelled(Run* run, idx row) except NULL nogil:
    """Return a residual, less its phase if that is dropped: an arbitrary phase is no noise."""
    cdef const Loss* loss = &run.evidence.loss
    if not run.state.phaseless:
        return cell(run.evidence, RESIDUALS, row)
    cdef double* curve = take_raw(run.scratch, loss.channels)
    copy(curve, cell(run.evidence, RESIDUALS, row), loss.channels)
    drop_phase(loss, NULL, loss.points, curve)
    return curve


cdef double scatter_of_repeat(Run* run) except -1 nogil:
    """Return the noise that the latest repeat shows; infinite if there is none."""
    cdef const Evidence* e = run.evidence
    cdef idx mark = run.scratch.used
    if not has_a_repeat(e):
        return INFINITY
    cdef double scatter = scatter_between(
        &e.loss, curve_as_modelled(run, e.count.repeat), curve_as_modelled(run, e.count.repeated)
    )
    release(run.scratch, mark)
    return scatter


cdef bint is_repeat_pending(const Run* run) noexcept nogil:
    cdef idx i
    for i in range(run.state.requests):
        if run.requests[i].told == run.state.repeat_sought:
            return True
    return False


cdef bint awaits_a_repeat(const Run* run) noexcept nogil:
    """Return whether noise is unproven, and the search has yet to put it to the test.

    Where there can be no repeat, as on a lattice or in earlier data, a full set of designs will do.
    """
    if has_a_repeat(run.evidence):
        return False
    if is_repeat_pending(run) or run.known.usable.count < judged_for_noise(run):
        return True
    return run.state.incumbent.active and run.state.repeat_sought == 0


cdef bint repeat_design(Run* run, idx best, double* v) except -1 nogil:
    """Request the best design again, if noise is suspected and no repeat has shown it.

    It differs in a real parameter's last digits, since no design is ever asked for twice.
    """
    cdef double x[MOST_PARAMETERS]
    cdef double move = 1e-3 * REPEAT
    cdef idx j
    if run.state.repeat_sought or has_a_repeat(run.evidence):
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
    if not heeds_noise(run):
        return 0
    cdef double level = 0, least = least_noise(run, best, origin), shown = scatter_of_repeat(run)
    cdef double limit = s.lucky_repeat * shown
    if limit < least and run.noisy != NOISY:
        certain[0] = False
        return 0
    cdef idx i, width = min(e.loss.channels, s.most_channels), mark = run.scratch.used
    cdef double* deviation = take_raw(run.scratch, width)
    cdef bint stalled = descent.active and (descent.failures > 1 or descent.converged)
    cdef Neighbours near
    cdef Sample sample
    best_and_nearest(&near, run, best, judged_for_noise(run))
    new_sample(
        &sample, run.scratch, e, near, RESIDUALS,
        min(e.observations[best].binding, e.loss.channels - width), width,
    )
    for i in range(near.count if run.state.phaseless else 0):
        sample.R[i] = curve_as_modelled(run, near.rows[i]) + sample.first
    certain[0] |= run.noisy == NOISY or least < shown < INFINITY
    if measure_noise(&sample, run.scratch, least, certain, stalled, deviation):
        level = sqrt(dot(deviation, deviation, width) / width)
    if max(WHITE_ENOUGH * level, least) < shown < INFINITY:
        # Noise that moves many points together is as one draw, so a repeat may show little of it.
        scatter_about_plane(&sample, run.scratch, deviation, take_raw(run.scratch, width))
        level = max(shown, sqrt(dot(deviation, deviation, width) / width))
    release(run.scratch, mark)
    return min(level, max(limit, least))


cdef bint can_test_for_noise(const Run* run) noexcept nogil:
    """It takes a real parameter, and a repeat that is still to come."""
    cdef const double* spacing = run.evidence.cube.spacing
    if run.noisy == EXACT or has_a_repeat(run.evidence) or spacing[least_of(spacing, run.d)]:
        return False
    return run.state.repeat_sought == 0 or is_repeat_pending(run)


cdef double jump_near(Run* run, idx best) except -1 nogil:
    """Return the noise that would explain a jump between close designs, or 0 if there is none.

    It is the one early sign of noise that is smooth along the grid, and is too weak to bear on the
    answer: it only calls for the repeat.
    """
    cdef const Evidence* e = run.evidence
    cdef idx mark = run.scratch.used
    cdef Neighbours near
    best_and_nearest(&near, run, best, judged_for_noise(run))
    cdef double jump = unexplained_jump(e, near)
    release(run.scratch, mark)
    if jump > least_noise(run, best, run.state.origin):
        return jump if jump > DECISIVE * misfit_beside_noise(run, best) else 0
    return 0


cdef int seek_noise(Run* run, idx best) except -1 nogil:
    cdef State* state = run.state
    state.noise = noise_near(run, best, state.origin, &state.noise_certain)
    # The probes lie equally far apart, and an arbitrary phase jumps by nature.
    if not (state.noise or state.incumbent.probe or state.phaseless) and can_test_for_noise(run):
        state.noise = jump_near(run, best)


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


cdef inline bint is_filling_a_plate(const Run* run) noexcept nogil:
    """Return whether the batch is too large to be a descent's steps."""
    return run.known.pending.count >= judged_for_noise(run)


cdef inline bint is_narrowly_met(const Run* run, idx row) noexcept nogil:
    """Among fewer designs, the screen would take a noisy repeat for a spike."""
    if run.known.usable.count < judged_for_noise(run):
        return False
    return is_met(run.evidence, row) and 1 - score_of(run, row) < NARROW


cdef inline bint may_hide_noise(const Run* run) noexcept nogil:
    """A measure has no neighbours along a grid, so only a repeat shows its noise.

    That is made once the incumbent has stopped gaining, as noise would make it. Under a cost it is
    also made once a design is met by a small margin, since luck alone may have met it.
    """
    cdef const Descent* descent = &run.state.incumbent
    if not (run.evidence.loss.measures or run.evidence.loss.costs) or run.noisy == EXACT:
        return False
    if descent.converged or descent.failures > run.settings.vain_steps:
        return True
    if run.evidence.loss.costs and is_narrowly_met(run, best_row(run.evidence)):
        return True
    return incumbent_has_stalled(run)


cdef inline bint is_worth_a_repeat(const Run* run) noexcept nogil:
    """A plate shows no jumps, and can spare one run where the next plate cannot wait."""
    if run.state.noise or may_hide_noise(run):
        return True
    return is_filling_a_plate(run) and run.noisy != EXACT


cdef double misfit_beside_noise(Run* run, idx row) except? -1 nogil:
    """Return a curve's misfit, such that noise alone would give about its own deviation.

    Under limits few points count, and the worst of them is about three deviations out.
    """
    if run.evidence.loss.costs:
        return fabs(score_of(run, row) - 1) / 3
    if run.evidence.loss.matches:
        return merit_of(run, SQUARES, row)
    return merit_of(run, MINIMAX, row) / 3


cdef inline bint is_clear_of_noise(Run* run, idx best) except -1 nogil:
    """A misfit that noise could explain can be bettered in no basin, and guides no descent."""
    return misfit_beside_noise(run, best) > run.settings.far_above_noise * run.state.noise


cdef bint needs_scattered_designs(Run* run, idx best) except -1 nogil:
    """A model of close, noisy designs has poor slopes, and far from a match it would crawl."""
    if run.known.usable.count + run.known.pending.count >= 2 * run.d + 2:
        return False
    return is_clear_of_noise(run, best)
