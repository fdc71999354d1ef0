# The designs that descents have asked for, and what each learns when one is answered.


cdef Request* make_request(
    Run* run, const Descent* descent, int kind, const double* v
) noexcept nogil:
    cdef Request* request = run.requests + run.state.requests
    run.state.requests += 1
    memset(request, 0, sizeof(Request))
    request.id, request.descent, request.kind = run.request_id, descent.label, kind
    request.told = run.evidence.count.told
    copy(request.design, v, run.d)
    return request


cdef void request_step(
    Run* run, const Descent* descent, const double* v, double merit, double reduction
) noexcept nogil:
    cdef Request* request = make_request(run, descent, STEP, v)
    cdef idx j
    request.merit, request.reduction, request.price = merit, reduction, descent.price
    for j in range(run.d):
        request.step[j] = (v[j] - design_at(run, descent.centre)[j]) / descent.scale[j]


cdef bint is_pending(const Run* run, const Request* request) noexcept nogil:
    """The pending ids ascend, so they are bisected."""
    cdef idx middle, low = 0, high = run.known.pending.count
    while low < high:
        middle = (low + high) // 2
        if run.pending_ids[middle] < request.id:
            low = middle + 1
        else:
            high = middle
    return low < run.known.pending.count and run.pending_ids[low] == request.id


cdef idx answer_to(const Run* run, const Request* request) noexcept nogil:
    """Return the row that answers a request, or -1 if none does or it was made far otherwise."""
    cdef double reach = run.settings.as_made * sqrt(<double>run.d)
    cdef idx row
    for row from run.evidence.count.told > row >= request.told:
        if run.evidence.observations[row].request == request.id:
            return row if gap_between(design_at(run, row), request.design, run.d) < reach else -1
    return -1


cdef int settle(Run* run, Descent* descent, const Request* request) except -1 nogil:
    cdef idx row = answer_to(run, request)
    cdef int role = run.evidence.observations[row].role if row >= 0 else UNUSED
    cdef double merit
    if role == AVOIDED:
        learn_from(descent, run.settings, run.d, request, INFINITY)
    elif role == USABLE:
        descent.unanswered = 0
        merit = offer(run, descent, row)
        if descent.stage == COST:
            merit = priced_merit(run, request.price, row)
        learn_from(descent, run.settings, run.d, request, merit)
    elif request.kind == STEP or descent.probe:
        # It was cancelled, or its curve was set aside. Only a repeat counts against the region.
        descent.unanswered += 1
        if descent.unanswered > 1 and request.kind == STEP:
            learn_from(descent, run.settings, run.d, request, INFINITY)


cdef int settle_requests(Run* run) except -1 nogil:
    """Let each descent learn from those of its requests that are no longer pending."""
    cdef State* state = run.state
    cdef const Request* request
    cdef idx i, left = 0
    for i in range(state.requests):
        request = run.requests + i
        if is_pending(run, request):
            if left < i:
                run.requests[left] = request[0]
            left += 1
        elif state.incumbent.active and state.incumbent.label == request.descent:
            settle(run, &state.incumbent, request)
        elif state.restart.active and state.restart.label == request.descent:
            settle(run, &state.restart, request)
    state.requests = left


cdef bint awaits_a_probe(const Run* run) noexcept nogil:
    """A pending probe is waited for, unless it is so long overdue that it may never come."""
    cdef idx i, recent = run.evidence.count.told - run.settings.overdue * (run.d + 1)
    for i in range(run.state.requests):
        if run.requests[i].kind == PROBE and run.requests[i].told >= recent:
            return True
    return False
