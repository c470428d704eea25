"""The yardstick on real machines is itself held to what those machines logged."""

import numpy as np
import real_machines
from support import needs_shared

pytestmark = needs_shared


def test_the_law_that_it_replays_gives_each_runs_logged_drive():
    runs = real_machines.peltier_runs() + real_machines.chamber_runs()
    assert len(runs) == 25
    for run in runs:
        law = real_machines.arduino_pid(run, run.reading[0])
        drives = np.array(list(map(law, run.setpoint, run.reading)))
        assert np.sqrt(np.mean((drives - run.drive) ** 2)) < 1, run.name
