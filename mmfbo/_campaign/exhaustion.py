"""Why a campaign has no further design to give."""

from __future__ import annotations

from mmfbo._base.arrays import Array
from mmfbo._campaign.designs import is_searched_in_full
from mmfbo._campaign.history import History
from mmfbo._problem.space import Space


class SpaceExhausted(RuntimeError):
    """Raised by `Optimizer.ask` when every feasible design has been evaluated or is pending."""


class NoneFound(SpaceExhausted):
    """No new feasible design was found, in a space that cannot be searched in full."""


def why_no_design(space: Space, history: History, pending: list[Array]) -> Exception:
    """Return the error for a `space`, or a part of one, in which no new design was found."""
    held = " with those values fixed" * (space is not history.space)
    if not any(space.place(x)[1] for x in (*pending, *history.X)):
        return ValueError(
            f"no design within the bounds was found that meets the constraints{held}; check "
            "that they can hold together, or narrow the bounds around a design that meets them"
        )
    if not is_searched_in_full(space):
        return NoneFound(
            f"no further design was found that meets the constraints{held}, though there may "
            "be some; give one as x0, or state the constraints as smooth functions"
        )
    return SpaceExhausted(
        f"the design space is exhausted: every feasible design{held} has been evaluated"
        + (" or is pending" if pending else "")
    )
