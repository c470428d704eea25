"""A seeded slice of benchmarks/option_sweep.py: no traceback, and no option ignored in silence."""

import random

import option_sweep
import pytest

from firmware_bridge import targets
from tuner.options.names import GOALS

QUICK = ("pid",)


@pytest.mark.parametrize(
    "structure",
    [
        pytest.param(name, marks=() if name in QUICK else pytest.mark.slow)
        for name in option_sweep.STRUCTURES
    ],
)
def test_a_few_commands_and_options_of_each_structure(structure, tmp_path, brief_fuzzy_search):
    rng = random.Random(structure)
    other = rng.choice(targets.NAMES), rng.choice(GOALS)
    usual = [*option_sweep.trials(structure, "native", None, tmp_path, with_options=True)]
    assert len(usual) > 40
    for trial in [*usual[:3], *rng.sample(usual[3:], 4)]:
        trial()
    for trial in option_sweep.trials(structure, *other, tmp_path, with_options=False):
        trial()


def test_the_sweep_notices_an_option_that_changes_nothing():
    command = "tune", *option_sweep.STRUCTURES["pi"][0], "--controller", "pi"
    with pytest.raises(option_sweep.Fault, match="ignores --max-overshoot"):
        option_sweep.heeded(option_sweep.outcome(*command), command, ("--max-overshoot", 99))
