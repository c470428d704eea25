"""ESPHome's PID climate, without deadband or averaging. Its level of 100% is the upper limit."""

import math

from firmware_bridge.errors import ExportError
from firmware_bridge.export.target import (
    Handover,
    Target,
    check_milliseconds,
    whole_milliseconds,
)
from firmware_bridge.export.text import decimal, script
from firmware_bridge.laws.clamped import ClampedPid
from firmware_bridge.messages import option

_TEMPLATE = """\
# Gains from loop-tuner for ESPHome. They replace your whole PID climate, with any deadband that it
# has. Put in your own sensor, outputs and target temperature.
#
# The PID runs whenever the sensor publishes. ESPHome measures that period, but the gains were
# checked at one only: give the sensor update_interval: ${milliseconds}ms, and see that its log
# lines come that often. An input of $high in the log or plant is taken as a level of 100%, and the
# sensor is taken to publish in the units of the model, which are Celsius for Home Assistant's.
#
# The integral goes on growing in mode OFF, so on_control clears it as the climate is switched on.
${notes}climate:
  - platform: pid
    id: ${name}_climate
    name: "$name"
    sensor: ${name}_sensor
    default_target_temperature: $target
$outputs    control_parameters:
      kp: $kp
      ki: $ki
      kd: $kd
      min_integral: $least
      max_integral: $most
      output_averaging_samples: 1
      derivative_averaging_samples: 1
    deadband_parameters:
      threshold_low: 0
      threshold_high: 0
    on_control:
      - if:
          condition:
            lambda: "return id(${name}_climate).mode == climate::CLIMATE_MODE_OFF;"
          then:
            - climate.pid.reset_integral_term: ${name}_climate
$relays"""

_RELAY = """\
  - platform: slow_pwm
    id: {}
    pin: GPIO{}  # Your relay's.
    period: {}ms
"""

_ROOM = 20.0
"""The target, in °C, of a design that has no move in the sensor's own units."""


def _check(period: float, low: float, high: float) -> None:
    check_milliseconds("ESPHome", period)
    if low not in (0, -high) or math.isinf(high):
        raise ExportError(
            "ESPHome's gains are relative to full power. Tune with "
            f"{option('limits', (0, 'HI'))}, or -HI HI to both heat and cool, where HI is full "
            "power in the units of the log or plant."
        )


def _export(handover: Handover) -> str:
    law = handover.law
    full = -law.high if handover.reverse else law.high  # ESPHome cools with negative outputs.
    kp, ki, kd = (decimal(gain / full) for gain in handover.terms)
    least, most = sorted((law.low / full, law.high / full))
    kinds = []
    if most > 0:
        kinds.append("heat")
    if least < 0:
        kinds.append("cool")
    window = round(1000 * (handover.relay_period or 0))
    relays = [_RELAY.format(f"{handover.name}_{k}", 4 + at, window) for at, k in enumerate(kinds)]
    return script(
        _TEMPLATE,
        handover,
        milliseconds=str(round(1000 * law.period)),
        high=f"{law.high:g}",
        target=decimal(_ROOM if handover.setpoint is None else handover.setpoint),
        outputs="".join(f"    {kind}_output: {handover.name}_{kind}\n" for kind in kinds),
        relays="".join(["output:\n", *relays]) if window else "",
        kp=kp,
        ki=ki,
        kd=kd,
        least=decimal(least),
        most=decimal(most),
    )


TARGET = Target(
    law=ClampedPid(),
    file_name="controller.yaml",
    export=_export,
    check=_check,
    takes_safe_output=False,
    in_celsius=True,
    period=whole_milliseconds,
    units=lambda law: (1 / law.high,) * 3,
    signed=False,
    assumes="min_integral and max_integral are taken to be the limits; their default is ±1.",
    bias="Set starting_integral_term to {output:g} over full power, negative to cool.",
    pasted=True,
)
