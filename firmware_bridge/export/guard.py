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
"""In a loop that is stable at its period, the actuator moves a reading by far less in one step."""

SETPOINT_BANDS = 128
"""A move may be many bands long, where a high gain saturates the output for most of the way."""

UNSCALED_REACH = 1e4
"""The least reach where the law gives no band. A 16-bit word's extremes are still beyond it."""

_PROBE_STEPS = 40
"""Enough for a derivative's kick to pass, and too few for an integral to take over."""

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


def guarded_source(template: str, handover: Handover, **fields: str) -> str:
    """As `c_source`, for a template with a $guard_comment and the $guarded declarations.

    Among the fields, `law` is the C that declares the `law_type`, which holds the law's state.
    """
    setpoints, readings = reaches(handover.law, handover.values)
    template = template.replace("$guarded", packaged("export/guarded.h.in"))
    return c_source(
        template.replace("$guard_comment", _COMMENT),
        handover,
        guard=packaged("export/guard.h.in"),
        reaches=", ".join(c_literal(float(f"{reach:.2g}")) for reach in setpoints + readings),
        counts=f"{len(setpoints)}, {len(readings)}, {_loops(handover.law)}",
        signals=str(len(setpoints) + len(readings)),
        **fields,
    )


def reaches(law: ControlLaw, values: Floats) -> Reaches:
    span, count = law.high - law.low, law.recording.setpoints
    is_limited = math.isfinite(span)
    bands, floors = [], []
    for pushes in _pushes(law, values):
        # Rules, a relay or a law without limits have no range that a jump could be held against.
        is_scaled = is_limited and pushes.max() >= READING_BANDS * span
        full = min(span if is_limited else 1.0, pushes.max() / 2)
        bands.append(float(_JUMPS[np.argmax(pushes >= full)]) if full else math.inf)
        floors.append(0.0 if is_scaled else UNSCALED_REACH)
    for loop in range(_loops(law)):  # A setpoint of little weight still winds the integral up.
        if bands[count + loop] < bands[loop] or floors[count + loop]:
            bands[loop], floors[loop] = bands[count + loop], floors[count + loop]
    widths = [SETPOINT_BANDS] * count + [READING_BANDS] * (len(bands) - count)
    found = [
        max(width * band, floor) if math.isfinite(band) else UNSCALED_REACH
        for width, band, floor in zip(widths, bands, floors, strict=True)
    ]
    return Reaches(found[:count], found[count:])


def _loops(law: ControlLaw) -> int:
    """How many setpoints, from the first, each belong to the reading of the same number."""
    recording = law.recording
    return min(recording.setpoints, recording.measurements, recording.outputs)


def _pushes(law: ControlLaw, values: Floats) -> np.ndarray:
    """By signal and by jump in it: how far the law, without its limits, moves an output."""
    recording, fixed = law.recording, (law.period, -math.inf, math.inf, law.settings[3:], values)
    count = recording.setpoints + recording.measurements
    # By signal: an array whose axes are the jump's sign, the signal that jumps, and the jump.
    signals = list(np.einsum("ij,w,k->iwjk", np.eye(count), [0.0, 1.0, -1.0], _JUMPS))
    outputs = []
    with np.errstate(all="ignore"):
        state = recording.start(fixed, [0.0] * (recording.measurements + recording.outputs))
        for _ in range(_PROBE_STEPS):
            found = recording.step(fixed, state, signals)
            outputs.append(np.broadcast_arrays(*found[: recording.outputs], signals[0])[:-1])
            state = found[recording.outputs :]
        still, *moved = np.moveaxis(outputs, 2, 0)
        usual = np.median(np.abs(moved - still), axis=1)
    return np.nan_to_num(usual, posinf=0.0).max(axis=(0, 1))
