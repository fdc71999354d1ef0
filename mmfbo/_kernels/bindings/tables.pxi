# The evidence as Python sees it.

import threading

STANDINGS = ELIGIBLE, INELIGIBLE, NOWHERE, WITHDRAWN
VERDICTS = {SPIKE: "spike", BLANK: "blank", SWAPPED: "swapped"}


cdef int refuse_within_a_step(bint busy) except -1:
    if busy:
        raise RuntimeError(
            "the optimiser was asked or told while it was choosing a design; a constraint may read "
            "it, but must not change it"
        )


@cython.final
@cython.auto_pickle(False)
cdef class Tables:
    """The evidence on a packed cube and loss, in an array that doubles when it is full.

    Calls that release the GIL or move the array hold `lock`, so threads cannot corrupt it.
    """

    cdef Evidence e
    cdef object lock, array
    cdef bint busy  # whether a step is reading them
    cdef const double[::1] cube, loss

    def __cinit__(
        self, const double[::1] cube not None, const double[::1] loss not None, bint sloped=False
    ):
        self.e.sloped = sloped
        self.cube, self.loss, self.lock = cube, loss, threading.RLock()
        open_cube(&self.e.cube, &cube[0])
        open_loss(&self.e.loss, &loss[0])
        self.reserve(16)

    cdef int reserve(self, idx capacity) except -1:
        cdef Evidence grown = self.e
        cdef idx c
        array = np.empty(lay_out_evidence(&grown, NULL, capacity))
        cdef double[::1] flat = array
        lay_out_evidence(&grown, &flat[0], capacity)
        empty_evidence(&grown, capacity)
        if self.array is not None:
            grown.count[0] = self.e.count[0]
            grown.count.capacity = capacity
            for c in range(COLUMNS):
                copy(grown.columns[c], self.e.columns[c], grown.count.told * grown.widths[c])
        self.e, self.array = grown, array

    cdef int check_row(self, idx row) except -1:
        require(0 <= row < self.e.count.told, "a row that has been told")

    def __len__(self):
        return self.e.count.told

    @property
    def revision(self):
        """It rises when the role or the residual of an earlier row changes."""
        return self.e.count.revision

    def enter(
        self, const double[::1] x not None, const double[::1] y not None, int standing,
        idx request, const double[::1] asked=None, const double[::1] carried=None
    ):
        """Add an evaluation, and return whether its curve has gaps, which must then be filled.

        A complex y comes as pairs. `assess_curve` and `enter` explain `carried` and `asked`.
        """
        cdef Evidence* e = &self.e
        cdef idx parts = count_parts(&e.loss, y)
        cdef const double* other = NULL
        cdef const double* whole = NULL
        cdef Arena arena = lend_arena()
        cdef Scratch* scratch = &arena.scratch
        cdef double* on_grid
        cdef int kind = WHOLE
        require(x.shape[0] == e.cube.size, "a whole design")
        if asked is not None:
            require(asked.shape[0] == e.cube.size, "a whole design")
            other = &asked[0]
        if carried is not None:
            require(carried.shape[0] == e.loss.channels, "a whole residual")
            whole = &carried[0]
        with self.lock:
            refuse_within_a_step(self.busy)
            if e.count.told == e.count.capacity:
                self.reserve(2 * e.count.capacity)
            on_grid = cell(e, RESIDUALS, e.count.told)
            with nogil:
                kind = assess_curve(e, scratch, &y[0], parts, whole)
                if whole != NULL:
                    on_grid = take_raw(scratch, e.loss.channels)
                    write_residual(&e.loss, &y[0], parts, on_grid)
                enter(e, scratch, &x[0], other, standing, request, on_grid)
        return_arena(arena)
        return kind == GAPPED

    def fill(self, idx row, const double[::1] residual not None):
        """Replace the residual of a row that has gaps, and score it again."""
        cdef Arena arena = Arena()
        self.check_row(row)
        require(residual.shape[0] == self.e.loss.channels, "a whole residual")
        with self.lock:
            copy(cell(&self.e, RESIDUALS, row), &residual[0], residual.shape[0])
            score_row(&self.e, &arena.scratch, row)
            self.e.count.revision += 1

    def set_costs(self, idx row, const double[::1] costs not None):
        """Give a row its costs, of which the largest counts. It has none until then."""
        self.check_row(row)
        require(0 < costs.shape[0] == self.e.loss.costs, "as many costs as the loss has")
        with self.lock:
            write_row_costs(&self.e, row, &costs[0])

    def set_slopes(self, idx row, const double[::1] slopes not None):
        """Give a row of `sloped` tables its slopes, (d, channels + costs) in one line."""
        self.check_row(row)
        require(0 < slopes.shape[0] == self.e.widths[SLOPES], "slopes that fit the tables")
        with self.lock:
            copy(cell(&self.e, SLOPES, row), &slopes[0], slopes.shape[0])
            self.e.observations[row].sloped = True

    def defer(self, idx row, bint deferred):
        """Say whether a row yields to the others as the answer."""
        self.check_row(row)
        self.e.observations[row].deferred = deferred

    def is_done(self, const double[::1] x not None):
        """Return whether a design has been evaluated, and is not to be tried again."""
        require(x.shape[0] == self.e.cube.size, "a whole design")
        return is_done(&self.e, &x[0])

    def usable(self):
        """Return the rows that the model sees."""
        return array_of_rows(<idx*>self.e.columns[USABLE_ROWS], self.e.count.usable)

    def avoided(self):
        """Return the rows at which the simulator failed or diverged."""
        return array_of_rows(<idx*>self.e.columns[AVOIDED_ROWS], self.e.count.avoided)

    def suspects(self):
        """Return the kind of each curve that is set aside as spoiled, by its row."""
        cdef idx row
        return {
            row: VERDICTS[self.e.traits[row].verdict]
            for row in range(self.e.count.told if self.e.count.suspects else 0)
            if is_suspect(&self.e, row)
        }

    def residuals(self):
        """Return a view of every row's residual, (told, channels)."""
        cdef idx start = self.e.columns[RESIDUALS] - <double*>self.e.count
        cdef idx told = self.e.count.told, channels = self.e.loss.channels
        return self.array[start : start + told * channels].reshape(told, channels)

    def scores(self, bint reported=False):
        """Return every row's score. If `reported`, it is 1 on a limit, and NaN if withdrawn."""
        array = np.empty(self.e.count.told)
        cdef double[::1] out = array
        cdef const Observation* o
        cdef idx row
        for row in range(out.shape[0]):
            o = self.e.observations + row
            out[row] = reported_score(&self.e.loss, o.score) if reported else o.score
            if reported and o.standing == WITHDRAWN:
                out[row] = NAN
        return array

    def eligible(self):
        """Return whether each usable row may be the answer."""
        cdef Points usable = usable_designs(&self.e)
        array = np.empty(usable.count, np.uint8)
        cdef unsigned char[::1] out = array
        cdef idx i
        for i in range(out.shape[0]):
            out[i] = is_eligible(&self.e, usable.rows[i])
        return array.view(bool)
