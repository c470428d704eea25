"""A printer with Marlin, over its serial port."""

import contextlib
import math
import re
from functools import reduce

from firmware_bridge.errors import LinkLost, PortError, RigError
from firmware_bridge.laws.marlin import AVR_PERIOD
from firmware_bridge.link.lines import Lines
from firmware_bridge.link.ports import Port
from firmware_bridge.link.stock.firmware import KEEP_ALIVE_S, TIMEOUT_S, PrinterFirmware, Row, Value
from firmware_bridge.messages import option

GREETING_S = 15.0
"""Seconds to wait for Marlin's greeting.

Opening the port restarts many boards, into a boot screen.
"""

LISTENING_S = 1.5
"""Seconds to listen for another host. One that is printing gets several replies in this time."""

LATE_S = 0.3
"""A report that takes over this many seconds is dropped, since it has no time of its own."""

ROW_S, REPLY_S = 0.3, 3.0
_NUMBER = r"-?\d+(?:\.\d+)?"
_HEATER = re.compile(rf"(?<![\w@])(T\d?|B): ?({_NUMBER}) ?/ ?({_NUMBER})")
_DRIVE = re.compile(r"(?<!\w)(B@|@\d?): ?(\d+)")
_GAINS = re.compile(rf"M(301|304)(?: E(\d))? P({_NUMBER}) I({_NUMBER}) D({_NUMBER})")
_OLD_GAINS = re.compile(rf" p:({_NUMBER}) i:({_NUMBER}) d:({_NUMBER})")
"""Matches the gains in a reply to M301 or M304, up to Marlin 2.0.8."""

_VERSION = re.compile(r"FIRMWARE_NAME: ?Marlin[ _](bugfix-)?(\d+)\.(\d+)(?:\.(\d+))?")
_FATAL = re.compile(r"^Error:.*(halted|kill|stopped|MINTEMP|MAXTEMP|Runaway|Heating failed)", re.I)


class Marlin(PrinterFirmware):
    name, target, full = "Marlin", "marlin", 255.0

    def __init__(self, port: Port, heater: str, period: float | None) -> None:
        super().__init__(port)
        self._lines, self._number = Lines(port), 0
        self._clock: float | None = None
        self._due = self._alive_due = -math.inf
        self._armed = self._in_step = False
        self.part, self.period = heater, period or AVR_PERIOD
        self.law = {"full_power": self.full} | ({"board_period": period} if period else {})
        self._refuse_if_in_use()
        self.about = self._greet()
        if heater not in (heaters := self._heaters()):
            raise PortError(
                f"The printer has no heater {heater!r}. Set {option('heater')} to one of: "
                f"{', '.join(heaters)}."
            )
        self._is_bed, self._index = heater == "heater_bed", heater.removeprefix("extruder") or "0"
        self._several = "extruder1" in heaters
        self.get("gains")
        # Before, only a move restarts M85's timer, so arming it would halt the printer.
        version = _VERSION.search(self.about)
        restarts = version and tuple(int(part or 0) for part in version.groups()[1:]) >= (2, 0, 9)
        if not restarts or self._unknown("M85"):
            self.unguarded = "this build is not known to have a timer that the host can restart"

    def refuse_if_working(self) -> None:
        # Up to 2.0.8, only its open file shows a print that is paused.
        for command, sign in (
            ("M27", "SD printing byte"),
            ("M27 C", r"Current file: (?!\(no file)"),
        ):
            if any(re.search(sign, line) for line in self._ask(command, optional=True)):
                raise PortError(
                    "The printer is printing from its card, or paused. Wait until it has finished."
                )

    def refuse_if_on(self) -> None:
        for name, row in self._heaters().items():
            if row.target:
                raise PortError(
                    f"{name} is set to {row.target:g} °C, so the printer may be in use. If it is "
                    "not, switch its heaters off."
                )

    def check_target(self, target: float) -> None:
        if target != round(target):
            raise PortError(
                f"Marlin takes whole degrees. Give {option('setpoint', round(target))}."
            )

    def get(self, name: str) -> Value:
        if name == "timeout":
            return (0.0,)
        code, report = "304" if self._is_bed else "301", self._ask("M503", optional=True)
        if not any(re.search(r"\bM\d+ ", line) for line in report):  # Small builds leave M503 out.
            report = self._ask(self._gains_command(), optional=True)
            for found in filter(None, map(_OLD_GAINS.search, report)):
                return tuple(map(float, found.groups()))
        for found in filter(None, map(_GAINS.search, report)):
            if found[1] == code and found[2] in (None, self._index):
                return tuple(map(float, found.groups()[2:]))
        if not self._is_bed and any("M306" in line for line in report):
            raise PortError(
                "This Marlin has model-predictive control for its hot end, and no PID to tune. "
                "Use its own M306 T."
            )
        raise PortError(
            f"This Marlin reports no PID for {self.part}: it switches it on and off. Build it with "
            f"{'PIDTEMPBED' if self._is_bed else 'PIDTEMP'}."
        )

    def _set(self, name: str, value: Value) -> Value:
        if name == "timeout":
            self._ask(f"M85 S{value[0]:g}")
            self._armed, self._alive_due = bool(value[0]), self._now() + KEEP_ALIVE_S
            return value
        self._ask("{} P{:.4f} I{:.4f} D{:.4f}".format(self._gains_command(), *value))
        return self.get(name)

    def _gains_command(self) -> str:
        return "M304" if self._is_bed else f"M301 E{self._index}" if self._several else "M301"

    def same(self, one: Value, other: Value) -> bool:
        return all(abs(a - b) <= 0.0051 + 1e-6 * b for a, b in zip(one, other, strict=True))

    def aim(self, target: float) -> None:
        command = "M140" if self._is_bed else f"M104 T{self._index}" if self._several else "M104"
        self._ask(f"{command} S{target:.0f}")

    def rows(self) -> list[Row]:
        if self._armed and self._now() >= self._alive_due:
            self._set("timeout", (TIMEOUT_S,))
        while self._clock is None and (line := self._lines.next(self._due)) is not None:
            self._check(line)
        asked, row = self.port.now(), self._heaters().get(self.part)
        if row is None:
            raise RigError(f"Marlin's report has left {self.part} out. Check the cable.")
        if row.time < self._due or self.port.now() - asked > LATE_S:
            return []
        self._due = max(self._due, row.time - ROW_S / 2) + ROW_S
        return [row]

    def off(self) -> None:
        for _ in range(3):
            with contextlib.suppress(RigError):
                if self.halted:
                    return
                self.aim(0)
                if (row := self._heaters().get(self.part)) and not row.target:
                    return
        raise LinkLost(f"Marlin has not confirmed that {self.part} is off.")

    def _now(self) -> float:
        return self.port.now() if self._clock is None else self._clock

    def _refuse_if_in_use(self) -> None:
        """Listen before sending anything, and raise if another program is talking to the printer.

        A port's lock binds only the programs that ask for it.
        """
        self._lines.during(0.2)  # Replies to a command of ours that was cut short.
        if sum(line.startswith("ok") for line in self._lines.during(LISTENING_S)) > 1:
            raise PortError(
                f"Another program is talking to the printer on {self.port.name}. Wait until it "
                "has finished, and disconnect it."
            )

    def _greet(self) -> str:
        lines, until, last = self._lines, self.port.now() + GREETING_S, ""
        while self.port.now() < until:
            lines.send("M115")
            again = self.port.now() + 1.0
            while (line := lines.next(again)) is not None:
                if "FIRMWARE_NAME" in line:
                    if "Prusa-Firmware" in line:  # The MK3's also says "based on Marlin".
                        raise PortError(
                            f"The printer on {self.port.name} runs Prusa's firmware, which is not "
                            "supported live: its commands differ from Marlin's. Nothing was "
                            "changed. For an MK2.5 or MK3, give tuner tune a log of a heat-up."
                        )
                    if "Marlin" not in line:
                        raise PortError(
                            f"The printer on {self.port.name} does not run Marlin: to M115 it "
                            f"{lines.quoted(line)}. Check {option('board')}."
                        )
                    return line
                last = line or last
        raise PortError(
            f"The device on {self.port.name} is not a Marlin printer: to M115 it "
            f"{lines.quoted(last)}. Check {option('port')} and {option('baud')}, which is often "
            "250000, and restart a printer that has halted."
        )

    def _heaters(self) -> dict[str, Row]:
        text = next((line for line in reversed(self._ask("M105")) if "@" in line), "")
        drives, found = dict(_DRIVE.findall(text)), {}
        for key, reading, target in _HEATER.findall(text):
            drive = drives.get("B@" if key == "B" else f"@{key[1:]}")
            if drive and not (key == "T" and "@0" in drives):  # It repeats the active hot end.
                name = "heater_bed" if key == "B" else f"extruder{key[1:].lstrip('0')}"
                found[name] = Row(self._now(), float(reading), 2.0 * int(drive), float(target))
        return found

    def _unknown(self, command: str) -> bool:
        return any("Unknown command" in line for line in self._ask(command, optional=True))

    def _ask(self, command: str, optional: bool = False) -> list[str]:
        """Send a command, again if Marlin asks, and return its reply.

        A refusal raises unless `optional`. Lines carry a checksum: one wrong bit would turn M503
        into M502, a factory reset.
        """
        for _ in range(3):
            if not self._in_step:
                self._fall_in_step()
            reply = self._exchange(command)
            if self._in_step:
                break
        else:
            raise LinkLost(
                f"Marlin keeps asking for a line again. Check the cable, and {option('baud')}."
            )
        refusals = [line for line in reply if re.search("Unknown command|^Error|Invalid", line)]
        if refusals and not optional:
            raise RigError(f"Marlin refused {command}: it says {refusals[0][:80]!r}.")
        return reply

    def _fall_in_step(self) -> None:
        """Discard pending lines and reset the line number, so that no late reply is misread."""
        until = self.port.now() + REPLY_S
        while self._lines.within(0.2) is not None and self.port.now() < until:
            pass
        self._exchange(f"M110 N{self._number + 1}")

    def _exchange(self, command: str) -> list[str]:
        self._number, self._in_step = self._number + 1, False
        numbered = f"N{self._number} {command}"
        self._lines.send(f"{numbered}*{reduce(int.__xor__, numbered.encode())}")
        reply, until = list[str](), self.port.now() + REPLY_S
        while not (reply and reply[-1].startswith("ok")):
            if (line := self._lines.next(until)) is None:
                raise LinkLost(f"Marlin has not answered {command}. Check the cable and the power.")
            self._check(line)
            reply.append(line)
        self._in_step = not any(line.startswith("Resend") for line in reply)
        return reply

    def _check(self, line: str) -> None:
        if _FATAL.search(line):
            self.halted = True
            raise RigError(
                f"Marlin has halted: it says {line[:80]!r}. Find the cause, and restart it."
            )
        if line == "Hotend Idle Timeout":
            raise RigError(
                "Marlin's HOTEND_IDLE_TIMEOUT has lowered the target. Give a "
                f"{option('setpoint')} under its trigger, which is usually 180 °C, or a longer "
                "timeout with M86 if it has that."
            )
        if line == "start":
            self._in_step = self._armed = False
            raise RigError("The printer has restarted. Check its power and its cable.")
        if told := re.fullmatch(r"echo:emulated time (\d+\.\d+)", line):  # Its stand-in, sped up.
            self._clock = float(told[1])
