"""Signs of a sensor that has stopped following the plant, beyond what the board can know."""

import numpy as np

from firmware_bridge.errors import Interrupted, Tripped
from firmware_bridge.link.protocol import Fault
from firmware_bridge.link.runner import LARGE_CHANGE
from hil.expectation import Expectation
from hil.rig import Rig, SampleSeries

UNSEEN_SHARE = 0.15
"""The share of the safe range that the predicted reading may cross while the real one is still."""


def check_follows(rig: Rig, series: SampleSeries, expected: Expectation) -> None:
    """Raise `Tripped` if the reading does not respond to the output as the model says it must.

    A stuck or loose sensor hides the plant from the safe range, so the model keeps watch instead.
    """
    rows, response = expected.memory(rig), expected.response
    readings, outputs = series.readings[-rows:], series.outputs[-rows:]
    allowed = UNSEEN_SHARE * float(np.ptp(rig.settings.safe_range))
    band = min(6 * rig.noise, allowed / 4)
    moved = np.flatnonzero(np.abs(readings - readings[-3:].mean()) > band + 1e-6 * allowed)
    still = outputs[moved[-1] + 1 if len(moved) else 0 :]
    if len(still) > 3 and abs(response(still - still[: len(still) // 5 + 2].mean())[-1]) > allowed:
        raise Tripped(
            "The sensor does not answer the actuator: by the model, the reading should have moved "
            "far by now. Check the sensor, the actuator and their power.",
            Fault.NO_ANSWER,
        )
    if _falls_away(rig, series, expected):
        raise Tripped(
            "The output is at its limit, and the reading goes on moving the other way. "
            "Check that the sensor has not come loose, and that the actuator has power.",
            Fault.NO_ANSWER,
        )


def _falls_away(rig: Rig, series: SampleSeries, expected: Expectation) -> bool:
    """Whether the output is saturated while the reading goes on moving the opposite way.

    A sensor that has come off drifts to the ambient level, and so does not look stuck.
    """
    rows, settings = max(rig.rows(expected.lag + 4 * expected.delay), 12), rig.settings
    outputs, late = series.outputs[-rows:], series.readings[-rows // 4 :]
    at_limit = len(outputs) == rows and not np.ptp(outputs) and outputs[0] != rig.safe_output
    if not (at_limit and np.isclose(outputs[0], settings.limits).any() and rig.sign_confirmed):
        return False
    push = np.sign(expected.response(np.full(2 * rows, outputs[0] - np.mean(settings.limits)))[-1])
    return bool(push * (late[0] - late[-1]) > 6 * rig.noise + 0.002 * np.ptp(settings.safe_range))


def came_back(
    rig: Rig, series: SampleSeries, expected: Expectation, rows: int, step: float, noise: float
) -> bool:
    """Whether the reading has moved back enough after a trial to show that the sensor still works.

    The trial had `rows` samples. Raises if the return is overdue, or if the reading drifts away or
    froze on the way.
    """
    readings, setpoint = series.readings[series.first :], rig.settings.setpoint
    assert setpoint is not None
    since = readings[rows - 1 :]
    # Sluggish gains leave the reading near the setpoint, with little way to come back.
    enough = min(abs(since[0] - setpoint) / 2, abs(step) / 4 + 2 * noise)
    overdue = len(readings) - rows > rig.rows(3 * expected.settling + 3 * expected.lag)
    # They may even leave it just where the held output leads. Then any movement must do.
    if overdue and abs(since[0] - setpoint) < 0.1 * abs(step):
        enough = 0.0
    if (np.abs(since - since[0]) > enough).any():
        # A trial that ends off its target may owe that to a sensor that has come off, and drifts.
        off_target = abs(since[0] - setpoint - step) > 0.15 * abs(step) + 3 * noise
        if off_target and expected.self_regulating:
            if len(since) < rig.rows(2 * expected.lag + 4 * expected.delay):
                return False
            if abs(since[-1] - setpoint) > max(abs(since[0] - setpoint), abs(step)) + 5 * noise:
                raise Tripped(
                    "The reading drifts away under the output that held it. Check that the sensor "
                    "has not come loose.",
                    Fault.NO_ANSWER,
                )
        if expected.lag - expected.delay > 5 * rig.settings.period:  # Quicker plants do leap.
            _check_never_froze(readings, 10 * noise + 0.02 * abs(step))
        return True
    if overdue or _ignored_a_push(rig, series, expected.delay):
        raise Tripped("The reading is stuck. Check the sensor.", Fault.NO_ANSWER)
    return False


def _ignored_a_push(rig: Rig, series: SampleSeries, delay: float) -> bool:
    """Whether the reading has not changed at all since well before a large change of output.

    The board forgets a push that ends before its answer is due, as a trial's last one may.
    """
    changed = np.flatnonzero(series.readings != series.readings[-1])
    since = series.outputs[changed[-1] if len(changed) else 0 : -rig.rows(2 * delay) - 2]
    return len(since) > 0 and bool(np.ptp(since) >= LARGE_CHANGE * np.ptp(rig.settings.limits))


def _check_never_froze(readings: np.ndarray, least_leap: float) -> None:
    """Raise `Interrupted` if the reading froze and recovered.

    The sign is a repeated value, then a jump of over `least_leap`, and then ordinary movement.
    """
    changes = np.abs(np.diff(readings))
    for row in np.flatnonzero(changes[4:-3] > least_leap) + 4:
        if not changes[row - 4 : row].any() and changes[row] > 3 * changes[row + 1 : row + 4].max():
            raise Interrupted("The reading froze for a while. Check the sensor's wiring.")
