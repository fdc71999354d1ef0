"""How the ordinary search takes over from the guide."""

from __future__ import annotations

from mmfbo._base.arrays import Array
from mmfbo._campaign.campaign import Campaign
from mmfbo._campaign.coarse.descent import standings
from mmfbo._campaign.history import History


def hand_over(campaign: Campaign) -> Array | None:
    """Begin the search at the best fine run as it would at a guess, and return its first request.

    Left to itself it would take the guide's scattered runs for a sign that the optimum may be
    anywhere, and would probe the whole box. So it takes its first step seeing the best run alone.
    """
    history, ranks = campaign.history, standings(campaign.history)
    if campaign.searched or history.has_strays or not ranks or not len(campaign.guesses):
        return None
    best = history.rows[ranks.index(min(ranks))]
    alone = History(history.space, history.target)
    alone.set_marks(history.marks._replace(withdrawn=frozenset(range(len(history))) - {best}))
    for index in range(len(history)):
        alone.append(*history.told(index))
    search = campaign.options.start(history.space, history.target.loss)
    x = search.propose(alone.evidence(campaign.requests, campaign.next_id), campaign.rng)
    if x is None or not campaign.is_new(x) or not history.space.place(x)[1]:
        return None
    campaign.search.state, campaign.searched = search.state, len(history)
    return campaign.request(x)
