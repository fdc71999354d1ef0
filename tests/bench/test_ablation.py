"""A setting that the search stopped reading would leave a row of the ablation inert."""

import pytest

from benchmarks import harness
from benchmarks.checks import ablation
from benchmarks.problems.task import Unavailable


def errors(ingredient, problem):
    try:
        return ablation.run(ingredient, problem, seed=1, budget=90).errors
    except Unavailable as reason:
        pytest.skip(str(reason))


@pytest.mark.parametrize("ingredient", list(ablation.WITHOUT)[1:])
def test_each_ingredient_changes_a_run_and_leaves_the_default_as_it_was(ingredient):
    groups = [group for group in ablation.WITHOUT[ingredient].groups if group != ablation.REAL]
    for problem in (problem for group in groups for problem in ablation.GROUPS[group]):
        whole = errors("nothing", problem)
        if errors(ingredient, problem) != whole:
            assert harness.run(*problem, seed=1, budget=90).errors == whole
            return
    pytest.fail("no run changed")
