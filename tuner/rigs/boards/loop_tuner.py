"""Our own board: a sketch on the LoopTuner library, which speaks our wire protocol."""

from firmware_bridge.link.native import NativeBoard
from tuner.rigs.drivers.driver import BoardKind
from tuner.rigs.drivers.own import OwnLawDriver

BOARD = BoardKind(
    "loop-tuner board",
    lambda setup, port: OwnLawDriver(setup, port, lambda: NativeBoard(port.link())),
)
