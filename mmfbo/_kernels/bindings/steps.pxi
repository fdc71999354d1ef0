# The parts of a step that Python builds on: for lattices, for noise, and for the paper's method.


@cython.final
@cython.auto_pickle(False)
cdef class Candidates:
    """A `Gate`: the rules that a proposal must pass. `gate_on` makes one."""

    cdef Gate gate
    cdef Domain domain
    cdef Known known
    cdef object kept  # what the pointers lead to; None once they lead nowhere

    cdef int check(self, const double[:, ::1] V) except -1:
        require(self.kept is not None, "a gate whose step has not ended")
        require(V.shape[1] == self.gate.domain.d, "designs (C, d)")

    def passes(self, const double[:, ::1] V not None):
        """Return whether each snapped design passes."""
        cdef Arena arena = Arena()
        cdef idx* flags = take_rows(&arena.scratch, V.shape[0])
        self.check(V)
        mark_passing(&self.gate, first_row(V), V.shape[0], flags)
        return array_of_rows(flags, V.shape[0]).astype(bool)

    def lowest_acquisition(
        self, Posterior model not None, const double[:, ::1] pool not None, double kappa, *,
        idx starts, idx evaluations, double gain
    ):
        """Descend on α from the best of the pool, and return the best that passes, or None."""
        self.check(pool)
        require(model.p.d == pool.shape[1] and starts > 0, "a model of this space, and a start")
        cdef const double[::1] spacing = (<object>self.domain.space).spacing
        cdef Polish rule = Polish(kappa, 0, evaluations, gain)
        cdef Arena arena = Arena()
        cdef double* v = arena.take(model.p.d)
        cdef bint found
        with nogil:
            found = lowest_acquisition(
                &model.p, &arena.scratch, &self.gate, &spacing[0], &rule, first_row(pool),
                pool.shape[0], starts, v,
            )
        return array_of(v, model.p.d) if found else None


def gate_on(
    space, rng, const double[:, ::1] usable not None, const double[:, ::1] avoided not None,
    const double[:, ::1] pending not None, double gap, double pending_gap
):
    """Return the gate that keeps these gaps from the usable and the pending places."""
    cdef Candidates own = Candidates()
    require(usable.shape[1] == avoided.shape[1] == pending.shape[1] == space.d, "places (·, d)")
    own.kept, own.domain = (space, rng, usable, avoided, pending), domain_of(space, rng)
    own.known = Known(points_of(usable), points_of(avoided), points_of(pending))
    own.gate = Gate(&own.domain, &own.known, gap, pending_gap, True)
    return own


@cython.final
@cython.auto_pickle(False)
cdef class TrustRegion:
    """A step's `Subproblem`, lent to the function that rounds the step to a lattice."""

    cdef const Subproblem* sub
    cdef const Process* uncertain  # NULL in a fit, whose designs are ranked by their merits
    cdef readonly object origin, metric

    cdef double* read(self, values, idx rows) except NULL:
        require(self.sub != NULL, "a region whose step has not ended")
        cdef double* out = take_raw(self.sub.scratch, rows * self.sub.domain.d)
        read_array(out, values, rows * self.sub.domain.d)
        return out

    def box(self, double radius, holding):
        """Return the (2, d) region about the origin, widened to hold a design."""
        cdef double* v = self.read(holding, 1)
        cdef double box[2 * MOST_PARAMETERS]
        region_about(self.sub, self.sub.origin, radius, v, box)
        return array_of(box, (2, self.sub.domain.d))

    def descend(self, start, box):
        """Return the design of least merit within the box, from a start."""
        cdef double* v = self.read(start, 1)
        cdef double ends[2]
        descend_in_box(self.sub, v, self.read(box, 2), self.sub.finish.iterations, ends)
        return array_of(v, self.sub.domain.d)

    def merit(self, design):
        """Return the merit that is predicted at one design."""
        cdef double* v = self.read([design] * 3, 3)
        cdef double ends[2]
        descend_in_box(self.sub, v, v + self.sub.domain.d, 0, ends)
        return ends[1]

    def ranks(self, V):
        """Return numbers that rank many designs about as their merits would."""
        cdef idx count = len(V)
        cdef double* Z = self.read(V, count)
        cdef double* alpha = take_raw(self.sub.scratch, count)
        cdef double box[2 * MOST_PARAMETERS]
        cdef double ends[2]
        cdef idx c, d = self.sub.domain.d
        if self.uncertain == NULL:
            for c in range(count):
                copy(box, Z + c * d, d)
                copy(box + d, Z + c * d, d)
                descend_in_box(self.sub, Z + c * d, box, 0, ends)
                alpha[c] = ends[1]
            return array_of(alpha, count)
        place_in_model(self.sub, Z, count, Z)
        # Under least squares, the mean square is made to outweigh the worst point.
        score_candidates(
            self.uncertain, self.sub.scratch, Z, count, 0, 0 if self.sub.minimax else 1e3, alpha
        )
        return array_of(alpha, count)


cdef bint round_step(
    Step* step, Run* run, const Gate* gate, double radius, double* v
) except -1 with gil:
    """Have Python replace v with an allowed design, and set the share that it will gain."""
    cdef TrustRegion region = TrustRegion()
    cdef Candidates candidates = Candidates()
    cdef Process uncertain
    region.sub = &step.sub
    if not is_a_fit(&run.evidence.loss):
        uncertain_step_model(&uncertain, step, run, False)
        region.uncertain = &uncertain
    region.origin = array_of(step.sub.origin, run.d)
    region.metric = array_of(step.sub.metric, (run.d, run.d))
    candidates.gate, candidates.domain, candidates.kept = gate[0], run.domain, True
    try:
        found = (<object>run.round_to_lattice)(
            region, candidates, array_of(v, run.d), radius, <object>run.domain.rng
        )
    finally:
        region.sub, candidates.kept = NULL, None
    if found is None:
        return False
    read_array(v, found[0], run.d)
    step.share = 1 - found[1] / step.start
    return True


def settle_on_kinks(
    Search search not None, Posterior model not None, const double[::1] start not None,
    double radius, const double[:, ::1] metric=None
):
    """Return the feasible design within `radius` of a start at which the mean scores least.

    The loss is that of the tables which the search last worked on. The model's designs may have
    been multiplied by a symmetric `metric`.
    """
    cdef idx d = search.domain.d
    require(model.p.d == start.shape[0] == d, "a model and a start in the search's space")
    cdef Arena arena = Arena()
    cdef double* v = arena.take(d)
    cdef double* scale = arena.take(d)
    cdef double ends[2]
    fill(scale, 1, d)
    cdef Subproblem sub = Subproblem(
        &model.p, &search.domain, &search.settings, &arena.scratch, arena.take(d), scale, NULL,
        True, 0, NULL, rough_finish(&search.settings), NULL,
    )
    if metric is not None:
        require(metric.shape[0] == metric.shape[1] == d, "a metric (d, d)")
        sub.metric = &metric[0, 0]
    if search.cached is not None and is_a_fit(&search.cached.e.loss):
        sub.minimax, sub.finish = False, tight_finish(&search.settings, &search.cached.e.loss)
    with nogil:
        solve_subproblem(&sub, &start[0], radius, v, ends)
        repair(&search.domain, v, &start[0])
    return array_of(v, d)
