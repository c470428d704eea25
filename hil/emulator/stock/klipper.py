"""Klipper's or Kalico's heaters and idle timeout, behind Moonraker's HTTP interface."""

import contextlib
import json
import math
import re
from collections import deque
from collections.abc import Mapping
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from hil.emulator.stock.printer import PrinterStandIn, Zone

GAINS = (22.2, 1.08, 114.0), (54.027, 0.77, 948.182)
IDLE_GCODE = "\n{% if 'heaters' in printer %}\n   TURN_OFF_HEATERS\n{% endif %}\nM84\n"
REFRESH_US = 250_000
_CONDITION = re.compile(r"{% if (.*?) %}(.*?){% endif %}", re.DOTALL)
_USE_THE_TOOLHEAD = "G4", "M84", "M106", "M107", "SET_LED"


class Refusal(Exception):
    pass


class KlipperStandIn(PrinterStandIn):
    """A simulated Klipper or Kalico printer that answers Moonraker's HTTP requests.

    `key` is the API key that it asks for, if any. Commands in `unknown` are treated as unsupported.
    `macros` and `delayed` hold the G-code of gcode_macro and delayed_gcode sections by name. Each
    delayed one first runs a second after the start. `unsaved` is what SAVE_CONFIG would write.
    While it `is_held` by another client's command, it runs no other G-code. It is never homed.
    """

    period_us = 300_000
    is_kalico = is_held = False
    key: str | None = None
    idle_gcode, profile = IDLE_GCODE, "default"
    macros: Mapping[str, str] = {}
    delayed: Mapping[str, str] = {}
    unsaved: Mapping[str, Mapping[str, str]] = {}
    unknown: tuple[str, ...] = ()

    def reset(self) -> None:
        super().reset()
        self.timeout = 600.0
        self._active: float | None = None
        self._timers = dict.fromkeys(self.delayed, self.now_us / 1e6 + 1)
        self._store: deque[dict[str, str]] = deque(maxlen=1000)
        self._refresh_due = {id(zone): 0.0 for zone in self.zones.values()}

    def run(self, received: bytes, duration_us: int) -> bytes:
        self.advance(duration_us)
        return b""

    def wait_us(self, path: str) -> int:
        """How long a request takes, in microseconds. A query waits for the next status refresh."""
        return REFRESH_US - self.now_us % REFRESH_US if "/objects/query" in path else 2000

    def answer(self, method: str, path: str, headers: Mapping[str, str]) -> tuple[int, bytes]:
        url = urlsplit(path)
        given = dict(parse_qsl(url.query, keep_blank_values=True))
        status = 200
        result: Any
        try:
            if self.key and headers.get("X-Api-Key") != self.key:
                status = 401
                raise Refusal("Unauthorized")
            if url.path == "/server/info":
                result = {"klippy_connected": True, "klippy_state": self._state()}
            elif url.path == "/printer/objects/query":
                found = {name: self._object(name) for name in given}
                result = {"eventtime": 1000 + self.now_us / 1e6, "status": found}
            elif url.path == "/server/gcode_store":
                result = {"gcode_store": list(self._store)[-20:]}
            elif (method, url.path) == ("POST", "/printer/gcode/script"):
                status, result = 400, "ok"
                self._script(given.get("script", ""))
            elif (method, url.path) == ("POST", "/printer/emergency_stop"):
                result = "ok"
                self._halt("Shutdown due to webhooks request")
            else:
                status = 404
                raise Refusal("Not Found")
        except Refusal as refusal:
            return status, json.dumps({"error": {"code": status, "message": str(refusal)}}).encode()
        return 200, json.dumps({"result": result}).encode()

    def _state(self) -> str:
        return "shutdown" if self.halted else "ready"

    def _object(self, name: str) -> dict[str, Any]:
        if zone := self.zones.get(name):
            own = {"temperature": round(zone.smoothed, 2), "target": zone.target}
            profile = {"pid_profile": self.profile} if self.is_kalico else {}
            return own | {"power": zone.power} | profile
        if name == "configfile":
            settings = {name: _section(zone) for name, zone in self.zones.items()}
            for kind, scripts in (("gcode_macro", self.macros), ("delayed_gcode", self.delayed)):
                settings |= {f"{kind} {n.lower()}": {"gcode": text} for n, text in scripts.items()}
            settings["idle_timeout"] = {"gcode": self.idle_gcode}
            return {"settings": settings, "save_config_pending_items": self.unsaved}
        busy = self.printing or self.now_us / 1e6 - (self._active or -1) < 0.75
        objects: dict[str, dict[str, Any]] = {
            "webhooks": {"state": self._state(), "state_message": self.halted},
            "heaters": {"available_heaters": list(self.zones)},
            "gcode": {"commands": {"SET_HEATER_PID": {}} if self.is_kalico else {}},
            "print_stats": {"state": "printing" if self.printing else "standby"},
            "idle_timeout": {"state": "Printing" if busy else "Ready" if self._active else "Idle"},
        }
        return objects.get(name, {})

    def _script(self, script: str) -> None:
        self._store.append({"message": script, "type": "command"})
        if self.halted:
            raise Refusal(self.halted)
        self._line(script)

    def _template(self, text: str) -> None:
        """Render a G-code template whole, then run its lines up to the first error.

        Of the conditions in it, only the one in Klipper's default idle script counts as true.
        """
        text = _CONDITION.sub(
            lambda found: found[2] if found[1] == "'heaters' in printer" else "", text
        )
        if "{" in text:
            raise Refusal("Error evaluating a template")
        for line in filter(str.strip, text.splitlines()):
            self._line(line)

    def _line(self, script: str) -> None:
        command, *rest = script.split() or [""]
        if command in self.macros:
            return self._template(self.macros[command])
        words = dict(word.partition("=")[::2] for word in rest)
        try:
            said = self._obey("" if command in self.unknown else command, words)
        except (KeyError, ValueError):
            raise Refusal(f"Malformed command '{script}'") from None
        if said != "":
            said = said or f'Unknown command:"{command}"'
            self._store.append({"message": f"// {said}", "type": "response"})
        return None

    def _obey(self, command: str, words: dict[str, str]) -> str | None:
        if command == "SET_IDLE_TIMEOUT":
            if float(words.get("TIMEOUT", 1)) <= 0:
                raise Refusal("TIMEOUT must be above 0.0")
            self.timeout = float(words.get("TIMEOUT", self.timeout))
            return f"idle_timeout: Timeout set to {self.timeout:.2f} s"
        if command == "SET_HEATER_PID" and self.is_kalico:
            self.zones[words["HEATER"]].gains = tuple(float(words[f"K{term}"]) for term in "PID")
            return ""
        if command == "UPDATE_DELAYED_GCODE":
            self._timers[words["ID"]] = self.now_us / 1e6 + (float(words["DURATION"]) or math.inf)
            return ""
        if command == "G1":
            raise Refusal("Must home axis first")
        if command == "TURN_OFF_HEATERS":
            for zone in self.zones.values():
                zone.target = 0.0
        elif command == "SET_HEATER_TEMPERATURE":
            zone, target = self.zones[words["HEATER"]], float(words["TARGET"])
            if target > zone.max_temp:
                raise Refusal(f"Requested temperature ({target:.1f}) out of range")
            zone.target = target
        elif command not in _USE_THE_TOOLHEAD:
            return None
        self._active = self.now_us / 1e6
        return ""

    def _watch(self, now: float) -> None:
        """Run any delayed G-code that is due, and the idle script once the idle timeout has passed.

        A timeout of 0 disables it. An idle script that fails is tried again.
        """
        if self.is_held:
            return
        for name in [name for name, due in self._timers.items() if due <= now]:
            del self._timers[name]
            with contextlib.suppress(Refusal):
                self._template(self.delayed[name])
        idle = now - (self._active or now)
        if self.timeout and idle > self.timeout + 0.25 and not self.printing:
            with contextlib.suppress(Refusal):
                self._template(self.idle_gcode)
                self._active = None

    def _control(self, zone: Zone, before: float, now: float) -> float:
        """Step Klipper's heater control, and return the power to apply, from 0 to 1.

        The integral's clamp stays that of the saved ki, and a new power acts one period later.
        """
        error, h, applied = zone.target - zone.reading, self.period_us / 1e6, zone.power
        zone.smoothed += h * (zone.reading - zone.smoothed)
        zone.slope += zone.reading - before - h * zone.slope
        wanted = float(error > 0)
        if zone.gains and zone.saved:
            kp, ki, kd = zone.gains
            summed = min(max(zone.summed + error * h, 0.0), 255 / (zone.saved[1] or float("inf")))
            wanted = (kp * error + ki * summed - kd * zone.slope) / 255
            zone.summed = summed if 0 <= wanted <= 1 else zone.summed
        power = min(max(wanted, 0.0), 1.0) * (zone.target > 0)
        if abs(power - applied) >= 0.05 or (applied and now >= self._refresh_due[id(zone)]):
            zone.power, self._refresh_due[id(zone)] = power, now + 2.399
        return applied


def _section(zone: Zone) -> dict[str, Any]:
    gains = dict(zip(("pid_kp", "pid_ki", "pid_kd"), zone.saved or (), strict=False))
    limits = {"max_power": 1.0, "smooth_time": 1.0, "max_temp": zone.max_temp}
    return {"control": "pid" if gains else "watermark", **gains, **limits}
