"""What the printers' stand-ins share: two heaters, and the firmware's own watch on them."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from hil.emulator.device import Device
from hil.emulator.stock.plants import ROOM
from plants.process import Process

Gains = tuple[float, ...]


@dataclass
class Zone:
    """One heater of a simulated printer, with its sensor and its controller's state.

    `saved` are the gains after a restart, or None for on/off control. `power` is from 0 to 1.
    """

    process: Process
    sensor: Callable[[float], float]
    saved: Gains | None
    max_temp: float
    patience: float

    def restart(self) -> None:
        self.gains = self.saved
        self.target = self.power = self.summed = self.slope = 0.0
        self.reading = self.smoothed = ROOM
        self._mark = 0.0, 0.0

    def runs_away(self, now: float) -> bool:
        """Whether the firmware's thermal runaway protection would trip.

        It trips on a reading outside 0 to `max_temp`, or if a heater that is 5 °C or more under its
        target does not gain 2 °C within `patience` seconds.
        """
        if self.reading > min(self.target - 5, self._mark[1] + 2) or not self._mark[1]:
            self._mark = now, self.reading if self.reading <= self.target - 5 else 0.0
        return now - self._mark[0] > self.patience or not 0 <= self.reading <= self.max_temp


class PrinterStandIn(Device):
    """A simulated printer with a hot end and a bed.

    Its `process` is the hot end's. `printing` stands for a print job that is under way.
    """

    period_us: int

    def __init__(
        self,
        hot_end: Process,
        bed: Process,
        sensor: Callable[[float], float],
        gains: tuple[Gains | None, Gains | None],
    ) -> None:
        super().__init__(hot_end, sensor)
        self.zones = {
            "extruder": Zone(hot_end, sensor, gains[0], 275.0, 25.0),
            "heater_bed": Zone(bed, sensor, gains[1], 130.0, 65.0),
        }
        self.printing, self._tick_us = False, 0
        self.reset()

    def reset(self) -> None:
        self.halted = ""
        for zone in self.zones.values():
            zone.restart()
            zone.process.apply(self.now_us, 0.0)

    def advance(self, duration_us: int) -> None:
        self.now_us += duration_us
        while (now_us := self._tick_us) <= self.now_us:
            self._tick_us += self.period_us
            self._watch(now_us / 1e6)
            for name, zone in self.zones.items():
                true = ROOM + zone.process.output_at(now_us)
                before, zone.reading = zone.reading, zone.sensor(true)
                if zone.runs_away(now_us / 1e6) and not self.halted:
                    self._halt(f"{name} is not heating at the expected rate")
                applied = self._control(zone, before, now_us / 1e6)
                zone.process.apply(now_us, 0.0 if self.halted else applied)
                if zone.process is self.process:
                    self.on_row(now_us / 1e6, zone.process.input, true)

    def _halt(self, reason: str) -> None:
        self.halted = reason
        for zone in self.zones.values():
            zone.target = 0.0

    @abstractmethod
    def _watch(self, now: float) -> None:
        """Run the firmware's inactivity timeout, which is its dead man's switch."""

    @abstractmethod
    def _control(self, zone: Zone, before: float, now: float) -> float:
        """Step the control law, and return the power to apply. `before` is the previous reading."""
