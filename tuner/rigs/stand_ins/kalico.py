"""Kalico, the fork of Klipper that takes new gains while it runs."""

from dataclasses import replace

from hil.emulator.stock.klipper import KlipperStandIn
from tuner.rigs.stand_in import Hardware
from tuner.rigs.stand_ins import klipper


def _build(hardware: Hardware) -> KlipperStandIn:
    printer = klipper.build(hardware)
    printer.is_kalico = True
    return printer


STAND_IN = replace(klipper.STAND_IN, title="Kalico", build=_build)
