# Memory: a stack of scratch, and the layout of a flat array.
#
# Scratch is taken from the caller's buffer, and given back by `release`. What does not fit spills
# to the heap, so a buffer that is too small costs time and never safety. A checked build spills
# everything, so that AddressSanitizer guards each piece.

cdef object new_array = np.empty

cdef enum:
    MOST_KEPT = 1 << 21  # numbers that an idle arena holds on to

cdef struct Spill:
    Spill* earlier
    idx at

cdef struct Scratch:
    double* base
    idx size, used
    idx peak  # the most that has been in use at once
    Spill* spill  # the latest piece on the heap

cdef struct Layout:
    double* base  # NULL, to measure a layout before its array exists
    idx length


cdef inline Scratch scratch_in(double* buffer, idx size) noexcept nogil:
    cdef idx skipped = -<size_t>buffer // sizeof(double) % LINE
    return Scratch(buffer + skipped, 0 if GUARDED else size - skipped, 0, 0, NULL)


cdef int refuse_memory(idx count) except -1 with gil:
    raise MemoryError(f"no room for {count} numbers")


cdef double* spill(Scratch* s, idx at, idx count) except NULL nogil:
    cdef Spill* piece = <Spill*>allocate_aligned((LINE + count) * sizeof(double))
    if piece == NULL:
        refuse_memory(count)
    piece.earlier, piece.at, s.spill = s.spill, at, piece
    if GUARDED:
        memset(<double*>piece + LINE, 255, count * sizeof(double))  # NaN, if read unwritten
    return <double*>piece + LINE


cdef inline double* take_raw(Scratch* s, idx count) except NULL nogil:
    """Return room for `count` numbers, aligned to a cache line and not cleared."""
    cdef idx at = s.used
    s.used += (count + LINE) & -LINE
    s.peak = max(s.peak, s.used)
    return s.base + at if s.used <= s.size else spill(s, at, count)


cdef double* take(Scratch* s, idx count) except NULL nogil:
    """Return `count` zeros."""
    cdef double* buffer = take_raw(s, count)
    clear(buffer, count)
    return buffer


cdef inline idx* take_rows(Scratch* s, idx count) except NULL nogil:
    return <idx*>take_raw(s, count)


cdef inline const double** take_pointers(Scratch* s, idx count) except NULL nogil:
    return <const double**>take_raw(s, count)


cdef double* take_columns(Scratch* s, const double* matrix, idx n, idx d) except NULL nogil:
    """Return the transpose of an (n, d) matrix, with padded rows."""
    cdef idx i, j, ld = padded(n)
    cdef double* out = take(s, d * ld)
    for i in range(n):
        for j in range(d):
            out[j * ld + i] = matrix[i * d + j]
    return out


cdef void release(Scratch* s, idx mark) noexcept nogil:
    """Give back all that was taken since `s.used` was `mark`."""
    cdef Spill* piece
    while s.spill != NULL and s.spill.at >= mark:
        piece, s.spill = s.spill, s.spill.earlier
        free_aligned(piece)
    s.used = mark


cdef inline double* carve(Layout* layout, idx count) noexcept nogil:
    """Return the next `count` numbers of a flat array."""
    cdef size_t at = <size_t>layout.base + layout.length * sizeof(double)
    layout.length += (count + LINE - 1) & -LINE
    return <double*>at


cdef inline idx in_doubles(size_t size) noexcept nogil:
    return (size + sizeof(double) - 1) // sizeof(double)


@cython.final
@cython.internal
@cython.auto_pickle(False)
cdef class Arena:
    """Scratch for calls from Python, which is freed with this object."""

    cdef Scratch scratch
    cdef double* buffer

    cdef double* take(self, idx count) except NULL:
        return take(&self.scratch, count)

    cdef double* columns(self, const double[:, ::1] matrix) except NULL:
        return take_columns(&self.scratch, first_row(matrix), matrix.shape[0], matrix.shape[1])

    def __dealloc__(self):
        release(&self.scratch, 0)
        free_aligned(self.buffer)


cdef list idle_arenas = []  # Calls share these, since fresh memory costs more than a small step.


cdef Arena lend_arena():
    try:
        return idle_arenas.pop()
    except IndexError:
        return Arena()


cdef int return_arena(Arena arena) except -1:
    """Release everything, and grow within reason so that the same work will not spill again."""
    cdef idx size = min(arena.scratch.peak + arena.scratch.peak // 2, <idx>MOST_KEPT)
    release(&arena.scratch, 0)
    if arena.scratch.size < min(arena.scratch.peak, <idx>MOST_KEPT - LINE) and not GUARDED:
        free_aligned(arena.buffer)
        arena.buffer = <double*>allocate_aligned(size * sizeof(double))
        arena.scratch = scratch_in(arena.buffer, size if arena.buffer != NULL else 0)
    idle_arenas.append(arena)


cdef inline const double* first_row(const double[:, ::1] matrix) noexcept nogil:
    return &matrix[0, 0] if matrix.shape[0] and matrix.shape[1] else NULL


cdef object array_of(const double* values, shape):
    """Return a new NumPy array that holds a copy."""
    array = new_array(shape)
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_WRITABLE)
    if view.len:
        memcpy(view.buf, values, view.len)
    PyBuffer_Release(&view)
    return array


cdef object array_of_rows(const idx* rows, idx count):
    array = np.empty(count, np.intp)
    cdef idx[::1] flat = array
    if count:
        memcpy(&flat[0], rows, count * sizeof(idx))
    return array


cdef int read_array(double* out, array, idx count) except -1:
    """Copy the `count` numbers of anything that NumPy can convert."""
    cdef const double[::1] flat = np.ascontiguousarray(array, dtype=float).reshape(-1)
    require(flat.shape[0] == count, "an array of the right size")
    if count:
        copy(out, &flat[0], count)


cdef int read_rows(idx* out, array, idx count) except -1:
    cdef const idx[::1] flat = np.ascontiguousarray(array, dtype=np.intp)
    require(flat.shape[0] == count, "an array of the right size")
    if count:
        memcpy(out, &flat[0], count * sizeof(idx))
