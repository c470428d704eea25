"""SimpleFOC's Commander and loops, on a small motor with a 14-bit angle sensor."""

from hil.emulator.stock.plants import Rotor, SimulatedMotor
from hil.emulator.stock.simplefoc import SimpleFocStandIn
from tuner.rigs.stand_in import Hardware, StandIn


def _build(hardware: Hardware) -> SimpleFocStandIn:
    return SimpleFocStandIn(hardware.process or SimulatedMotor(Rotor()), hardware.sensor)


STAND_IN = StandIn(
    title="SimpleFOC",
    board="simplefoc",
    build=_build,
    noise=2e-4,
    quantisation=3.835e-4,
    tell_time=None,
    demo={"speed": 1},
    suggested={"safe_range": [-20, 100], "setpoint": 40},
)
