"""A new board is one module, and its stand-in another. Nothing else is edited."""

import subprocess
import sys

import pytest
from support import copy_packages

BOARD = '''
from firmware_bridge.link.custom import CustomBoard, CustomRig
from tuner.rigs.drivers.driver import BoardKind
from tuner.rigs.drivers.own import OwnLawDriver


class Toy(CustomRig):
    """It is sent its output as a line of text, and answers with its reading."""

    def __init__(self, link):
        self.link, self.now = link, link.now

    def read(self):
        return float(self.link.read())

    def drive(self, output):
        self.link.write(f"{output}\\n".encode())

    def wait(self, seconds):
        self.link.read()


BOARD = BoardKind(
    "Toy oven", lambda setup, port: OwnLawDriver(setup, port, lambda: CustomBoard(Toy(port.link())))
)
'''

STAND_IN = """
from hil.emulator.device import Device
from plants.expression import parse_plant
from plants.process import LinearProcess
from tuner.rigs.stand_in import StandIn


class ToyStandIn(Device):
    def run(self, received, duration_us):
        for line in received.split():
            self._drive(self.now_us, float(line))
        self.now_us += duration_us
        return str(self._sense(self.now_us)).encode()

    def reset(self):
        self._drive(self.now_us, 0.0)


def build(hardware):
    return ToyStandIn(hardware.process or LinearProcess(parse_plant("2/(8*s+1)")), hardware.sensor)


STAND_IN = StandIn(title="Toy oven", board="toy-oven", build=build, noise=0.01)
"""

USE = """
import sys

from click.testing import CliRunner

from tuner.cli import main

for command in ("identify", "emulate"):
    assert "toy-oven" in CliRunner().invoke(main, ["rig", command, "--help"]).output
assert not {"numpy", "numba", "control", "tuner.rigs.boards.toy_oven"} & set(sys.modules)

import tuner
from tuner.ui.rig_panel import RigPanel

offers = RigPanel().offers()
oven = offers["boards"]["toy-oven"]
assert (oven["title"], oven["fields"][:3]) == ("Toy oven", ("baud", "limits", "period"))
assert offers["emulated"]["emulated toy-oven"]["board"] == "toy-oven"

with tuner.emulate(board="toy-oven") as oven:
    with tuner.connect(oven, period=0.2, limits=(0, 40), safe_range=(-5, 95)) as rig:
        print(rig.identify(signal="step").plant.linear().gain)
"""


@pytest.mark.slow
def test_a_toy_board_is_listed_offered_emulated_and_identified(tmp_path):
    copy_packages(tmp_path)
    for folder, text in (("boards", BOARD), ("stand_ins", STAND_IN)):
        (tmp_path / "tuner" / "rigs" / folder / "toy_oven.py").write_text(text)
    done = subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert abs(float(done.stdout) - 2) < 0.05
