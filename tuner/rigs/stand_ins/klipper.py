"""Klipper behind Moonraker, on a hot end and a bed. The user's plant replaces the hot end."""

from hil.emulator.stock.klipper import GAINS, KlipperStandIn
from hil.emulator.stock.plants import BED, HOT_END, SimulatedHeater
from tuner.rigs.stand_in import Hardware, StandIn


def build(hardware: Hardware) -> KlipperStandIn:
    """Wire Klipper's stand-in to its two heaters."""
    hot_end = hardware.process or SimulatedHeater(HOT_END)
    return KlipperStandIn(hot_end, SimulatedHeater(BED), hardware.sensor, GAINS)


STAND_IN = StandIn(
    title="Klipper",
    board="klipper",
    build=build,
    noise=0.05,
    quantisation=0.05,
    on_network=True,
    demo={"speed": 30},
    suggested={"safe_range": [0, 250], "setpoint": 200},
)
