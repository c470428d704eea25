"""Our wrapper round CMSIS-DSP's PID, compiled and run."""

import cmsisdsp
import numpy as np
import pytest
from compiled import STRICT, Header, Linear, close
from support import compile_and_run

import tuner
from firmware_bridge import targets
from firmware_bridge.export.target import Handover

TARGET = targets.load("cmsis-f32")
LIBRARY = """
#include <string.h>
typedef struct { float A0, A1, A2, state[3], Kp, Ki, Kd; } arm_pid_instance_f32;
static inline void arm_pid_init_f32(arm_pid_instance_f32 *pid, int reset)
{
    pid->A0 = pid->Kp + pid->Ki + pid->Kd;
    pid->A1 = -pid->Kp - 2 * pid->Kd;
    pid->A2 = pid->Kd;
    if (reset) memset(pid->state, 0, sizeof pid->state);
}
static inline float arm_pid_f32(arm_pid_instance_f32 *pid, float error)
{
    float *kept = pid->state;
    kept[2] = pid->A0 * error + pid->A1 * kept[0] + pid->A2 * kept[1] + kept[2];
    kept[1] = kept[0];
    kept[0] = error;
    return kept[2];
}
"""
"""A stand-in, from the library's documented equation. The first test holds it to the package."""


def compiled(text, flags=""):
    text = text.replace('#include "arm_math.h"', LIBRARY)
    # `Header` expects our own type, and reads its `fault`.
    text += "typedef arm_pid_instance_f32 controller_t;\n#define fault Kp == 0\n"
    return Header(text, 1, f"{STRICT} {flags}")


def wrapper(gains, limits, output, flags=""):
    law = TARGET.law.at(0.25, *limits)
    header = compiled(TARGET.export(Handover(law, (*gains, 0, 1, 1), 3.0, "controller", ())), flags)
    header.start(output)
    return lambda setpoint, measured: header([setpoint], [measured])[0]


def test_without_limits_it_is_the_librarys_own_pid():
    step = wrapper((2.0, 0.4, 0.3), (-np.inf, np.inf), 0.0)
    pid = cmsisdsp.arm_pid_instance_f32(Kp=2.0, Ki=0.4 * 0.25, Kd=0.3 / 0.25)
    cmsisdsp.arm_pid_init_f32(pid, 1)
    errors = np.random.default_rng(0).normal(0, 5, 300)
    expected = [cmsisdsp.arm_pid_f32(pid, error) for error in errors]
    assert [step(error, 0) for error in errors] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("flags", ["", "-ffast-math"])
@pytest.mark.parametrize("gains", [(2, 0.4, 0.3), (-2, -0.4, -0.3), (2, 0, 0.3), (0.1, 4, 9)])
def test_through_both_limits_and_absurd_readings_it_is_its_twin(gains, flags):
    law, step = TARGET.law.at(0.25, 0.0, 100.0), wrapper(gains, (0.0, 100.0), 30.0, flags)
    errors = np.repeat([0, 25, -2, -40, 4, 1], 100) + np.random.default_rng(0).normal(0, 0.5, 600)
    errors[450:455] = 2**31, -(2**31), 65535, 65535, -32768
    fixed, state, expected = (law.settings, (*gains, 0, 1, 1)), (30.0, 0.0), []
    for error in errors:
        output, *state = law.recording.step(fixed, state, error, 0.0)
        expected.append(output)
    assert {0, 100} < set(expected)
    assert [step(error, 0) for error in errors] == pytest.approx(expected, abs=0.5)
    assert step(np.nan, 0) == step(9.9e37, 0) == 3


def test_it_starts_safe_from_a_bad_output_and_checks_its_period(tmp_path):
    law = TARGET.law.at(0.25, 0.0, 100.0)
    (tmp_path / "arm_math.h").write_text(LIBRARY)
    source = """#include <math.h>
    #include <stdio.h>
    int main(void) {
        arm_pid_instance_f32 pid;
        c_start(&pid, NAN);
        printf("%g %d %d", c_step(&pid, 5, 5), c_on_time(0.25f), c_on_time(1));
    }"""
    text = TARGET.export(Handover(law, (2, 0.4, 0.3, 0, 1, 1), 3.0, "c", ()))
    assert compile_and_run(tmp_path, text + source).tolist() == [[3, 1, 0]]


@pytest.mark.slow
def test_a_move_that_saturates_overshoots_as_little_as_was_simulated():
    job = {"period": 0.3, "limits": (0, 255), "operating_input": 25, "step": 200}
    design = tuner.tune("1.2*exp(-3*s)/((90*s+1)*(6*s+1))", **job, target="cmsis-f32")
    plant = Linear([[([1.2], [540, 96, 1], 3)]], 0.3, 25.0)
    found, drives = close(compiled(tuner.export(design)), plant, np.full((2000, 1), 200.0))
    assert np.sum(drives == 255) > 100
    overshoot = max(found.max() / 2 - 100, 0)
    assert overshoot == pytest.approx(design.metrics.overshoot_percent, abs=0.05)
    assert overshoot < 3
