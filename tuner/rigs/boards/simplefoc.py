"""A motor under SimpleFOC, through its Commander on a serial port."""

import re

from firmware_bridge.link.stock.simplefoc import SimpleFoc
from firmware_bridge.messages import option
from tuner.errors import InputError
from tuner.rigs.drivers.driver import BoardKind
from tuner.rigs.drivers.port import RigPort
from tuner.rigs.drivers.stock import StockDriver
from tuner.rigs.jobs.motor import MotorJob
from tuner.rigs.request import Setup


def _driver(setup: Setup, port: RigPort) -> StockDriver:
    def greet() -> SimpleFoc:
        return SimpleFoc(port.link(), setup.motor or "M", port.baud)

    if setup.motor is not None and not re.fullmatch("[A-Za-z]", str(setup.motor)):
        raise InputError(
            f"{option('motor')} is {setup.motor!r}. Give its one letter in the Commander."
        )
    return StockDriver(setup, port, greet, MotorJob)


BOARD = BoardKind("SimpleFOC", _driver, options=("baud", "motor", "loop"), has_own_loop=True)
