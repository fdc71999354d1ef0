# All that the search carries from one step to the next, and what one step works from.
#
# The state is plain numbers with no pointers. It names evaluations by their rows of the evidence,
# which never change. Only the functions of this folder write to it.

cdef enum:  # A descent minimises three merits in turn, each more exact and less smooth.
    PROFILES, SQUARES, MINIMAX
    BEST_THIRD, TWO_THIRDS  # In place of profiles, it may begin on the most predictable points.
    COST  # The least cost within the limits. The others then serve only if those are out of reach.

cdef enum:  # Only a step or a probe says anything of the trust region.
    STEP, PROBE, OTHER

cdef enum:  # what the search is told of noise
    DECIDE = -1
    EXACT = 0
    NOISY = 1
    UNHEEDED = 2  # It takes the curves as exact, but asks for the repeat that DECIDE would.

cdef enum:
    MOST_EXPLORED = 64  # Older basins are forgotten, so that a step's cost does not grow.
    PARTS = 32  # of the grid, which are ranked by how well they can be predicted

cdef struct Descent:  # the way down one basin: a trust region about the best design found there
    bint active
    idx label
    int stage
    double radius  # half the side of the region
    idx centre  # the row of least merit so far, or -1
    double score  # the least rank among its designs, which need not be the centre's
    double price  # of a violation, as price.pxi defines it; 0 until a step has found it
    double probe  # the length of the probes that it has yet to make
    idx steps  # whose outcome it has seen
    idx failures  # steps in a row that did not reduce the merit as predicted
    idx survived  # steps in a row at which the simulator did not fail
    idx unanswered  # requests in a row that came to nothing
    idx polished  # steps taken since it stalled
    double reduction  # as predicted for the last step of this stage, or 0
    bint accurate  # The last step came out as the model predicted.
    bint converged  # The model predicts no further reduction.
    bint scaled  # whether `scale` came from a guess
    idx recent  # how many `merits` there are
    double merits[MOST_PARAMETERS + 3]  # the least after each recent step of this stage
    double scale[MOST_PARAMETERS]  # of each parameter, as a share of its range
    double shape[MOST_PARAMETERS]  # the local model's log length scales, as a warm start
    double stiffness[MOST_PARAMETERS]  # the diagonal of its metric: a parameter's effect

cdef struct Request:  # a design asked for, and what was expected of it
    idx id
    idx descent  # the label of the one that asked
    int kind
    idx told  # the evaluations at that time
    double merit, reduction  # at the centre, and as predicted
    double price  # at which that merit was taken
    double design[MOST_PARAMETERS]
    double step[MOST_PARAMETERS]  # from the centre, in the descent's scale

cdef struct State:
    Stream stream
    Descent incumbent  # It holds the best design.
    Descent restart  # It tries another basin.
    idx requests  # how many are not yet answered; they follow the state in its array
    idx basins  # how many descents have ended
    idx explored[MOST_EXPLORED]  # the rows at which the latest did
    bint started  # whether a first design has been proposed
    bint from_middle  # whether that was the middle of the box
    double guess[MOST_PARAMETERS]  # the scale that the first descent took from a guess, or 0
    double reach  # how many times that scale a restart may go
    idx steps, restarts
    idx global_steps  # that the global phase has left
    double origin  # the deviation that merits are measured from
    int cost_sign  # that every cost has had, or 0
    double cost_unit  # of a cost's level; 0 while all costs are equal
    double least_squares  # the least merit at which that stage has ended, or 0
    double units[KINDS]  # of the profiles, or 0 until features have been seen to move
    bint moving  # whether they did when last judged
    bint uneven  # whether the parts then differed much in how well they can be predicted
    double ranks[PARTS]  # from 0 for the most predictable part, to 1
    idx judged  # the usable evaluations at that time
    bint phaseless  # whether the models see magnitudes in place of a complex response
    idx phase_judged  # the usable evaluations when that was decided
    double shape[MOST_PARAMETERS]  # the global model's log length scales, as a warm start
    idx noise_sought  # the incumbent's `steps` when it last was
    double noise  # its root-mean-square deviation over the grid
    bint noise_certain  # shown by close designs, so that it need not be white
    idx repeat_sought  # the evaluations when a repeat of a design was last asked for, or 0

cdef struct Run:  # It lasts for one call.
    idx d
    const Settings* settings
    int noisy
    Domain domain
    Evidence* evidence
    Known known
    const idx* pending_ids
    idx request_id  # of the design that is being chosen
    State* state
    Request* requests  # with room for one more
    const double* leniency  # (points,) under a cost, as price.pxi defines it
    Cache cache
    Scratch* scratch
    void* round_to_lattice  # a borrowed Python function, where parameters are discrete


cdef inline idx state_length(idx requests) noexcept nogil:
    return in_doubles(sizeof(State) + requests * sizeof(Request))


cdef void begin_run(
    Run* run, Evidence* evidence, double* state, const double* pending, const idx* ids, idx count
) noexcept nogil:
    """Point a run at its evidence, its state's array, and `count` pending places with their ids."""
    run.d, run.evidence, run.pending_ids = evidence.cube.d, evidence, ids
    run.known = Known(
        usable_designs(evidence), avoided_designs(evidence), Points(pending, NULL, count, run.d)
    )
    run.state = <State*>state
    run.requests = <Request*>(run.state + 1)


cdef inline double score_of(const Run* run, idx row) noexcept nogil:
    return run.evidence.observations[row].score


cdef inline const double* design_at(const Run* run, idx row) noexcept nogil:
    return place_of(run.evidence, row)


cdef inline Gate gate_for(const Run* run, double gap, double pending_gap) noexcept nogil:
    return Gate(&run.domain, &run.known, gap, pending_gap, True)


cdef int best_and_nearest(Neighbours* out, Run* run, idx best, idx most) except -1 nogil:
    cdef idx* rows = take_rows(run.scratch, most)
    rows[0] = best
    most = 1 + nearest_rows(
        &run.known.usable, design_at(run, best), 0, best, most - 1, rows + 1,
        take_raw(run.scratch, most),
    )
    out[0] = Neighbours(most, rows)


cdef void mark_explored(State* state, idx row) noexcept nogil:
    if row >= 0:
        state.explored[state.basins % MOST_EXPLORED] = row
        state.basins += 1
