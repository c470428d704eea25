"""Open-loop experiments on a plant of which nothing is known, not even its sign or its pace."""

import math

import numpy as np

from firmware_bridge.errors import RigError
from firmware_bridge.protocol import FOREVER, Kind, Segment
from hil import signals
from hil.rig import Rig, Series

QUIET_ROWS = 20
DEFAULT_ROWS = 20_000
"""A step that has not settled by then is ended, unless the user gives a duration."""


def identify(rig: Rig, signal: str, amplitude: float | None, duration: float | None) -> Series:
    """A step up and back from the safe output; for "prbs" and "relay", that signal in between.

    The step shows the plant's pace and sign, which the other two need.
    """
    low, high = rig.settings.limits
    base = min(max(rig.safe_output, low), high)
    if amplitude is None:
        amplitude = math.copysign((high - low) / 4, (high - base) - (base - low))
    raised = min(max(base + amplitude, low), high)
    rest = Segment(Kind.HOLD, FOREVER, level=base)
    most = min(rig.rows(duration) if duration else DEFAULT_ROWS, rig.longest_rows // 2)

    rig.board.forget()
    rig.start([rest])
    quiet = next(s for s in rig.watch("listening", QUIET_ROWS) if len(s.segments) >= QUIET_ROWS)
    origin, noise = float(quiet.readings[-QUIET_ROWS:].mean()), signals.noise_level(quiet.readings)
    # A reading at rest may sit right at one end of the safe range, which noise must not trip.
    bottom, top = rig.guard(origin, 0.5)
    guard = min(bottom, origin - 6 * noise), max(top, origin + 6 * noise)
    rig.start([Segment(Kind.HOLD, most, level=raised), rest], guard=guard)
    for series in rig.watch("step", most):
        response = series.readings[series.first :][series.segments == 0] - origin
        settled = _settled(response, noise)
        if series.segments[-1] or (settled and not duration):
            break
    change = float(response[-max(len(response) // 10, 1) :].mean()) if len(response) else 0.0
    if abs(change) <= 4 * noise:
        raise RigError(
            f"The reading did not answer a step from {base:g} to {raised:g}. Check the wiring and "
            "the power, or give a larger --amplitude or a longer --duration."
        )

    rows = len(response)
    if signal != "step":
        pace = int(np.argmax(response / change > 0.63)) + 1
        lower = base if settled else min(max(2 * base - raised, low), high)
        if signal == "prbs":
            hold = min(max(pace // 3, 1), 65535)
            more = Segment(Kind.PRBS, 63 * hold, hold=hold, level=raised, other_level=lower)
        else:
            below, above = (raised, lower) if change > 0 else (lower, raised)
            band = max(3 * noise, abs(change) / 20)
            more = Segment(
                Kind.RELAY,
                12 * pace,
                level=below,
                other_level=above,
                setpoint=origin + change / 2,
                hysteresis=band,
            )
        wide = rig.guard(origin, 0.8)
        more = more._replace(steps=min(more.steps, rig.longest_rows // 2))
        rig.start([more, rest], guard=(min(wide[0], guard[0]), max(wide[1], guard[1])))
        next(s for s in rig.watch(signal, more.steps) if s.segments[-1])
    rig.start([rest])
    return next(s for s in rig.watch("returning", rows) if len(s.segments) >= max(rows, QUIET_ROWS))


def _settled(response: np.ndarray, noise: float) -> bool:
    """It has clearly moved, and the last third of the time has added next to nothing."""
    if len(response) < 30:
        return False
    late = response[-len(response) // 3 :]
    change = abs(late.mean())
    clear = change > max(6 * noise, 3 * signals.least_change(response))
    calm = late.std() < 2 * noise + 0.02 * change + signals.least_change(response)
    return bool(clear and calm and signals.level(late, late.mean(), 0.01 * change))
