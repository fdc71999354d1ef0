"""The sets of problems. They stay fixed, so that counts compare between releases.

`answers.json` has the least worst error known and its design, where the builder does not, and
`more_wild.json` has those of its set.
"""

from __future__ import annotations

import json
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.count.sets import further, made, more_wild, one_sided, real, specs, strd
from benchmarks.count.task import GIVEN, UNGUIDED, Match, Task, Unavailable
from mmfbo import problems

REAL_VALUED = "-real"  # Ends the name of a specification whose simulator applies the transform.
PAPER = ("msd", "sir", "lv", "heat", "vpi", "coat", "split", "rat")
QUICK = ("dfols", "least_squares", "slsqp", "madsen", "hybrid", "dfols_slsqp")
SLOW = ("manifold", "botorch")  # These peers get fewer seeds.
POOLED = ("paper", "moving", "specs")  # The report gives a mean over all the problems of these.


class Set(NamedTuple):
    """Problems that are reported together, and how the protocol runs them."""

    problems: tuple[str, ...]
    starts: tuple[str, ...] = ("none",)
    seeds: int = 20
    peers: tuple[str, ...] = QUICK


_SQUARES = {
    f"{name}-squares": partial(more_wild.build, name, squares=True) for name in more_wild.ANSWERS
}
_BUILDERS = {
    **_SQUARES,
    **made.MOVING,
    **made.MANY,
    **specs.SPECS,
    **further.MATCHES,
    **further.SPECS,
    **one_sided.PROBLEMS,
    **{name: partial(more_wild.build, name) for name in more_wild.ANSWERS},
}
_SIMULATED = real.PROBLEMS | real.RANDOM_TARGETS  # These builders take the measured targets.
_ANSWERS = json.loads(Path(__file__).with_name("answers.json").read_text()) | more_wild.ANSWERS


def _real_valued(names: dict[str, object]) -> tuple[str, ...]:
    return tuple(name + REAL_VALUED if _BUILDERS[name]().transform else name for name in names)


SETS = {
    "paper": Set(PAPER, (*UNGUIDED, "good", "poor"), peers=QUICK + SLOW),
    "real": Set(tuple(real.PROBLEMS), ("none", "good"), seeds=9),
    "moving": Set(tuple(made.MOVING), UNGUIDED),
    "many": Set(tuple(made.MANY), seeds=9),
    "specs": Set(tuple(specs.SPECS), UNGUIDED, peers=QUICK + SLOW),
    "specs-real": Set(_real_valued(specs.SPECS)),
    "further": Set(tuple(further.MATCHES), ("none", "good")),
    "further-specs": Set(tuple(further.SPECS), peers=QUICK + SLOW),
    "further-specs-real": Set(_real_valued(further.SPECS)),
    "nanoshell": Set(("nanoshell", *real.RANDOM_TARGETS)),
    "more-wild": Set(
        tuple(more_wild.ANSWERS), (GIVEN,), 3, ("dfols", "slsqp", "hybrid", "dfols_slsqp")
    ),
    "one-sided": Set(tuple(one_sided.PROBLEMS), (GIVEN,), peers=("slsqp", "madsen", "manifold")),
    "nist": Set(tuple(strd.PROBLEMS), (GIVEN,), 3, ("dfols", "least_squares")),
    "more-wild-squares": Set(tuple(_SQUARES), (GIVEN,), 3, ("dfols", "least_squares")),
}


@cache
def get(name: str, data: str | Path | None = None) -> Task:
    """Return a problem, or raise `Unavailable`. `data` is the folder of measured targets."""
    if not any(name in chosen.problems for chosen in SETS.values()):
        raise ValueError(f"there is no problem {name!r} in the sets {', '.join(SETS)}")
    if name.endswith(REAL_VALUED):
        return get(name.removesuffix(REAL_VALUED)).real_valued()
    if name in PAPER:
        p = problems.get(name)
        task = Match(simulate=p.simulate, bounds=p.bounds, grid=p.grid, target=p.target)
    elif name in strd.PROBLEMS:
        task = strd.PROBLEMS[name](data)
    elif name in _SIMULATED:
        try:
            task = _SIMULATED[name](real.Data(data))
        except ModuleNotFoundError as error:
            raise Unavailable(f"{error.name} is not installed; run `make simulators`") from error
    else:
        task = _BUILDERS[name]()
    answer = _ANSWERS.get(name)
    if answer is None:
        return task
    task = replace(task, best=np.array(answer["x"]))
    return replace(task, least=answer["error"]) if hasattr(task, "least") else task
