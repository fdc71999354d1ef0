# Between a design x in the user's units and its place u in the unit cube of the free parameters.
#
# It is `Cube` of _problem/cube.py for one design, stored flat as a loss is.

cdef enum:
    MOST_PARAMETERS = 100

cdef struct Cube:
    idx size, d  # all parameters, and the free ones
    double* low  # (size,)
    double* high
    idx* free  # (d,)
    idx* logarithmic
    double* origin  # (d,) u = (x or log x - origin) / span
    double* span
    double* spacing  # (d,) the widest gap in u between allowed values; 0 if all are allowed


cdef idx lay_out_cube(Cube* cube, double* flat) noexcept nogil:
    cdef Layout layout = Layout(flat, 0)
    carve(&layout, in_doubles(sizeof(Cube)))
    cube.low, cube.high = carve(&layout, cube.size), carve(&layout, cube.size)
    cube.free, cube.logarithmic = <idx*>carve(&layout, cube.d), <idx*>carve(&layout, cube.d)
    cube.origin, cube.span = carve(&layout, cube.d), carve(&layout, cube.d)
    cube.spacing = carve(&layout, cube.d)
    return layout.length


cdef inline idx open_cube(Cube* cube, const double* flat) noexcept nogil:
    memcpy(cube, flat, sizeof(Cube))
    return lay_out_cube(cube, <double*>flat)


cdef void to_unit(const Cube* cube, const double* x, double* u) noexcept nogil:
    cdef idx j
    for j in range(cube.d):
        u[j] = log(x[cube.free[j]]) if cube.logarithmic[j] else x[cube.free[j]]
        u[j] = (u[j] - cube.origin[j]) / cube.span[j]


cdef void from_unit(const Cube* cube, const double* u, double* x) noexcept nogil:
    """Rounding must neither carry a design past a bound nor keep it from reaching one."""
    cdef idx j, column
    cdef double value
    for j in range(cube.size):
        x[j] = cube.low[j] + 0.0
    for j in range(cube.d):
        column, value = cube.free[j], cube.origin[j] + unfused(u[j] * cube.span[j])
        value = exp(value) if cube.logarithmic[j] else value
        if u[j] >= 1:
            x[column] = cube.high[column] + 0.0
        elif not u[j] <= 0:
            x[column] = clip(value, cube.low[column], cube.high[column]) + 0.0


cdef bint is_within_bounds(const Cube* cube, const double* x) noexcept nogil:
    cdef idx j
    for j in range(cube.size):
        if not cube.low[j] <= x[j] <= cube.high[j]:
            return False
    return True


def pack_cube(low, high, free, logarithmic, origin, span, spacing):
    """Return the flat array of a cube."""
    cdef Cube cube
    cube.size, cube.d = len(low), len(free)
    require(0 < cube.d <= cube.size <= MOST_PARAMETERS, "from 1 to 100 parameters")
    array = np.zeros(lay_out_cube(&cube, NULL))
    cdef double[::1] flat = array
    (<Cube*>&flat[0]).size, (<Cube*>&flat[0]).d = cube.size, cube.d
    lay_out_cube(&cube, &flat[0])
    read_array(cube.low, low, cube.size)
    read_array(cube.high, high, cube.size)
    read_rows(cube.free, free, cube.d)
    read_rows(cube.logarithmic, logarithmic, cube.d)
    read_array(cube.origin, origin, cube.d)
    read_array(cube.span, span, cube.d)
    read_array(cube.spacing, spacing, cube.d)
    return array
