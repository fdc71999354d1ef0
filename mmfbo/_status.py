"""Why a run stopped, as a code."""

from __future__ import annotations

import enum


class Status(enum.IntEnum):
    """Why a run stopped: the code for a result's `message`. It compares with integers.

    It does not say whether the answer is good; `Result.success` and `Result.met` do.

    Attributes
    ----------
    GOAL : 0
        The goal was reached.
    BUDGET : 1
        The budget is spent, or the rest of it is taken by designs that are pending elsewhere.
    PATIENCE : 2
        Patience ran out.
    CALLBACK : 3
        The callback raised StopIteration.
    EXHAUSTED : 4
        Every feasible design has been evaluated.
    RUNNING : 5
        The run has not stopped. A callback gets this, and `Optimizer.result` gives it.
    ERROR : 6
        An exception, or Ctrl-C, stopped the run. This is the status of its ``mmfbo_result``.
    NO_ANSWER : 7
        No evaluation qualifies as the answer, whether or not the run has stopped.
    UNKNOWN : 8
        The result was built by hand, with no status and a message of its own.
    NONE_FOUND : 9
        No further design that meets the constraints was found, though there may be some.
    """

    GOAL = 0
    BUDGET = 1
    PATIENCE = 2
    CALLBACK = 3
    EXHAUSTED = 4
    RUNNING = 5
    ERROR = 6
    NO_ANSWER = 7
    UNKNOWN = 8
    NONE_FOUND = 9


# Results that were pickled without a status hold only a message. These are the words that those
# releases wrote, so they must not follow a later change of wording.
_RELEASED_WORDS = {
    "the goal g <= ": Status.GOAL,
    "the budget of ": Status.BUDGET,
    "patience ran out": Status.PATIENCE,
    "the callback stopped": Status.CALLBACK,
    "the design space is exhausted": Status.EXHAUSTED,
    "evaluations so far": Status.RUNNING,
    "was stopped by ": Status.ERROR,
}


def released_status(message: str, *, answered: bool) -> Status:
    """Return the status of a result that was pickled or built without one."""
    if not answered:
        return Status.NO_ANSWER
    # The first that occurs counts, since a message may end in "short of the goal g <= 1".
    found = [(message.find(words), status) for words, status in _RELEASED_WORDS.items()]
    return min((pair for pair in found if pair[0] >= 0), default=(0, Status.UNKNOWN))[1]
