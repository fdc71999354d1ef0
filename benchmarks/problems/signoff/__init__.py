"""Problems with corners and a cost.

Each module also has CORNERS, COST, BEST_COST and ``simulate(x, corner)``. See `design`.
"""
