"""A TCLab with its own firmware: heater 1 in percent, sensor 1 in °C. The host runs the loop."""

import math
from collections.abc import Sequence

from firmware_bridge.errors import Interrupted, LinkLost, PortError, RigError
from firmware_bridge.fuzzy.packed_rules import PackedRules
from firmware_bridge.graph.graph import Floats
from firmware_bridge.link.board import Board, fault_error
from firmware_bridge.link.native import GREETING_S
from firmware_bridge.link.ports import Port
from firmware_bridge.link.protocol import UNGUARDED, Fault, Identity, Limits, Range, Sample, Segment
from firmware_bridge.link.runner import Runner

_REPLY_S = 2.0


class TclabBoard(Board):
    identity = Identity(Limits(0, 100, 0, 100, 1.0, 90_000, 7_200_000), 0.0, 200_000, 10_000_000)

    def __init__(self, port: Port) -> None:
        super().__init__(port)
        self._unread, self._run = b"", 0
        self._failure: RigError | None = None
        self._rules: PackedRules | None = None
        began, answer = port.now(), ""
        while "TCLab" not in answer:
            if port.now() - began > GREETING_S:
                raise PortError(
                    f"The device on {port.name} is not a TCLab: to VER it says {answer[:40]!r}. "
                    "Check --port and --baud, and flash the TCLab sketch."
                )
            port.write(b"VER\n")
            answer = self._line(0.5) or answer
        while self._line(0.3):  # A board that was slow to wake answers every greeting.
            pass
        self.warnings.append(
            "The TCLab's firmware has no host timeout. If this computer or the cable fails, the "
            "heater stays on. Stay with it, ready to pull its power."
        )

    def configure(self, limits: Limits, period_us: int) -> None:
        self.stop()
        self._limits, self._period, self._failure = limits, period_us / 1e6, None
        self.forget()

    def load_rules(self, rules: PackedRules) -> None:
        self._rules = rules

    def start(
        self, segments: Sequence[Segment], slots: Sequence[Floats] = (), guard: Range = UNGUARDED
    ) -> int:
        if not self.running:
            self._runner, self._due = Runner(self._limits, self._period, 0.0), self.port.now()
        self._runner.begin(segments, slots, guard, self._rules)
        self.running, self._run, self._began = True, self._run + 1, self.port.now()
        return self._run

    def poll(self) -> None:
        if self._failure:
            raise self._failure
        if not self.running or self.port.now() < self._due:
            self.port.read()  # The wait.
            return
        try:
            self._tick()
        except RigError as error:
            self._failure = error
            self.stop()
            raise

    def stop(self) -> None:
        self.running = False
        self.port.write(b"X\n")
        while (answer := self._line(_REPLY_S)) != "Stop":
            if answer is None:
                raise self._silence()

    def _tick(self) -> None:
        now = self.port.now()
        if self._runner.over:
            return self.stop()
        if now - self._due >= self._period:
            raise Interrupted(
                "The host missed a tick. Use a longer --period, or a quieter computer."
            )
        if 1000 * (now - self._began) > self._limits.longest_ms:
            raise fault_error(Fault.TOO_LONG)
        self._due += self._period
        reading = self._ask("T1")
        if fault := self._runner.step(reading, 1000 * now):
            raise fault_error(fault)
        output = round(self._runner.output, 3)
        if not abs(self._ask(f"Q1 {output}") - output) < 0.01:
            raise Interrupted("The TCLab did not take its heater's setting. Check the cable.")
        self.samples.append(Sample(self._run, self._runner.index, reading, output))
        return None

    def _ask(self, command: str) -> float:
        self.port.write(f"{command}\n".encode())
        if (answer := self._line(_REPLY_S)) is None:
            raise self._silence()
        try:
            return float(answer)
        except ValueError:
            return math.nan

    def _line(self, patience: float) -> str | None:
        began = self.port.now()
        while b"\n" not in self._unread:
            if self.port.now() - began > patience:
                return None
            self._unread += self.port.read()
        line, _, self._unread = self._unread.partition(b"\n")
        return line.decode("ascii", "replace").strip()

    def _silence(self) -> LinkLost:
        return LinkLost(
            "The TCLab has stopped answering, and its heater may be on. Pull its power."
        )
