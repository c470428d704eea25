import math

import numpy as np
import pytest
from support import COMPILERS, compile_and_run

from firmware_bridge.errors import ExportError
from firmware_bridge.export.target import Handover
from firmware_bridge.laws.pid import Pid
from firmware_bridge.targets.native import c_header
from plants.expression import parse_plant
from plants.sampling import sample
from tuner.loop.simulation import Loop, Stimulus

MAIN = """
#include <stdio.h>
#include "controller.h"
#include "controller.h"
int main(void) {
    controller_t pid;
    float setpoint, measured;
    controller_init(&pid);
    %s
    while (scanf("%%f %%f", &setpoint, &measured) == 2) {
        float output = controller_step(&pid, setpoint, measured);
        printf("%%.9g %%d\\n", (double)output, pid.fault);
    }
    return 0;
}
"""


@pytest.fixture(params=COMPILERS)
def firmware(tmp_path, request):
    def run(law, gains, pairs, safe_output=0.0, setup="", notes=()):
        (tmp_path / "controller.h").write_text(
            c_header(Handover(law, gains, safe_output, "controller", notes))
        )
        stdin = "".join(f"{setpoint} {measured}\n" for setpoint, measured in pairs)
        return compile_and_run(tmp_path, MAIN % setup, stdin, COMPILERS[request.param]).T

    return run


@pytest.mark.parametrize("level", [0, 300])
@pytest.mark.parametrize(
    "gains", [(6, 2, 3, 0.1, 0.6, 1.2), (6, 0, 3, 0.1, 1, 0.05)], ids=["pid", "pd"]
)
def test_c_follows_the_simulator_through_saturation(firmware, gains, level):
    plant = sample(parse_plant("exp(-0.12*s)/(s+1)^2"), 0.05)
    trace = Loop.linear(Pid(0.05, -4.0, 6.0), plant).trace(
        np.array(gains), Stimulus(5.0, 0.0, 5.0), 400
    )
    assert 5 < np.sum(trace.output == 6) < 200

    pairs = [(level + 5, level + measured) for measured in trace.measured]
    outputs, faults = firmware(Pid(0.05, 0, 10), gains, pairs, setup="controller_start(&pid, 4);")
    # A float holds 300 to 1.5e-5, and the loop's gain to a jump in the reading is 26.
    assert outputs == pytest.approx(4 + trace.output, abs=2e-3 if level else 5e-5)
    assert not faults.any()


@pytest.mark.parametrize("bad", [(50, math.nan), (50, math.inf), (math.nan, 40), (3e38, -3e38)])
def test_one_invalid_reading_gives_the_safe_output_and_leaves_no_trace(firmware, bad):
    pairs = [bad, (50, 40), bad, (50, 40)]
    outputs, faults = firmware(Pid(1, 0, 100), (1, 0.1, 0, 0, 1, 10), pairs, safe_output=3)
    assert outputs.tolist() == [3, 10, 3, 11]
    assert faults.tolist() == [1, 0, 1, 0]


def test_a_wild_first_reading_leaves_no_trace_and_a_later_jump_is_answered(firmware):
    law, gains = Pid(1, 0, 255), (4, 0.1, 8, 0.5, 0.3, 10)
    good, expected = [20, 21, 22, 40, 24, 25, 26], []
    state = law.start(gains, good[0], 30)
    for reading in good:
        output, state = law.step(gains, state, 50, reading)
        expected.append(output)
    for wild in ([85], [20, 85], [85, -127]):
        pairs = [(50, reading) for reading in wild + good]
        outputs, _ = firmware(law, gains, pairs, setup="controller_start(&pid, 30);")
        assert outputs[len(wild) :] == pytest.approx(expected, abs=1e-4)


def test_increments_too_small_for_a_float_still_add_up(firmware):
    law, gains = Pid(0.001, -math.inf, math.inf), (1e-9, 0.025, 0, 0, 1, 1)
    outputs, _ = firmware(law, gains, [(1, 0)] * 20_001, setup="controller_start(&pid, 512);")
    assert outputs[-1] == pytest.approx(512.5, abs=1e-4)


def test_notes_stay_comments(firmware):
    notes = ["*/ #error broke out /* ??/", "a\\\n#error °C", "/*/ **// " * 40]
    outputs, _ = firmware(Pid(1, -9, 9), (2, 0, 0, 0, 1, 1), [(1, 0)], notes=notes)
    assert outputs.tolist() == [2]


def test_two_controllers_share_a_program(tmp_path):
    for name, kp in (("heater", 2), ("motor", 3)):
        header = c_header(Handover(Pid(1, -9, 9), (kp, 0, 0, 0, 1, 1), 0, name, ()))
        (tmp_path / f"{name}.h").write_text(header)
    source = """
    #include <stdio.h>
    #include "heater.h"
    #include "motor.h"
    int main(void) {
        heater_t a; motor_t b;
        heater_init(&a); motor_init(&b);
        printf("%g %g %g\\n", heater_step(&a, 1, 0), motor_step(&b, 1, 0), MOTOR_OUTPUT_MAX);
    }
    """
    assert compile_and_run(tmp_path, source).tolist() == [[2, 3, 9]]


@pytest.mark.parametrize(("name", "kp"), [("1st", 1), ("a;b", 1), ("size", 1), ("fine", 1e60)])
def test_what_c_cannot_hold_is_refused(name, kp):
    with pytest.raises(ExportError):
        c_header(Handover(Pid(1, 0, 1), (kp, 0, 0, 0, 1, 1), 0, name, ()))
