"""The methods that the harness runs: a module for each peer, and two for this package.

A peer imports its package when it runs, so that stored runs can be read without it.
"""

from __future__ import annotations

import importlib.util
from functools import partial

from benchmarks.peers import chained, designer, dfo_ls, least_squares, madsen, manifold, ours, slsqp
from benchmarks.problems.tally import Tally
from benchmarks.problems.task import Unavailable

BOTORCH_ALLOWANCE = 8  # times d + 1 evaluations, since a step takes a second or more


def _botorch(tally: Tally) -> None:
    from benchmarks.peers import composite_ei

    composite_ei.search(tally)


# The methods for a `Task`, each a function of a `Tally`.
LOCAL = {
    "dfols": dfo_ls.dfols,
    "least_squares": least_squares.least_squares,
    "slsqp": slsqp.slsqp,
    "madsen": madsen.madsen,
    "hybrid": chained.hybrid,
    "dfols_slsqp": chained.dfols_slsqp,
    "manifold": manifold.manifold,
}
METHODS = {
    "auto": ours.solve,
    "paper": partial(ours.solve, method="paper"),
    **LOCAL,
    "botorch": _botorch,
}
# The methods for a `Design`, each a function of it and a seed.
DESIGN_METHODS = {
    "auto": designer.auto,
    "with_coarse": designer.with_coarse,
    "with_useless": designer.with_useless,
    "with_jacobians": designer.with_jacobians,
    "every_corner": designer.every_corner,
    "slsqp": slsqp.on_a_design,
}
NAMES = tuple(METHODS | DESIGN_METHODS)
OURS = ("auto", "paper", "with_coarse", "with_useless", "with_jacobians")
RIVALS = (*LOCAL, "every_corner")  # A ratio is taken to the best of these.
PACKAGES = {
    **dict.fromkeys(("dfols", "hybrid", "dfols_slsqp"), "dfols"),
    "manifold": "ibcdfo",
    "botorch": "botorch",
}


def require(method: str) -> None:
    """Raise `Unavailable` if a peer is not installed."""
    if method in PACKAGES and importlib.util.find_spec(PACKAGES[method]) is None:
        raise Unavailable(f"{PACKAGES[method]} is not installed; run `make peers`")
