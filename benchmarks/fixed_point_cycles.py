"""The cycles of one PID step on the emulated Uno, in fixed point and in float.

Timer 1 counts each call with interrupts off. Float's figure leaves out converting the reading and
the output, which a sketch would need too.
"""

import tempfile
from pathlib import Path

import numpy as np

from firmware_bridge.export.fixed_point import Converters, fixed_header, scale
from firmware_bridge.export.target import Handover
from firmware_bridge.laws.pid import Pid
from firmware_bridge.targets.native import c_header
from hil.emulator.mcu import uno_rig
from plants.expression import parse_plant
from plants.process import LinearProcess

SKETCH = """
#include <Arduino.h>
%(headers)s
const uint16_t counts[] PROGMEM = {%(counts)s};
fixed_t fixed;
exact_t exact;
volatile float setpoint, measured, result;
volatile int32_t output;

#define APART __attribute__((noinline))
APART void in_fixed(uint16_t r, uint16_t y) { output = fixed_step(&fixed, r, y); }
APART void in_float() { result = exact_step(&exact, setpoint, measured); }

void setup()
{
    Serial.begin(1000000);
    TCCR1A = 0;
    TCCR1B = 1;
    fixed_init(&fixed);
    exact_init(&exact);
    for (unsigned at = 0; at < sizeof counts / sizeof *counts; at += 2) {
        const uint16_t r = pgm_read_word(counts + at), y = pgm_read_word(counts + at + 1);
        setpoint = %(low)r + %(step)r * r;
        measured = %(low)r + %(step)r * y;
        noInterrupts();
        const uint16_t first = TCNT1;
        in_fixed(r, y);
        const uint16_t second = TCNT1;
        in_float();
        const uint16_t third = TCNT1;
        interrupts();
        const int32_t row[] = {output, (uint16_t)(second - first), (uint16_t)(third - second)};
        Serial.write((const uint8_t *)row, sizeof row);
    }
}

void loop() {}
"""


def measure(law, gains, converters, pairs):
    """For each pair of counts: the fixed-point output, its cycles, and float's cycles."""
    handover = Handover(law, gains, 0.0, "fixed", ())
    scaled = scale(handover, converters)
    fields = {
        "headers": fixed_header(handover, scaled) + c_header(handover._replace(name="exact")),
        "counts": ", ".join(map(str, np.ravel(pairs))),
        "low": scaled.law.sensor_low,
        "step": scaled.law.sensor_step,
    }
    with tempfile.TemporaryDirectory() as folder:
        (sketch := Path(folder, "cycles.ino")).write_text(SKETCH % fields)
        uno = uno_rig(LinearProcess(parse_plant("1/(s+1)")), float, (0, 255), (0, 1), sketch)
    sent = uno.run(b"", 1000 * len(pairs))
    uno.close()
    return np.frombuffer(sent, "<i4").reshape(len(pairs), 3)


def main():
    heater = Pid(0.25, 0.0, 255.0)
    rng = np.random.default_rng(0)
    print("| Controller | Reading | Fixed point, mean | Worst | Float, mean | Worst |")
    print("|---|---|---|---|---|---|")
    for name, gains in (("PID", (8, 0.4, 40, 0.5, 0.3, 10)), ("PI", (4, 0.1, 0, 0, 0.3, 40))):
        for bits in (10, 16):
            top = 2**bits - 1
            setpoints = np.repeat([0.5, 0.52, 0.9, 0.5], 100)  # The third saturates.
            pairs = (top * np.column_stack([setpoints, rng.normal(0.5, 0.002, 400)])).astype(int)
            _, fixed, exact = measure(heater, gains, Converters(0, 300, top), pairs).T
            figures = (
                f"{x:,.0f}" for cycles in (fixed, exact) for x in (cycles.mean(), max(cycles))
            )
            print(f"| {name} | {bits} bits | {' | '.join(figures)} |")


if __name__ == "__main__":
    main()
