"""Tuning the user's own C: against a twin in Python, python-control, and plain compiled C."""

import json
import re
import subprocess
from pathlib import Path

import control
import numpy as np
import pytest
from own_speed import PID, PLANT, TUNABLES
from page_client import Client
from support import Oven, compile_and_run, ordinary_log, run, write_log

import tuner
from firmware_bridge.c_code import consent
from firmware_bridge.errors import LawError, PortError, RigError
from tuner.designs.base.lookup import running
from tuner.designs.request.specify import specify
from tuner.loop.meters import FullMeter
from tuner.loop.simulation import Loop
from tuner.storage.files import to_json

SAMPLE = Path(__file__).parents[2] / "samples" / "design-own-c-format-4.json"
LOOP = {"limits": (-5, 5), "period": 0.05}
FLAGS = "--plant", PLANT, "--limits", -5, 5, "--period", 0.05, "--function", "regulate"
HEATER = "3*exp(-2*s)/((30*s+1)*(4*s+1))"
HEATING = {"limits": (0, 255), "period": 0.5, "from_": 300, "to": 420, "operating_input": 90}

FIXED_POINT = """\
#include <stdint.h>
static const int16_t kp = 100;
#define KI 2
#define OVERHEATED 900
int16_t regulate(uint16_t setpoint, uint16_t measured)
{
    static int32_t sum;
    const int16_t error = setpoint - measured;
    if (measured > OVERHEATED || measured < 100) return 0; /* The sensor has failed. */
    sum += KI * error;
    sum = sum < 0 ? 0 : sum > 255L << 8 ? 255L << 8 : sum;
    return (kp * error + sum) >> 8;
}
"""
SKETCH = """\
constexpr float GAIN = 0.5;
struct Integrator {
  float gain, *sum = new float(0);
  unsigned long last = micros();
  float add(float error) {
    *sum += gain * error * (micros() - last) / 1e6;
    last = micros();
    return *sum;
  }
} integrator{GAIN};
bool started;
void setup() { Serial.begin(9600); started = true; }
float regulate(float setpoint, float measured) {
  static int calls;
  return started && millis() == 50 * ++calls ? integrator.add(setpoint - measured) : NAN;
}
"""


class Twin(tuner.ControlLaw):
    parameters = tuner.Gain("KP"), tuner.Time("reset_time"), tuner.Time("rate_time")

    def start(self, p, measured, output):
        return output, 0.0, measured

    def step(self, p, state, setpoint, measured):
        (integral, slope, last), error = state, setpoint - measured
        slope += 0.3 * ((last - measured) / self.period - slope)
        output = p.KP * (error + p.rate_time * slope) + integral
        added = np.where(self.clamp(output) == output, p.KP * self.period / p.reset_time * error, 0)
        return output, (integral + added, slope, measured)


def own(folder, text, tunables=TUNABLES, name="pid.c"):
    (folder / name).write_text(text)
    return {"controller": folder / name, "function": "regulate", "tunable": tunables}


def problem_of(plant, **options):
    task = specify(plant, **options)
    return task.structure.problem(task.spec)


def exact_ms(kp, reset_time, rate_time):
    z, h = control.tf([1, 0], 1, 0.05), 0.05
    law = kp * (1 + rate_time * 0.3 / h * (z - 1) / (z - 0.7) + h / reset_time / (z - 1))
    points = np.exp(1j * np.geomspace(1e-3, np.pi, 3000))
    loop = law(points) * control.c2d(control.tf(1, [1, 3, 3, 1]), h)(points) / points**10
    return np.abs(1 / (1 + loop)).max()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    (folder / "pid.c").write_bytes(PID.replace("\n", "\r\n").encode())
    named = [word for name in TUNABLES for word in ("--tunable", name)]
    result = run("tune", *FLAGS, "--controller", folder / "pid.c", *named, "--out", folder / "out")
    assert result.exit_code == 0, result.stderr
    return folder


def test_the_file_comes_back_with_only_its_numbers_changed_and_keeps_its_ms(folder):
    design = tuner.load(folder / "out" / "design.json")
    kp, reset_time, rate_time = design.controller.parameters.values()
    expected = PID.replace("0.5f", f"{kp}f").replace("8.0f", f"{reset_time}f")
    expected = expected.replace("0.2f", f"{rate_time}f").replace("\n", "\r\n")
    assert (folder / "out" / "pid.c").read_bytes() == expected.encode()
    assert design.metrics.ms == pytest.approx(exact_ms(kp, reset_time, rate_time), rel=2e-3)
    assert 1.38 < design.metrics.ms <= 1.4 and tuner.verdict(design).grade == "good"
    assert design.current.gains == (0.5, 8, 0.2)
    assert design.metrics.settling_time < design.current.metrics.settling_time / 3


def test_tuned_values_are_kept_and_checked_as_they_stand(folder):
    tuned = {"controller": folder / "out" / "pid.c", "function": "regulate", "tunable": TUNABLES}
    stored, checked = (
        tuner.load(folder / "out" / "design.json"),
        tuner.check(PLANT, **LOOP, **tuned),
    )
    assert checked.own_gains == tuple(stored.controller.parameters.values())
    assert checked.metrics.ms == pytest.approx(stored.metrics.ms)
    assert tuner.verdict(checked.tuned).grade == "keep your gains"


def test_the_measured_ms_is_python_controls_for_any_values(tmp_path):
    """The operating input is not 0, so each candidate must first be run in."""
    problem = problem_of(PLANT, operating_input=2, **LOOP, **own(tmp_path, PID))
    rows = np.exp(
        np.random.default_rng(0).uniform(np.log([0.2, 2, 0.1]), np.log([2, 20, 1]), (12, 3))
    )
    expected = [exact_ms(*row) for row in rows]
    for fine, within in ((True, 2e-3), (False, 2e-2)):
        assert problem.grid(0, fine).ms(rows).max(axis=0) == pytest.approx(expected, rel=within)
    assert problem.own_ms(np.array([6.0, 2.0, 0.1])) == np.inf


def test_a_high_gain_for_small_errors_does_not_hide_behind_large_ones(tmp_path):
    boost = "error += 2 * (error > 0.1f ? 0.1f : error < -0.1f ? -0.1f : error);\n    slope +="
    text = PID.replace("const float error", "float error").replace("slope +=", boost)
    problem = problem_of(PLANT, **LOOP, **own(tmp_path, text))
    small, _, large = problem.grid(0).ms(np.array([[0.5, 4.0, 1e-6]]))[:, 0]
    assert small == pytest.approx(exact_ms(1.5, 4, 0), rel=0.01) and large < 0.8 * small


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        (PLANT, {"noise": 0.01, "parameters": {"dead_band": 0.1}, "motion": (1, 1)}),
        pytest.param(
            "tanks", {"setpoints": [3], "limits": (-5, 5), "step": 0.2}, marks=pytest.mark.slow
        ),
    ],
)
def test_the_loop_in_c_is_the_kernels(plant, options, tmp_path):
    problem = problem_of(plant, **LOOP | options, **own(tmp_path, PID))
    twin = Twin().at(0.05, -5, 5)
    values = np.array([[3.0, 5.0, 0.4] if plant == PLANT else [0.5, 100.0, 0.4]])
    for scenario in problem.spec.scenarios:
        loop, meter = problem.loop(scenario), FullMeter(1.0, 0.05, 100.0)
        (found,), totals = loop.traces(values, scenario.stimulus, 600, meter)
        kernels = Loop(twin, loop.stepper, loop.delay).traces(values, scenario.stimulus, 600, meter)
        assert np.array(found) == pytest.approx(np.array(kernels[0][0]), abs=2e-3)
        assert totals[1:4] == pytest.approx(kernels[1][1:4], rel=0.02)


def test_each_candidate_of_a_sketch_starts_afresh_in_simulated_time(tmp_path):
    problem = problem_of(PLANT, **LOOP, **own(tmp_path, SKETCH, ["GAIN"], "fan.ino"))
    step = problem.spec.scenarios[0]
    traces, _ = problem.loop(step).traces(np.array([[0.1], [0.2], [0.1]]), step.stimulus, 200)
    assert np.array_equal(traces[0], traces[2])
    for gain, (setpoint, measured, output) in zip((0.1, 0.2), traces, strict=False):
        assert output == pytest.approx(gain * 0.05 * np.cumsum(setpoint - measured), rel=1e-4)


def test_integers_stay_integers_and_get_true_readings(tmp_path):
    given = own(tmp_path, FIXED_POINT, ["kp", "KI", "OVERHEATED"])
    design = tuner.tune(HEATER, **HEATING, **given)
    kp, ki, overheated = design.controller.parameters.values()
    assert kp.is_integer() and ki.is_integer() and overheated == 900
    assert tuner.verdict(design).grade == "good" and not design.warnings
    main = '#include <stdio.h>\nint main(void) { printf("%d", regulate(456, 200)); }'
    assert compile_and_run(tmp_path, tuner.export(design) + main) == kp + ki


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "code", "words"),
    [
        ("return (", "volatile int32_t w = error * 99999999;\n return (", "overflow", "line 12"),
        (
            "return (",
            "const int8_t part = error;\n return (part - error) / 2 + (",
            "overflow",
            "too narrow",
        ),
        ("sum = sum < 0", "// ", "windup", "stays on a limit"),
    ],
)
def test_overflow_and_windup_are_reported(old, new, code, words, tmp_path):
    given = own(tmp_path, FIXED_POINT.replace(old, new), ["kp=300:310", "KI=9:10"])
    design = tuner.tune(HEATER, **HEATING | {"to": 770}, **given, ms=3, force=True)
    assert words in str(next(notice for notice in design.notices if notice.code == code))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("last = measured +;", "pid.c, line 10 does not compile"),
        ("last = adc_read();", "pid.c, line 10 uses adc_read"),
        ("*(volatile float *)0 = 1;", "pid.c, line 10: your controller crashes"),
        ("volatile int zero = 0, one = 7 / zero;", "pid.c, line 10: your controller divides"),
        ("volatile float zero = 0; integral += zero / zero;", "pid.c, line 10: .* not a finite"),
        pytest.param(
            "for (volatile int i = 1; i;) i = 2;",
            "line 10: .* never returns",
            marks=pytest.mark.slow,
        ),
        ("static volatile char big[2000000]; big[9]++;", "over 1 MB of static variables"),
        ("if (KP > 1) __builtin_abort();", r"line 10: .* aborts.* with KP \d.*=LOW:HIGH"),
        ("static float past[(int)KP + 1];", "compiles, but not with each --tunable as a variable"),
    ],
)
def test_a_fault_names_its_line_and_loses_nothing(line, message, folder, tmp_path):
    own(tmp_path, PID.replace("last = measured;", line))
    before = {path: path.read_bytes() for path in (folder / "out").iterdir()}
    given = "--controller", tmp_path / "pid.c", "--tunable", "KP", "--out", folder / "out"
    result = run("tune", *FLAGS, *given)
    assert result.exit_code == 2 and re.search(message, " ".join(result.stderr.split()))
    assert before == {path: path.read_bytes() for path in (folder / "out").iterdir()}


@pytest.mark.slow
def test_an_overflow_is_named_by_check_and_where_it_leaves_no_values(tmp_path):
    given = own(tmp_path, FIXED_POINT.replace("int16_t error", "int8_t error"), ["kp", "KI"])
    with pytest.raises(tuner.InfeasibleError, match="too narrow"):
        tuner.tune(HEATER, **HEATING | {"to": 770}, **given)
    checked = tuner.check(HEATER, **HEATING | {"to": 770}, **given)
    assert "overflow" in [notice.code for notice in checked.notices]


def test_without_a_compiler_or_a_period_the_message_says_what_to_do(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="Give period: how often your firmware calls regulate"):
        tuner.tune(PLANT, **own(tmp_path, PID))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    with pytest.raises(LawError, match="apt install build-essential"):
        tuner.tune(PLANT, **LOOP, **own(tmp_path, PID))


def test_an_export_never_replaces_the_users_own_file(folder, tmp_path):
    (tmp_path / "pid.c").write_text("/* edited since */")
    assert run("export", folder / "out" / "design.json", "--out", tmp_path).exit_code == 0
    assert (tmp_path / "earlier-1" / "pid.c").read_text() == "/* edited since */"
    assert (tmp_path / "pid.c").read_bytes() == (folder / "out" / "pid.c").read_bytes()


def logged(folder, law, gain):
    """A log of steps under the tuned source, compiled plainly, on a machine of this gain."""
    plant = control.c2d(control.ss(control.tf(gain, [1, 3, 3, 1])), 0.05)
    a, b, c = (str(each.ravel().tolist())[1:-1] for each in (plant.A, plant.B, plant.C))
    main = f"""
        #include <stdio.h>
        int main(void) {{
            double a[] = {{{a}}}, b[] = {{{b}}}, c[] = {{{c}}}, x[3] = {{0}}, late[10] = {{0}};
            for (int k = 0; k < 2500; k++) {{
                double r = (k + 700) / 800 % 2 * 2.5, y = c[0] * x[0] + c[1] * x[1] + c[2] * x[2];
                double u = late[k % 10], was[3] = {{x[0], x[1], x[2]}};
                printf("%g %g %g %g\\n", k * 0.05, r, late[k % 10] = regulate(r, y), y);
                for (int i = 0; i < 9; i++)
                    x[i / 3] = (i % 3 ? x[i / 3] : b[i / 3] * u) + a[i] * was[i % 3];
            }}
        }}"""
    rows = compile_and_run(folder, law + main)
    return write_log(folder / "after.csv", rows.T, "time,setpoint,pwm,speed")


@pytest.mark.parametrize(
    ("gain", "held"), [(1, True), pytest.param(2, False, marks=pytest.mark.slow)]
)
def test_a_later_log_is_set_beside_what_the_design_promised(gain, held, folder, tmp_path):
    out = folder / "out"
    log = logged(tmp_path, (out / "pid.c").read_text(), gain)
    checked = json.loads(run("check", log, "--design", out / "design.json", "--json").stdout)
    assert checked["measured"]["as_predicted"] is held
    if not held:  # A second round starts from the values that ran.
        again = json.loads(run("tune", log, "--design", out / "design.json", "--json").stdout)
        assert again["current"]["gains"] == checked["own_gains"]
        assert again["controller"]["parameters"]["KP"] < 0.8 * checked["own_gains"][0]


@pytest.fixture
def no_programs(monkeypatch):
    def refuse(command, *_, **__):
        raise AssertionError(f"{command} was run")

    import matplotlib.font_manager  # noqa: F401  It may ask the system for its fonts.

    monkeypatch.setattr(subprocess, "Popen", refuse)


def test_a_stored_design_runs_no_code_by_being_opened(no_programs, tmp_path):
    design = tuner.load(SAMPLE)
    assert tuner.verdict(design).grade == "good" and "pid.c" in repr(design)
    assert design.response().measured[-1] == pytest.approx(2.5, rel=0.02)
    tuner.save(tmp_path, design=design)
    assert f"#define KP {design.controller.KP}f" in (tmp_path / "pid.c").read_text()


def test_a_strangers_code_is_not_run_until_its_file_is_named(tmp_path, monkeypatch):
    stored = json.loads(to_json(tuner.load(SAMPLE)))
    file = stored["own"]["files"][0]
    file["text"] += "/* from someone else */\n"
    (tmp_path / "design.json").write_text(json.dumps(stored))
    design = tuner.load(tmp_path / "design.json")
    assert tuner.verdict(design).grade == "unsafe"  # It was edited.
    with pytest.raises(LawError, match="a design may come from anyone"):
        tuner.check(PLANT, design=design)

    spec = specify(PLANT, **LOOP, **own(tmp_path, file["text"].replace("8.0f", "3.0f"))).spec
    monkeypatch.setattr(consent, "_IN_THIS_PROCESS", set())
    problem, values = running(design, spec)
    assert problem.own_ms(values) == pytest.approx(design.metrics.ms)


def test_the_page_never_compiles(no_programs, tmp_path):
    page, given = Client(tmp_path), own(tmp_path, PID)
    log = page.upload(write_log(tmp_path / "log.csv", ordinary_log()).read_bytes())
    for options in (
        {"type": str(given["controller"]), "function": "regulate", "tunable": ["KP"]},
        {"source": ["pid.c"]},
    ):
        answer = page.send("/token/api/design", json={"logs": [log], "options": options})
        assert "error" in json.loads(answer.text.splitlines()[-1])
    for name, data in (("pid.c", PID.encode()), ("design.json", SAMPLE.read_bytes())):
        answer = page.send("/token/api/upload", data=data, query_string={"name": name}).json
        assert "error" in answer or "error" in page.ask("design", answer["result"]["id"])


@pytest.mark.slow
def test_the_best_load_response_is_that_of_the_twin(tmp_path):
    ours = tuner.tune(PLANT, goal="load", **LOOP, **own(tmp_path, PID))
    twins = tuner.tune(PLANT, goal="load", controller=Twin, **LOOP)
    assert ours.metrics.load_iae == pytest.approx(twins.metrics.load_iae, rel=0.02)


@pytest.mark.slow
def test_the_code_runs_in_trials_on_the_host_and_a_crash_there_stops_the_drive(tmp_path):
    oven, where = "0.4/((4*s+1)*(s+1))", {"safe_range": (-5, 95), "setpoint": 40, "out": tmp_path}
    text = PID.replace("> 5) return 5", "> 255) return 255").replace(
        "< -5) return -5", "< 0) return 0"
    )
    loop = {"limits": (0, 255), "period": 0.1, "from_": 40, "to": 50, "operating_input": 100}
    design = tuner.tune(oven, **loop, **own(tmp_path, text, ["KP", "reset_time"]))
    with tuner.connect(Oven(), **where) as rig:
        tried = rig.try_(design)
        refined = rig.tune(design, trials=3)
    assert tried.measured == pytest.approx(tried.predicted, rel=0.1, abs=0.5)
    assert refined.own.files == design.own.files and refined.rig_trials >= 2

    with (
        pytest.raises(PortError, match="whose loop the host runs"),
        tuner.emulate(oven) as board,
        tuner.connect(board, **where) as rig,
    ):
        rig.try_(design)

    fatal = "if (measured == 41.0625) __builtin_abort();\n    last = m"
    text = text.replace("float measured", "double measured").replace("last = m", fatal)
    design = tuner.tune(oven, **loop, **own(tmp_path, text, ["KP", "reset_time"]))

    class Fatal(Oven):
        """Once it has settled, its first readings away from the setpoint are the fatal one."""

        calm = 0

        def read(self):
            self.calm += abs(self.shell - 40) < 0.5
            return 41.0625 if self.calm > 20 and abs(self.shell - 40) > 1 else self.shell

    with (
        tuner.connect(machine := Fatal(), **where) as rig,
        pytest.raises(RigError, match="aborts"),
    ):
        rig.try_(design)
    assert machine.power == 0
