"""The guard that stands before every floating-point law in C, and how far its signals may jump.

A signal's *band* is the jump in it that makes the law swing the output over its whole range, as
a proportional band does. The law itself thus says what is absurd, in any units.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_bridge.export.target import Handover
from firmware_bridge.export.text import c_literal, c_source, packaged
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw

READING_BANDS = 16
"""The largest jump in a reading that is believed at once, in bands.

In a loop that is stable at its period, the actuator moves a reading by far less in one step.
"""

SETPOINT_BANDS = 128
"""The largest jump in a setpoint that is believed at once, in bands.

A move may be many bands long, where a high gain saturates the output for most of the way.
"""

TUNED_MOVES = 4
"""A setpoint jump of this many times the tuned step is always believed. Few moves are larger."""

UNSCALED_REACH = 1e4
"""The least jump that is believed where the law gives no band.

A 16-bit word's extremes are still beyond it.
"""

_PROBE_STEPS = 40
"""The number of steps for which a law is probed.

It is enough for a derivative kick to pass, and too few for an integral to take over.
"""

_MOST_CURVE = 4
"""The factor by which a law's gain may fall at large jumps and still give a true band.

A schedule's gain falls off so.
"""

_JUMPS = np.geomspace(1e-9, 1e15, 24 * 8 + 1)

_COMMENT = """\
 * ${name}_on_time(seconds since the last step) tells whether your loop keeps it.
 * A reading that is not finite, or that jumps absurdly far, gives ${NAME}_SAFE_OUTPUT and leaves
 * the state as it was. So does a setpoint that is not finite; one that jumps absurdly far is
 * ignored. Each sets the field `fault` until the next good step. A jump that lasts for over ten
 * steps is taken as real."""


class Reaches(NamedTuple):
    """The largest jump in each signal that is believed at once."""

    setpoints: list[float]
    readings: list[float]


def guarded_source(template: str, handover: Handover, wild_bands: float, **fields: str) -> str:
    """Fill a C template as `c_source` does, and also its $guard_comment and $guarded declarations.

    The law starts afresh only for a first reading that is off by over `wild_bands`. Among the
    fields, `law` is the C that declares the `law_type`, which holds the law's state.
    """
    setpoints, readings = reaches(
        handover.unbounded or handover.law, handover.values, handover.step
    )
    template = template.replace("$guarded", packaged("export/guarded.h.in"))
    return c_source(
        template.replace("$guard_comment", _COMMENT),
        handover,
        guard=packaged("export/guard.h.in"),
        reaches=", ".join(c_literal(float(f"{reach:.2g}")) for reach in setpoints + readings),
        counts=f"{len(setpoints)}, {len(readings)}, {_loops(handover.law)}",
        least_wild=c_literal(wild_bands / READING_BANDS),
        signals=str(len(setpoints) + len(readings)),
        **fields,
    )


def reaches(law: ControlLaw, values: Floats, step: float = 0.0) -> Reaches:
    """Find the largest jump in each setpoint and reading that the guard believes at once.

    A few times the setpoint `step` that the law was tuned for is always allowed.
    """
    count, move = law.recording.setpoints, TUNED_MOVES * abs(step)
    bands = [_band(pushes, law.high - law.low) for pushes in _pushes(law, values)]
    for loop in range(_loops(law)):
        # However little a setpoint weighs, it winds the integral up as its reading would.
        own, reading = bands[loop], bands[count + loop]
        bands[loop] = own if own.is_true and own.width < reading.width else reading
    return Reaches(
        [max(band.times(SETPOINT_BANDS), move) for band in bands[:count]],
        [max(band.times(READING_BANDS), 0.0 if band.is_true else move) for band in bands[count:]],
    )


class _Band(NamedTuple):
    """A signal's proportional band: the jump in it that swings the output over its whole range.

    It `is_true` where the output has limits, and the law answers in proportion far beyond them.

    For fuzzy rules, a relay or a law without limits it is only a hint at the signal's units.
    """

    width: float
    is_true: bool

    def times(self, count: int) -> float:
        return count * self.width if self.is_true else max(count * self.width, UNSCALED_REACH)


def _band(pushes: np.ndarray, span: float) -> _Band:
    full = min(span if math.isfinite(span) else 1.0, pushes.max() / 2)
    at = np.argmax(pushes >= full)
    far = np.interp(SETPOINT_BANDS * _JUMPS[at], _JUMPS, pushes)
    is_proportional = far > SETPOINT_BANDS / _MOST_CURVE * pushes[at]
    return _Band(float(_JUMPS[at]), bool(full == span and is_proportional))


def _loops(law: ControlLaw) -> int:
    """Count the loops: the least of the law's numbers of setpoints, readings and outputs.

    Loop i pairs setpoint i with reading i.
    """
    recording = law.recording
    return min(recording.setpoints, recording.measurements, recording.outputs)


def _pushes(law: ControlLaw, values: Floats) -> np.ndarray:
    """How far the law, without its limits, moves an output, by signal and by size of jump."""
    recording, fixed = law.recording, (law.period, -math.inf, math.inf, law.settings[3:], values)
    count = recording.setpoints + recording.measurements
    # For each signal, an array by the jump's sign (0 first), the signal that jumps, and the jump.
    signals = list(np.einsum("ij,w,k->iwjk", np.eye(count), [0.0, 1.0, -1.0], _JUMPS))
    outputs = []
    with np.errstate(all="ignore"):
        state = recording.start(fixed, [0.0] * (recording.measurements + recording.outputs))
        for _ in range(_PROBE_STEPS):
            found = recording.step(fixed, state, signals)
            outputs.append(np.broadcast_arrays(*found[: recording.outputs], signals[0])[:-1])
            state = found[recording.outputs :]
        by_step = np.array(outputs)
        usual = np.median(np.abs(by_step[:, :, 1:] - by_step[:, :, :1]), axis=0)
    return np.nan_to_num(usual, posinf=0.0).max(axis=(0, 1))
