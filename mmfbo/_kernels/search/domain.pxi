# Where in the unit cube a design may lie. `Domain` in _methods/protocol.py explains each function.
#
# A box is handled here. Allowed values and constraints are Python's, and only they take the GIL.

cdef struct Domain:
    idx d
    bint discrete, constrained
    void* space  # borrowed Python objects, which a box does not need
    void* rng
    const double* held  # (d,) where a parameter is held, or NaN; NULL if none is


cdef inline bint is_box(const Domain* domain) noexcept nogil:
    return not (domain.discrete or domain.constrained or domain.held != NULL)


cdef Domain domain_of(space, rng) except *:
    cdef const double[::1] held = space.held
    cdef const double* places = NULL
    if held is not None:
        places = &held[0]
    return Domain(space.d, space.discrete, space.constrained, <void*>space, <void*>rng, places)


cdef void hold(const Domain* domain, double* V, idx count) noexcept nogil:
    """Put the held parameters of some designs in their places."""
    cdef idx i
    for i in range(count * domain.d if domain.held != NULL else 0):
        if not isnan(domain.held[i % domain.d]):
            V[i] = domain.held[i % domain.d]


cdef int snap(const Domain* domain, double* V, idx count) except -1 nogil:
    cdef idx i
    if domain.discrete:
        return snap_in_python(domain, V, count)
    for i in range(count * domain.d):
        V[i] = clip(V[i], 0, 1)
    hold(domain, V, count)


cdef int repair(const Domain* domain, double* v, const double* anchor) except -1 nogil:
    return repair_in_python(domain, v, anchor) if domain.constrained else snap(domain, v, 1)


cdef idx sample(
    const Domain* domain, Scratch* scratch, Stream* stream, double* V, idx count
) except -1 nogil:
    """Set up to `count` designs that are spread over the domain, and return how many."""
    if not is_box(domain):
        return sample_in_python(domain, V, count)
    # A Latin hypercube
    cdef idx* strata = take_rows(scratch, count)
    cdef double* keys = take_raw(scratch, count)
    cdef idx i, j
    for j in range(domain.d):
        for i in range(count):
            keys[i] = draw_uniform(stream)
        ascending_order(strata, keys, count)
        for i in range(count):
            V[i * domain.d + j] = strata[i]
    for i in range(count * domain.d):
        V[i] = (V[i] + draw_uniform(stream)) / count
    return count


cdef int snap_in_python(const Domain* domain, double* V, idx count) except -1 with gil:
    read_array(V, (<object>domain.space).snap(array_of(V, (count, domain.d))), count * domain.d)


cdef int repair_in_python(const Domain* domain, double* v, const double* anchor) except -1 with gil:
    repaired = (<object>domain.space).repair(array_of(v, domain.d), array_of(anchor, domain.d))
    read_array(v, repaired, domain.d)


cdef idx sample_in_python(const Domain* domain, double* V, idx count) except -1 with gil:
    found = (<object>domain.space).sample(count, <object>domain.rng)[:count]
    read_array(V, found, len(found) * domain.d)
    return len(found)


cdef int adjacent(const Domain* domain, const double* u, double* out) except -1 with gil:
    """Set out (2, d) to the allowed values next below and above those nearest to u."""
    space = <object>domain.space
    read_array(out, space.adjacent(space.snap(array_of(u, domain.d))), 2 * domain.d)


cdef int keep_feasible(
    const Domain* domain, const double* V, idx count, idx* kept
) except -1 with gil:
    """Clear the flags `kept` (count,) of the designs that break a constraint."""
    flags = array_of_rows(kept, count).astype(bool)
    flags[flags] = (<object>domain.space).feasible(array_of(V, (count, domain.d))[flags])
    read_rows(kept, flags, count)


cdef idx linearise_constraints(
    const Domain* domain, Scratch* scratch, const double* u, double** A, double** b
) except -1 with gil:
    """Set A (c, d) and b (c,), each with room for a row more, and return c."""
    normals, limits = (<object>domain.space).linearize(array_of(u, domain.d))
    cdef idx count = len(limits)
    A[0], b[0] = take(scratch, (count + 1) * domain.d), take(scratch, count + 1)
    read_array(A[0], normals, count * domain.d)
    read_array(b[0], limits, count)
    return count
