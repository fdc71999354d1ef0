# The C functions on an embedded search, which Numba binds by name.
#
# They take no lock, and need the GIL only to report that memory has run out. Their names carry a
# version, which must rise whenever a signature or a status changes: Numba's cache outlives it.
# `flat` is the search and `length` its length. Curves have `parts` numbers a point: 2 if complex.

from libc.stdio cimport fprintf, stderr

cdef extern from "Python.h":
    void* PyGILState_GetThisThreadState() nogil

cdef enum:  # what they return
    DONE = 0
    SPENT = 1  # The budget is taken, or the box has no new design.
    NEEDS_REGRESSION = 2  # The curves look noisy.
    GOAL_REACHED = 3
    OUT_OF_PATIENCE = 4
    NO_ANSWER = 5
    # -1 is for a lack of memory. The other errors change nothing.
    NOT_A_SEARCH = -2
    WRONG_DESIGN_LENGTH = -3
    WRONG_CURVE_LENGTH = -4
    OUT_OF_BOUNDS = -5
    HAS_GAPS = -6
    NO_ROOM = -7
    COMPLEX_CURVE = -8
    FIXED_TARGET = -9
    TARGET_NOT_FINITE = -10


cdef int open_with_design(Opened* o, double* flat, idx length, idx size) noexcept nogil:
    if not open_embedded(o, flat, length):
        return NOT_A_SEARCH
    return DONE if size == o.evidence.cube.size else WRONG_DESIGN_LENGTH


cdef api int mmfbo_ask_1(
    double* flat, Py_ssize_t length, double* x, Py_ssize_t size
) except -1 nogil:
    """Write the next design to x, and hold it as pending."""
    cdef Opened o
    cdef int status = open_with_design(&o, flat, length, size)
    return status or close_embedded(&o, ask_embedded(&o, x))


cdef api int mmfbo_tell_1(
    double* flat, Py_ssize_t length, const double* x, Py_ssize_t size, const double* y,
    Py_ssize_t points, Py_ssize_t parts
) except -1 nogil:
    """Record the curve of a design within the bounds, whether it was asked for or not.

    With `points` -1 there is no curve: the evaluation has failed.
    """
    cdef Opened o
    cdef int status = open_with_design(&o, flat, length, size)
    if status:
        return status
    if points < 0:
        y, parts = o.spare, 1
        fill(o.spare, NAN, o.evidence.loss.size)
    elif points != o.evidence.loss.size:
        return WRONG_CURVE_LENGTH
    if parts != 1 and (not o.own.takes_complex or has_stray_imaginary_part(&o.evidence.loss, y)):
        return COMPLEX_CURVE
    if not is_within_bounds(&o.evidence.cube, x):
        return OUT_OF_BOUNDS
    cdef idx at = pending_answered_by(&o, x)
    if at < 0 and o.evidence.count.told + o.own.pending >= o.own.budget:
        return NO_ROOM
    return close_embedded(&o, DONE if tell_embedded(&o, x, y, parts, at) else HAS_GAPS)


cdef api int mmfbo_spare_1(double* flat, Py_ssize_t length, Py_ssize_t points) noexcept nogil:
    """Return DONE if the last 2 `points` numbers of the array are free, to convert a curve in."""
    cdef Opened o
    if not open_embedded(&o, flat, length):
        return NOT_A_SEARCH
    return DONE if points == o.evidence.loss.size else WRONG_CURVE_LENGTH


cdef api int mmfbo_announce_1(const char* message) noexcept nogil:
    """Print an error in a thread that is not Python's, as in a `prange`, where Numba drops it."""
    if PyGILState_GetThisThreadState() == NULL:
        fprintf(stderr, "mmfbo.jit: a thread of a parallel loop has stopped: %s\n", message)
    return DONE


cdef api int mmfbo_best_1(
    double* flat, Py_ssize_t length, double* x, Py_ssize_t size, double* g
) noexcept nogil:
    """Write the best design and its g. Both are NaN if there is none."""
    cdef Opened o
    cdef int status = open_with_design(&o, flat, length, size)
    if status:
        return status
    cdef idx best = best_row(&o.evidence)
    if best < 0:
        fill(x, NAN, size)
        g[0] = NAN
        return NO_ANSWER
    copy(x, cell(&o.evidence, DESIGNS, best), size)
    g[0] = g_of(&o, best)
    return DONE


cdef api int mmfbo_judge_1(
    double* flat, Py_ssize_t length, double goal, Py_ssize_t patience
) except -1 nogil:
    """Return whether a run should stop, and why. A negative `goal` or a `patience` of 0 is none."""
    cdef Opened o
    if not open_embedded(&o, flat, length):
        return NOT_A_SEARCH
    return close_embedded(&o, judge_embedded(&o, goal, patience))


cdef api int mmfbo_reset_1(
    double* flat, Py_ssize_t length, const double* target, Py_ssize_t points, Py_ssize_t parts,
    const double* x0, Py_ssize_t size
) noexcept nogil:
    """Forget every evaluation, and take a new target and a new guess.

    With `points` -1 the target stays. With `size` -1 the guesses are those that the search was made
    with.
    """
    cdef Opened o
    cdef Loss* loss = &o.evidence.loss
    cdef idx t, part
    if not open_embedded(&o, flat, length):
        return NOT_A_SEARCH
    if size >= 0 and size != o.evidence.cube.size:
        return WRONG_DESIGN_LENGTH
    if size >= 0 and not is_within_bounds(&o.evidence.cube, x0):
        return OUT_OF_BOUNDS
    if points >= 0:
        if not o.own.retargetable:
            return FIXED_TARGET
        if points != loss.size:
            return WRONG_CURVE_LENGTH
        if parts != 1 and (not loss.paired or has_stray_imaginary_part(loss, target)):
            return COMPLEX_CURVE
        for t in range(loss.points):
            if not is_all_finite(target + parts * loss.active[t], parts):
                return TARGET_NOT_FINITE
        clear(loss.centre, loss.channels)
        for part in range(parts):
            for t in range(loss.points):
                loss.centre[part * loss.points + t] = target[parts * loss.active[t] + part]
        describe_target(o.loss)
    o.own.guessed = size >= 0
    for t in range(size):
        guess_from_reset(&o)[t] = x0[t] + 0.0
    rewind_embedded(&o)
    return DONE
