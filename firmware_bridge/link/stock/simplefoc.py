"""A motor with SimpleFOC, through its Commander and its monitor."""

import contextlib
import math
import re

from firmware_bridge.errors import Interrupted, LinkLost, PortError, RigError
from firmware_bridge.link.lines import Lines
from firmware_bridge.link.ports import Port
from firmware_bridge.link.stock.firmware import Firmware, Row, Value
from firmware_bridge.messages import option

GREETING_S = 15.0
"""Seconds to wait for a greeting. A sketch that restarts aligns its sensor before it listens."""

REPLY_S = 1.0
MODES = {"velocity": 1, "angle": 2}
COLUMNS = {"velocity": (1, 0, 0, 0, 0, 1, 0), "angle": (1, 0, 0, 0, 0, 0, 1)}
"""For each loop, the "monitored" setting that selects the target and that loop's reading."""

_MODE_NAMES = "torque", "vel", "angle", "vel open", "angle open", "angle nocascade", "custom"
_MACHINE, _DECIMALS = 3, 7
_NUMBER = r"-?\d+(?:\.\d+)?"
_ROW = re.compile(rf"[^\d.-]?({_NUMBER})[^\d.-]({_NUMBER})[^\d.-]?")
_COMMANDS = {
    "velocity gains": ("VP", "VI", "VD"),
    "angle gains": ("AP", "AI", "AD"),
    "filters": ("VF", "AF"),
    "ramps": ("VR", "AR"),
    "limits": ("VL", "AL", "QL", "DL"),
    "motion downsample": ("CD",),
    "monitor downsample": ("MD",),
    "target": ("",),
    "enabled": ("E",),
}


class SimpleFoc(Firmware):
    """A link to one motor under SimpleFOC.

    A row's time is its arrival's: the monitor has no clock.
    """

    name, target = "SimpleFOC", "simplefoc"
    unguarded = "it has no timeout at all"
    settings = *_COMMANDS, "mode", "monitored"

    def __init__(self, port: Port, motor: str, baud: int) -> None:
        super().__init__(port)
        self._lines, self.part, self.baud = Lines(port), motor, baud
        self._rows: list[Row] = []
        self._streaming = False
        self._greet()
        self._check_version()

    def console(self) -> dict[str, Value]:
        return {"verbosity": (_MACHINE,), "decimals": (_DECIMALS,)}

    def get(self, name: str) -> Value:
        if name == "verbosity":
            if (verbosity := self._verbosity(REPLY_S)) is None:
                raise LinkLost("SimpleFOC has stopped answering. Check the cable and the power.")
            return (verbosity,)
        if name == "decimals":
            return (self._number("#"),)
        if name == "monitored":
            return tuple(map(float, self._ask(f"{self.part}MS", "", "[01]{7}")))
        if name == "mode":
            return (_MODE_NAMES.index(self._ask(f"{self.part}C", "", "|".join(_MODE_NAMES))),)
        return tuple(self._number(self.part + command) for command in _COMMANDS[name])

    def _set(self, name: str, value: Value) -> Value:
        if name == "verbosity":
            self._lines.send(f"@{value[0]:.0f}")
            self._verbosity(0.2, ask=False)
        elif name == "decimals":
            self._number("#", value[0])
        elif name == "monitored":
            self._ask(f"{self.part}MS", "".join(f"{bit:.0f}" for bit in value), "[01]{7}")
        elif name == "mode":
            self._ask(f"{self.part}C", f"{value[0]:.0f}", "|".join(_MODE_NAMES))
        else:
            pairs = zip(_COMMANDS[name], value, strict=True)
            return tuple(self._number(self.part + command, each) for command, each in pairs)
        return self.get(name)

    def listen(self) -> None:
        """Discard the monitor's earlier lines, and collect every one from now on as a row."""
        self.get("enabled")
        self._rows, self._streaming = [], True

    def aim(self, target: float) -> None:
        self.put("target", (target,))

    def rows(self) -> list[Row]:
        while not self._rows:
            if (line := self._lines.within(REPLY_S)) is None:
                raise LinkLost(
                    "SimpleFOC's monitor is silent. Check the cable, and that the sketch calls "
                    "motor.useMonitoring(Serial) and motor.monitor()."
                )
            self._hear(line)
        rows, self._rows = self._rows, []
        return rows

    def off(self) -> None:
        """Disable the motor, and raise unless the firmware confirms it.

        The console's settings are sent again: after a restart the sketch has forgotten them, and
        has enabled the motor.
        """
        self._streaming, until = False, self.port.now() + GREETING_S
        while self.port.now() < until:
            began = self.port.now()
            with contextlib.suppress(RigError):
                self._lines.send(f"\n{self.part}E0\n@{_MACHINE}\n#{_DECIMALS}")
                self._ask("#", "", _NUMBER, send=False)
                if self.get("enabled") == (0,):
                    return
            if self.port.now() - began < 1e-3:  # The port has gone.
                break
        raise LinkLost("SimpleFOC has not confirmed that the motor is off.")

    def _greet(self) -> None:
        lines, until = self._lines, self.port.now() + GREETING_S
        self._last = ""
        while self._verbosity(0.5) is None:
            if self.port.now() > until:
                raise PortError(
                    f"The device on {self.port.name} has no SimpleFOC Commander: to @ it "
                    f"{lines.quoted(self._last)}. Check {option('port')} and {option('baud')}, "
                    "that the sketch calls command.run(), and that its verbose is not "
                    "VerboseMode::nothing."
                )
        while self._verbosity(0.3, ask=False):  # A slow start answers every greeting.
            pass
        lines.send("?")
        labels = re.findall(r"^\??(\S):", "\n".join(lines.during(0.5)), re.MULTILINE)
        if self.part not in labels:
            raise PortError(
                f"The sketch has no command {self.part}, only {', '.join(labels) or 'none'}. Give "
                f"the letter whose callback calls command.motor() as {option('motor')}."
            )

    def _check_version(self) -> None:
        """Raise unless SimpleFOC is 2.4 or later.

        Before 2.4, asking for the motion downsample overwrites it, so no period is known.

        No command reports the version. 2.4 answers CT with its loop's time. Earlier ones take it
        for a change of mode, ignore the 9 because there is no such mode, and name the one in force.
        """
        self._lines.send(probe := f"{self.part}CT9")
        replies = self._lines.during(0.5)
        if any(line.endswith(_MODE_NAMES) for line in replies):
            raise PortError(
                "The sketch has a SimpleFOC older than 2.4, which cannot report its loop's "
                "settings without changing them. Nothing was changed. Flash it with 2.4 or later."
            )
        if not any(re.fullmatch(r"(.CT|Motion: time: )?\d+", line) for line in replies):
            raise self._unanswered(probe)

    def _unanswered(self, command: str) -> LinkLost:
        return LinkLost(
            f"SimpleFOC has not answered {command}. Check the cable, and that the callback of "
            f"{self.part} calls command.motor()."
        )

    def _verbosity(self, seconds: float, ask: bool = True) -> int | None:
        if ask:
            self._lines.send("@")
        until = self.port.now() + seconds
        while (line := self._lines.next(until)) is not None:
            if found := {"on!": 1, "Verb:on!": 2, "@machine": _MACHINE}.get(line):
                return found
            self._last = line or self._last
        return None

    def _number(self, command: str, value: float | None = None) -> float:
        """Read a numeric setting, or write `value` to it. Returns the number in the reply.

        Eight digits keep a line within the 20 bytes that the Commander takes.
        """
        return float(self._ask(command, "" if value is None else f"{value:.8g}", _NUMBER))

    def _ask(self, command: str, argument: str, reply: str, send: bool = True) -> str:
        if send:
            self._lines.send(command + argument)
        until, wanted = self.port.now() + REPLY_S, re.compile(f"{re.escape(command)}({reply}|err)")
        while (line := self._lines.next(until)) is not None:
            if found := wanted.fullmatch(line):
                if found[1] == "err":
                    raise RigError(f"SimpleFOC refused {command}{argument}. Check the cable.")
                return found[1]
            self._hear(line)
        raise self._unanswered(command + argument)

    def _hear(self, line: str) -> None:
        if not self._streaming:
            return
        if not (found := _ROW.fullmatch(line)):
            raise Interrupted(
                f"Among the monitor's lines came {line[:40]!r}. The board may have restarted, or "
                "the sketch prints lines of its own."
            )
        self._rows.append(Row(self.port.now(), float(found[2]), math.nan, float(found[1])))
