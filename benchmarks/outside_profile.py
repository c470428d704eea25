"""TCLab's first heater in tclab's model, behind a 5 s relay, along a profile of ramps and holds.

The variations change the heater's power, the room's temperature, and the heat capacities, which is
done by running the model's clock faster or slower. The profile starts from the room's temperature.

The error is the mean distance of the true temperature from the setpoint, over the profile that was
logged. It must be at most half the logged PI's. A header with feedforward is given the setpoint's
slope. The rival, which is shown and not judged against, is the PID with the least error. For its
Ms, the relay counts as a delay of 3 s.
"""

import contextlib
import io
import itertools
import random

import numpy as np
from hand_loops import Cascade, Pid, Sampled, drive_from, varied

PERIOD, LIMITS, RELAY, RELAY_DELAY = 1.0, (0, 100), 5, 3
SECONDS, RISES = (0, 30, 230, 380, 500, 600, 900), (0, 0, 21, 25, 39, 39, 14)
MS, ERROR_SHARE = 2.0, 0.5

HALF_STEP = 0.3223 / 2
"""The model's converter rounds down, by this much on average."""


class Profile:
    title = "TCLab along a profile"
    flags = (
        "--time time --reference setpoint --output temp --input duty "
        f"--limits 0 100 --period {PERIOD:g}"
    )
    logged = (Pid(5, 0.03, 0, 0, PERIOD, *LIMITS),)

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 4])
        self.power, self.pace = varied(rng, 200, 1.2), varied(rng, 1, 1.3)
        self.ambient, self.seed = round(rng.uniform(17, 25)), seed

    def _run(self, law):
        """The setpoint, the true temperature, the reading and the duty, by period."""
        import tclab

        random.seed(self.seed)
        with contextlib.redirect_stdout(io.StringIO()):
            lab = tclab.TCLabModel(synced=False)
        lab.Ta = lab._T1 = lab._T2 = lab._H1 = lab._H2 = self.ambient
        lab._P1, lab.tlast = self.power, 0.0
        setpoints = self.ambient + np.interp(np.arange(SECONDS[-1] + 1), SECONDS, RISES)
        rows = []
        law.start(0.0)
        for second, (setpoint, following) in enumerate(itertools.pairwise(setpoints.tolist())):
            reading = lab.T1
            duty = drive_from(law, [setpoint, following - setpoint, 0.0], [reading], LIMITS)
            rows.append((setpoint, lab._T1 - HALF_STEP, reading, duty))
            if second % RELAY == 0:
                opens = second + RELAY * duty / 100
            for heat, until in ((100, min(max(opens, second), second + 1)), (0, second + 1)):
                lab.Q1(heat)
                lab.update(self.pace * until)
        return np.transpose(rows)

    def log(self):
        setpoint, _, temp, duty = self._run(Cascade(self.logged))
        columns = {"time": np.arange(len(temp)), "setpoint": setpoint.round(2)}
        return columns | {"temp": temp.round(2), "duty": duty}

    def figures(self, law):
        setpoint, true, *_ = self._run(law)
        errors = np.abs(true - setpoint)
        return {"error, °C": errors.mean(), "worst, °C": errors.max()}

    def checks(self, ours, rival, logged):
        return {"error": ours["error, °C"] <= ERROR_SHARE * logged["error, °C"]}

    def ms(self, pids):
        """The states are the two heaters and the first sensor, as in TCLabModel.update."""
        a = self.pace * np.array([[-0.06, 0.01, 0], [0.01, -0.06, 0], [1 / 140, 0, -1 / 140]])
        plant = Sampled.held(a, [self.pace * self.power / 5720, 0, 0], [[0, 0, 1]], PERIOD)
        for _ in range(RELAY_DELAY):
            plant = plant.late()
        return plant.closed(pids[0], 0)[1]

    def rival(self):
        grid = [
            [Pid(kp, kp / ti, kp * td, td / 5, PERIOD, *LIMITS)]
            for kp, ti, td in itertools.product((2.5, 5, 10, 20, 40, 80), (40, 80, 160), (0, 5, 15))
        ]
        safe = [pids for pids in grid if self.ms(pids) <= MS]
        return min(safe, key=lambda pids: self.figures(Cascade(pids))["error, °C"])
