import numpy as np
import pytest
from rigs import CASES, emulated

from firmware_bridge.errors import Tripped
from hil.expectation import Expectation
from hil.rig import SampleSeries
from hil.sensor_watch import came_back


@pytest.mark.parametrize(
    ("offset", "creep", "sound"), [(-0.6, 0.01, True), (-0.6, 0, False), (9, 0.01, False)]
)
def test_a_reading_with_nowhere_to_come_back_to_need_only_move(offset, creep, sound):
    readings = 45 + np.append(np.linspace(0, offset, 50), np.linspace(offset, offset + creep, 99))
    series = SampleSeries(readings, np.full(149, 100.0), 0, np.zeros(149))
    expected = Expectation(10, 1, 10, 14, np.zeros_like, True)
    with emulated(CASES["heater"]) as (bench, _):
        try:
            verdict = came_back(bench.rig, series, expected, 50, 14, 0)
        except Tripped:
            verdict = False
    assert verdict == sound
