"""Identification on our own board: chirps, closed loops, and knowing when to stop."""

import numpy as np
import pytest

import tuner
from firmware_bridge.link.native import NativeBoard
from firmware_bridge.link.protocol import UNGUARDED, Limits, chirp
from firmware_bridge.link.runner import Runner
from hil.rig import Rig, Settings
from plants.expression import parse_plant


def identified(folder, plant, where, noise, **how):
    with tuner.emulate(plant, noise=noise, limits=where["limits"], seed=1) as machine:
        rig = tuner.connect(machine, **where, out=folder)
        model = rig.identify(**how)
        assert machine.device.process.input == np.clip(0, *where["limits"])
    return model, sorted(path.name for path in rig.written if path.suffix == ".csv")


def error_at(model, plant, frequency):
    return abs(
        model.plant.linear().response(frequency) / parse_plant(plant).response(frequency) - 1
    )


def test_a_chirp_sweeps_its_band_on_the_board_as_on_the_host():
    sweep = chirp(400, (9, 1), 0.01, 0.01 * 1.008**400)
    with tuner.emulate("1/(s+1)") as machine:
        rig = Rig(NativeBoard(machine.link), Settings(0.1, (0, 10), (-5, 20), None))
        rig.start([sweep])
        outputs = next(s for s in rig.watch("", 1) if len(s.outputs) == 400).outputs
    runner = Runner(Limits(0, 10, *UNGUARDED, 0, 10**9, 10**9), 0.1, 0.0)
    runner.begin([sweep], (), UNGUARDED)
    assert outputs == pytest.approx([runner.step(0, 0) or runner.output for _ in outputs], abs=0.01)
    cycles = 0.01 * (1.008 ** np.arange(400) - 1) / 0.008
    assert outputs == pytest.approx(5 + 4 * np.sin(2 * np.pi * cycles), abs=0.25)


@pytest.mark.slow
def test_a_chirp_finds_a_resonance_that_a_step_hardly_rings(tmp_path):
    plant = "2/((0.5*s+1)*(s^2/3600+0.04*s/60+1))"
    where = {"period": 0.01, "limits": (0, 10), "safe_range": (-10, 30)}
    model, _ = identified(tmp_path, plant, where, 0.1, signal="chirp")
    assert error_at(model, plant, 60.0) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "more"), [(0.02, False), (1.2, True)])
def test_experiments_go_on_only_while_the_crossover_is_in_doubt(noise, more, tmp_path):
    plant = "0.4*exp(-0.4*s)/((6*s+1)*(s+1))"
    where = {"period": 0.1, "limits": (20, 275), "safe_range": (-10, 110)}
    model, logs = identified(tmp_path, plant, where, noise)
    assert (len(logs) > 1) == more and error_at(model, plant, 1.0) < 0.08


@pytest.mark.slow
def test_a_machine_that_stood_still_is_driven_at_a_second_level(tmp_path):
    where = {"period": 0.1, "limits": (0, 200), "safe_range": (-10, 95)}
    model, logs = identified(tmp_path, "0.4*exp(-0.4*s)/(3*s+1)", where, 0.02)
    drives = [np.loadtxt(tmp_path / log, delimiter=",", skiprows=1)[:, 1] for log in logs]
    assert sorted(drive.max() for drive in drives) == pytest.approx([35, 50])
    assert not any("dead band" in rival.name for rival in model.rivals)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "current", "crossover"),
    [("2*exp(-0.1*s)/(s-1)", (1.5, 0.6, 0), 3.0), ("30*exp(-0.02*s)/(s^2-9)", (1.2, 0, 0.25), 8.0)],
)
def test_an_unstable_plant_is_identified_under_the_users_gains(plant, current, crossover, tmp_path):
    where = {"period": 0.01, "limits": (-5, 5), "safe_range": (-4, 4), "setpoint": 0.2}
    model, _ = identified(tmp_path, plant, where, 0.003, current=current)
    assert model.plant.linear().growth > 0 and error_at(model, plant, crossover) < 0.05


def test_gains_of_the_wrong_sign_end_the_run_within_the_safe_range(tmp_path):
    where = {"period": 0.01, "limits": (-5, 5), "safe_range": (-4, 4), "setpoint": 0.2}
    with pytest.raises(tuner.RigError, match=r"safe range|does not come to rest"):
        identified(tmp_path, "2/(s-1)", where, 0.003, current=(-1.5, -0.6, 0))
