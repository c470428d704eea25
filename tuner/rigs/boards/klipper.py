"""A 3D printer under Klipper or Kalico, through Moonraker's web API."""

import os

from firmware_bridge.link.stock.klipper import Klipper
from firmware_bridge.link.stock.moonraker import KEY_VARIABLE, HttpPort
from tuner.rigs.drivers.driver import BoardKind
from tuner.rigs.drivers.port import RigPort
from tuner.rigs.drivers.stock import StockDriver
from tuner.rigs.jobs.heater import HeaterJob, heater_of
from tuner.rigs.request import Setup


def _driver(setup: Setup, port: RigPort) -> StockDriver:
    def greet() -> Klipper:
        key = setup.api_key or os.environ.get(KEY_VARIABLE)
        return Klipper(port.link(HttpPort), heater_of(setup), key, setup.period)

    port.link(HttpPort)  # It refuses a bad address at once, and sends nothing yet.
    return StockDriver(setup, port, greet, HeaterJob)


BOARD = BoardKind("Klipper", _driver, options=("heater", "api_key"), has_own_loop=True)
