# The search as Python drives it.

STAGES = {"profiles": PROFILES, "squares": SQUARES, "minimax": MINIMAX}
TURNS = {REGRESS: "noise", ENTER: "entry"}
BELIEVED = MOST_BELIEVED
UNHEEDING = UNHEEDED


@cython.final
@cython.auto_pickle(False)
cdef class Search:
    """The owner of one search's state. `settings` are packed, and `noisy` True, False or None.

    `round_to_lattice(region, gate, v, radius, rng)` returns an allowed design and its merit, or
    None. It is called only if the `space` is discrete.
    """

    cdef Settings settings
    cdef int noisy
    cdef Domain domain
    cdef object space, round_to_lattice
    cdef double[::1] memory  # the state, and room for requests
    cdef double[::1] cache
    cdef Tables cached  # the tables that the cache is of
    cdef bint busy  # whether a step is under way, in which a constraint may call back

    def __cinit__(self, bytes settings not None, noisy, space, round_to_lattice):
        read_settings(&self.settings, settings)
        self.noisy = DECIDE if noisy is None else noisy
        self.space, self.round_to_lattice = space, round_to_lattice
        self.domain = domain_of(space, None)
        self.memory = np.zeros(state_length(2))

    cdef inline State* own_state(self) noexcept:
        return <State*>&self.memory[0]

    cdef int make_room(self, idx requests) except -1:
        """Prepare to change the state."""
        cdef double[::1] grown
        refuse_within_a_step(self.busy)
        if self.memory.shape[0] < state_length(requests):
            grown = np.zeros(state_length(2 * requests))
            copy(&grown[0], &self.memory[0], self.memory.shape[0])
            self.memory = grown

    cdef int begin(self, Run* run, Tables tables, Arena arena, tuple requests) except -1:
        """Prepare a run. The caller holds the tables' lock."""
        cdef Evidence* e = &tables.e
        cdef idx i, count = len(requests)
        require(e.cube.d == self.domain.d, "tables of the search's own space")
        run.scratch = &arena.scratch
        cdef double* places = take_raw(run.scratch, count * e.cube.d + e.cube.size)
        cdef idx* numbers = take_rows(run.scratch, count)
        cdef double* x = places + count * e.cube.d
        for i in range(count):
            numbers[i], design = requests[i]
            read_array(x, design, e.cube.size)
            to_unit(&e.cube, x, places + i * e.cube.d)
        if tables is not self.cached:
            refuse_within_a_step(self.busy)
            self.cache = np.empty(lay_out_cache(&run.cache, NULL, e, &self.settings))
            memset(&self.cache[0], 0, sizeof(CacheHeader))
            self.cached = tables
        lay_out_cache(&run.cache, &self.cache[0], e, &self.settings)
        if not fits_evidence(self.own_state(), e):
            memset(self.own_state(), 0, sizeof(State))
        begin_run(run, e, &self.memory[0], places, numbers, count)
        run.settings, run.noisy, run.domain = &self.settings, self.noisy, self.domain
        run.round_to_lattice = <void*>self.round_to_lattice

    def propose(self, Tables tables not None, tuple requests not None, idx request_id, lend):
        """Return the next design or None, and why it is a regression's turn instead, if it is.

        `requests` are the pending (id, design). The first call seeds the search's
        own stream from the generator `lend()`, which otherwise serves what Python does for it.
        """
        cdef double v[MOST_PARAMETERS]
        cdef double x[MOST_PARAMETERS]
        cdef Run run
        cdef Arena arena = lend_arena()
        cdef int status = NOTHING
        with tables.lock:
            self.make_room(self.own_state().requests + 1)
            self.begin(&run, tables, arena, requests)
            if run.state.stream.increment_low == 0:
                run.state.stream = stream_from(lend())
            rng = None if is_box(&self.domain) else lend()
            run.request_id, run.domain.rng = request_id, <void*>rng
            self.busy = tables.busy = True
            try:
                with nogil:
                    status = propose(&run, v, x)
            finally:
                self.busy = tables.busy = False
        return_arena(arena)
        if status != PROPOSED:
            return None, TURNS.get(status)
        if is_box(&self.domain):
            return array_of(x, tables.e.cube.size), None
        return self.space.from_unit(array_of(v, run.d)), None

    def noise(self, Tables tables not None, idx best):
        """Return the noise near the row `best`, the merit origin, and whether it is unproven.

        The state stays as it is.
        """
        cdef Run run
        cdef Arena arena = lend_arena()
        tables.check_row(best)
        with tables.lock:
            self.begin(&run, tables, arena, ())
            origin = next_origin(&run, score_of(&run, best))
            found = noise_at_answer(&run, best), origin, awaits_a_repeat(&run)
        return_arena(arena)
        return found

    @property
    def last_noise(self):
        """The first two, as the last step found them."""
        return self.own_state().noise, self.own_state().origin

    @property
    def phaseless(self):
        """Whether the models see magnitudes in place of a complex response."""
        return self.own_state().phaseless

    def with_phase_as_modelled(self, Tables tables not None, R):
        """Return whole residuals (n, channels), with their idle phase dropped in place if so."""
        cdef double[:, ::1] rows = R
        cdef idx i
        require(rows.shape[1] == tables.e.loss.channels, "residuals (n, channels)")
        for i in range(rows.shape[0] if self.own_state().phaseless else 0):
            drop_phase(&tables.e.loss, NULL, tables.e.loss.points, &rows[i, 0])
        return R

    def view(self, Tables tables not None, idx centre, rows, double origin):
        """Return the rows' curves as minimax sees them from `centre`, their weights, and terms."""
        cdef Run run
        cdef State state
        cdef View view
        cdef double[:, ::1] R
        cdef idx i
        cdef Arena arena = Arena()
        for row in (centre, *rows):
            tables.check_row(row)
        with tables.lock:
            self.begin(&run, tables, arena, ())
            state = run.state[0]
            state.origin, run.state = origin, &state
            new_view(&view, &run, MINIMAX, centre)
            R = curves = np.empty((len(rows), view.channels))
            for i in range(len(rows)):
                write_channels(&view, &run, rows[i], &R[i, 0])
            weights = np.tile(array_of(view.weights, view.lines.points), 1 + tables.e.loss.paired)
            return curves, weights, terms_of(&view.lines)

    def mark(self):
        """Return the state as bytes, which `rewind` takes within this process."""
        return (<char*>self.own_state())[: state_length(self.own_state().requests) * sizeof(double)]

    def rewind(self, bytes mark not None):
        require(len(mark) >= <idx>sizeof(State), "a mark of this search")
        self.make_room((len(mark) - sizeof(State)) // sizeof(Request) + 1)
        memcpy(self.own_state(), <const char*>mark, len(mark))

    def export(self):
        """Return the state and its requests as dicts, whose lists have their structs' lengths."""
        cdef const Request* requests = <const Request*>(self.own_state() + 1)
        cdef idx i
        return self.own_state()[0], [requests[i] for i in range(self.own_state().requests)]

    def restore(self, State state, list requests):
        """Take what `export` gave."""
        cdef Request* own
        cdef idx i
        state.requests = len(requests)
        self.make_room(state.requests)
        own = <Request*>(self.own_state() + 1)
        for i in range(state.requests):
            own[i] = requests[i]
        self.own_state()[0] = state


cdef Stream stream_from(rng) except *:
    """Take over a PCG64 generator's stream, and move the generator far along it."""
    saved = rng.bit_generator.state["state"]
    half = <object>1 << 64
    rng.bit_generator.advance(half)
    state, increment = saved["state"], saved["inc"]
    return Stream(state // half, state % half, increment // half, increment % half)


cdef bint fits_descent(const Descent* descent, const Evidence* e) noexcept nogil:
    if not (-1 <= descent.centre < e.count.told and descent.polished >= 0):
        return False
    if descent.stage == PROFILES and e.profiles == 0:
        return False
    return 0 <= descent.recent <= window_of(e.cube.d) + 1


cdef bint fits_evidence(const State* state, const Evidence* e) noexcept nogil:
    """A state that was read from a file must name only rows that exist."""
    cdef const Request* requests = <const Request*>(state + 1)
    cdef idx i
    for i in range(min(state.basins, <idx>MOST_EXPLORED)):
        if not 0 <= state.explored[i] < e.count.told:
            return False
    for i in range(state.requests):
        if requests[i].told < 0:
            return False
    if state.incumbent.active:
        if not (state.incumbent.centre >= 0 and fits_descent(&state.incumbent, e)):
            return False
    if state.restart.active and not fits_descent(&state.restart, e):
        return False
    return min(state.basins, state.restarts) >= 0 and not (state.moving and e.profiles == 0)


cdef object terms_of(const Lines* lines):
    if lines.count == 0:
        return None
    return (
        array_of_rows(lines.transform, lines.points), array_of_rows(lines.point, lines.count),
        array_of(lines.slope, lines.count), array_of(lines.intercept, lines.count),
    )
