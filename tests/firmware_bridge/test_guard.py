"""What the guard lets through and what it holds back, in the compiled C."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from compiled import Header

from firmware_bridge.errors import ExportError
from firmware_bridge.export.generated import generated_header
from firmware_bridge.export.guard import UNSCALED_REACH, reaches
from firmware_bridge.export.target import Handover
from firmware_bridge.laws.compensator import Compensator
from firmware_bridge.laws.pid import Pid
from firmware_bridge.targets.native import c_header
from tuner import ControlLaw, Gain

HEATER, GAINS, SAFE = Pid(1.0, 0.0, 255.0), (20.0, 0.4, 0.0, 0.0, 0.5, 50.0), 3.0
both_exports = pytest.mark.parametrize("export", [c_header, generated_header])


class BarePi(ControlLaw):
    parameters = Gain("kp"), Gain("ki", seconds=-1)

    def start(self, p, measured, output):
        return (output,)

    def step(self, p, state, setpoint, measured):
        integral = state[0] + p.ki * self.period * (setpoint - measured)
        return integral + p.kp * (setpoint - measured), (integral,)


class Thermostat(ControlLaw):
    parameters = Gain("k"), Gain("kp")

    def step(self, p, state, setpoint, measured):
        return p.k * np.sign(setpoint - measured) + p.kp * (setpoint - measured), ()


class Rooted(ControlLaw):
    """It has no result while its last reading was negative, and so could never replace that."""

    parameters = (Gain("k"),)

    def start(self, p, measured, output):
        return (measured,)

    def step(self, p, state, setpoint, measured):
        return p.k * np.sqrt(state[0]), (measured,)


def in_c(export, pairs, law=HEATER, values=GAINS, output=80.0):
    """The outputs, and the steps at which `fault` was set."""
    header = Header(export(Handover(law, values, SAFE, "controller", ())))
    header.start(output)
    outputs, faults = np.transpose([(*header([r], [y]), header.fault) for r, y in pairs])
    return outputs, np.flatnonzero(faults).tolist()


def in_python(pairs, law=HEATER, values=GAINS, output=80.0):
    fixed, outputs = (law.settings, values), []
    state = law.recording.start(fixed, pairs[0][1], output)
    for pair in pairs:
        output, *state = law.recording.step(fixed, state, pair)
        outputs.append(output)
    return np.array(outputs)


@both_exports
@pytest.mark.parametrize("absurd", [65535, -32768, -4096, 2**31 - 1, 9.9e37])
@pytest.mark.parametrize("at", [0, 1, 30])
def test_ten_absurd_readings_give_the_safe_output_and_change_nothing_else(export, absurd, at):
    sound = [(50, 47 + 0.05 * step) for step in range(60)]
    outputs, faults = in_c(export, [*sound[:at], *[(50, absurd)] * 10, *sound[at:]])
    assert faults == list(range(at, at + 10))
    assert set(outputs[faults]) == {SAFE}
    assert np.delete(outputs, faults) == pytest.approx(in_python(sound), abs=1e-3)


@both_exports
@pytest.mark.parametrize("wild", [[85], [21, 85], [85, -60]])
def test_first_readings_that_are_wrong_but_within_reach_leave_no_trace(export, wild):
    sound = [(25, 21 + 0.05 * step) for step in range(30)]
    outputs, _ = in_c(export, [*((25, reading) for reading in wild), *sound])
    assert outputs[len(wild) :] == pytest.approx(in_python(sound), abs=1e-3)


@both_exports
def test_through_ten_absurd_setpoints_the_loop_keeps_the_last_sound_one(export):
    sound = [(50, 47 + 0.05 * step) for step in range(60)]
    outputs, faults = in_c(
        export, [*sound[:30], *[(65535, y) for _, y in sound[30:40]], *sound[40:]]
    )
    assert faults == list(range(30, 40))
    assert outputs == pytest.approx(in_python(sound), abs=1e-3)


@both_exports
@pytest.mark.parametrize(
    "pairs",
    [
        [(0, 21)] * 11 + [(450, 21)] * 20 + [(450, 120), (450, 290), (0, 290), (0, 290)],
        [(101_325, 101_000)] * 11 + [(300_000, 101_000)] * 20 + [(0, 101_000)] * 5,
        [(1.0, 0.0)] * 2 + [(4.0 * step**2, 4.0 * step**2 - 1) for step in range(100)],
    ],
    ids=["on and off", "a high level", "many bands in each step"],
)
def test_large_moves_that_are_real_pass_at_once(export, pairs):
    outputs, faults = in_c(export, pairs)
    assert not faults
    assert outputs == pytest.approx(in_python(pairs), abs=0.5)


@both_exports
@pytest.mark.parametrize(
    ("far", "drive"), [((50, 5000), 0), ((50, -5000), 255), ((1e6, 50), 255), ((-1e6, 50), 0)]
)
def test_a_value_that_stays_far_away_is_obeyed_and_then_forgotten(export, far, drive):
    outputs, faults = in_c(export, [(50, 50)] * 5 + [far] * 500 + [(50, 50)] * 20)
    assert faults == [*range(5, 15), *range(505, 515)]
    assert set(outputs[15:505]) == {drive}
    assert set(outputs[515:]) == {80}


@both_exports
@pytest.mark.parametrize("at", [0, 30])
@pytest.mark.parametrize("keep", [0.7, 0.9, 0.98])
def test_an_absurd_reading_that_fades_through_a_filter_is_not_kept_either(export, at, keep):
    fading = [(50, 50 + 2**31 * keep**step) for step in range(1500)]
    outputs, _ = in_c(export, [(50, 50)] * at + fading + [(50, 49)] * 100 + [(50, 49.01)])
    # One step of the integral, less kp times the reading's rise: a hundredth still counts.
    assert outputs[-1] - outputs[-2] == pytest.approx(0.4 - 0.2, abs=0.01)


@both_exports
def test_a_move_beyond_the_setpoints_reach_is_the_simulated_one_ten_steps_late(export):
    move = [(5000, 50 + 5 * min(step, 990)) for step in range(1500)]
    outputs, faults = in_c(export, [(50, 50)] * 5 + [move[0]] * 10 + move)
    assert faults == list(range(5, 15))
    assert outputs == pytest.approx(in_python([(50, 50)] * 15 + move), abs=0.05)


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e3])
def test_a_reach_is_so_many_proportional_bands_in_any_units(unit):
    (setpoint,), (reading,) = reaches(HEATER, (20 / unit, 0, 0, 0, 1, 1))
    band = 255 / 20 * unit
    assert 16 * band <= reading <= 22 * band and 128 * band <= setpoint <= 175 * band


def test_the_move_that_was_tuned_for_is_within_reach_however_many_bands_long():
    (setpoint,), (reading,) = reaches(HEATER, GAINS, step=-1e6)
    assert setpoint > 1e6 and [reading] == reaches(HEATER, GAINS).readings
    (setpoint,), (reading,) = reaches(HEATER.at(1.0), GAINS, step=1e6)
    assert min(setpoint, reading) > 1e6


@pytest.mark.parametrize("values", [(1.0, 0.0), (50.0, 0.0), (2.0, 0.01)])
def test_a_law_that_switches_is_not_blinded_by_noise(values):
    law, pairs = Thermostat().at(1.0, -1.0, 1.0), [(0, 30 * (-1) ** step) for step in range(40)]
    assert reaches(law, values) == ([UNSCALED_REACH], [UNSCALED_REACH])
    outputs, faults = in_c(generated_header, pairs, law, values)
    assert not faults and outputs.tolist() == [-1, 1] * 20


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("way", [1, -1])
def test_a_users_integral_with_no_bound_gets_one_that_an_ordinary_move_never_meets(sign, way):
    law, values = BarePi().at(1.0, 0.0, 255.0), (20.0 * sign, 0.4 * sign)

    def steps_to_let_go(stuck):
        pairs = [(50, 50 - 20 * way)] * stuck + [(50, 50 + 20 * way)] * 400
        outputs, _ = in_c(generated_header, pairs, law, values)
        return np.argmax(outputs[stuck:] != outputs[stuck - 1])

    assert 0 < steps_to_let_go(5000) == steps_to_let_go(500) < 100
    move = [(50, 50 - 20 * way)] * 100 + [(50, 50 + 20 * way)] * 200
    outputs, _ = in_c(generated_header, move, law, values)
    assert outputs == pytest.approx(in_python(move, law, values), abs=1e-3)


def test_a_law_that_is_stuck_without_a_result_starts_afresh_and_the_fault_clears():
    pairs = [(4, 4)] * 5 + [(4, -1)] + [(4, 4)] * 20
    outputs, faults = in_c(generated_header, pairs, Rooted().at(1.0, 0.0, 9.0), (1.0,))
    assert faults == list(range(6, 17)) and outputs[-1] == 2


def test_a_compensators_integral_stays_within_the_limits_through_jumps_that_are_believed():
    law, values = Compensator("2p2z").at(5e-6, 0.0, 1.0), (6346, 3132, 0.04, 6e5)
    pairs = [(5, 5)] * 5 + [(5, -10), (5, -10), (5, -10), (5, 5)] * 50 + [(5, 5.5)] * 200
    outputs, faults = in_c(generated_header, pairs, law, values, 0.4)
    assert not faults and outputs[-50:].max() == 0


_HEADERS = """assert complex ctype errno fenv float inttypes limits locale math setjmp signal stdarg
stdatomic stdbool stddef stdint stdio stdlib string time uchar wchar wctype unistd sys/types"""


@pytest.mark.parametrize("compiler", ["cc", "arm-none-eabi-gcc", "avr-gcc"])
def test_every_name_that_the_c_library_has_taken_is_refused(compiler):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    declared = "".join(
        subprocess.run(
            [compiler, "-E", "-dD", "-D_GNU_SOURCE", "-"],
            input=f"#include <{header}.h>",
            text=True,
            capture_output=True,
            check=False,  # A small C library lacks some.
        ).stdout
        for header in _HEADERS.split()
    )
    taken = set(re.findall(r"\b([A-Za-z]\w*)_(?:t|init|start|step|update|finite)\b", declared))
    assert {"size", "div", "uint8", "va"} <= taken

    def is_refused(name):
        try:
            c_header(Handover(HEATER, GAINS, 0.0, name, ()))
        except ExportError:
            return True
        return False

    assert sorted(name for name in taken if not is_refused(name)) == []
    assert not any(map(is_refused, ["heater", "tuner", "device", "offset", "fan", "Timer"]))
