# Whether the search is still gaining. It is a function of the scores, so it survives resuming.

# A gain matters if it is this share of the worst error or, under limits, of the margin.
cdef double LEAST_GAIN = 0.01
# In a fit it matters if a move of this many standard errors would make it.
cdef double LEAST_MOVE = 0.1
# A target that can be matched exactly gains digits down to rounding. They stop mattering at this
# share of the problem's scale, unless a tolerance or a goal asks for more.
cdef double FINEST_GAIN = 1e-4
# The best of many noisy scores creeps down by luck, but seldom by this many standard deviations.
cdef double LUCK = 1.5


cdef double least_gain(const Loss* loss, double first, double goal) noexcept nogil:
    """Return the least gain that matters on a problem whose best starting error was `first`."""
    # The range of a flat target says nothing of the problem's scale.
    cdef double scale = min(first, loss.scale) if loss.scale > FINEST_GAIN * first else first
    return min(FINEST_GAIN * scale, LEAST_GAIN * min(1.0, sqrt(goal)))


cdef idx count_since_gain(
    const Loss* loss, const double* scores, idx count, idx start, double goal, double noise
) noexcept nogil:
    """Return how many scores follow the last gain that matters, the first `start` aside.

    Small gains add up: each score is compared with the one at the last gain.
    """
    # Under limits it goes by the margin: a share of 1 - margin would depend on the tolerance.
    cdef double reference = INFINITY, shift = loss.limited
    cdef idx i, last = start - 1
    if count <= start:
        return 0
    for i in range(start):
        reference = min(reference, scores[i] - shift)
    cdef double finer = share_of_score(loss, LEAST_MOVE) / LEAST_GAIN if is_a_fit(loss) else 1
    cdef double least = max(finer * least_gain(loss, fabs(reference), goal), LUCK * noise)
    for i in range(start, count):
        if reference - (scores[i] - shift) > max(finer * LEAST_GAIN * fabs(reference), least):
            reference, last = scores[i] - shift, i
    return count - 1 - last


def since_gain(
    const double[::1] flat, const double[::1] scores, idx start, double goal, double noise
):
    """Run `count_since_gain` for a packed loss. With no goal, `goal` is infinite."""
    cdef Loss loss
    require(0 < start < scores.shape[0], "scores after the starting ones")
    open_loss(&loss, &flat[0])
    return count_since_gain(&loss, &scores[0], scores.shape[0], start, goal, noise)
