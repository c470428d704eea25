"""The board library on QEMU's Cortex-M4F, against the host's build."""

import json
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
from support import run

import tuner
from firmware_bridge.laws.pid import Gains
from firmware_bridge.link.native import NativeBoard
from firmware_bridge.link.protocol import FOREVER, RunKind, Segment
from hil.rig import Rig, Settings

PLANT = "0.4*exp(-0.4*s)/(3*s+1)"

pytestmark = pytest.mark.skipif(
    not (shutil.which("qemu-system-arm") and shutil.which("arm-none-eabi-gcc")),
    reason="It needs QEMU and ARM's gcc",
)


def samples(mcu):
    with tuner.emulate(PLANT, mcu=mcu, limits=(0, 255), noise=0.2, seed=3) as machine:
        rig = Rig(NativeBoard(machine.link), Settings(0.02, (0, 255), (-5, 95), 40))
        steps = [Segment(RunKind.PID, 250, setpoint=at, level=at / 9) for at in (60, 10, 40)]
        rig.start([*steps, Segment(RunKind.HOLD, FOREVER)], [Gains(9.1, 4.3, 0.7, 0.07, 0.8, 1.1)])
        next(series for series in rig.watch("", 1) if series.segments[-1] == 3)
        return rig.board.samples[:750]


def test_its_pid_is_the_hosts_bit_for_bit():
    own = samples("cortex-m4")
    assert own == samples("host")
    assert max(sample.output for sample in own) == 255 and len(set(own)) == 750


@pytest.mark.slow
def test_it_is_identified_tuned_and_exported_through_its_port(tmp_path):
    emulate = "rig", "emulate", "--mcu", "cortex-m4", "--plant", PLANT, "--speed", "100"
    with ExitStack() as stack:
        command = [sys.executable, "-m", "tuner", *emulate]
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(process.kill)
        rig = "--port", process.stdout.readline().strip(), "--period", 0.1, "--limits", 0, 255
        where = "--safe-range", -5, 95, "--setpoint", 40, "--controller", "pi", "--trials", 2
        result = run("rig", "tune", *rig, *where, "--json", "--out", tmp_path)
    assert result.exit_code == 0, result.stderr
    best = tuner.tune(PLANT, period=0.1, limits=(0, 255), controller="pi").controller
    assert json.loads(result.stdout)["controller"]["kp"] == pytest.approx(best.kp, rel=0.1)
    assert run("export", tmp_path / "design.json").stdout == (tmp_path / "controller.h").read_text()
