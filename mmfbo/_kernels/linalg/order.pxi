# Sorting and medians.


cdef idx end_of_run(double* x, idx start, idx count) noexcept nogil:
    """Return where the monotonic run from `start` ends, having made it ascend."""
    cdef idx i, stop = start + 1
    while stop < count and x[stop] < x[stop - 1]:
        stop += 1
    for i in range((stop - start) // 2):
        x[start + i], x[stop - 1 - i] = x[stop - 1 - i], x[start + i]
    while stop < count and not x[stop] < x[stop - 1]:
        stop += 1
    return stop


cdef void sort(double* x, idx count, double* work) noexcept nogil:
    """Sort by merging monotonic runs, of which a smooth curve has few; `work` is (count,)."""
    cdef idx i, j, k, start, middle, stop, merges = 2, passes = 0
    cdef bint second
    while merges > 1 and passes < 64:  # Only NaN could need more.
        passes += 1
        start = merges = 0
        while start < count:
            middle = end_of_run(x, start, count)
            stop = end_of_run(x, middle, count) if middle < count else count
            copy(work, x + start, middle - start)
            i, j, k = 0, middle, start
            while k < j < stop:
                second = x[j] < work[i]
                x[k] = x[j] if second else work[i]
                i, j, k = i + 1 - second, j + second, k + 1
            copy(x + k, work + i, j - k)
            start, merges = stop, merges + 1


cdef double select(double* x, idx count, idx rank) noexcept nogil:
    """Return the value that sorting would put at `rank`, by Hoare's method. It permutes x."""
    cdef idx i, j, low = 0, high = count - 1
    cdef double pivot
    while low < high:
        pivot, i, j = x[rank], low, high
        while i <= j:
            while x[i] < pivot:
                i += 1
            while pivot < x[j]:
                j -= 1
            if i <= j:
                x[i], x[j] = x[j], x[i]
                i, j = i + 1, j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return x[rank]


cdef inline double lower_median(double* x, idx count) noexcept nogil:
    """Return the lesser of the middle values. It permutes x."""
    return select(x, count, (count - 1) // 2)


cdef double median(double* x, idx count) noexcept nogil:
    """Return the mean of the middle values. It permutes x."""
    cdef idx i
    cdef double lower = lower_median(x, count), upper = x[count // 2]
    for i in range(count // 2 + 1, count):
        upper = min(upper, x[i])
    return (lower + upper) / 2


cdef void ascending_order(idx* order, const double* x, idx count) noexcept nogil:
    """Set `order` to the indices that sort a short x. Equal values keep their order."""
    cdef idx i, j
    for i in range(count):
        j = i
        while j > 0 and x[i] < x[order[j - 1]]:
            order[j] = order[j - 1]
            j -= 1
        order[j] = i
