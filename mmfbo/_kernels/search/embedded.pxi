# A whole search in one float64 array, for compiled loops that have no Python objects.
#
# The array holds the problem, the evidence, the state and the scratch, and no pointer, so a copy of
# it is an independent search.

cdef enum:
    # Scratch grows with the square of the pending designs. With more than these, or than a batch of
    # probes, it may spill to the heap.
    MOST_PENDING = 64

cdef struct Embedded:
    uint64_t signature  # of this layout, which is the same on every build
    idx length, budget
    idx guesses, spread  # the starting designs that it was made with: guesses, then space-filling
    idx n_init  # Space-filling designs are asked for until there are so many designs of any kind.
    bint guessed  # whether `reset` gave a guess, which replaces the other guesses
    idx given  # how many of the space-filling designs have been considered
    idx pending, asked  # how many designs are, and how many ever were
    int noisy
    bint retargetable  # whether the target is the loss's centre, so that `reset` can change it
    bint takes_complex
    idx spilled  # the scratch that has come from the heap, which should be none
    Stream seed
    Settings settings

cdef struct Opened:
    Embedded* own
    Evidence evidence
    Run run
    Scratch scratch
    double* loss
    double* starts  # (guesses + spread + 1, size), of which the last is the guess from `reset`
    double* pending  # (budget, size)
    double* places  # (budget, d) the same in the cube
    idx* ids  # (budget,)
    double* spare  # room for a complex curve, which ends the array


cdef inline uint64_t layout_signature() noexcept nogil:
    cdef uint64_t sizes = sizeof(Embedded) + sizeof(State) + sizeof(Traits) + sizeof(Observation)
    return (0x6D6D66626F01ULL << 16) + sizes


cdef idx scratch_bound(const Evidence* e, const Settings* s, idx budget) noexcept nogil:
    """Return more scratch than any call takes, on any build. A test holds this."""
    cdef idx d = e.cube.d, width = widest_view(e) + 16
    cdef idx n = min(budget, max(count_neighbours(s, d), s.most_designs, 3 * d))
    cdef idx ld = round_up(n, 16) + 16, ldd = round_up(d + 2, 16)
    cdef idx both = round_up(min(budget, n + max(<idx>MOST_PENDING, d + 1)), 16) + 16
    cdef idx M = round_up(min(n, max(s.most_modes, s.modes_a_parameter * d)), 16) + 16
    cdef idx on_grid = width * (2 * n + 2 * M + 2 * ldd + 48) + 3 * e.loss.channels + 4 * e.profiles
    cdef idx noise = (2 * d + 32) * (min(e.loss.channels, s.most_channels) + SKETCH)
    noise += e.loss.paired * (2 * d + 6) * (e.loss.channels + 16)
    cdef idx model = 6 * ld * ld + 8 * ld * (M + ldd) + 12 * ldd * ldd + 3 * M * M + 256 * (ld + M)
    cdef idx batch = 3 * both * both + both * (2 * M + 4 * ldd + 80) + budget * (2 * d + 16)
    cdef idx candidates = (3 * (s.pool + s.cloud) + 4 * CLOUD) * (d + 2)
    return on_grid + noise + model + batch + candidates + 8192


cdef idx lay_out_embedded(
    Opened* o, double* flat, const double* cube, const double* loss
) noexcept nogil:
    """Point into the array whose header is `o.own`, and return its length.

    While it is being measured, the packed `cube` and `loss` lie elsewhere. Later they are NULL.
    """
    cdef Layout layout = Layout(flat, 0)
    cdef Evidence* e = &o.evidence
    cdef const Embedded* own = o.own
    carve(&layout, in_doubles(sizeof(Embedded)))
    carve(&layout, open_cube(&e.cube, cube if cube != NULL else carve(&layout, 0)))
    o.loss = carve(&layout, 0)
    carve(&layout, open_loss(&e.loss, loss if loss != NULL else o.loss))
    o.starts = carve(&layout, (own.guesses + own.spread + 1) * e.cube.size)
    o.pending = carve(&layout, own.budget * e.cube.size)
    o.places, o.ids = carve(&layout, own.budget * e.cube.d), <idx*>carve(&layout, own.budget)
    e.sloped = False
    carve(&layout, lay_out_evidence(e, carve(&layout, 0), own.budget))
    carve(&layout, lay_out_cache(&o.run.cache, carve(&layout, 0), e, &own.settings))
    o.run.state = <State*>carve(&layout, state_length(own.budget + 1))
    cdef idx size = scratch_bound(e, &own.settings, own.budget)
    o.scratch = scratch_in(carve(&layout, size), size)
    o.spare = carve(&layout, 0)
    return layout.length + 2 * e.loss.size


cdef bint open_embedded(Opened* o, double* flat, idx length) noexcept nogil:
    """Return whether the array is a search, and if so prepare a run on it."""
    o.own = <Embedded*>flat
    if length < in_doubles(sizeof(Embedded)):
        return False
    if o.own.signature != layout_signature() or o.own.length != length:
        return False
    if lay_out_embedded(o, flat, NULL, NULL) != length:
        return False
    begin_run(&o.run, &o.evidence, <double*>o.run.state, o.places, o.ids, o.own.pending)
    o.run.settings, o.run.noisy, o.run.scratch = &o.own.settings, o.own.noisy, &o.scratch
    o.run.domain, o.run.request_id = Domain(o.run.d, False, False, NULL, NULL, NULL), o.own.asked
    return True


cdef int close_embedded(Opened* o, int status) noexcept nogil:
    o.own.spilled = max(o.own.spilled, o.scratch.peak - o.scratch.size)
    release(&o.scratch, 0)
    return status


cdef void rewind_embedded(Opened* o) noexcept nogil:
    empty_evidence(&o.evidence, o.own.budget)
    memset(o.run.cache.header, 0, sizeof(CacheHeader))
    memset(o.run.state, 0, sizeof(State))
    o.run.state.stream = o.own.seed
    o.own.given = o.own.pending = o.own.asked = 0


cdef inline double* guess_from_reset(const Opened* o) noexcept nogil:
    return o.starts + (o.own.guesses + o.own.spread) * o.evidence.cube.size


cdef inline idx count_guesses(const Embedded* own) noexcept nogil:
    return 1 if own.guessed else own.guesses


cdef bint is_awaited_or_done(const Opened* o, const double* x) noexcept nogil:
    cdef idx i, size = o.evidence.cube.size
    for i in range(o.own.pending):
        if is_same(o.pending + i * size, x, size):
            return True
    return is_done(&o.evidence, x)


cdef bint next_start(Opened* o, double* x) noexcept nogil:
    """Set x to the next starting design. A guess whose curve is suspect comes up again."""
    cdef Embedded* own = o.own
    cdef const double* guesses = guess_from_reset(o) if own.guessed else o.starts
    cdef idx i, size = o.evidence.cube.size
    for i in range(count_guesses(own)):
        copy(x, guesses + i * size, size)
        if not is_awaited_or_done(o, x):
            return True
    while own.given < own.spread and o.evidence.count.told + own.pending < own.n_init:
        copy(x, o.starts + (own.guesses + own.given) * size, size)
        own.given += 1
        if not is_awaited_or_done(o, x):
            return True
    return False


cdef bint has_stray_imaginary_part(const Loss* loss, const double* y) noexcept nogil:
    """Among complex curves, one that is judged as it stands must be real."""
    cdef idx t
    for t in range(loss.points if loss.paired else 0):
        if loss.lines.transform[t] == IDENTITY and fabs(y[2 * loss.active[t] + 1]) > 0:
            return True
    return False


cdef int ask_embedded(Opened* o, double* x) except -1 nogil:
    cdef double v[MOST_PARAMETERS]
    cdef const Cube* cube = &o.evidence.cube
    cdef idx at = o.own.pending
    cdef double* design = o.pending + at * cube.size
    if o.evidence.count.told + at >= o.own.budget:
        return SPENT
    cdef int status = PROPOSED if next_start(o, design) else propose(&o.run, v, design)
    if status != PROPOSED:
        return NEEDS_REGRESSION if status == REGRESS else SPENT
    to_unit(cube, design, o.places + at * cube.d)
    copy(x, design, cube.size)
    o.ids[at] = o.own.asked
    o.own.pending, o.own.asked = at + 1, o.own.asked + 1
    return DONE


cdef idx pending_answered_by(const Opened* o, const double* x) noexcept nogil:
    """Return the nearest pending design, or -1 if there is none.

    However far x was rounded, it answers one: a loop cannot cancel, so that one would hold its
    share of the budget for good.
    """
    cdef double u[MOST_PARAMETERS]
    cdef double gap, least = INFINITY
    cdef idx i, found = -1, d = o.run.d
    to_unit(&o.evidence.cube, x, u)
    for i in range(o.own.pending):
        gap = longest_side(o.places + i * d, u, d)
        if gap < least:
            found, least = i, gap
    return found


cdef int tell_embedded(
    Opened* o, const double* x, const double* y, idx parts, idx at
) except -1 nogil:
    """Enter an evaluation that answers the pending design `at`; refuse one that has gaps."""
    cdef Evidence* e = &o.evidence
    cdef idx i, size = e.cube.size, d = e.cube.d
    cdef const double* asked = NULL
    if assess_curve(e, &o.scratch, y, parts, NULL) == GAPPED:
        return False
    if at >= 0 and not is_same(o.pending + at * size, x, size):
        asked = o.pending + at * size
    enter(
        e, &o.scratch, x, asked, ELIGIBLE, o.ids[at] if at >= 0 else -1,
        cell(e, RESIDUALS, e.count.told),
    )
    o.own.pending -= at >= 0
    for i in range(at, o.own.pending if at >= 0 else at):
        copy(o.pending + i * size, o.pending + (i + 1) * size, size)
        copy(o.places + i * d, o.places + (i + 1) * d, d)
        o.ids[i] = o.ids[i + 1]
    return True


cdef inline double g_of(const Opened* o, idx row) noexcept nogil:
    cdef double score = max(reported_score(&o.evidence.loss, score_of(&o.run, row)), 0.0)
    return score * score


cdef int judge_embedded(Opened* o, double goal, idx patience) except -1 nogil:
    cdef const Evidence* e = &o.evidence
    cdef idx row, count = 0, best = best_row(e)
    if best < 0:
        return DONE
    if noise_at_answer(&o.run, best) > 0:
        return NEEDS_REGRESSION
    if g_of(o, best) <= goal:
        return GOAL_REACHED
    if patience <= 0 or e.count.told >= o.own.budget:
        return DONE
    cdef double* scores = take_raw(&o.scratch, e.count.told)
    for row in range(e.count.told):
        if is_eligible(e, row):
            scores[count], count = reported_score(&e.loss, score_of(&o.run, row)), count + 1
    row = max(count_guesses(o.own), o.own.n_init, o.run.d + 1)
    count = count_since_gain(&e.loss, scores, count, row, goal if goal >= 0 else INFINITY, 0)
    return OUT_OF_PATIENCE if count >= patience else DONE


def pack_search(
    const double[::1] cube not None, const double[::1] loss not None, bytes settings, noisy,
    idx budget, const double[:, ::1] starts not None, idx guesses, idx n_init, rng,
    bint retargetable, bint takes_complex
):
    """Return a new search in a box. It takes over `rng`.

    It first asks for `starts`: so many `guesses`, and then the others until there are `n_init`.
    """
    cdef Embedded header
    cdef Opened o
    memset(&header, 0, sizeof(Embedded))
    header.signature, header.budget, header.n_init = layout_signature(), budget, n_init
    header.guesses, header.spread = guesses, starts.shape[0] - guesses
    require(0 <= guesses <= starts.shape[0], "guesses among the starting designs")
    header.noisy = DECIDE if noisy is None else noisy
    read_settings(&header.settings, settings)
    header.retargetable, header.takes_complex = retargetable, takes_complex
    header.seed, o.own = stream_from(rng), &header
    header.length = lay_out_embedded(&o, NULL, &cube[0], &loss[0])
    require(budget > 0 and starts.shape[1] == o.evidence.cube.size, "a budget, and whole designs")
    array = np.zeros(header.length)
    cdef double[::1] flat = array
    memcpy(&flat[0], &header, sizeof(Embedded))
    lay_out_embedded(&o, &flat[0], &cube[0], &loss[0])
    copy(o.loss - cube.shape[0], &cube[0], cube.shape[0])
    copy(o.loss, &loss[0], loss.shape[0])
    read_array(o.starts, starts, starts.shape[0] * starts.shape[1])
    open_embedded(&o, &flat[0], flat.shape[0])
    rewind_embedded(&o)
    return array


def spilled_scratch(double[::1] flat not None):
    """Return the most numbers that a search has taken from the heap; -1 in a checked build."""
    cdef Opened o
    require(open_embedded(&o, &flat[0], flat.shape[0]), "a search")
    return -1 if GUARDED else o.own.spilled
