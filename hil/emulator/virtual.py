"""A port to an emulated rig in the same process. Time passes only as the host waits."""

import time

from hil.emulator.device import Device


class Pace:
    """Holds emulated time to `speed` times the real clock's. Time that is lost is not made up."""

    def __init__(self, speed: float | None) -> None:
        self._speed, self._due = speed, 0.0

    def spend(self, seconds: float) -> None:
        if self._speed:
            now = time.monotonic()
            self._due = max(self._due, now - 0.05) + seconds / self._speed
            if self._due - now > 0.002:
                time.sleep(self._due - now)


class VirtualPort:
    name = "the emulated rig"
    real_time = False

    def __init__(self, rig: Device, wait_s: float = 0.02, speed: float | None = None) -> None:
        self.rig = rig
        self._wait_us, self._pace = round(1e6 * wait_s), Pace(speed)
        self._written = b""

    def read(self) -> bytes:
        written, self._written = self._written, b""
        self._pace.spend(self._wait_us / 1e6)
        return self.rig.run(written, self._wait_us)

    def write(self, data: bytes) -> None:
        self._written += data

    def now(self) -> float:
        return self.rig.now_us / 1e6

    def close(self) -> None:
        self.read()
