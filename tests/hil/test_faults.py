import faults
import pytest


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(27), 269, 278, 724])
def test_a_sample_of_the_campaign(seed):
    _, _, broken = faults.run(seed)
    assert broken == []
