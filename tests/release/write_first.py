"""Write the fixtures of the first release, with its code and never with today's.

With a built checkout of commit bf3f5e8 in RELEASE, from the folder `tests`:

    PYTHONPATH=RELEASE python -m release.write_first
"""

from release import writing
from release.campaigns import CHECKPOINTS, FIRST


def has_reached(name, optimizer):
    """Return whether the run is in the phase that its checkpoint is named for."""
    count, state = optimizer.result().nfev, optimizer._campaign.search.state
    if name == "descent":
        return not state["opening"] and len(state["lead"]["trail"]) >= 3 and not state["scout"]
    if name == "restart":
        return bool(state["scout"]) and len(state["scout"]["trail"]) >= 2
    if name == "noise":
        return count >= 20 and state["noise"] > 0
    return count == {"starting": 3, "paper": 12, "mixed": 14}[name]


if __name__ == "__main__":
    writing.start(FIRST)
    for name in CHECKPOINTS:
        optimizer = writing.run(FIRST, name, *CHECKPOINTS[name], has_reached)
        writing.record(FIRST, name, optimizer, CHECKPOINTS[name][1])
    writing.write_lab(FIRST)
    writing.write_simulators(FIRST)  # The second release pickles them to the same bytes.
    writing.write_common(FIRST)
