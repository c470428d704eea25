"""A TCLab with its own firmware: heater 1 in percent, sensor 1 in °C. The host runs the loop."""

import math

from firmware_bridge.errors import Interrupted, LinkLost, PortError
from firmware_bridge.link.board import Unguarded
from firmware_bridge.link.hosted import HostedBoard
from firmware_bridge.link.lines import Lines
from firmware_bridge.link.native import GREETING_S
from firmware_bridge.link.ports import Port
from firmware_bridge.link.protocol import Identity, Limits
from firmware_bridge.messages import option

OLD_BAUD = 9600
"""The baud rate of TCLab firmware up to 1.2.1."""

_REPLY_S = 2.0
_STOPPED = "Stop", "X"  # Firmware up to 1.4.1 echoes the command.


class TclabBoard(HostedBoard):
    unguarded = Unguarded("The TCLab", "its firmware has no timeout", "the heater stays on.")
    identity = Identity(Limits(0, 100, 0, 100, 1.0, 90_000, 7_200_000), 0.0, 200_000, 10_000_000)

    def __init__(self, port: Port) -> None:
        super().__init__(port)
        self._lines = lines = Lines(port)
        began, answer = port.now(), ""
        while "TCLab" not in answer:
            if port.now() - began > GREETING_S:
                raise PortError(
                    f"The device on {port.name} is not a TCLab: to VER it {lines.quoted(answer)}. "
                    f"Check {option('port')}, and flash the TCLab sketch. Before 1.2.2 it needs "
                    f"{option('baud', OLD_BAUD)}."
                )
            lines.send("VER")
            answer = lines.within(0.5) or answer
        quiet_by = port.now() + GREETING_S
        # A board that was slow to wake answers every greeting.
        while lines.within(0.3) and port.now() < quiet_by:
            pass

    def _read(self) -> float:
        return self._ask("T1")

    def _drive(self, output: float) -> float:
        wanted = round(output, 3)
        taken = self._ask(f"Q1 {wanted}")
        if abs(taken - wanted) < 0.01:
            return wanted
        if taken != math.floor(wanted):  # Firmware before 1.4 takes whole percents.
            raise Interrupted("The TCLab did not take its heater's setting. Check the cable.")
        return taken

    def _rest(self) -> None:
        self._lines.send("X")
        until = self.port.now() + _REPLY_S
        while (answer := self._lines.next(until)) not in _STOPPED:
            if answer is None:
                raise self._silence()

    def _wait(self, seconds: float) -> None:
        self._lines.port.read()

    def _ask(self, command: str) -> float:
        self._lines.send(command)
        if (answer := self._lines.within(_REPLY_S)) is None:
            raise self._silence()
        try:
            return float(answer)
        except ValueError:
            return math.nan

    def _silence(self) -> LinkLost:
        return LinkLost(
            "The TCLab has stopped answering, and its heater may be on. Pull its power."
        )
