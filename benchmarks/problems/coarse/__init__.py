"""Problems whose simulators have a coarse level and a fine one.

Each is a module with BOUNDS, X0, SPEC, GRID, TRANSFORM and ``simulate(x, fine=True)``.
"""
