"""Each twin beside the real package where PyPI has it, and each export run, parsed or compiled."""

import configparser
import math
import re
import time
import warnings

import cmsisdsp
import numpy as np
import pytest
import yaml
from numpy.polynomial.polynomial import polyval
from support import compile_and_run
from wpimath.controller import PIDController

from firmware_bridge import targets
from firmware_bridge.errors import ExportError
from firmware_bridge.export.target import Handover
from firmware_bridge.laws.linear import linearised
from firmware_bridge.laws.pid import Gains

FOREIGN = [name for name in targets.PID_NAMES if name != "native"]
CXX = ["c++", "-x", "c++", "-I.", "-Wall", "-Wextra", "-Werror", "-pedantic"]
NOTES = ["*/ #error /* \\u000a ??/", "a\nb: [\r#*# °C \x07\u2028coding: x\\", "long " * 40]
both_signs = pytest.mark.parametrize("sign", [1, -1])


def handover(target, gains, period=0.25, limits=(0.0, 100.0), name="heater"):
    law = targets.load(target).law.at(period, *limits)
    return Handover(law, Gains(*gains, 0.7, 0.3, 9.0), 3.0, name, NOTES)


def text(target, *arguments, **options):
    return targets.load(target).export(handover(target, *arguments, **options))


def twin(target, gains, pairs, output=0.0, **options):
    law, row, *_ = handover(target, gains, **options)
    state, outputs = law.start(row, pairs[0][1], output), []
    for pair in pairs:
        output, state = law.step(row, state, *pair)
        outputs.append(float(output))
    return np.array(outputs)


def wandering():
    """From rest, noisy and long enough on each side to fill the integral and both clamps."""
    setpoints = np.repeat([20, 45, 18, -20, 24, 21], 100)
    measured = 20 + np.random.default_rng(0).normal(0, 0.5, len(setpoints)) * (setpoints != 20)
    return list(zip(setpoints.tolist(), measured.tolist(), strict=True))


def saturates(outputs, low=0, high=100):
    return min(np.sum(outputs == low), np.sum(outputs == high), len(set(outputs))) > 20


def gains_of(sign):
    return 2.0 * sign, 0.4 * sign, 0.3 * sign


@pytest.fixture
def simple_pid(monkeypatch):
    """The exported module, on a clock that the test moves."""
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def load(gains, seconds=0.25):
        exec(text("simple-pid", gains), module := {})

        def step(*pair):
            now[0] += seconds
            return module["heater_step"](*pair)

        return module["heater_start"], step

    return load


@both_signs
def test_simple_pid_runs_the_export_as_the_twin_does(simple_pid, sign):
    start, step = simple_pid(gains_of(sign))
    start(30)
    with warnings.catch_warnings(action="error"):
        outputs = np.array([step(*pair) for pair in wandering()])
    assert saturates(outputs)
    assert outputs == pytest.approx(twin("simple-pid", gains_of(sign), wandering(), 30), abs=1e-9)
    assert step(20, math.nan) == 3


def test_simple_pid_warns_of_a_slow_loop(simple_pid):
    _, step = simple_pid(gains_of(1), seconds=1)
    step(1, 0)
    with pytest.warns(UserWarning, match="every 0.25 s"):
        step(1, 0)


@both_signs
def test_wpilib_with_the_exported_numbers_equals_the_twin(sign):
    java = re.sub(r"/\*.*?\*/", "", text("wpilib", gains_of(sign)), flags=re.DOTALL)
    assert java.lstrip().startswith("package") and "\\" not in text("wpilib", gains_of(sign))

    def numbers(pattern):
        return [float(number) for number in re.search(pattern, java)[1].split(",")]

    pid = PIDController(*numbers(r"new PIDController\((.*), PERIOD"), *numbers("PERIOD_S = (.*);"))
    way, limits = -1 if "-Math.max" in java else 1, numbers("LOW = (.*);") + numbers("HIGH = (.*);")
    pid.setIntegratorRange(*limits)
    outputs = way * np.clip([pid.calculate(y, r) for r, y in wandering()], *limits)
    assert saturates(outputs)
    assert outputs == pytest.approx(twin("wpilib", gains_of(sign), wandering()), abs=1e-9)


@pytest.mark.parametrize(("kd", "verdict"), [(0.01, None), (1.0, "warns"), (30.0, "refuses")])
def test_cmsis_says_when_its_floats_lose_the_integral(kd, verdict):
    told = handover("cmsis-f32", (1.0, 0.41, kd), period=5e-4)
    p, i, d = 1.0, 0.41 * 5e-4, kd / 5e-4
    pid = cmsisdsp.arm_pid_instance_f32(Kp=p, Ki=i, Kd=d)
    cmsisdsp.arm_pid_init_f32(pid, 1)
    loss = abs((pid.A0() + pid.A1() + pid.A2()) / i - 1)
    if verdict == "refuses":
        with pytest.raises(ExportError, match=f"by {loss:.0%}"):
            targets.load("cmsis-f32").cautions(told)
    else:
        said = f"by {loss:.0%}" in " ".join(targets.load("cmsis-f32").cautions(told))
        assert said == (loss > 0.01) == bool(verdict)


@both_signs
def test_the_arduino_export_configures_the_library_and_flags_a_slow_loop(tmp_path, sign):
    (tmp_path / "pid.h").write_text(text("arduino-pid", gains_of(sign), period=0.1))
    (tmp_path / "PID_v1.h").write_text("""
    #include <stdio.h>
    enum { DIRECT = 0, REVERSE = 1, MANUAL = 0, AUTOMATIC = 1 };
    static unsigned long now;
    static unsigned long millis() { return now; }
    struct PID {
        int mode;
        PID(double *, double *, double *, double p, double i, double d, int way) : mode(MANUAL)
        { printf("%g %g %g %d ", p, i, d, way); }
        void SetMode(int wanted) { mode = wanted; }
        int GetMode() { return mode; }
        void SetSampleTime(int ms) { printf("%d ", ms); }
        void SetOutputLimits(double low, double high) { printf("%g %g ", low, high); }
        bool Compute() { return mode == AUTOMATIC; }
    };""")
    source = """
    #include <math.h>
    #include "pid.h"
    int main() {
        heater_start(20, 30);
        now += 100; printf("%g ", heater_step(21, 20)); printf("%d ", heater_late);
        now += 1000; heater_step(21, 20); printf("%d %g", heater_late, heater_step(21, NAN));
    }"""
    (printed,) = compile_and_run(tmp_path, source, compiler=CXX)
    assert printed.tolist() == [2, 0.4, 0.3, sign < 0, 100, 0, 100, 30, 0, 1, 3]


def test_the_simplefoc_export_has_one_limit_and_then_the_actuators(tmp_path):
    (tmp_path / "pid.h").write_text(text("simplefoc", gains_of(-1), limits=(-12.0, 5.0)))
    (tmp_path / "SimpleFOC.h").write_text("""
    #include <stdio.h>
    #include <math.h>
    struct PIDController {
        float P, I, D;
        PIDController(float p, float i, float d, float ramp, float limit)
        { printf("%g %g %g %g %g ", p, i, d, ramp, limit); }
        float operator()(float error) { return error; }
    };""")
    source = """
    #include "pid.h"
    int main() { printf("%g %g %g", heater_step(3, 1), heater_step(9, 1), heater_step(NAN, 1)); }"""
    (printed,) = compile_and_run(tmp_path, source, compiler=CXX)
    assert printed.tolist() == [-2, -0.4, -0.3, 0, 12, 2, 5, 3]


# Integrators that keep a NaN for good, as the real libraries do.
LIBRARIES = {
    "PID_v1.h": """
    enum { DIRECT, REVERSE, MANUAL = 0, AUTOMATIC };
    static unsigned long millis() { return 0; }
    struct PID {
        double *y, *u, *r;
        int mode;
        PID(double *y, double *u, double *r, double, double, double, int)
            : y(y), u(u), r(r), mode(MANUAL) {}
        void SetMode(int wanted) { mode = wanted; }
        int GetMode() { return mode; }
        void SetSampleTime(int) {}
        void SetOutputLimits(double, double) {}
        bool Compute() { *u += *r - *y; return true; }
    };""",
    "SimpleFOC.h": """
    struct PIDController {
        float P, I, D, output_ramp, limit, sum;
        PIDController(float p, float i, float d, float ramp, float limit)
            : P(p), I(i), D(d), output_ramp(ramp), limit(limit), sum(0) {}
        float operator()(float error) { return sum += error; }
    };""",
}


def run_export(folder, target, main, stdin="", flags=()):
    for name, source in {**LIBRARIES, "pid.h": text(target, gains_of(1))}.items():
        (folder / name).write_text(source)
    source = f'#include <stdio.h>\n#include "pid.h"\nint main() {{ {main} }}'
    return compile_and_run(folder, source, stdin, [*CXX, *flags])[0].tolist()


@pytest.mark.parametrize(
    ("target", "start", "step"),
    [
        ("arduino-pid", "heater_start(y, y);", "50, y"),
        ("simplefoc", "heater_pid.sum = 3;", "50, y"),
    ],
)
def test_the_guards_survive_fast_math(tmp_path, target, start, step):
    main = f"""float y;
    if (scanf("%f", &y) != 1) return 1;
    {start}
    while (scanf("%f", &y) == 1) printf("%g ", heater_step({step}));"""
    printed = run_export(tmp_path, target, main, "nan 40 nan 40 -inf 40", ["-O3", "-ffast-math"])
    assert printed == [13, 3, 23, 3, 33]


@pytest.mark.parametrize(("output", "loop"), [("angle", 0), ("velocity", 1)])
def test_simplefocs_recipe_sets_the_gains_of_one_loop_and_nothing_else(tmp_path, output, loop):
    recipe = re.search(rf"to the {output}: +(\S+;)", text("simplefoc", gains_of(1)))[1]
    main = f"""
    struct {{ PIDController P_angle, PID_velocity; }} motor = {{{{9,9,9,8,7}}, {{9,9,9,8,7}}}};
    {recipe}
    const PIDController loops[] = {{motor.P_angle, motor.PID_velocity}};
    for (auto c : loops) printf("%g %g %g %g %g ", c.P, c.I, c.D, c.output_ramp, c.limit);"""
    expected = [[9, 9, 9, 8, 7], [9, 9, 9, 8, 7]]
    expected[loop][:3] = gains_of(1)
    assert run_export(tmp_path, "simplefoc", main) == expected[0] + expected[1]


@pytest.mark.parametrize(
    ("name", "section"), [("heater_bed", "heater_bed"), ("vat", "heater_generic vat")]
)
def test_the_klipper_section_is_scaled_to_255(name, section):
    config = configparser.RawConfigParser()
    config.read_string(text("klipper", (2, 0.4, 10), name=name))
    assert config.sections() == [section]
    assert dict(config[section]) == {
        "control": "pid",
        "pid_kp": "5.1",
        "pid_ki": "1.02",
        "pid_kd": "25.5",
        "smooth_time": "1.0",
    }


@pytest.mark.parametrize(
    ("sign", "low", "outputs", "integral"),
    [(1, 0, {"heat"}, [0, 1]), (-1, 0, {"cool"}, [-1, 0]), (1, -100, {"heat", "cool"}, [-1, 1])],
)
def test_the_esphome_yaml_is_scaled_to_1(sign, low, outputs, integral):
    exported = text("esphome", (2 * sign, 0.001 * sign, 0), limits=(low, 100), name="no")
    (climate,) = yaml.safe_load(exported)["climate"]
    found = climate["control_parameters"]
    assert climate["name"] == "no" and "update_interval: 250ms" in exported
    assert {key.removesuffix("_output") for key in climate if key.endswith("_output")} == outputs
    assert [found["kp"], found["ki"], found["kd"]] == [0.02, 1e-5, 0]
    assert [found["min_integral"], found["max_integral"]] == integral


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ("simplefoc", [0, 16.25, 7.5, 2.6, 100, 100, 100, 100, -100, 100, -100, 100]),
        ("esphome", [0, 10.5, 7.7, 2.7, 100, 100, 100, 100, 94.9, 100, -100, 70.4]),
    ],
)
def test_the_twin_gives_what_the_firmwares_own_source_gave(target, expected):
    """SimpleFOC 2.4.0 and ESPHome of October 2024, each compiled with a clock of 0.25 s a call."""
    setpoints = [20, 25, 25, 25, 400, 400, 400, 400, 25, 25, -300, 25]
    pairs = list(zip(setpoints, [20, 20, 21, 23, 24, 26, 27, 29, 28, 26, 25, 24], strict=True))
    assert twin(target, gains_of(1), pairs, limits=(-100.0, 100.0)) == pytest.approx(expected)


def test_arduino_integrates_by_its_configured_period_however_seldom_it_is_called():
    assert twin("arduino-pid", (0, 1, 0), [(1, 0)] * 10, period=0.1)[-1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("target", "high", "final"),
    [
        ("arduino-pid", 255, 234),
        ("klipper", 255, 0),
        ("cmsis-f32", 255, 0),
        ("cmsis-f32", 1e9, 979),
    ],
)
def test_windup_depends_on_the_target(target, high, final):
    pairs = [(20, 0)] * 50 + [(20, 21)]
    assert twin(target, (20, 1, 0), pairs, period=1.0, limits=(0, high))[-1] == final


@pytest.mark.parametrize("target", targets.PID_NAMES)
@pytest.mark.parametrize("ki", [0.4, 0])
def test_feedback_is_the_transform_of_the_steps(target, ki):
    unlimited = {"limits": (-math.inf, math.inf)}
    law, gains, *_ = handover(target, (2, ki, 3), **unlimited)
    pulse = twin(target, gains[:3], [(0, 0), (0, -1e6)] + [(0, 0)] * 400, **unlimited)[1:] / 1e6
    numerator, denominator = linearised(law.recording).feedback((law.settings, gains), 0, 0, 0)
    delays = 0.9 * np.exp(1j * np.arange(4))
    expected = polyval(1 - delays, numerator) / polyval(1 - delays, denominator)
    assert polyval(delays, pulse) == pytest.approx(expected)
    assert (denominator[0] == 0) == bool(ki)


@pytest.mark.slow
@pytest.mark.parametrize("target", FOREIGN)
def test_the_tail_is_the_sum_of_later_errors(target):
    law, gains, *_ = handover(target, (0.5, 0.4, 0.1))
    linear, state = linearised(law.recording), law.start(gains, 50, 50)
    measured, errors, tails = 50, [], []
    for _ in range(600):
        errors.append(60 - measured)
        output, state = law.step(gains, state, 60, measured)
        tails.append(linear.tail((law.settings, gains), state, 60, 60))
        measured += 0.2 * (output - measured)
    assert tails[5] == pytest.approx(sum(errors[6:]))


@pytest.mark.parametrize(
    ("target", "period", "limits", "remedy"),
    [
        ("arduino-pid", 0.0123, (0, 255), "--period 0.012"),
        ("arduino-pid", 40, (0, 255), "at most 32.767"),
        ("simplefoc", 0.5, (-12, 12), "under 0.5"),
        ("klipper", 0.3, (-math.inf, math.inf), "--limits 0 HI"),
        ("klipper", 0.3, (10, 100), "--limits 0 HI"),
        ("esphome", 1, (-50, 100), "-HI HI"),
        ("esphome", 1, (-math.inf, math.inf), "--limits 0 HI"),
    ],
)
def test_what_a_firmware_cannot_have_is_refused(target, period, limits, remedy):
    with pytest.raises(ExportError, match=remedy):
        targets.load(target).check(period, *limits)


@pytest.mark.parametrize("target", targets.PID_NAMES)
@pytest.mark.parametrize("suggested", [1e-5, 0.01234, 500])
def test_a_firmware_accepts_its_own_default_period(target, suggested):
    firmware = targets.load(target)
    firmware.check(firmware.period(suggested), 0, 1)


@pytest.mark.parametrize(
    ("target", "gains"),
    [("klipper", (-1, -1, 0)), *((t, (1, -1, 0)) for t in ("arduino-pid", "esphome", "wpilib"))],
)
def test_signs_that_a_firmware_would_misread_are_refused(target, gains):
    with pytest.raises(ExportError, match="--target"):
        text(target, gains)
