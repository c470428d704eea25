"""A stand-in for Marlin: its serial G-code dialogue and its heaters' control law."""

import re
from functools import reduce

from hil.emulator.stock.printer import PrinterStandIn, Zone

GAINS = (22.2, 1.08, 114.0), (70.0, 1.5, 812.0)
BOOT_US = 1_500_000
_IDLE_TRIGGER = 180.0
_KILLED = "Error:Printer halted. kill() called!"


class MarlinStandIn(PrinterStandIn):
    """A simulated Marlin printer that answers G-code over a serial line.

    Commands in `unknown` are treated as unsupported. `name` replaces the firmware's name in the
    reply to M115. With an `idle_s`, it switches off a hot end that has been hot for that many
    seconds. If it `tells_time`, each reply has its clock, which no real Marlin reports.

    Before `version` 2.0.6, M85 does not restart its own timer. Up to 2.0.8, M301 and M304 answer in
    lower case, and M27 does not count a `paused` print. From 2.1.1 every heater has a derivative
    kick on entering the PID's band, and before that only the bed.
    """

    period_us = 163_840
    version = 2, 1, 2
    unknown: tuple[str, ...] = ()
    name, idle_s = "", 0.0
    has_mpc = tells_time = paused = False

    def reset(self) -> None:
        super().reset()
        self.timeout, self._active = 0.0, self.now_us / 1e6
        self._line, self._unread, self._cold_at = 0, b"", self._active
        self._said: list[str] = []
        self._last_within: dict[int, float] = {}
        self._boots_at: int | None = self.now_us + BOOT_US

    def run(self, received: bytes, duration_us: int) -> bytes:
        if self._boots_at is not None and self.now_us >= self._boots_at:
            self._said += ["start", "echo:Marlin {}.{}.{}".format(*self.version)]
            self._boots_at = None
        if self._boots_at is None and not self.halted:
            *lines, self._unread = (self._unread + received).split(b"\n")
            for line in filter(None, map(bytes.strip, lines)):
                self._said += self._answer(line)
        self.advance(duration_us)
        said, self._said = self._said, []
        return "".join(f"{line}\n" for line in said).encode("ascii", "replace")

    def _answer(self, line: bytes) -> list[str]:
        text = line.decode("latin-1")
        if text.startswith("N"):
            found = re.fullmatch(r"(N(\d+) (.*))\*(\d+)", text)
            sound = found and reduce(int.__xor__, found[1].encode("latin-1")) == int(found[4])
            if not (found and sound and (int(found[2]) == self._line + 1 or "M110" in text)):
                error = "Line Number is not Last Line Number+1" if sound else "checksum mismatch"
                last = self._line
                return [f"Error:{error}, Last Line: {last}", f"Resend: {last + 1}", "ok"]
            self._line, text = int(found[2]), found[3]
        code, *rest = text.split() or [""]
        words = {key: float(v) for key, v in re.findall(r"([A-Z])(-?\d+\.?\d*)", " ".join(rest))}
        words |= dict.fromkeys(filter(str.isalpha, rest), 0.0)
        said = [f"echo:emulated time {self.now_us / 1e6:.3f}"] if self.tells_time else []
        if code == "M105" and code not in self.unknown:
            return [*said, f"ok {self._report()}"]
        reply = None if code in self.unknown else self._obey(code, words)
        return said + ([f'echo:Unknown command: "{text}"'] if reply is None else reply) + ["ok"]

    def _obey(self, code: str, words: dict[str, float]) -> list[str] | None:
        hot_end, bed = self.zones.values()
        zone = bed if code in ("M140", "M304") else hot_end
        if code == "M115":
            name = self.name or "Marlin {}.{}.{}".format(*self.version)
            return [f"FIRMWARE_NAME:{name} (emulated) EXTRUDER_COUNT:1", "Cap:AUTOREPORT_TEMP:1"]
        is_old, is_open = self.version <= (2, 0, 8), self.printing or self.paused
        if code == "M27" and "C" in words:
            return [f"Current file: {'CUBE~1.GCO' if is_open else '(no file)'}"]
        if code == "M27":
            counts = self.printing if is_old else is_open
            return ["SD printing byte 2048/900000" if counts else "Not SD printing"]
        if code == "M503":
            return ["echo:  M92 X80.00 Y80.00", *self._gains("M301", "M304"), *self._mpc()]
        if code in ("M104", "M140"):
            zone.target = min(int(words.get("S", zone.target)), zone.max_temp - 15)
        elif code in ("M301", "M304") and zone.gains:
            zone.gains = tuple(map(words.get, "PID", zone.gains))
            if is_old:
                return ["echo: p:{:.2f} i:{:.2f} d:{:.2f}".format(*zone.gains)]
            if not words.keys() & set("PID"):
                return self._gains(code)
        elif code == "M85":
            self.timeout = words.get("S", self.timeout)
            if "S" in words and self.version >= (2, 0, 6):
                self._active = self.now_us / 1e6
        elif code == "M500":
            hot_end.saved, bed.saved = hot_end.gains, bed.gains
        elif code != "M110":
            return None
        return []

    def _gains(self, *codes: str) -> list[str]:
        zones = dict(zip(("M301", "M304"), self.zones.values(), strict=True))
        held = [(code, gains) for code in codes if (gains := zones[code].gains)]
        return ["echo:  {} P{:.2f} I{:.2f} D{:.2f}".format(code, *gains) for code, gains in held]

    def _mpc(self) -> list[str]:
        return ["echo:  M306 E0 P40.00 C16.70 R0.2200 A0.0680"] if self.has_mpc else []

    def _report(self) -> str:
        hot_end, bed = (f"{z.reading:.2f} /{z.target:.2f}" for z in self.zones.values())
        at, bed_at = (round(zone.power * 127.5) for zone in self.zones.values())
        return f"T:{hot_end} B:{bed} @:{at} B@:{bed_at}"

    def _halt(self, reason: str) -> None:
        super()._halt(reason)
        self._said += [f"Error:{reason}, system stopped!", _KILLED]

    def _watch(self, now: float) -> None:
        if self.timeout and now - self._active > self.timeout and not self.halted:
            self._halt("!! KILL caused by too much inactive time")
        hot_end = self.zones["extruder"]
        if hot_end.reading < _IDLE_TRIGGER:
            self._cold_at = now
        elif self.idle_s and now - self._cold_at > self.idle_s:
            hot_end.target, self._cold_at = 0.0, now
            self._said.append("Hotend Idle Timeout")

    def _control(self, zone: Zone, before: float, now: float) -> float:
        error, h = zone.target - zone.reading, self.period_us / 1e6
        if not (zone.gains and zone.target and abs(error) <= 10):
            zone.summed = zone.slope = 0.0
            level = 255.0 * (error > 0 and zone.target > 0)
        else:
            kp, ki, kd = zone.gains
            zone.summed = min(max(zone.summed + error * h, 0.0), 255 / ki if ki else 0.0)
            if self.version >= (2, 1, 1) or zone is self.zones["heater_bed"]:
                before = self._last_within.get(id(zone), 0.0)
            self._last_within[id(zone)] = zone.reading
            zone.slope += 0.05 * ((zone.reading - before) / h - zone.slope)
            level = min(max(kp * error + ki * zone.summed - kd * zone.slope, 0.0), 255.0)
        zone.power = level // 2 / 127.5
        return zone.power
