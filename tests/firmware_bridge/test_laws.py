"""What is derived from a law's step, beside the step itself, python-control and compiled C."""

import math

import control
import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from support import COMPILERS, STRICT_C, compile_and_run, random_rules

from firmware_bridge.errors import LawError
from firmware_bridge.export.generated import generated_header
from firmware_bridge.export.target import Handover
from firmware_bridge.laws.clamped import ClampedPid
from firmware_bridge.laws.klipper import KlipperPid
from firmware_bridge.laws.linear import linearised
from tuner import Cascade, ControlLaw, Gain, Number, Parallel, Pid, Series, Time
from tuner.loop.tabulation import Tabulation

PERIOD, GAINS = 0.05, (2.0, 0.6, 0.4, 0.1, 0.7, 1.0)
Z = control.tf([1, 0], [1], PERIOD)
FEEDBACK = 2.0 + 0.6 * PERIOD / (Z - 1) + 0.4 * (Z - 1) / ((0.1 + PERIOD) * Z - 0.1)
FROM_SETPOINT = 2.0 * 0.7 + 0.6 * PERIOD / (Z - 1)


class Lag(ControlLaw):
    parameters = (Time("tf"),)

    def start(self, p, measured, output):
        return (output,)

    def step(self, p, state, setpoint, measured):
        output = setpoint + np.exp(-self.period / p.tf) * (state[0] - setpoint)
        return output, (output,)


class Prefilter(Lag):
    measurements = 0


class Feedforward(ControlLaw):
    parameters = (Gain("kf"),)

    def step(self, p, state, setpoint, measured):
        return p.kf * setpoint, ()


def everything(a, b):
    smooth = np.sin(a) * np.cos(b) + np.tanh(a) - np.tan(a / 9) + np.exp(-b * b) + np.square(a)
    powers = np.sqrt(1 + a**2) + np.log(2 + b**2) + (2 + abs(a)) ** 0.3 + (3 + abs(b)) ** -2
    chosen = np.where((a > b) & ~(a >= 1) | (b <= -1), -a, +b) + np.sign(a) * (a != b) + (a == a)
    return smooth + powers + chosen + np.floor(a) - np.rint(b) + np.clip(a, -0.5, np.maximum(b, 0))


class Mixer(ControlLaw):
    parameters = (Number("share", 0, 1),)
    setpoints, measurements, outputs = 1, 2, 2

    def start(self, p, measured, output):
        return (output[0] - measured[1],)

    def step(self, p, state, setpoint, measured):
        mixed = p.share * everything(*measured)
        return (mixed + state[0], setpoint - mixed), (0.5 * state[0] + setpoint,)


def slopes_as_system(law, values):
    recording = law.at(PERIOD).recording
    fixed, count = (law.at(PERIOD).settings, values), recording.states
    signals = [0.0] * (count + recording.setpoints + recording.measurements)
    matrix = np.array(linearised(recording).slopes(fixed, signals)).T
    (c, d), (a, b) = (np.split(rows, [count], axis=1) for rows in np.split(matrix, [1]))
    return control.ss(a, b, c, d, PERIOD)


LAG = (1 - math.exp(-0.25)) * Z / (Z - math.exp(-0.25))


@pytest.mark.parametrize(
    ("law", "values", "expected"),
    [
        (Series(Pid(), Lag()), (*GAINS, 0.2), [FROM_SETPOINT * LAG, -FEEDBACK * LAG]),
        (Parallel(Feedforward(), Pid()), (3.0, *GAINS), [3 + FROM_SETPOINT, -FEEDBACK]),
        (Parallel(Pid(), Pid()), GAINS * 2, [2 * FROM_SETPOINT, -2 * FEEDBACK]),
        (Cascade(Prefilter(), Pid()), (0.2, *GAINS), [LAG * FROM_SETPOINT, -FEEDBACK]),
        (
            Cascade(Pid(), Series(Pid(), Lag())),
            (*GAINS, *GAINS, 0.2),
            [FROM_SETPOINT**2 * LAG, -FEEDBACK * FROM_SETPOINT * LAG, -FEEDBACK * LAG],
        ),
    ],
    ids=["series", "feedforward", "two integrators", "prefilter", "nested"],
)
def test_composed_laws_answer_as_python_controls_algebra_says(law, values, expected):
    at = np.exp(1j * np.array([0.01, 0.3, 2.0]))
    assert len(set(law.names)) == len(values)
    assert slopes_as_system(law, values)(at)[0] == pytest.approx(
        np.array([e(at) for e in expected])
    )
    if law.measurements == 1:
        fixed = law.at(PERIOD).settings, values
        top, bottom = linearised(law.recording).feedback(fixed, 0.0, 0.0, 0.0)
        ratio = polyval(1 - 1 / at, top) / polyval(1 - 1 / at, bottom)
        assert ratio == pytest.approx(-expected[1](at))
        assert bottom[0] == 0 != bottom[1]  # One integrator, even where two are added up.


def run(law, values, inputs, output=0.0):
    """Rows of setpoints and then measurements, to rows of outputs."""
    recording, fixed, outputs = law.recording, (law.settings, values), []
    state = recording.start(fixed, list(inputs[0][law.setpoints :]), [output] * law.outputs)
    for row in inputs:
        found = recording.step(fixed, state, list(row))
        outputs.append(found[: law.outputs])
        state = found[law.outputs :]
    return np.array(outputs, float)


def test_feedforward_leaves_the_integrator_only_its_share_and_starts_without_a_bump():
    law, values = Parallel(Feedforward(), Pid()).at(PERIOD, 0, 10), (1.5, 1, 4, 0, 0, 1, PERIOD)
    outputs = run(law, values, [(4, 4)] * 2 + [(4, 0)] * 500 + [(4, 4)], output=7)[:, 0]
    assert outputs[:2] == pytest.approx([7, 7])
    # Unwound to the limit less kp times the error, plus one step's increment.
    assert outputs[-2:] == pytest.approx([10, 10 - 4 + 4 * PERIOD * 4])


def test_lanes_and_slopes_agree_with_numpy_for_every_operation():
    points = np.random.default_rng(0).uniform(-2, 2, (200, 2))
    found = Tabulation(lambda _, row, __: everything(*row), 0, 2, 0)((), points)
    assert found[0, :, 0] == pytest.approx(everything(*points.T), abs=1e-11)
    linear, fixed = linearised(Mixer().recording), (Mixer().settings, [1.0])
    for a, b in points[:20]:
        *_, by_a, by_b = linear.slopes(fixed, 0.0, 0.0, a, b)
        ahead = everything(a + np.array([1e-7, 0]), b + np.array([0, 1e-7]))
        # A staircase counts as its mean slope.
        expected = (ahead - everything(a, b)) / 1e-7 + [1, -1]
        assert [by_a[0], by_b[0]] == pytest.approx(expected, abs=1e-5)


MAIN = """#include <stdio.h>
#include "c.h"
#include "c.h"
int main(void) {
    c_t law;
    float in[%d], out[%d];
    unsigned at = 0, i;
    c_start(&law, %s);
    while (scanf("%%f", in + at) == 1) {
        if (++at == sizeof in / sizeof *in) {
            c_update(&law, in, in + 1, out);
            for (at = i = 0; i < sizeof out / sizeof *out; i++) printf("%%.9g ", (double)out[i]);
            printf("%%d\\n", law.fault);
        }
    }
    return 0;
}"""


def in_c(folder, law, values, inputs, output=0.0, compiler=STRICT_C):
    (folder / "c.h").write_text(generated_header(Handover(law, values, 3.0, "c", ["*/ #error"])))
    source, text = MAIN % (1 + law.measurements, law.outputs, output), np.ravel(inputs).tolist()
    return compile_and_run(folder, source, " ".join(map(str, text)), compiler)


RULES = random_rules("pid", "mamdani", 5, (-1.0, 2.0))


@pytest.mark.parametrize(
    ("law", "values"),
    [
        (KlipperPid(), GAINS),
        (ClampedPid(kick=1.0, lag=0.5, integral_within="wider limit"), GAINS),
        (RULES.law(1, 0, 1), RULES.gains),
        (Cascade(Pid(), Series(Pid(), Lag())), (*GAINS, *GAINS, 1e-5)),
        (Feedforward(), (2.0,)),
        (Mixer(), (0.8,)),
    ],
    ids=lambda law: type(law).__name__,
)
def test_generated_c_follows_any_law_through_its_limits(tmp_path, law, values):
    law, rng = law.at(PERIOD, -4, 5), np.random.default_rng(1)
    inputs = rng.uniform(-1, 1, (300, 1 + law.measurements)).astype(np.float32).astype(float)
    inputs[:, 0] += np.repeat([0, 6, -6], 100)
    expected = run(law, values, inputs, 1.0)
    assert {-4, 5} < set(expected.ravel())
    found = in_c(tmp_path, law, values, inputs, 1.0)
    assert found == pytest.approx(np.column_stack([expected, np.zeros(300)]), abs=2e-4)


@pytest.mark.parametrize("compiler", COMPILERS.values(), ids=COMPILERS)
def test_generated_c_is_safe_on_nan_and_keeps_small_increments(tmp_path, compiler):
    bad = [(math.nan, 0), (1, math.inf), (3e38, -3e38)]
    inputs, gains = [*bad, *[(1, 0)] * 10_000, *bad, *[(1, 0)] * 10_000], (1e-9, 0.025, 0, 0, 1, 1)
    found = in_c(tmp_path, ClampedPid(0.001, 0, 1000), gains, inputs, 512, compiler)
    assert found[found[:, 1] == 1, 0].tolist() == [3] * 6
    assert found[-1] == pytest.approx([512.5, 0], abs=1e-4)


def branches(self, p, state, setpoint, measured):
    return (1.0 if setpoint > measured else 0.0), ()


def takes_max(self, p, state, setpoint, measured):
    return max(setpoint, 0), ()


def uses_math(self, p, state, setpoint, measured):
    return math.exp(setpoint), ()


def uses_arctan(self, p, state, setpoint, measured):
    return np.arctan(setpoint), ()


def uses_arrays(self, p, state, setpoint, measured):
    return (np.ones(3) * setpoint).sum(), ()


def misspells(self, p, state, setpoint, measured):
    return p.kff * setpoint, ()


@pytest.mark.parametrize(
    ("step", "remedy"),
    [
        (branches, r"np\.where\(condition"),
        (takes_max, r"np\.maximum"),
        (uses_math, r"np\.exp for math\.exp"),
        (uses_arctan, "cannot use arctan.*tanh"),
        (uses_arrays, "loop over a tuple"),
        (misspells, "kff"),
    ],
)
def test_what_cannot_be_recorded_is_named_by_its_line_also_inside_another_law(step, remedy):
    law, line = type("Mine", (Feedforward,), {"step": step})(), step.__code__.co_firstlineno + 1
    for whole in (law, Parallel(law, Pid())):
        with pytest.raises(LawError, match=rf"^\S*test_laws.py, line {line}, `return .*{remedy}"):
            _ = whole.recording


class Forgetful(Lag):
    def step(self, p, state, setpoint, measured):
        return setpoint


class LongDelay(Lag):
    def start(self, p, measured, output):
        return (measured,) * 30

    def step(self, p, state, setpoint, measured):
        return -state[0], (*state[1:], measured)


class Stateful(Feedforward):
    total = 0.0

    def step(self, p, state, setpoint, measured):
        self.total += setpoint
        return self.total, ()


@pytest.mark.parametrize(
    ("make", "remedy"),
    [
        (Forgetful, "a state of 1 values"),
        (Stateful, "in the state, not in self"),
        (ControlLaw, "no step"),
        (LongDelay, "over 20 states"),
        (type("Twice", (Lag,), {"parameters": (Time("t"), Gain("t"))}), "distinct names"),
        (type("Named", (Lag,), {"parameters": ("t",)}), r"Gain\('k'\)"),
        (lambda: Gain("k p"), "cannot name"),
        (lambda: Time("t", 0, 1), "above 0"),
        (lambda: Number("b", 1, 0), "low first"),
        (lambda: Parallel(Pid(), Mixer()), "same signals"),
        (lambda: Cascade(Mixer(), Pid()), "a setpoint for each output"),
    ],
)
def test_a_malformed_law_names_the_remedy(make, remedy):
    with pytest.raises(LawError, match=remedy):
        _ = linearised(make().recording).integrators
