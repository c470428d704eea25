"""Marlin's G-code and PID, on a hot end and a bed. The user's plant replaces the hot end."""

from hil.emulator.stock.marlin import GAINS, MarlinStandIn
from hil.emulator.stock.plants import BED, HOT_END, SimulatedHeater
from tuner.rigs.stand_in import Hardware, StandIn


def _build(hardware: Hardware) -> MarlinStandIn:
    hot_end = hardware.process or SimulatedHeater(HOT_END)
    return MarlinStandIn(hot_end, SimulatedHeater(BED), hardware.sensor, GAINS)


def _tell_time(device: MarlinStandIn) -> None:
    device.tells_time = True


STAND_IN = StandIn(
    title="Marlin",
    board="marlin",
    build=_build,
    noise=0.05,
    quantisation=0.05,
    tell_time=_tell_time,
    demo={"speed": 30},
    suggested={"safe_range": [0, 250], "setpoint": 200},
)
