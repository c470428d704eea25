"""Every structure's compiled header, in closed loop, while its sensors or setpoints go absurd."""

import ctypes
import itertools
import math
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from compiled import STRICT, Header, Linear

import tuner
from firmware_bridge import targets

ABSURD = 32768, -32768, 65535, -(2**31), 2**31 - 1, 9.9e37, -9.9e37, math.nan
LONGEST_BURST = 10
SAMPLES = Path(__file__).parents[2] / "samples"


class BarePi(tuner.ControlLaw):
    """A user's own law, with nothing against windup, and with its first reading in its state."""

    parameters = tuner.Gain("kp"), tuner.Gain("ki", seconds=-1)

    def start(self, p, measured, output):
        return output, measured

    def step(self, p, state, setpoint, measured):
        integral, first = state
        integral += p.ki * self.period * (setpoint - measured)
        return integral + p.kp * (0.5 * (setpoint - first) - (measured - first)), (integral, first)


HEATER = "0.32*exp(-6*s)/((120*s+1)*(14*s+1))"
HEATING = {"period": 1, "limits": (0, 255), "operating_input": 80, "step": 20}
SIGNED = {"period": 0.25, "limits": (-3, 3), "operating_input": 0.5, "step": 1}
PELTIER = {"period": 1, "limits": (-100, 100), "setpoints": [12, 35], "parameters": {"delay": 2}}
BUCK = "12*exp(-5e-6*s)/(2.2e-9*s^2+1.4e-5*s+1)"
CONVERTING = {"period": 5e-6, "limits": (0, 1), "operating_input": 0.4, "step": 0.5}
CONVERTING |= {"goal": "bandwidth", "ms": 2, "min_phase_margin": 50}
SQUARE = "exp(-s)/((8*s+1)*(2*s+1)), 0.5*exp(-2*s)/(6*s+1); -0.4*exp(-1.5*s)/(5*s+1), exp(-0.25*s)/(2*s+1)"  # noqa: E501
JOBS = {
    "pi": (HEATER, 45, HEATING | {"controller": "pi"}),
    "pid in counts": ("12*exp(-s)/((30*s+1)*(3*s+1))", 2400, HEATING | {"step": 400}),
    "2p2z": (BUCK, 4.8, CONVERTING | {"controller": "2p2z"}),
    "3p3z": (BUCK, 4.8, CONVERTING | {"controller": "3p3z"}),
    "lead-lag": (HEATER, 45, HEATING | {"controller": "lead-lag"}),
    "notch": (
        "exp(-0.25*s)*(s^2+0.02*s+1)/((0.25*s^2+0.02*s+1)*(4*s+1))",
        30,
        SIGNED | {"controller": "pi", "notch": "auto", "goal": "load"},
    ),
    "cascade": (
        "exp(-3*s)/((40*s+1)*(2*s+1)); exp(-0.5*s)/(2*s+1)",
        50,
        {"period": 0.25, "limits": (0, 100), "operating_input": 40, "controller": "cascade"},
    ),
    "motion": (
        "elevator",
        1,
        {"period": 0.02, "limits": (-12, 12), "from_": 0, "to": 1, "feedforward": True},
    ),
    "disturbance": (f"{HEATER}, -0.2*exp(-9*s)/(80*s+1)", 45, HEATING | {"feedforward": True}),
    "heat-cool": ("peltier", 35, PELTIER | {"controller": "heat-cool", "goal": "load"}),
    "scheduled": ("peltier", 35, PELTIER | {"controller": "scheduled", "goal": "load"}),
    "multiloop": (SQUARE, 20, SIGNED | {"controller": "multiloop"}),
    "mimo": (SQUARE, 20, SIGNED | {"controller": "mimo", "goal": "load"}),
    "own law": (HEATER, 45, HEATING | {"controller": BarePi}),
}
"""Each with the level at which its loop works."""

STORED = {
    "design-format-1": 60,
    "design-format-2": 10,
    "design-front-format-1": 10,
    "design-fuzzy-format-1": 5,
    "design-cascade-format-3": 20,
    "design-smith-format-3": 20,
}
"""A PID, a user's law, a PI without limits, fuzzy rules, a cascade and a Smith predictor."""

QUICK = "design-front-format-1", "design-cascade-format-3"


class Rig:
    """A design's header round its own linear model. Its signals are the setpoints, a motion's
    velocity and acceleration if it follows one, the outputs, and the measured disturbances."""

    def __init__(self, design, level, flags):
        asked, period = design.requirements, design.controller.period
        self.loops = design.law.outputs if design.law else 1
        self.setpoints = design.law.setpoints if design.law else 1
        self.header = Header(tuner.export(design), self.loops, f"{STRICT} {flags}")
        rows = design.network.links if design.network else [[design.plant]]
        self.plant = Linear([list(map(fraction, row)) for row in rows], period, asked.working_input)
        self.plant.levels, self.level, self.tolerance = level, level, 0.02 * abs(asked.step)
        self.step, self.off = asked.step, asked.safe_output
        self.settling = math.ceil(design.metrics.settling_time / period)
        self.signals = self.setpoints + len(rows) + self.plant.inputs - self.loops

    def start(self):
        self.header.start(self.plant.rest())

    def run(self, steps, moved=0.0, broken=None):
        """By step: the largest error, `fault`, and the first drive. Each row of `broken` replaces
        some of the signals for one step, and is followed by the `steps` of sound ones."""
        rows, held = [], [self.plant.held] * (self.plant.inputs - self.loops)
        asked = [self.level + moved, *[self.level] * (self.loops - 1), 0, 0][: self.setpoints]
        for replaced in [*(broken or ()), *[{}] * steps]:
            outputs = self.plant.read()
            signals = [replaced.get(at, true) for at, true in enumerate([*asked, *outputs, *held])]
            drives = self.header(signals[: self.setpoints], signals[self.setpoints :])
            self.plant.advance(np.array([*drives, *held]))
            error = np.abs(outputs - asked[: self.loops])[: self.loops].max()
            rows.append((error, self.header.fault, drives[0]))
        return np.transpose(rows)

    def recovers(self, moved, broken):
        errors, faults, _ = self.run(4 * self.settling, moved, broken)
        late = len(broken) + 3 * self.settling
        return errors[late:].max() <= self.tolerance and not faults[late:].any()


def fraction(link):
    (top,), bottom = scipy.signal.ss2tf(link.a, np.c_[link.b], [link.c], link.d)
    return (
        np.trim_zeros(np.where(abs(top) > 1e-12 * abs(top).max(), top, 0), "f"),
        bottom,
        link.delay,
    )


def bursts(rng, signals):
    """The longest of each value in each signal, then mixtures in several signals at once."""
    for signal in range(signals):
        for value in ABSURD:
            yield [{signal: value}] * LONGEST_BURST
    for _ in range(12):
        broken = rng.choice(signals, rng.integers(1, signals + 1), replace=False).tolist()
        length = rng.integers(1, LONGEST_BURST + 1)
        yield [{signal: rng.choice(ABSURD) for signal in broken} for _ in range(length)]


def shrugs_off_a_broken_sensor(design, level):
    for seed, flags in enumerate(["", "-ffast-math"]):
        rig, rng = Rig(design, level, flags), np.random.default_rng(seed)
        far_too_high = {rig.setpoints + at: level + 100 * abs(rig.step) for at in range(rig.loops)}
        for burst in bursts(rng, rig.signals):
            rig.start()
            assert rig.recovers(rig.step / 2, burst), f"at the start: {burst}"
            assert rig.recovers(rig.step / 2, burst), f"in steady state: {burst}"
            rig.run(0, rig.step / 2, burst)
            *_, drives = rig.run(0, rig.step / 2, [far_too_high] * 250)
            assert drives[200:].max() <= rig.off, f"held too high after {burst}"

        # A sensor that is stuck for long is obeyed, and forgotten once it works again.
        for value in (-32768, 2**31 - 1, -1e25):
            rig.start()
            rig.run(20)
            _, faults, drives = rig.run(0, 0.0, [{rig.setpoints: value}] * 2000)
            assert not faults[LONGEST_BURST:].any()
            assert (drives[-1] > rig.off) == (value < 0)
            rig.plant.rest()
            assert rig.recovers(0.0, []), f"after being stuck at {value}"


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in STORED]
)
def test_a_released_design_exports_a_header_that_shrugs_off_a_broken_sensor(name):
    shrugs_off_a_broken_sensor(tuner.load(SAMPLES / f"{name}.json"), STORED[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", JOBS)
def test_every_structure_shrugs_off_a_broken_sensor(name):
    plant, level, options = JOBS[name]
    shrugs_off_a_broken_sensor(tuner.tune(plant, **options), level)


def test_a_cascades_header_says_what_each_entry_of_its_arrays_is_and_has_no_dead_branch():
    text = tuner.export(tuner.load(SAMPLES / "design-cascade-format-3.json"))
    assert "measured[0] is y1, measured[1] is y2." in text
    assert "#if " not in text


@pytest.mark.parametrize("limits", [(-12, 12), None])
def test_the_move_that_was_tuned_for_is_obeyed_at_once_however_many_counts_long(limits):
    design = tuner.tune("2000*exp(-0.002*s)/(s*(0.05*s+1))", period=0.001, limits=limits, step=4e4)
    header = Header(tuner.export(design))
    header.start(0.0)
    assert header([0], [0]) == 0
    assert header([4e4], [0]) > 0 and not header.fault


def recovers_from_bursts(step, plant, setpoint, absurd, settling, tolerance):
    """For a controller of one loop that has no guard. `step` gives a fresh one's step."""
    for value, before in itertools.product(absurd, (0, 20)):
        control, errors = step(plant.rest()), []
        for at in range(before + LONGEST_BURST + 4 * settling):
            (true,) = plant.read()
            reading = value if before <= at < before + LONGEST_BURST else true
            plant.advance(np.array([control(setpoint, reading)]))
            errors.append(abs(setpoint - true))
        assert max(errors[-settling:]) <= tolerance, (value, before)


@pytest.mark.parametrize("target", ["arduino-pid", "cmsis-f32", "simplefoc", "wpilib"])
def test_another_librarys_pid_recovers_too_since_its_integral_is_bounded(target):
    design = tuner.load(SAMPLES / "design-format-1.json")
    law, gains = targets.load(target).law.at(1.0, 0.0, 255.0), design.controller.gains

    def fresh(output):
        state = law.start(gains, 60.0, output)

        def step(setpoint, reading):
            nonlocal state
            output, state = law.step(gains, state, setpoint, reading)
            return output

        return step

    plant = Linear([[fraction(design.plant)]], 1.0, 127.5, 60.0)
    recovers_from_bursts(fresh, plant, 60.0, ABSURD[:5], 190, 0.4)


FIXED = """
static controller_t law;
void start(int output) { controller_start(&law, output); }
int step(int setpoint, int measured) { return controller_step(&law, setpoint, measured); }
"""


@pytest.mark.parametrize("name", ["pi", pytest.param("2p2z", marks=pytest.mark.slow)])
@pytest.mark.parametrize("counts", [4095, 65535])
def test_fixed_point_recovers_from_readings_at_the_ends_of_its_range(name, counts, tmp_path):
    plant, level, options = JOBS[name]
    design, top, high = tuner.tune(plant, **options), 4 * level, options["limits"][1]
    converters = {"sensor_range": (0, top), "sensor_counts": counts, "output_counts": 10_000}
    (tmp_path / "law.c").write_text(tuner.export(design, fixed_point=True, **converters) + FIXED)
    subprocess.run(["cc", "-O2", "-fPIC", "-shared", "law.c", "-olaw.so"], cwd=tmp_path, check=True)
    library = ctypes.CDLL(str(tmp_path / "law.so"))

    def fresh(output):
        library.start(round(output / high * 10_000))
        return lambda *pair: high / 10_000 * library.step(*(round(x / top * counts) for x in pair))

    period = options["period"]
    true = Linear([[fraction(design.plant)]], period, options["operating_input"], level)
    settling, tolerance = math.ceil(design.metrics.settling_time / period), 0.02 * options["step"]
    ends = 0.0, top, top * 65535 / counts
    recovers_from_bursts(fresh, true, level, ends, settling, tolerance)
