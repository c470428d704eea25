"""State feedback as one self-contained C header: its tables, and a step that is written by hand."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from firmware_bridge.export.guard import guarded_source
from firmware_bridge.export.target import Handover
from firmware_bridge.export.text import c_comment, c_literal, c_words, packaged
from firmware_bridge.laws.state_feedback import LARGEST, Matrices

_TOO_SMALL = 1e-30
"""An entry of a table below this is rounding, which a float may be unable to hold."""


def state_feedback_header(handover: Handover, names: Sequence[str], balance: list[float]) -> str:
    """Write the header. `names` are the states', and `balance` has the readings at rest."""
    law = handover.law
    own = Matrices.of(np.array(handover.values), law.order, law.measurements)
    sensors = names[: law.measurements]
    order = ", ".join(f"measured[{at}] is {name}" for at, name in enumerate(sensors))
    is_limited = own.setpoint_rate < LARGEST and math.isfinite(law.high - law.low)

    def table(rows: Iterable[str]) -> str:
        width = max(map(len, rows := [f"{row}," for row in rows]))
        pairs = zip(rows, names, strict=False)
        return "\n".join(f"    {row:{width}} /* {c_words(name)} */" for row, name in pairs)

    pairs = zip(law.absolute, balance, strict=True)
    return guarded_source(
        packaged("export/state_feedback.h.in"),
        handover,
        wild_bands=1.0,
        signals_in_order=c_comment(f"{order}. setpoints[0] is for {sensors[0]}."),
        law=_STATE.format(name=handover.name, NAME=handover.name.upper()),
        law_type=f"{handover.name}_law",
        states=str(law.order),
        sensors=str(law.measurements),
        ki=_number(own.ki),
        kr=_number(own.kr),
        setpoint_rate=c_literal(own.setpoint_rate if is_limited else LARGEST),
        k=table(map(_number, own.k)),
        correction=table(map(_row, own.correction)),
        a=table(map(_row, own.a)),
        b=table(map(_number, own.b)),
        origins=table(f"{{{str(fixed).lower()}, {_number(level)}}}" for fixed, level in pairs),
    )


_STATE = """\
typedef struct {{
    float predicted[{NAME}_STATES]; /* the observer's forecast of this step's state */
    float origin[{NAME}_SENSORS];   /* the readings at which that state is 0 */
    float aim; /* the setpoint, after the limit on its rate */
    float integral;
    float lost; /* what rounding has kept out of the integral so far */
}} {name}_law;
"""


def _number(value: float) -> str:
    return c_literal(value if abs(value) > _TOO_SMALL else 0.0)


def _row(values: Iterable[float]) -> str:
    return f"{{{', '.join(map(_number, values))}}}"
