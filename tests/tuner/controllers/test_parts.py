"""The structures' parts, each against NumPy, SciPy or python-control."""

import control
import numpy as np
import pytest
import scipy.signal
from support import COMPILERS, compile_and_run, run

import tuner
from firmware_bridge.export.fixed_compensator import scale_compensator
from firmware_bridge.export.fixed_point import Converters, fixed_header
from firmware_bridge.export.target import Handover
from firmware_bridge.laws.compensator import Compensator
from firmware_bridge.laws.nested import Nested
from firmware_bridge.laws.terms import Terms
from plants.expression import parse_plant
from plants.interop import sampled_to_control
from plants.sampling import sample
from tuner.controllers.mimo import MatrixPid
from tuner.controllers.notch import NotchedPid
from tuner.controllers.scheduled import ScheduledPid
from tuner.designs.request.profiles import trapezoid
from tuner.designs.request.specify import specify
from tuner.loop.coupling import CoupledRobustness
from tuner.loop.matrices import Complex, largest_gain

COLUMN = "12.8*exp(-s)/(16.7*s+1), -18.9*exp(-3*s)/(21*s+1); 6.6*exp(-7*s)/(10.9*s+1), -19.4*exp(-3*s)/(14.2*s+1)"  # noqa: E501


def outputs(law, values, signals, measured=0.0, output=0.0):
    fixed, found = (law.settings, tuple(values)), []
    state = law.recording.start(fixed, measured, output)
    for each in signals:
        output, *state = law.recording.step(fixed, state, each)
        found.append(output)
    return np.array(found)


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_the_largest_singular_value_is_numpys(size):
    rng = np.random.default_rng(size)
    random = rng.normal(size=(300, size, size)) + 1j * rng.normal(size=(300, size, size))
    # Equal values are the hard case, and those of every sensitivity at high frequencies.
    matrices = np.linalg.qr(random)[0] + random * np.geomspace(1e-9, 10, 300)[:, None, None]
    entries = [[Complex(x.real, x.imag) for x in row] for row in matrices.transpose(1, 2, 0)]
    expected = np.linalg.norm(matrices, 2, axis=(1, 2))
    assert np.sqrt(largest_gain(entries)) == pytest.approx(expected, rel=5e-4)


def test_several_loops_are_stable_and_peak_as_python_control_finds():
    links = [[parse_plant(cell) for cell in row.split(",")] for row in COLUMN.split(";")]
    parts = [sampled_to_control(sample(link, 1.0)) for row in links for link in row]
    plant = np.kron(np.eye(2), [1, 1]) * control.append(*parts) * np.tile(np.eye(2), (2, 1))
    rng = np.random.default_rng(0)
    usual = [0.17, -0.05, -0.07, -0.07, 0.045, -0.017, 0.02, -0.016, 0.16, 0, 0.02, -0.17]
    rows = np.hstack([usual * rng.lognormal(0, 0.7, (24, 12)), np.ones((24, 5))])
    peaks = CoupledRobustness(MatrixPid(2), links, (1.0, 1.0), fine=True).ms(rows)
    z, verdicts = np.exp(1j * np.geomspace(1e-3, np.pi, 1500)), set()
    answer = plant(z).transpose(2, 0, 1)
    for row, peak in zip(rows, peaks, strict=True):
        (kp, ki, kd), unit = row[:12].reshape(3, 2, 2), np.eye(2)
        a, b = np.diag([1, 1, 0.5, 0.5]), np.vstack([unit, unit / 2])
        law = control.ss(a, b, np.hstack([ki, -kd / 2]), kp + kd / 2, 1.0)
        verdicts.add(stable := np.abs(control.feedback(plant, law).poles()).max() < 1)
        gains = law(z).transpose(2, 0, 1)
        loops = np.linalg.inv(unit + np.array([answer @ gains, gains @ answer]))
        expected = np.linalg.norm(loops, 2, axis=(2, 3)).max() if stable else np.inf
        assert 1 / peak == pytest.approx(1 / expected, abs=2e-3)
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    ("kind", "values", "zeros", "poles"),
    [
        ("lead-lag", [3, 0.2, 1.5, 9], [-0.2, -1.5], [-9]),
        ("2p2z", [3, 2, 0.6, 40], [-1.2 + 1.6j, -1.2 - 1.6j], [-40]),
        ("3p3z", [3, 2, 0.6, 40, 7, 250], [-1.2 + 1.6j, -1.2 - 1.6j, -7], [-40, -250]),
    ],
)
def test_a_compensator_is_tustins_form_of_its_zeros_and_poles(kind, values, zeros, poles):
    law, errors = Compensator(kind).at(0.01), np.random.default_rng(0).normal(size=60)
    top, bottom = (np.poly(2 * np.pi * np.array(roots)).real for roots in (zeros, poles))
    expected = scipy.signal.bilinear(3 * top / top[-1], [*bottom / bottom[-1], 0], 100)
    assert np.array(law.direct_form(values)) == pytest.approx(np.array(expected))
    found = outputs(law, values, [(error, 0.0) for error in errors])
    assert found == pytest.approx(scipy.signal.lfilter(*expected, errors))


@pytest.mark.parametrize("compiler", ["c99", "c++"])
@pytest.mark.parametrize("values", [[6600, 3e3, 0.45, 6e5], [9e3, 4e3, 0.4, 4e5, 1e5, 2e4]])
def test_a_fixed_point_compensator_is_its_twin_and_near_the_float(values, compiler, tmp_path):
    law = Compensator("2p2z" if len(values) == 4 else "3p3z").at(1 / 150e3, 0.0, 1.0)
    handover = Handover(law, tuple(values), 0.0, "controller", ())
    scaled = scale_compensator(handover, Converters(0, 8.19, 4095, 1000))
    readings = 2400 + np.random.default_rng(0).integers(-6, 7, 400)
    readings[300:] = np.resize([0, 4095, 0, 0, 4095], 100)
    source = (
        fixed_header(handover, scaled)
        + """
        #include <stdio.h>
        int main(void) {
            controller_t law; unsigned reading;
            controller_start(&law, 400);
            while (scanf("%u", &reading) == 1)
                printf("%ld\\n", (long)controller_step(&law, 2400, (uint16_t)reading));
            return CONTROLLER_PERIOD_NS != 6667;
        }"""
    )
    flags = [*COMPILERS[compiler], "-fsanitize=undefined", "-fno-sanitize-recover"]
    *counts, safe = compile_and_run(tmp_path, source, " ".join(map(str, [*readings, 4096])), flags)[
        :, 0
    ]
    signals = [(4.8, reading / 500) for reading in readings]
    assert counts == pytest.approx(1000 * outputs(scaled.law, scaled.gains, signals, 4.8, 0.4))
    assert counts[:300] == pytest.approx(
        1000 * outputs(law, values, signals, 4.8, 0.4)[:300], abs=0.6
    )
    assert (min(counts), max(counts), safe) == (0, 1000, 0)


def test_a_notch_has_its_depth_at_its_frequency():
    law, time = NotchedPid(Terms("p"), 1).at(1e-3), 1e-3 * np.arange(400)
    wave = outputs(law, [1, 125, 0.2, 0.5, 1e6], [(np.sin(250 * np.pi * t), 0.0) for t in time])
    assert wave[-8:] == pytest.approx(0.2 * np.sin(250 * np.pi * time[-8:]), abs=1e-9)


def test_a_saturated_inner_loop_unwinds_the_outer_one():
    law = Nested([Terms("pi", "_1"), Terms("pi", "_2")], [1, 1]).at(0.1, -1.0, 1.0)

    def delay_after(stuck):
        signals = [(1.0, 0.0, 0.0)] * stuck + [(-1.0, 0.0, 0.0)] * 400
        return np.argmax(outputs(law, [1, 0.5, 1, 2, 2, 2, 1, 1], signals, (0.0, 0.0))[stuck:] < 1)

    assert delay_after(2000) == delay_after(200) == 0


def test_a_slower_outer_loop_reads_only_at_its_own_steps():
    law = Nested([Terms("p", "_1"), Terms("p", "_2")], [3, 1]).at(0.1)
    found = outputs(law, [1, 1], [(float(k), 0.0, 0.0) for k in range(7)], (0.0, 0.0))
    assert found.tolist() == [0, 0, 0, 3, 3, 3, 6]


def test_a_schedule_moves_the_output_only_by_the_local_gain():
    law, readings = ScheduledPid((0.0, 1.0), None), np.linspace(0, 1, 101)
    # With a standing error of 100, a change of gain alone would be a leap.
    found = outputs(law, [1, 0, 0, 5, 0, 0, 1, 1, 1], [(100.0, y) for y in readings])
    assert np.diff(found) == pytest.approx(-0.01 * (1 + 4 * readings[1:]))


@pytest.mark.parametrize(("distance", "speed"), [(1.5, 1.2), (-0.1, 0.4**0.5)])
def test_a_motion_keeps_to_its_speed_and_acceleration(distance, speed):
    motion = trapezoid((1.2, 4), 0.0, distance, None)
    stimulus = specify("1/s", period=0.001, profile=motion).spec.scenarios[-1].stimulus
    ends, path = [*stimulus.later[1:, 0], 1000 * motion.time[-1]], []
    for (first, level, _, slope, _), bend, end in zip(
        stimulus.later, stimulus.bends, ends, strict=True
    ):
        steps = np.arange(end - first)
        path += [*level + slope * steps + bend * steps**2 / 2]
    extremes = [np.abs(np.diff(path, order)).max() * 1000**order for order in range(3)]
    assert extremes == pytest.approx([abs(distance), speed, 4], rel=0.01)


@pytest.mark.parametrize(
    ("plant", "flags", "remedy"),
    [
        ("1/(s+1)", "--controller cascade", "Give --output once for each"),
        ("1/(s+1); 1/(s+1)^3", "--controller cascade", "from the outermost"),
        ("1/(s+1)^3; 1/(s+1)", "--controller cascade --period 0.1 --outer-period 0.25", "multiple"),
        ("1/(s+1)^3; 1/(s+1)", "--controller cascade --target simplefoc", "angle round a velocity"),
        ("1/(s+1)^3; 1/(s+1)", "--controller mimo", "as many inputs as outputs"),
        ("1/(s+1), 2/(s+1); 1/(s+2), 2/(s+2)", "--controller mimo", "singular"),
        ("1/(s-1), 1/(s-1); 0, 1/(s+2)", "--controller mimo", "cannot handle an unstable pole"),
        ("1/(s+1), 1/(s+1); 1/(s+2)", "--controller multiloop", "from every input"),
        (COLUMN, "--controller multiloop --from 0 --to 1", "Give that, and no move"),
        (COLUMN, "--controller multiloop --set backlash 1", "Leave backlash out"),
        (COLUMN, "", "--controller cascade, multiloop or mimo"),
        ("1/(s+1)", "--notch auto", "no resonance"),
        ("1/(s+1)", "--notch 9 --period 0.1", "shorten --period"),
        ("1/(s+1)", "--notch often", "auto alone, or numbers"),
        ("1/(s+1)", "--notch 1 --target klipper", "for --target native"),
        ("1/(s+1)", "--feedforward --controller smith", "adds to a PID"),
        ("1/(s+1)", "--outer-period 1", "Add --controller cascade"),
        ("1/(s+1)", "--controller smith", "no dead time"),
        ("exp(-s)/s", "--controller smith", "levels off"),
        ("1/(s+1)", "--controller heat-cool --limits -1 1", "--model peltier"),
        ("1/(s+1)", "--controller scheduled", "nothing to schedule"),
        ("1/s", "--feedforward --motion 1 0", "above 0"),
    ],
)
def test_a_structure_that_does_not_fit_is_refused_with_the_remedy(plant, flags, remedy):
    result = run("tune", "--plant", plant, *flags.split())
    assert (result.exit_code, remedy in result.stderr) == (2, True), result.stderr


def test_the_pairing_follows_the_relative_gains_and_a_system_takes_a_delay_for_each_link():
    system = control.tf([[[1], [4]], [[5], [1]]], [[[1, 1]] * 2] * 2)
    task = specify(system, delay=[[1, 2], [3, 4]], controller="multiloop")
    assert task.structure.shape["pairing"] == [1, 0]
    assert [[link.delay for link in row] for row in task.spec.nominal.dynamics.links] == [
        [1, 2],
        [3, 4],
    ]


def test_a_system_with_several_signals_is_refused_for_one_loop():
    with pytest.raises(ValueError, match="2 inputs and 2 outputs"):
        specify(control.ss(-np.eye(2), np.eye(2), np.eye(2), 0))


@pytest.mark.slow
@pytest.mark.parametrize("sized", [{}, {"limits": (-9, 9), "load": 1.0}])
def test_a_loads_peak_counts_on_whichever_output_it_moves(sized):
    link, asked = "exp(-s)/(5*s+1)", {"period": 0.25, "goal": "load", **sized}
    crossed = tuner.tune(f"0, {link}; {link}, 0", controller="multiloop", **asked).metrics
    alone = tuner.tune(link, **asked).metrics
    assert crossed.load_peak == pytest.approx(alone.load_peak, rel=0.03)
    assert crossed.load_recovery == pytest.approx(alone.load_recovery, rel=0.15)
