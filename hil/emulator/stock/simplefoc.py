"""SimpleFOC's velocity and angle loops, its Commander and its monitor."""

import math
import re
from collections.abc import Callable

from hil.emulator.device import Device
from plants.process import Process

BOOT_US = 300_000
_BYTE_US, _BUFFER, _LONGEST = 87, 64, 20
_MODES = "torque", "vel", "angle", "vel open", "angle open", "angle nocascade"
_SKETCH = {"": 0.0, "C": 1, "CD": 0, "E": 1, "MD": 100, "QL": 12.0, "DL": 12.0}
_SKETCH |= {"VP": 0.05, "VI": 1.0, "VD": 0.0, "VF": 0.005, "VR": 1000.0, "VL": 12.0}
_SKETCH |= {"AP": 5.0, "AI": 0.0, "AD": 0.0, "AF": 0.0, "AR": 0.0, "AL": 20.0}
_WHOLE = "C", "CD", "E", "MD"


class SimpleFocStandIn(Device):
    """A simulated SimpleFOC board. Its plant runs from volts to velocity; its sensor reads angle.

    `sketch` holds the settings after a restart, by their commands. `unknown` ones answer err.
    Before `version` 2.4, every command that begins with C and a letter is a write, of whatever
    number the receive buffer still holds. Before 2.3 there is no verbosity 3.
    """

    pass_us, version = 530, (2, 4)
    unknown: tuple[str, ...] = ()
    verbosity_at_start = 2

    def __init__(self, process: Process, sensor: Callable[[float], float]) -> None:
        super().__init__(process, sensor)
        self.sketch: dict[str, float] = dict(_SKETCH)
        self._angle = self._speed = 0.0
        self._pass_at = self._last_us = self._moved_us = self._sent_by = 0
        self.reset()

    def reset(self) -> None:
        self.values, self.monitored = dict(self.sketch), "1100011"
        self.verbosity, self.decimals = self.verbosity_at_start, 3
        self._pids = {"V": [0.0] * 3, "A": [0.0] * 3}
        self._read = self._filtered = self.sensor(self._angle)
        self._velocity = self._volts = 0.0
        self._count = self._skipped = 0
        self._unread, self._command, self._buffer, self._said = b"", "", "", ""
        self._boots_at = self.now_us + BOOT_US

    def run(self, received: bytes, duration_us: int) -> bytes:
        self.now_us += duration_us
        if self.now_us > self._boots_at:
            self._unread += received
        while self._pass_at <= self.now_us:
            self._pass(self._pass_at)
        said, self._said = self._said, ""
        return said.encode("ascii", "replace")

    def _pass(self, now_us: int) -> None:
        """Run one pass of the firmware's main loop. It applies the voltage of the previous pass."""
        h, self._last_us, values = (now_us - self._last_us or 1000) / 1e6, now_us, self.values
        self._pass_at = now_us + self.pass_us
        before, self._speed = self._speed, self.process.output_at(now_us)
        self._angle += h * (before + self._speed) / 2
        awake = now_us > self._boots_at
        self.process.apply(now_us, self._volts * values["E"] * awake)
        self.on_row(now_us / 1e6, self.process.input, self._speed)
        self._skipped += 1
        if self._skipped > values["CD"]:
            self._move(now_us, awake)
        if not awake:
            return
        self._count += 1
        if values["MD"] and self._count >= values["MD"] and "1" in self.monitored:
            self._count, columns = 0, (values[""], self._volts, 0, 0, 0, self._velocity, self._read)
            shown = zip(columns, self.monitored, strict=True)
            self._print("\t".join(f"{value:.4f}" for value, bit in shown if bit == "1"))
        unread, self._unread = self._unread, b""
        for sign in unread.decode("latin-1"):
            self._command += sign
            if sign == "\n":
                self._buffer = self._command + self._buffer[len(self._command) :]
                self._obey(self._command.strip())
            if sign == "\n" or len(self._command) >= _LONGEST:
                self._command = ""

    def _move(self, now_us: int, awake: bool) -> None:
        """Read the sensor and step the motion loops, as SimpleFOC's `move` does.

        The monitor shows the velocity after its filter, and the angle before its filter.
        """
        h, values = (now_us - self._moved_us or 1000) / 1e6, self.values
        self._moved_us, self._skipped = now_us, 0
        last, self._read = self._read, self.sensor(self._angle)
        self._velocity += h / (values["VF"] + h) * ((self._read - last) / h - self._velocity)
        self._filtered += h / (values["AF"] + h) * (self._read - self._filtered)
        if awake and values["E"]:
            wanted = values[""]
            if values["C"] == 2:
                wanted = self._pid("A", wanted - self._filtered, h)
            self._volts = self._pid("V", wanted - self._velocity, h) if values["C"] else wanted

    def _pid(self, loop: str, error: float, h: float) -> float:
        p, i, d, ramp, limit = (self.values[loop + key] for key in "PIDRL")
        integral, last_error, last = self._pids[loop]
        integral = min(max(integral + i * h * (error + last_error) / 2, -limit), limit)
        output = min(max(p * error + integral + d * (error - last_error) / h, -limit), limit)
        if ramp > 0:
            output = min(max(output, last - ramp * h), last + ramp * h)
        self._pids[loop] = [integral, error, output]
        return output

    def _print(self, line: str) -> None:
        """Send a line to the host.

        That delays the next pass, the more if the port's buffer is full.
        """
        self._said += line + "\r\n"
        self._sent_by = max(self._sent_by, self._pass_at) + _BYTE_US * (len(line) + 2)
        self._pass_at = max(self._pass_at + 2 * len(line), self._sent_by - _BYTE_US * _BUFFER)

    def _reply(self, command: str, text: str, label: str = "") -> None:
        if self.verbosity == 3 and self.version < (2, 3):
            self._print("" if command == "@" else text)
        elif self.verbosity:
            self._print({1: "", 2: label or f"{command}: ", 3: command}[self.verbosity] + text)

    def _obey(self, line: str) -> None:
        if line == "?":
            self._reply("?" if self.verbosity == 3 else "", "M:motor", "\r")
        elif found := re.fullmatch(r"@([0-3]?)", line):
            self.verbosity = int(found[1] or self.verbosity)
            self._reply("@", "machine" if self.verbosity == 3 else "on!", "Verb:")
        elif found := re.fullmatch(r"#(\d?)", line):
            self.decimals = int(found[1] or self.decimals)
            self._reply("#", str(self.decimals))
        elif found := re.fullmatch(r"M([A-Z]{0,2})([-+\d.e]*)", line):
            label = "Motion: time: " if found[1] == "CT" else ""
            self._reply(f"M{found[1]}", self._motor(found[1], found[2]), label)

    def _motor(self, key: str, text: str) -> str:
        values = self.values
        if self.version < (2, 4) and key in ("CD", "CT"):
            key, text = key.removesuffix("T"), self._buffer[3:].strip() or "0"
        if key == "CT":
            return str(self.pass_us)
        if key in self.unknown or key not in (*values, "MS"):
            return "err"
        if key == "MS":
            self.monitored = text.ljust(7, "0")[:7] if text else self.monitored
            return self.monitored
        if text:
            number = re.match(r"[-+]?\d*\.?\d+(e[-+]?\d+)?", text)
            value = float(number[0]) if number and math.isfinite(float(number[0])) else 0.0
            if key == "C" and not 0 <= value < len(_MODES):
                value = values[key]
            if key == "C" and value != values[key]:
                values |= {"": self._read * (value == 2), "VL": 12.0, "AL": 20.0}
            if key == "E" and (value := bool(value)):
                self._pids, self._volts = {"V": [0.0] * 3, "A": [0.0] * 3}, 0.0
            values[key] = int(value) if key in _WHOLE else value
        if key == "C":
            return _MODES[int(values[key])]
        return f"{values[key]:.{0 if key in _WHOLE else self.decimals}f}"
