import pytest
from combinations import campaign


@pytest.mark.parametrize("first", [0, 25])
def test_the_verdicts_of_random_campaigns_bear_recomputing(first, tmp_path):
    verdicts = [campaign(seed, tmp_path) for seed in range(first, first + 25)]
    # Campaigns that all ended alike would test little.
    assert min(verdicts.count("met"), verdicts.count("not met")) >= 3
