"""A whole search in one array, for `mmfbo.jit` and `minimize_many` to run without Python."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.campaign import Campaign
from mmfbo._kernels import native
from mmfbo._methods.auto import Auto
from mmfbo._methods.auto.search import AutoSearch
from mmfbo._problem.target import Target


def needs_python(campaign: Campaign) -> str | None:
    """Return the part of a problem that the compiled core does not cover alone, if there is one."""
    space, options = campaign.space, campaign.options
    if not isinstance(options, Auto):
        return f"method={options.name!r}"
    if campaign.target.cost is not None:
        return "a cost"
    if campaign.target.has_phase:
        return "transform='phase' or 'degrees'"
    if options.noisy:
        return "noisy=True"
    if space.discrete:
        return f"integers, choices or steps ({', '.join(space.discrete_names)})"
    return "constraints" if space.constrained else None


def is_retargetable(target: Target) -> bool:
    """Return whether the target is its loss's centre, so that nothing else depends on it."""
    return not any(part.limits or part.transform for part in target.curves.values())


def pack(campaign: Campaign, budget: int, *, exact: bool) -> Array:
    """Return the search that a new campaign would make. The campaign is of no use afterwards.

    If the curves are taken as `exact`, the search believes in no noise. It still repeats a design
    after a jump, so that it keeps step with `minimize`.
    """
    space, target, search = campaign.space, campaign.target, campaign.search
    assert isinstance(search, AutoSearch)
    target.require_room(budget, "budget")
    # The space-filling designs follow the guesses, and draw on the generator before the search.
    distinct = len({x.tobytes() for x in campaign.guesses})
    spread = campaign.ask(campaign.n_init)[distinct:] if campaign.n_init > distinct else []
    noisy = native.UNHEEDING if exact and search.noisy is None else search.noisy
    return native.pack_search(
        space.packed, target.loss.packed, search.settings.packed, noisy,
        budget, np.vstack([campaign.guesses, *spread]), len(campaign.guesses), campaign.n_init,
        campaign.rng(), is_retargetable(target), target.may_be_complex,
    )  # fmt: skip
