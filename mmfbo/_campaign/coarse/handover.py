"""How the ordinary search takes over from the guide."""

from __future__ import annotations

from mmfbo._base.arrays import Array
from mmfbo._campaign.campaign import Campaign
from mmfbo._campaign.coarse.descent import standings
from mmfbo._campaign.history import History


def hand_over(campaign: Campaign, room: int) -> list[Array]:
    """Begin the search at the best fine run as at a guess, and return its first requests.

    Left to itself it would take the guide's scattered runs for a sign that the optimum may be
    anywhere, and for slopes. So it chooses up to `room` probes while it sees the best run alone.
    """
    history, ranks, space = campaign.history, standings(campaign.history), campaign.space
    helped = campaign.coarse.memory.helped
    if (
        campaign.searched
        or history.has_strays
        or not ranks
        or not (helped or len(campaign.guesses))
    ):
        return []
    best = history.rows[ranks.index(min(ranks))]
    alone = History(space, history.target)
    alone.set_marks(history.marks._replace(withdrawn=frozenset(range(len(history))) - {best}))
    for index in range(len(history)):
        alone.append(*history.told(index))
    search, probes = campaign.options.start(space, history.target.loss), []
    # The runs of a model that helped lie along the descent, and stand in for most probes.
    for _ in range(min(room, 1 if helped else space.d)):
        x = search.propose(alone.evidence(campaign.requests, campaign.next_id), campaign.rng)
        if x is None or not campaign.is_new(x) or not space.place(x)[1]:
            break
        probes.append(campaign.request(x))
        campaign.search.state, campaign.searched = search.state, len(history)
    return probes
