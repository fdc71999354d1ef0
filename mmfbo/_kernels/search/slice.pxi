# The first design on a slice, where some parameters are held at values that the runs did not have.
#
# A descent needs a centre on the slice. Until a run lands there, a model of all the runs chooses.


cdef bint is_entering_a_slice(const Run* run, idx best) noexcept nogil:
    """An old run that happens to lie on the slice knows nothing of what was learned since."""
    if run.domain.held == NULL or run.state.incumbent.active or run.known.usable.count == 0:
        return False
    return best < 0 or run.evidence.observations[run.evidence.count.told - 1].standing != ELIGIBLE


cdef int enter_slice(Run* run, double* v) except -1 nogil:
    """Probe while the runs leave a parameter's effect unknown, and then let the model choose."""
    cdef const Points* usable = &run.known.usable
    cdef double scale[MOST_PARAMETERS]
    cdef idx i, lowest = usable.rows[0]
    for i in range(usable.count):
        if score_of(run, usable.rows[i]) < score_of(run, lowest):
            lowest = usable.rows[i]
    scale_of_guess(run, point_at(usable, 0), scale)
    if choose_probe(run, design_at(run, lowest), run.settings.wide_probe, scale, v):
        return PROPOSED
    return ENTER
