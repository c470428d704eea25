"""The Temperature Control Lab's stock sketch, on a first-order heater with a dead time."""

from hil.emulator.stock.tclab import TclabStandIn
from plants.expression import parse_plant
from plants.process import LinearProcess
from tuner.rigs.stand_in import Hardware, StandIn

HEATER = "0.6*exp(-12*s)/(140*s+1)"
"""From percent of power to the rise above the room, in kelvin."""


def _build(hardware: Hardware) -> TclabStandIn:
    return TclabStandIn(hardware.process or LinearProcess(parse_plant(HEATER)), hardware.sensor)


STAND_IN = StandIn(
    title="TCLab",
    board="tclab",
    build=_build,
    noise=0.05,
    quantisation=0.05,
    tell_time=None,
    demo={"speed": 150},
    suggested={"safe_range": [10, 70], "setpoint": 40, "period": 1, "limits": [0, 100]},
)
