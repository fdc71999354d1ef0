# The curves that local models have lately held, and the distances between them.
#
# From one step to the next a model gains about one curve, so its Gram matrix costs one pass over
# the others and not one for every pair. Nothing here changes a result: a search whose cache is
# empty, as it is after resuming, computes the same bits. A header of zeros is an empty cache.

cdef struct ViewKey:  # all that a view's curves depend on
    idx stage, phaseless, width, revision, centre, told
    double origin
    double units[KINDS]

cdef struct CacheHeader:
    ViewKey key
    idx clock  # counts the models
    idx filled  # slots
    bint has_target

cdef struct Cache:
    CacheHeader* header
    idx slots, width
    double* target  # its profiles
    idx* rows  # (slots,) the evaluation in each
    idx* used  # (slots,) the clock when each last was
    double* gaps  # (slots, slots) squared, or -1 if not known
    double* curves  # (slots, width)


cdef idx lay_out_cache(
    Cache* cache, double* flat, const Evidence* e, const Settings* s
) noexcept nogil:
    """Make room for the neighbours of two descents, and return the array's length."""
    cdef Layout layout = Layout(flat, 0)
    cache.slots, cache.width = 2 * count_neighbours(s, e.cube.d), widest_view(e)
    cache.header = <CacheHeader*>carve(&layout, in_doubles(sizeof(CacheHeader)))
    cache.target = carve(&layout, e.profiles)
    cache.rows, cache.used = <idx*>carve(&layout, cache.slots), <idx*>carve(&layout, cache.slots)
    cache.gaps = carve(&layout, cache.slots * cache.slots)
    cache.curves = carve(&layout, cache.slots * cache.width)
    return layout.length


cdef void adopt_view(Run* run, const View* view, idx centre) noexcept nogil:
    """Empty the cache, unless it holds curves as this view has them."""
    cdef CacheHeader* header = run.cache.header
    cdef ViewKey key
    memset(&key, 0, sizeof(ViewKey))
    key.phaseless, key.revision = run.state.phaseless, run.evidence.count.revision
    key.width = view.width  # A search may have been copied from another build.
    if is_partial(view.stage):
        key.stage, key.told = view.stage + 1, run.state.judged
    if view.stage == PROFILES:
        key.stage = view.stage + 1
        copy(key.units, run.state.units, KINDS)
    if view.clipped or view.chosen != NULL:
        key.centre, key.origin = centre + 1, run.state.origin
    if view.chosen != NULL:
        key.told = run.evidence.count.told
    if view.bent or view.costs or view.in_decibels:
        key.told = -1 - header.clock  # Their forms are chosen anew for each model.
    if memcmp(&key, &header.key, sizeof(ViewKey)):
        header.key, header.filled = key, 0
    header.clock += 1


cdef idx slot_of(const Cache* cache, idx row) noexcept nogil:
    cdef idx slot
    for slot in range(cache.header.filled):
        if cache.rows[slot] == row:
            cache.used[slot] = cache.header.clock
            return slot
    return -1


cdef idx admit(Run* run, const View* view, idx row) except -1 nogil:
    """Write a curve to an empty slot, or else to the one that was used longest ago."""
    cdef Cache* cache = &run.cache
    cdef idx other, slot = cache.header.filled
    if slot == cache.slots:
        slot = 0
        for other in range(cache.slots):
            if cache.used[other] < cache.used[slot]:
                slot = other
    else:
        cache.header.filled += 1
    cdef double* curve = cache.curves + slot * cache.width
    cache.rows[slot] = -1  # until it is whole
    write_columns(view, run, row, curve)
    clear(curve + view.columns, view.width - view.columns)
    cache.rows[slot], cache.used[slot] = row, cache.header.clock
    for other in range(cache.header.filled):
        cache.gaps[slot * cache.slots + other] = cache.gaps[other * cache.slots + slot] = -1
    cache.gaps[slot * cache.slots + slot] = 0
    return slot


cdef int gram_about_first(
    Run* run, const View* view, const idx* rows, idx n, const double** curves, double* gram
) except -1 nogil:
    """Point `curves` at those of the rows, and set the Gram matrix of each less the first."""
    cdef Cache* cache = &run.cache
    cdef idx* slots = take_rows(run.scratch, n)
    cdef double* first = take_raw(run.scratch, n)
    cdef double* known
    cdef idx i, j, ld = padded(n)
    adopt_view(run, view, rows[0])
    for i in range(n):
        slots[i] = slot_of(cache, rows[i])
    for i in range(n):
        if slots[i] < 0:
            slots[i] = admit(run, view, rows[i])
        curves[i] = cache.curves + slots[i] * cache.width
    for i in range(n):
        known = cache.gaps + slots[i] * cache.slots
        for j in range(i + 1):
            if known[slots[j]] < 0:
                known[slots[j]] = weighted_gap(
                    curves[i], curves[j], view.column_weights, view.width
                )
                cache.gaps[slots[j] * cache.slots + slots[i]] = known[slots[j]]
            first[i] = known[slots[0]]
            gram[i * ld + j] = gram[j * ld + i] = (first[i] + first[j] - known[slots[j]]) / 2
