# α and its gradient at one design in the user's units, for callers who run their own optimiser.
#
# At this size the checks and the scratch would cost more than the arithmetic, so they are here.


@cython.final
@cython.auto_pickle(False)
cdef class SingleAcquisition:
    """Holds the scratch for one design, and its way to the unit cube.

    Of `size` parameters, the d `free` ones are at ``(warp(x) - origin) / span``, where `warp` is
    the logarithm for those marked in `logarithmic`. Calls keep the GIL, so threads may share it.
    """

    cdef Posterior model
    cdef Arena arena
    cdef Point w
    cdef idx size
    cdef const idx[::1] free, logarithmic
    cdef const double[::1] origin, span
    cdef double* u

    def __cinit__(
        self, Posterior model not None, idx size, const idx[::1] free not None,
        const idx[::1] logarithmic not None, const double[::1] origin not None,
        const double[::1] span not None
    ):
        cdef idx j, d = model.p.d
        require(free.shape[0] == logarithmic.shape[0] == d, "d free parameters")
        require(origin.shape[0] == span.shape[0] == d, "an origin and a span for each")
        for j in range(d):
            require(0 <= free[j] < size, "free parameters within the design")
        self.model, self.size, self.arena = model, size, Arena()
        self.free, self.logarithmic, self.origin, self.span = free, logarithmic, origin, span
        new_point(&self.w, &self.arena.scratch, &model.p, 0, 0)
        self.u = self.arena.take(2 * d)

    def evaluate(self, x, double kappa, value, gradient):
        """Set value (1,) and gradient (size,), and return True; or return False for a bad input.

        All are C-contiguous float64 arrays, of any shape with so many numbers. After False, the
        caller's own checks say what is wrong, or convert the design.
        """
        cdef Py_buffer views[3]
        cdef idx held = 0
        try:
            held += borrow(x, &views[0], self.size, PyBUF_ND)
            if held == 1:
                held += borrow(value, &views[1], 1, PyBUF_ND | PyBUF_WRITABLE)
            if held == 2:
                held += borrow(gradient, &views[2], self.size, PyBUF_ND | PyBUF_WRITABLE)
            return held == 3 and self.fill(
                <double*>views[0].buf, kappa, <double*>views[1].buf, <double*>views[2].buf
            )
        finally:
            for held in range(held):
                PyBuffer_Release(&views[held])

    cdef bint fill(
        self, const double* x, double kappa, double* value, double* gradient
    ) noexcept nogil:
        cdef idx j, d = self.w.p.d
        cdef double place
        for j in range(self.size):
            if not isfinite(x[j]):
                return False
        for j in range(d):
            place = log(x[self.free[j]]) if self.logarithmic[j] else x[self.free[j]]
            self.u[j] = (place - self.origin[j]) / self.span[j]
            if not isfinite(self.u[j]):
                return False
        if not 0 <= kappa < INFINITY:
            return False
        self.w.kappa = kappa
        value[0] = acquisition_point(&self.w, self.u, self.u + d)
        clear(gradient, self.size)
        for j in range(d):
            place = x[self.free[j]] if self.logarithmic[j] else 1
            gradient[self.free[j]] = self.u[d + j] * (1 / (self.span[j] * place))
        return True


cdef bint borrow(array, Py_buffer* view, idx count, int flags) noexcept:
    """Take hold of an array's memory if it is one row of `count` contiguous doubles."""
    try:
        PyObject_GetBuffer(array, view, flags | PyBUF_FORMAT)
    except (BufferError, TypeError, ValueError):
        return False
    if (
        view.len == count * <idx>sizeof(double) and 0 < view.ndim <= 2
        and view.shape[view.ndim - 1] == count and view.format[0] == b"d" and view.format[1] == 0
    ):
        return True
    PyBuffer_Release(view)
    return False
