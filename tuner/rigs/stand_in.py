"""How a module in `stand_ins` declares an emulated firmware."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from firmware_bridge.link.protocol import Range
from hil.emulator.device import Device, Sensor
from plants.process import Process
from tuner.rigs import stand_ins


class Hardware(NamedTuple):
    """What an emulated firmware is wired to, and runs on. With no `process`, its usual machine."""

    process: Process | None
    sensor: Sensor
    mcu: str = "host"
    limits: Range | None = None


@dataclass(frozen=True, kw_only=True)
class StandIn:
    """A firmware that `emulate` can run."""

    title: str
    board: str
    """The board as which `connect` drives it."""
    build: Callable[[Hardware], Device]
    noise: float = 0.0
    quantisation: float = 0.0
    """Its sensor's usual step, in the reading's units, as is `noise`."""
    takes_mcu: bool = False
    """Whether the user chooses its processor and its output's limits."""
    on_network: bool = False
    """Whether it is a web server, and not a serial device."""
    tell_time: Callable[[Any], None] | None = lambda device: None
    """Readies the device to be served at another speed. None if only the host's clock times it."""
    demo: Mapping[str, Any] = field(default_factory=dict)
    """The arguments of `emulate` with which the page runs it."""
    suggested: Mapping[str, Any] = field(default_factory=dict)
    """The arguments of `connect` that the page suggests for it."""


def stand_in_named(name: str) -> StandIn:
    """Load the stand-in of this name, which is its module's with hyphens for underscores."""
    module = importlib.import_module(f"{stand_ins.__name__}.{name.replace('-', '_')}")
    stand_in: StandIn = module.STAND_IN
    return stand_in
