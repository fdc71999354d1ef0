"""The registry of problems. A name means one problem, and a set is the problems with one tag.

The problems stay fixed, so that counts compare between releases. `answers.json` has the least worst
error known and its design, where the builder does not, and `more_wild.json` has those of its set.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mmfbo
from benchmarks.problems import (
    awkward,
    further,
    held_out,
    lab,
    made,
    more_wild,
    one_sided,
    simulators,
    specs,
    strd,
)
from benchmarks.problems.coarse import absorbers, charge, edge_fem, iris, oven, transformer
from benchmarks.problems.design import Aim, Design
from benchmarks.problems.signoff import coating, girder, opamp, pll, servo, tablet
from benchmarks.problems.task import GIVEN, UNGUIDED, Match, Task, Unavailable

REAL_VALUED = "-real"  # Ends the name of a specification whose simulator applies the transform.
QUICK = ("dfols", "least_squares", "slsqp", "madsen", "hybrid", "dfols_slsqp")
SLOW = ("manifold", "botorch")  # These peers get fewer seeds.
POOLED = ("paper", "moving", "specs")  # The report gives a mean over all the problems of these.

Folder = str | Path | None  # of the measured data
Builder = Callable[[Folder], Any]
BUILDERS: dict[str, Builder] = {}
TAGS: dict[str, tuple[str, ...]] = {}  # the problems that have each tag


def register(tag: str, builders: dict[str, Builder], also: Iterable[str] = ()) -> None:
    """Tag new problems, and `also` some that are registered already."""
    if taken := {tag, *builders} & {*TAGS, *BUILDERS} | {tag} & set(builders):
        raise ValueError(f"a name means one problem or one set, but {sorted(taken)} are taken")
    BUILDERS.update(builders)
    TAGS[tag] = (*also, *builders)


def _without_data(builders: dict[str, Callable[[], Any]]) -> dict[str, Builder]:
    return {name: lambda _, build=build: build() for name, build in builders.items()}


def _with_data(builders: dict[str, Callable[[simulators.Data], Task]]) -> dict[str, Builder]:
    return {
        name: lambda data, build=build: build(simulators.Data(data))
        for name, build in builders.items()
    }


def _matched(problem: mmfbo.problems.Problem, **known: Any) -> Match:
    fields = {name: getattr(problem, name) for name in ("simulate", "bounds", "grid", "target")}
    return Match(**fields, **known)


def _built_in(name: str, _: Folder) -> Match:
    return _matched(mmfbo.problems.get(name))


def _awkward(name: str, _: Folder) -> Match:
    problem = awkward.PROBLEMS[name]
    return _matched(problem, best=np.array(awkward.BEST_DESIGNS[name]), least=problem.best**0.5)


def _register_specs(tag: str, builders: dict[str, Callable[[], Any]]) -> None:
    """Register specifications, and under a second tag the same with real-valued simulators."""
    register(tag, _without_data(builders))
    real = [name for name, build in builders.items() if not build().transform]
    twins = {
        name + REAL_VALUED: lambda _, name=name: get(name).real_valued()
        for name in builders
        if name not in real
    }
    register(tag + REAL_VALUED, twins)
    TAGS[tag + REAL_VALUED] = tuple(n if n in real else n + REAL_VALUED for n in builders)


def _designs(aim: Aim, suffix: str, *modules: Any) -> dict[str, Builder]:
    names = [module.__name__.rpartition(".")[2] + suffix for module in modules]
    return _without_data({n: partial(Design, m, aim) for n, m in zip(names, modules, strict=True)})


def _more_wild(suffix: str, *, squares: bool) -> dict[str, Builder]:
    build = partial(more_wild.build, squares=squares)
    return _without_data({name + suffix: partial(build, name) for name in more_wild.ANSWERS})


def _noisy(names: Iterable[str]) -> dict[str, Builder]:
    return _without_data({name: partial(lab.CASES.get, name) for name in names})


_PAPER = ("msd", "sir", "lv", "heat", "vpi", "coat", "split", "rat")
_SIGNOFF = (opamp, pll, coating, servo, girder, tablet)
register("more-wild", _more_wild("", squares=False))
register("more-wild-squares", _more_wild("-squares", squares=True))
register("nist", strd.PROBLEMS)
register("simulators", _with_data(simulators.PROBLEMS))
register("nanoshells", _with_data(simulators.RANDOM_TARGETS), also=["nanoshell"])
register("paper", {name: partial(_built_in, name) for name in _PAPER})
register("moving", _without_data(made.MOVING))
register("many", _without_data(made.MANY))
register("one-sided", _without_data(one_sided.PROBLEMS))
register("further", _without_data(further.MATCHES))
_register_specs("specs", specs.SPECS)
_register_specs("further-specs", further.SPECS)
register("corners", _designs(Aim.CORNERS, "-corners", *_SIGNOFF))
register("cost", _designs(Aim.COST, "-cost", *_SIGNOFF))
register("coarse", _designs(Aim.LIMITS, "", iris, transformer, edge_fem, oven, absorbers, charge))
register("derivatives", {}, also=TAGS["coarse"])
register("awkward", {name: partial(_awkward, name) for name in awkward.PROBLEMS})
register("held-out", _without_data(held_out.PROBLEMS))
register("noise", _noisy(lab.SET))
register("noise-held-out", _noisy(lab.HELD_OUT))
register("noise-basins", _noisy(lab.BASINS))


class Set(NamedTuple):
    """The problems of one tag, and how the harness runs them."""

    problems: tuple[str, ...]
    starts: tuple[str, ...] = ("none",)
    seeds: int = 20
    peers: tuple[str, ...] = QUICK
    ours: tuple[str, ...] = ("auto", "paper")


_GUESS = {"starts": (GIVEN,)}
_PROTOCOLS: dict[str, dict[str, Any]] = {
    "more-wild": {**_GUESS, "seeds": 3, "peers": ("dfols", "slsqp", "hybrid", "dfols_slsqp")},
    "more-wild-squares": {**_GUESS, "seeds": 3, "peers": ("dfols", "least_squares")},
    "nist": {**_GUESS, "seeds": 3, "peers": ("dfols", "least_squares")},
    "simulators": {"starts": ("none", "good"), "seeds": 9},
    "nanoshells": {},
    "paper": {"starts": (*UNGUIDED, "good", "poor"), "peers": QUICK + SLOW},
    "moving": {"starts": UNGUIDED},
    "many": {"seeds": 9},
    "specs": {"starts": UNGUIDED, "peers": QUICK + SLOW},
    "specs-real": {},
    "one-sided": {**_GUESS, "peers": ("slsqp", "madsen", "manifold")},
    "further": {"starts": ("none", "good")},
    "further-specs": {"peers": QUICK + SLOW},
    "further-specs-real": {},
    "corners": {**_GUESS, "seeds": 9, "peers": ("every_corner",), "ours": ("auto",)},
    "cost": {**_GUESS, "seeds": 9, "peers": ("slsqp",), "ours": ("auto",)},
    "coarse": {**_GUESS, "seeds": 9, "peers": (), "ours": ("auto", "with_coarse", "with_useless")},
    "derivatives": {**_GUESS, "seeds": 9, "peers": ("slsqp",), "ours": ("with_jacobians",)},
}
SETS = {tag: Set(TAGS[tag], **protocol) for tag, protocol in _PROTOCOLS.items()}
_ANSWERS = json.loads(Path(__file__).with_name("answers.json").read_text()) | more_wild.ANSWERS


@cache
def get(name: str, data: Folder = None) -> Task | Design | lab.Case:
    """Return a problem, or raise `Unavailable`. `data` is the folder of measured targets."""
    if name not in BUILDERS:
        raise ValueError(f"there is no problem {name!r} in the sets {', '.join(TAGS)}")
    try:
        task = BUILDERS[name](data)
    except ModuleNotFoundError as error:
        raise Unavailable(f"{error.name} is not installed; run `make simulators`") from error
    answer = _ANSWERS.get(name)
    if answer is None:
        return task
    task = replace(task, best=np.array(answer["x"]))
    return replace(task, least=answer["error"]) if hasattr(task, "least") else task
