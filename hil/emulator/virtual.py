"""A port to an emulated rig in the same process. Time passes only as the host waits."""

from hil.emulator.mcu import EmulatedRig


class VirtualPort:
    name = "the emulated rig"
    real_time = False

    def __init__(self, rig: EmulatedRig, wait_s: float = 0.02) -> None:
        self.rig = rig
        self._wait_us = round(1e6 * wait_s)
        self._written = b""

    def read(self) -> bytes:
        written, self._written = self._written, b""
        return self.rig.run(written, self._wait_us)

    def write(self, data: bytes) -> None:
        self._written += data

    def now(self) -> float:
        return self.rig.now_us / 1e6

    def close(self) -> None:
        self.read()
