"""A printer with Klipper or Kalico, through Moonraker."""

import contextlib
import math
import re
from typing import Any

from firmware_bridge.errors import LinkLost, PortError, RigError
from firmware_bridge.link.stock.firmware import KEEP_ALIVE_S, PrinterFirmware, Row, Value
from firmware_bridge.link.stock.klipper_config import repeating_gcodes, why_unguarded
from firmware_bridge.link.stock.moonraker import Moonraker, Web
from firmware_bridge.messages import option

NEVER_S = 1e9
"""Seconds that stand for an idle timeout of 0.

Kalico's configuration takes a 0, and its command does not.
"""


class Klipper(PrinterFirmware):
    name, target, full, latency = "Klipper", "klipper", 1.0, 1
    how_to_paste = "Paste the export into printer.cfg, send RESTART"

    def __init__(self, web: Web, heater: str, key: str | None, period: float | None) -> None:
        super().__init__(web)
        self._api, self.part = Moonraker(web, key), heater
        self._api.greet()
        status = self._api.query("heaters", "configfile", "gcode")[1]
        self._heaters = {n.split()[-1]: n for n in status["heaters"].get("available_heaters", [])}
        if heater not in self._heaters:
            raise PortError(
                f"The printer has no heater {heater!r}. Set {option('heater')} to one of: "
                f"{', '.join(self._heaters) or 'none'}."
            )
        settings = status["configfile"].get("settings", {})
        own = self._own = settings.get(self._heaters[heater].lower(), {})
        if own.get("control") != "pid":
            raise PortError(
                f"{heater} has control: {own.get('control')}, and no PID of the usual kind. Set "
                "control: pid, with any gains that reach the target, and restart Klipper."
            )
        if "SET_HEATER_PID" in status["gcode"].get("commands", ()):
            self.name, self.keeps_integral = "Kalico", True
            self._refuse_unknown_gains(status["configfile"].get("save_config_pending_items") or {})
        self.takes_gains = self.keeps_integral
        reports = [value for key, value in own.items() if key.endswith("_report_time")]
        self.period = period or float(next(iter(reports), 0.3))
        self.full = float(own.get("max_power", 1.0))
        self.law = {"smooth_time": float(own.get("smooth_time", 1.0)), "full_power": 1.0}
        self.unguarded, self._repeating = why_unguarded(settings), repeating_gcodes(settings)
        self._readings = _Unsmoothed(self.period, self.law["smooth_time"])
        self._alive_due = -math.inf

    def _refuse_unknown_gains(self, unsaved: dict[str, Any]) -> None:
        """Raise if the gains in force may not be the configured ones. Kalico cannot report them."""
        section = self._heaters[self.part]
        profile = self._api.query(section)[1][section].get("pid_profile", "default")
        if profile != "default":
            raise PortError(
                f"{self.part} has the PID_PROFILE {self._api.quoted(profile)} loaded, and not the "
                "gains of its own section. Send RESTART, and run this again."
            )
        if any(unsaved.get(name) for name in (self.part, section)):
            raise PortError(
                f"{self.part} has settings in force that are not saved, as after PID_CALIBRATE. "
                "Send SAVE_CONFIG to keep them or RESTART to drop them, and run this again."
            )

    def refuse_if_working(self) -> None:
        # Any command counts as printing for a moment. A print from another host goes on doing so.
        for _ in range(12):
            status = self._api.query("print_stats", "pause_resume", "idle_timeout")[1]
            if _has_a_job(status):
                raise PortError("The printer is printing, or paused. Wait until it has finished.")
            if status["idle_timeout"].get("state") != "Printing":
                return
        remedy = "If it is printing from another host, wait until it has finished."
        if self._repeating:
            stop = f"UPDATE_DELAYED_GCODE ID={self._repeating[0]} DURATION=0"
            remedy += f" If not, stop each [delayed_gcode] that repeats, as with {stop}."
        raise PortError(f"The printer keeps running commands. {remedy}")

    def refuse_if_on(self) -> None:
        for name, heater in self._api.query(*self._heaters.values())[1].items():
            if heater.get("target"):
                raise PortError(
                    f"{name} is set to {heater['target']:g} °C, so the printer may be in use. If "
                    "it is not, send TURN_OFF_HEATERS."
                )

    def check_target(self, target: float) -> None:
        if target >= (most := self._own.get("max_temp", math.inf)):
            raise PortError(
                f"{option('setpoint', target)} is not under {self.part}'s max_temp, {most:g}."
            )

    def get(self, name: str) -> Value:
        if name == "timeout":
            return self._timeout("SET_IDLE_TIMEOUT")
        return tuple(float(self._own[f"pid_k{term}"]) for term in "pid")

    def _set(self, name: str, value: Value) -> Value:
        if name == "timeout":
            return self._timeout(f"SET_IDLE_TIMEOUT TIMEOUT={value[0] or NEVER_S:.2f}")
        terms = "KP={:.9g} KI={:.9g} KD={:.9g}".format(*value)
        self._api.ask(f"SET_HEATER_PID HEATER={self.part} {terms}")
        return value  # Kalico's one way to report them can shut it down.

    def same(self, one: Value, other: Value) -> bool:
        return all(math.isclose(a, b, rel_tol=1e-4) for a, b in zip(one, other, strict=True))

    def aim(self, target: float) -> None:
        self._api.send(f"SET_HEATER_TEMPERATURE HEATER={self.part} TARGET={target:g}")

    def rows(self) -> list[Row]:
        """Poll the heater, keep the idle timeout from firing, and return any new sensor readings.

        Klipper answers a query at its next quarter of a second, which paces the polls.
        """
        row = self._row()
        if row.time >= self._alive_due:
            self._api.send("G4 P1")  # Any use of the toolhead restarts the idle timeout.
            self._alive_due = row.time + KEEP_ALIVE_S
        return self._readings.after(row)

    def off(self) -> str | None:
        """Switch the heater off, and return a warning if that took an emergency stop.

        G-code waits behind another client's command, as the idle timeout does. An emergency stop
        does not, and is the last resort unless a print has begun.
        """
        for _ in range(3):
            with contextlib.suppress(RigError):
                self.aim(0)
            with contextlib.suppress(RigError):
                if self._is_off():
                    return None
        with contextlib.suppress(RigError):
            if self._is_off():
                return None
            if not _has_a_job(self._api.query("print_stats", "pause_resume")[1]):
                self._api.emergency_stop()
                if self._is_off():
                    return (
                        f"{self.name} did not switch {self.part} off when told to, so it was given "
                        "an emergency stop. Send FIRMWARE_RESTART."
                    )
        raise LinkLost(f"{self.name} has not confirmed that {self.part} is off.")

    def _is_off(self) -> bool:
        status = self._api.query("webhooks", own := self._heaters[self.part])[1]
        self.halted = status["webhooks"].get("state") == "shutdown"
        return self.halted or status[own].get("target") == 0

    def _row(self) -> Row:
        own = self._heaters[self.part]
        time, status = self._api.query(own, "webhooks", "print_stats", "pause_resume")
        if status["webhooks"].get("state") != "ready":
            said = self._api.quoted(status["webhooks"].get("state_message"))
            raise RigError(
                f"{self.name} has stopped: it says {said}. Find the cause, and restart it."
            )
        if _has_a_job(status):
            raise RigError("A print was started during the run. Cancel it: its heater is off.")
        try:
            return Row(time, *(float(status[own][k]) for k in ("temperature", "power", "target")))
        except (KeyError, TypeError, ValueError):
            raise RigError(f"{self.name}'s report has left {self.part} out.") from None

    def _timeout(self, script: str) -> Value:
        if not (said := re.search(r"Timeout set to (\d+\.\d+)", self._api.ask(script))):
            raise RigError(f"{self.name} did not report its idle timeout. Run this again.")
        seconds = float(said[1])
        return (0.0 if seconds == NEVER_S else seconds,)


class _Unsmoothed:
    """Recovers the sensor's raw readings and their times from Klipper's smoothed, late reports."""

    def __init__(self, period: float, smooth_time: float) -> None:
        self._period, self._kept = period, 1 - min(period / smooth_time, 1.0)
        self._last: Row | None = None
        self._polled = -math.inf

    def after(self, row: Row) -> list[Row]:
        last, before, self._polled = self._last, self._polled, row.time
        if last is None or not 0 <= row.time - before < 10:
            self._last, self._raw = row, row.reading
            return [row]
        if row[1:3] == last[1:3] and row.time - last.time < 2 * self._period + 0.3:
            return []
        ticks = max(int((row.time - last.time) / self._period), 1)
        time = min(max(last.time + ticks * self._period, before), row.time)
        self._last = row._replace(time=time)
        # Over several ticks the reading is taken to have changed evenly, and the drive at the last.
        weights = [(1 - self._kept) * self._kept ** (ticks - at) for at in range(1, ticks + 1)]
        unexplained = row.reading - last.reading - sum(weights) * (self._raw - last.reading)
        change = unexplained / sum(at * weight for at, weight in enumerate(weights, 1))
        first, self._raw, step = self._raw, self._raw + ticks * change, (time - last.time) / ticks
        between = [
            Row(last.time + at * step, first + at * change, last.drive, row.target)
            for at in range(1, ticks)
        ]
        return [*between, Row(time, self._raw, row.drive, row.target)]


def _has_a_job(status: dict[str, Any]) -> bool:
    state = status["print_stats"].get("state")
    return state in ("printing", "paused") or bool(status["pause_resume"].get("is_paused"))
