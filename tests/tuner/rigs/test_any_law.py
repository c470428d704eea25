"""Any law on our own board, as a program."""

from pathlib import Path

import numpy as np
import pytest
from support import Oven, needs_uno

import tuner
from firmware_bridge.errors import PortError
from firmware_bridge.graph.value import OPERATIONS
from firmware_bridge.link.native import NativeBoard
from firmware_bridge.link.program import CODES, Program
from firmware_bridge.link.protocol import FOREVER, RULES_SLOT, RunKind, Segment
from hil.rig import Rig, Settings

DESIGN = Path(__file__).parents[2] / "samples" / "design-format-2.json"
SETTINGS = Settings(0.1, (-100, 100), (-200, 200), 0)


class Random(tuner.ControlLaw):
    """Every operation, on values picked at random. Its states also swap places."""

    parameters = (tuner.Gain("k"),)

    def __init__(self, seed, rounds=1):
        self.seed, self.rounds = seed, rounds

    def start(self, p, measured, output):
        return output, p.k * measured, 1.0

    def step(self, p, state, setpoint, measured):
        rng, values = np.random.default_rng(self.seed), [*state, setpoint, np.sin(9 * measured)]
        for name in rng.permutation(list(OPERATIONS) * self.rounds):
            picked = [values[at] for at in rng.choice(len(values), OPERATIONS[name], False)]
            if name in ("sqrt", "log", "divide"):
                picked[-1] = abs(picked[-1]) + 0.5
            if name in ("floor", "rint") or "equal" in name or name == "less":
                picked[0] = 2.5 * setpoint  # Elsewhere, rounding would decide.
            values.append(
                getattr(np, name)(*picked) if name != "exp" else np.exp(np.cos(picked[0]))
            )
        return sum(values[5:]) * p.k, (state[1], state[0], np.tanh(values[-1]))


def armed(machine):
    return Rig(NativeBoard(machine.link), SETTINGS)


@pytest.mark.parametrize("seed", range(6))
def test_the_board_runs_a_law_as_python_does(seed):
    assert set(CODES) == set(OPERATIONS)
    law = Random(seed).at(0.1, -100, 100)
    with tuner.emulate("1/(s+1)", noise=0.1) as machine:
        rig = armed(machine)
        rig.board.load_rules(Program.of(law, (0.7,)))
        steps = [Segment(RunKind.PID, 15, RULES_SLOT, setpoint=at) for at in (1, -3, 0.3)]
        rig.start([*steps, Segment(RunKind.HOLD, FOREVER)])
        next(series for series in rig.watch("", 1) if series.segments[-1] == 3)
    fixed, samples = (law.settings, 0.7), rig.board.samples[:45]
    state = law.recording.start(fixed, samples[0].reading, 0.0)
    for sample in samples:
        output, *state = law.recording.step(
            fixed, state, steps[sample.segment].setpoint, sample.reading
        )
        assert sample.output == pytest.approx(output, rel=1e-3, abs=1e-3)
    assert len({sample.output for sample in samples}) > 10


def test_a_law_that_is_too_long_or_misshapen_is_refused():
    with pytest.raises(PortError, match="instructions"):
        Program.of(Random(0, 6).at(0.1, -1, 1), (1.0,)).pieces(6)
    with tuner.emulate("1/(s+1)") as machine:
        board = armed(machine).board
        for pieces in (
            [(3, 126, 0, 0, 0, 0)],
            [(3, 0, 100, 93, 0, 0)],
            [(3, 0, 0, 1, 0, 0), (22 << 16, 0, 0, 0, 0, 0)],
            [(3, 0, 0, 1, 0, 0), (128 << 8, 0, 0, 0, 0, 0)],
            [(3, 0, 0, 1, 0, 0), (0, 128, 0, 0, 0, 0)],
            [(3, 0, 0, 1, 0, 0), (0.5, 0, 0, 0, 0, 0)],
        ):
            with pytest.raises(PortError, match="refused GAINS"):
                board._load(pieces, RULES_SLOT)


@needs_uno
def test_a_sketch_with_no_room_is_named_before_anything_is_driven():
    with tuner.emulate("1/(s+1)", mcu="uno", limits=(-100, 100), sensor_range=(-200, 200)) as uno:
        with pytest.raises(PortError, match="LawLoopTuner"):
            armed(uno).board.check_laws()
        assert uno.device.process.input == 0


@pytest.mark.slow
def test_a_law_of_ones_own_is_tried_and_retuned_on_a_board_and_on_the_host(tmp_path):
    design = tuner.load(DESIGN)
    where = {
        "period": 0.05,
        "limits": (-5, 5),
        "safe_range": (-3, 5),
        "setpoint": 1,
        "out": tmp_path,
    }
    with (
        tuner.emulate("1.3*exp(-0.6*s)/(s+1)^3") as machine,
        tuner.connect(machine, **where) as rig,
    ):
        refined = rig.tune(design, trials=3)
        tried = rig.try_(refined)
    assert refined.law.name == design.law.name and refined.controller.k < 0.9 * design.controller.k
    assert tried.measured == pytest.approx(tried.predicted, rel=0.1, abs=0.5)

    oven = "0.4/((4*s+1)*(s+1))"
    own = tuner.tune(oven, period=0.1, limits=(0, 255), controller=Reset)
    with tuner.connect(Oven(), safe_range=(-5, 95), setpoint=40, out=tmp_path) as rig:
        tried = rig.try_(own)
    assert tried.measured["load_iae"] == pytest.approx(tried.predicted["load_iae"], rel=0.1)


class Reset(tuner.ControlLaw):
    parameters = tuner.Gain("k"), tuner.Time("ti")

    def start(self, p, measured, output):
        return (output,)

    def step(self, p, state, setpoint, measured):
        output = self.clamp(state[0] + p.k * (setpoint - measured))
        return output, (state[0] + self.period / p.ti * (output - state[0]),)


RESONANT, SERVO = "2/((0.5*s+1)*(s^2/3600+0.04*s/60+1))", "5*exp(-0.02*s)/(s*(0.2*s+1))"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "job", "setpoint"),
    [
        (RESONANT, {"period": 0.005, "notch": "auto", "controller": "pi"}, 3),
        (SERVO, {"period": 0.01, "feedforward": True}, 3),
        ("peltier", {"period": 1, "controller": "heat-cool", "setpoints": [12, 35]}, 12),
        ("peltier", {"period": 1, "controller": "scheduled", "setpoints": [12, 18]}, 12),
    ],
    ids=["notch", "feedforward", "heat-cool", "scheduled"],
)
def test_a_structure_runs_on_the_board_as_predicted(plant, job, setpoint, tmp_path):
    design = tuner.tune(plant, limits=(-100, 100), goal="load", **job)
    where = {"safe_range": (-10, 22), "setpoint": setpoint, "out": tmp_path}
    with tuner.emulate(plant) as machine, tuner.connect(machine, **where) as rig:
        tried = rig.try_(design)
        if plant == "peltier":
            with pytest.raises(ValueError, match="cannot retune"):
                rig.tune(design)
    assert tried.measured == pytest.approx(tried.predicted, rel=0.1, abs=0.01 * setpoint)
