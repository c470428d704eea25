"""The board library on a Cortex-M4F under QEMU, in lockstep with a simulated plant."""

import os
import struct
import subprocess
from collections.abc import Callable

from firmware_bridge.errors import LinkLost, PortError
from firmware_bridge.link.protocol import Identity
from hil.emulator import build
from hil.emulator.device import Device
from hil.emulator.mcu import packed_sketch
from plants.process import Process

_RECORD = struct.Struct("<Qd2I")
_MOST_BYTES = 4096
_GONE = "QEMU has ended. Check that qemu-system-arm has the machine mps2-an386."
_QEMU = "qemu-system-arm", "-M", "mps2-an386", "-display", "none", "-nodefaults", "-nic", "none"


class CortexRig(Device):
    """An emulated rig that runs the board library on a Cortex-M4F under QEMU.

    The arithmetic is the processor's own, but the clock is simulated, so the code takes no time.
    """

    def __init__(self, process: Process, sensor: Callable[[float], float], identity: Identity):
        super().__init__(process, sensor)
        image = build.cortex_firmware()
        self._qemu = subprocess.Popen(
            [*_QEMU, "-semihosting-config", "enable=on,target=native", "-kernel", image],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the host, which still has a stop to send.
        )
        self._sent, self._under_way = b"", False
        self._ask("o", packed_sketch(identity))

    def run(self, received: bytes, duration_us: int) -> bytes:
        while len(received) > _MOST_BYTES:
            self._ask("g", received[:_MOST_BYTES])
            received = received[_MOST_BYTES:]
        self.now_us += duration_us
        self._ask("g", received)
        sent, self._sent = self._sent, b""
        return sent

    def reset(self) -> None:
        self._ask("x")

    def close(self) -> None:
        self._qemu.kill()
        self._qemu.wait()

    def _ask(self, kind: str, data: bytes = b"") -> None:
        pipe = self._qemu.stdout
        assert pipe
        if self._under_way:  # Ctrl-C has cut the last exchange short.
            raise LinkLost("The emulated board is out of step. Start another.")
        self._under_way = True
        self._tell(kind, 0.0, data)
        while len(record := pipe.read(_RECORD.size)) == _RECORD.size:
            now_us, value, told, length = _RECORD.unpack(record)
            self._sent += pipe.read(length)
            if told == ord("e"):
                self._under_way = False
                return
            if told == ord("r"):
                self._tell("v", self._sense(now_us))
            elif told == ord("d"):
                self._drive(now_us, value)
        raise PortError(_GONE)

    def _tell(self, kind: str, value: float, data: bytes = b"") -> None:
        assert self._qemu.stdin
        try:
            record = _RECORD.pack(self.now_us, value, ord(kind), len(data))
            os.write(self._qemu.stdin.fileno(), record + data)
        except OSError:
            raise PortError(_GONE) from None
