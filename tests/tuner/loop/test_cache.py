"""Numba's cache after the package has changed under it."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
SIMULATE = """
import numpy as np
from firmware_bridge.laws.pid import Pid
from plants.expression import parse_plant
from plants.sampling import sample
from tuner.loop import simulation
loop = simulation.Loop.linear(Pid(1.0), sample(parse_plant("1/(s+1)"), 1.0))
totals = loop.totals(np.array([[0.0, 0, 0, 0, 1, 1]]), simulation.Stimulus(1.0, 0.0, 1.0), 10)
print(totals[1, 0], len(simulation.kernel.stats.cache_hits))
"""


@pytest.mark.slow
def test_an_upgrade_that_changes_and_renames_a_meter_gets_a_new_kernel(tmp_path):
    for package in ("tuner", "plants", "firmware_bridge", "hil"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=lambda *_: ["__pycache__"])

    def iae_and_cache_hits():
        command = [sys.executable, "-c", SIMULATE]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert [iae_and_cache_hits(), iae_and_cache_hits()] == [["10.0", "0"], ["10.0", "1"]]
    for path in (tmp_path / "tuner" / "loop").glob("*.py"):
        text = path.read_text().replace("IaeMeter", "SumMeter")
        path.write_text(text.replace("totals[0] + size", "totals[0] + 2 * size"))
    assert iae_and_cache_hits() == ["20.0", "0"]
