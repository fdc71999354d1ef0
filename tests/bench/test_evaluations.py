"""The default search needs no more evaluations to a good answer than `evaluations.json` records.

Rounding, or another random stream, changes each run, so the gate judges geometric means. To make
the search in this checkout the reference:

    PYTHONPATH=. python tests/bench/test_evaluations.py > tests/bench/evaluations.json
"""

import json
import sys
from pathlib import Path
from statistics import geometric_mean

import pytest

from benchmarks import harness

# Each group has enough seeds for a standard error of under 2%. The limit lies halfway to a loss of
# 15%, so it is about four standard errors from that loss and from no change.
MOST = 1.075
REFERENCE_BLOCKS = 10  # The reference has this many times the seeds, so it adds little error.


def cases(start, problems):
    return [f"{problem} {start}" for problem in problems.split()]


# Each group's seeds and its cases. Problems whose count is mostly luck, such as `coat` without a
# guess, would need thousands of seeds.
GROUPS = {
    "plain": (48, cases("none", "msd sir lv heat rat")),
    "guess": (14, cases("good", "msd sir lv heat coat rat") + cases("poor", "msd sir lv rat")),
    "moving": (100, cases("none", "peak front ring")),
    "many": (4, cases("none", "rod30 lines30")),
    "limits": (24, cases("none", "bandpass3 bandpass5 dualband pid edge ladder")),
    "limits-real": (
        24,
        cases("none", "bandpass3-real bandpass5-real dualband-real edge-real ladder-real"),
    ),
}


def counts(group, block=0):
    """Return each case's geometric mean count, over one block of seeds."""
    size, names = GROUPS[group]
    # No two cases share a seed, which would give them the same guess and so the same luck.
    firsts = {name: (block * len(names) + place) * size for place, name in enumerate(names)}
    return {
        name: geometric_mean(harness.run(*name.split(), first + k).count for k in range(size))
        for name, first in firsts.items()
    }


@pytest.mark.parametrize("group", GROUPS)
def test_the_count_has_not_grown(group):
    then = json.loads(Path(__file__).with_name("evaluations.json").read_text())
    ratios = {name: now / then[name] for name, now in counts(group).items()}
    shown = ", ".join(f"{name} {ratio:.2f}" for name, ratio in ratios.items())
    assert geometric_mean(ratios.values()) <= MOST, shown


if __name__ == "__main__":
    reference = {}
    for group, (_, names) in GROUPS.items():
        blocks = [counts(group, block) for block in range(REFERENCE_BLOCKS)]
        reference |= {name: round(geometric_mean(b[name] for b in blocks), 2) for name in names}
        ratios = [geometric_mean(b[name] / reference[name] for name in names) for b in blocks]
        print(f"{group}, by block:", *(f"{ratio:.3f}" for ratio in ratios), file=sys.stderr)
    print(json.dumps(reference, indent=1))
