"""A 3D printer under Marlin, on a serial port."""

from firmware_bridge.link.stock.marlin import Marlin
from tuner.rigs.drivers.driver import BoardKind
from tuner.rigs.drivers.port import RigPort
from tuner.rigs.drivers.stock import StockDriver
from tuner.rigs.jobs.heater import HeaterJob, heater_of
from tuner.rigs.request import Setup


def _driver(setup: Setup, port: RigPort) -> StockDriver:
    def greet() -> Marlin:
        return Marlin(port.link(), heater_of(setup), setup.period)

    return StockDriver(setup, port, greet, HeaterJob)


BOARD = BoardKind("Marlin", _driver, options=("baud", "heater"), has_own_loop=True)
