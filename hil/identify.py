"""Open-loop experiments on a plant of which nothing is known, not even its sign or its pace."""

import math

import numpy as np

from firmware_bridge.errors import PortError, RigError
from firmware_bridge.link.protocol import FOREVER, RunKind, Segment, chirp
from firmware_bridge.messages import option
from hil import signals
from hil.listening import listen
from hil.rig import Rig, SampleSeries

QUIET_ROWS = 20
FIRST_ANSWER_S = 120
"""Seconds after which a step that has not moved the reading is ended, given 100 samples or more."""

DEFAULT_ROWS = 20_000
"""Samples after which a step that has not settled is ended, unless the user gives a duration."""

QUICKEST = 0.25
"""The final frequency of a chirp, in cycles per sample."""


def identify(
    rig: Rig, signal: str, amplitude: float | None, duration: float | None, hold: int | None = None
) -> SampleSeries:
    """Run an open-loop experiment: a step from the safe output, any other `signal`, a step back.

    The step shows the plant's time scale and sign, which a PRBS, a chirp or a relay test needs.
    `hold` is the number of samples for each bit of a PRBS.
    """
    if signal == "chirp" and not rig.board.has_chirp():
        rig.audience.say("This sketch has no chirp, so a quick PRBS stands in for it.")
        signal, hold = "prbs", 2
    low, high = rig.settings.limits
    base = min(max(rig.safe_output, low), high)
    if amplitude is None:
        amplitude = math.copysign((high - low) / 4, (high - base) - (base - low))
    raised = min(max(base + amplitude, low), high)
    if not math.isclose(raised - base, amplitude):
        raise PortError(
            f"{option('amplitude', amplitude)} from {base:g} leads beyond {option('limits')}. "
            f"Give one from {low - base:g} to {high - base:g}."
        )
    rest = Segment(RunKind.HOLD, FOREVER, level=base)
    most = min(rig.rows(duration) if duration else DEFAULT_ROWS, rig.longest_rows // 2)
    patience = most if duration else max(rig.rows(FIRST_ANSWER_S), 100)

    rig.board.forget()
    rig.start([rest._replace(kind=RunKind.LISTEN) if base == rig.safe_output else rest])
    quiet = listen(rig, QUIET_ROWS, min(DEFAULT_ROWS // 4, rig.longest_rows // 2), until_level=True)
    del rig.board.samples[:-QUIET_ROWS]
    origin, noise = float(quiet.mean()), rig.noise
    # A reading at rest may sit right at one end of the safe range, which noise must not trip.
    bottom, top = rig.guard(origin, 0.5)
    guard = min(bottom, origin - 6 * noise), max(top, origin + 6 * noise)
    rig.start([Segment(RunKind.HOLD, most, level=raised), rest], guard=guard)
    for series in rig.watch("step", most):
        response = series.readings[series.first :][series.segments == 0] - origin
        settled = _settled(response, noise)
        silent = len(response) > patience and np.abs(response).max() <= 5 * noise
        if series.segments[-1] or silent or (settled and not duration):
            break
    change = float(response[-max(len(response) // 10, 1) :].mean()) if len(response) else 0.0
    if abs(change) <= 4 * noise:
        raise RigError(
            f"The reading did not answer a step from {base:g} to {raised:g}. Check the wiring and "
            f"the power. If both are sound, try a larger {option('amplitude')} or a "
            f"{option('duration')}."
        )

    rows = len(response)
    if signal != "step":
        pace = int(np.argmax(response / change > 0.63)) + 1
        lower = base if settled else min(max(2 * base - raised, low), high)
        if signal == "prbs":
            hold = hold or min(max(pace // 3, 1), 65535)
            steps = max(63 * hold, 4 * pace)
            more = Segment(RunKind.PRBS, steps, hold=hold, level=raised, other_level=lower)
        elif signal == "chirp":
            steps, slowest = min(max(20 * pace, 1000), rig.longest_rows // 2), min(0.2 / pace, 0.02)
            more = chirp(steps, (raised, lower), slowest, QUICKEST)
        else:
            below, above = (raised, lower) if change > 0 else (lower, raised)
            band = max(3 * noise, abs(change) / 20)
            more = Segment(
                RunKind.RELAY,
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
    """Whether a step response has clearly moved, and has been level for its last third."""
    if len(response) < 30:
        return False
    late = response[-len(response) // 3 :]
    change = abs(late.mean())
    clear = change > max(6 * noise, 3 * signals.least_change(response))
    calm = late.std() < 2 * noise + 0.02 * change + signals.least_change(response)
    return bool(clear and calm and signals.level(late, late.mean(), 0.01 * change))
