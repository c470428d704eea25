"""The Temperature Control Lab with its stock sketch. Our laws run on this computer."""

from firmware_bridge.link.tclab import TclabBoard
from tuner.rigs.drivers.driver import BoardKind
from tuner.rigs.drivers.own import OwnLawDriver

BOARD = BoardKind(
    "TCLab", lambda setup, port: OwnLawDriver(setup, port, lambda: TclabBoard(port.link()))
)
