"""An emulated rig behind a pseudo-terminal, paced against the real clock."""

import contextlib
import os
import select
import time
import tty
from collections.abc import Callable
from typing import TextIO

from hil.emulator.device import Device

DUE_US = 1_000_000
"""A keep-alive is due after this much of the board's time."""

PATIENCE_S = 2.0
_BACKLOG = 1 << 16


def serve(
    rig: Device, speed: float, trace: TextIO | None, announce: Callable[[str], object]
) -> None:
    """Serve an emulated rig on a pseudo-terminal, at `speed` times real time, until interrupted.

    `announce` is given the port's name. The true signals are written to `trace` as CSV.
    """
    ours, theirs = os.openpty()  # Theirs stays open too, so that hosts may come and go.
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    rows: list[tuple[float, float, float]] = []
    if trace:
        rig.on_row = lambda *row: rows.append(row)
    announce(os.ttyname(theirs))

    slice_us = max(1, round(min(2000 * speed, 100_000)))
    backlog, heard_us, traced_us = b"", None, 0
    deadline = time.monotonic()
    while True:
        # Above real time, the host is waited for as a real board's time would have let it be.
        overdue = heard_us is not None and rig.now_us - heard_us >= DUE_US
        wait = PATIENCE_S if speed > 1 and overdue else deadline - time.monotonic()
        received, backlog = _exchange(ours, backlog, wait)
        if received or overdue:
            heard_us = rig.now_us if received else None
        # Bytes that cut the wait short are answered at once, and cost little of the board's time.
        early = time.monotonic() < deadline
        duration_us = max(1, min(slice_us // 4, 5000)) if early else slice_us
        deadline = max(deadline, time.monotonic() - 0.05) + duration_us / 1e6 / speed
        backlog = (backlog + rig.run(received, duration_us))[-_BACKLOG:]

        if trace and (rows or rig.now_us - traced_us >= 100_000):
            if not rows:
                output = rig.process.output_at(rig.now_us)
                rows.append((rig.process.now_us / 1e6, rig.process.input, output))
            trace.write("".join(f"{t:.6f},{u:.9g},{y:.9g}\n" for t, u, y in rows))
            trace.flush()
            rows.clear()
            traced_us = rig.now_us


def _exchange(port: int, backlog: bytes, wait: float) -> tuple[bytes, bytes]:
    """Send what fits of `backlog` until bytes arrive or `wait` seconds pass.

    Returns the bytes received, and those still unsent.
    """
    until = time.monotonic() + wait
    while True:
        left = max(until - time.monotonic(), 0)
        readable, writable, _ = select.select([port], [port] if backlog else [], [], left)
        with contextlib.suppress(BlockingIOError):
            if writable:
                backlog = backlog[os.write(port, backlog) :]
            if readable:
                return os.read(port, 4096), backlog
        if not left:
            return b"", backlog
