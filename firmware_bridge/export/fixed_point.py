"""The native PID for chips without floats: its scaling, chosen from the ranges, and its header."""

import math
from typing import Any, NamedTuple

from firmware_bridge.errors import ExportError
from firmware_bridge.export.relay import fixed_relay_header
from firmware_bridge.export.target import Handover
from firmware_bridge.export.text import c_source, decimal, describe, packaged
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.fixed import REACH, FixedPid
from firmware_bridge.messages import option

MAX_COUNTS = 65535

_FRACTION_BITS = 16
_PRECISION_BITS = 11
_LONGEST_US = 2**31


class Converters(NamedTuple):
    """The scales of the sensor's ADC and of the output, for a fixed-point export.

    Readings run from 0 to `sensor_counts` over the sensor's range. `output_counts` stands for the
    limit further from 0, and 0 for 0.
    """

    sensor_low: float
    sensor_high: float
    sensor_counts: int = MAX_COUNTS
    output_counts: int | None = None


class Factor(NamedTuple):
    mantissa: int
    shift: int

    @property
    def value(self) -> float:
        return self.mantissa / 2**self.shift


class Scaled(NamedTuple):
    law: FixedPid
    factors: dict[str, Factor]
    template: str = "export/fixed.h.in"

    @property
    def gains(self) -> Floats:
        return tuple(factor.value for factor in self.factors.values())


def counting(handover: Handover, converters: Converters) -> dict[str, Any]:
    """The size of a count, and the range in counts, of a fixed-point law's sensor and output."""
    law, (bottom, top, sensor_max, output_counts) = handover.law, converters
    if math.isinf(law.high - law.low):
        raise ExportError(
            f"Fixed point is scaled to the output's range. Tune again with {option('limits')}."
        )
    sensor_step = (top - bottom) / sensor_max
    output_step = _output_step(law.low, law.high, output_counts)
    least, most = math.ceil(law.low / output_step - 1e-9), math.floor(law.high / output_step + 1e-9)
    if least >= most or max(-least, most) >= 2**31:
        raise ExportError(
            f"The limits are {least} to {most} output counts, which leaves no range or does not "
            f"fit 32 bits. Choose another {option('output_counts')}."
        )
    sensor = {"sensor_low": bottom, "sensor_step": sensor_step, "sensor_max": sensor_max}
    return sensor | {"output_step": output_step, "output_min": least, "output_max": most}


def scale(handover: Handover, converters: Converters) -> Scaled:
    """Scale the PID to 32-bit integers.

    It keeps as many fractional bits below an output count as the largest possible terms leave free.
    """
    law, counts = handover.law, counting(handover, converters)
    _, sensor_step, sensor_max, output_step, least, most = counts.values()
    kp, b, integration, decay, slope, tracking = map(float, law.coefficients(handover.values))
    if not 0 <= b <= 1:
        raise ExportError(f"Fixed point needs b from 0 to 1, and it is {b:g}. Tune again.")
    stretch = (-1 if handover.reverse else 1) * 2 ** (16 - sensor_max.bit_length())
    kp, integration, slope = (
        gain * sensor_step / stretch / output_step for gain in (kp, integration, slope)
    )
    # While the output is saturated, the integral settles where tracking balances integration.
    terms = most - least + (kp + slope + integration / (tracking or 1)) * sensor_max * abs(stretch)
    # The filter's rounding adds up to 1 / decay, and the factors' own to less than 1%.
    room = 0.99 * REACH - (1 / decay if slope else 0)
    if not terms <= room:
        raise ExportError(
            f"Over the sensor's range, the PID's terms reach {terms:.2g} output counts, too many "
            f"for 32 bits. Narrow {option('sensor_range')}, or give fewer "
            f"{option('output_counts')}."
        )
    unit = 2 ** min(int(math.log2(room / terms)), _FRACTION_BITS)
    factors = {
        "kp": _factor(kp * unit, 16, 31),
        "weighted": _factor(b * kp * unit, 16, 31),
        "integration": _factor(integration * unit, 14, 30),
        "decay": _factor(min(decay, 1 - 2**-16) * bool(slope), 16, 47),
        "slope": _factor(slope * unit, 16, 31),
        "tracking": _factor(min(tracking, 1 - 2**-16), 16, 47),
    }
    for gain, name, wanted in (("kp", "kp", kp), ("ki", "integration", integration)):
        if abs(factors[name].value - wanted * unit) > 0.01 * wanted * unit:
            raise ExportError(
                f"{gain} is too small to be held within 1% at this scale. Give more "
                f"{option('output_counts')}, or tune with a longer {option('period')}."
            )
    return Scaled(FixedPid(*law.settings, **counts, stretch=stretch, unit=unit), factors)


def fixed_header(handover: Handover, scaled: Scaled) -> str:
    law = scaled.law
    period_us = round(1e6 * law.period)
    if not 1 <= period_us <= _LONGEST_US:
        raise ExportError(
            "The header counts its period in microseconds, in 32 bits, and cannot hold "
            f"{law.period:g} s. Tune with another {option('period')}."
        )
    safe = min(max(round(handover.safe_output / law.output_step), law.output_min), law.output_max)
    integers = {
        "period_us": period_us,
        "period_ns": round(1e9 * law.period),
        "sensor_max": law.sensor_max,
        "output_min": law.output_min,
        "output_max": law.output_max,
        "safe_counts": safe,
        "stretch": math.log2(abs(law.stretch)),
        "fraction": math.log2(law.unit),
        **{name: factor.mantissa for name, factor in scaled.factors.items()},
        **{f"{name}_shift": factor.shift for name, factor in scaled.factors.items()},
    }
    header = c_source(
        packaged(scaled.template).replace("$counts", packaged("export/counts.h.in")),
        handover,
        gains=describe(handover),
        mirror=f"{handover.name.upper()}_SENSOR_MAX - " if law.stretch < 0 else "",
        sensor_low=decimal(law.sensor_low),
        sensor_high=decimal(law.sensor_low + law.sensor_max * law.sensor_step),
        sensor_step=decimal(law.sensor_step),
        **{name: str(int(value)) for name, value in integers.items()},
    )
    return header + fixed_relay_header(handover) if handover.relay_period else header


def _output_step(low: float, high: float, counts: int | None) -> float:
    """The size of one output count, in the units of the plant's input.

    Unless `counts` is given, it is 1 if that gives 255 to 65535 counts, and otherwise a power of
    ten that gives 255 or more.
    """
    if counts is not None:
        return max(-low, high) / counts
    if 255 <= high - low <= MAX_COUNTS:
        return 1.0
    return 10.0 ** math.floor(math.log10((high - low) / 255) + 1e-9)


def _factor(value: float, bits: int, longest: int) -> Factor:
    """Approximate a value as a mantissa of at most `bits` bits, shifted right by at most `longest`.

    It prefers whole bytes: an 8-bit chip shifts those for free, and pays for each further bit.
    """
    if not value:
        return Factor(0, 16)
    fitting = min(bits - math.frexp(value)[1], longest)
    shift = max(fitting // 8 * 8, min(_PRECISION_BITS - math.frexp(value)[1], longest))
    return Factor(min(round(value * 2**shift), 2**bits - 1), shift)
