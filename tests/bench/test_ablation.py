"""The ablation patches private names, so a change to the method could leave a row inert."""

import pytest

from benchmarks import ablation, count


def errors(ingredient, problem):
    with ablation.without(ingredient):
        return count.run(*problem, seed=1, budget=90).errors


@pytest.mark.parametrize("ingredient", list(ablation.WITHOUT)[1:])
def test_each_ingredient_changes_a_run_and_is_put_back(ingredient):
    groups = [group for group in ablation.WITHOUT[ingredient].groups if group != ablation.REAL]
    for problem in (problem for group in groups for problem in ablation.GROUPS[group]):
        whole = errors("nothing", problem)
        if errors(ingredient, problem) != whole:
            assert errors("nothing", problem) == whole
            return
    pytest.fail("no run changed")
