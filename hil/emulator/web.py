"""Moonraker's stand-in, reached in this process or on a loopback port."""

import threading
import time
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import TextIO

from firmware_bridge.errors import LinkLost
from firmware_bridge.link.stock.moonraker import REPLY_S
from hil.emulator.stock.klipper import KlipperStandIn
from hil.emulator.virtual import Pace


class VirtualWeb:
    """An in-process connection to the Klipper stand-in. Time passes only as the host waits."""

    name = "the emulated rig"
    real_time = False

    def __init__(self, printer: KlipperStandIn, speed: float | None = None) -> None:
        self.rig, self._pace = printer, Pace(speed)

    def request(self, method: str, path: str, headers: dict[str, str]) -> tuple[int, bytes]:
        if self.rig.is_held and "/gcode/script" in path:
            self.rig.advance(round(1e6 * REPLY_S))
            raise LinkLost(f"{self.name} does not answer (TimeoutError).")
        self.rig.advance(wait_us := self.rig.wait_us(path))
        self._pace.spend(wait_us / 1e6)
        return self.rig.answer(method, path, headers)

    def now(self) -> float:
        return self.rig.now_us / 1e6


def serve(
    printer: KlipperStandIn, speed: float, trace: TextIO | None, announce: Callable[[str], object]
) -> None:
    """Serve the Klipper stand-in over HTTP on a loopback port, until interrupted.

    `announce` is given the address.
    """
    web, lock, heard = VirtualWeb(printer, speed), threading.Lock(), [0.0]
    if trace:
        printer.on_row = lambda *row: print(
            *(f"{v:.9g}" for v in row), sep=",", file=trace, flush=True
        )

    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def do_GET(self) -> None:
            with lock:
                status, body = web.request(self.command, self.path, dict(self.headers))
                heard[0] = time.monotonic()
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_GET

        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        announce(f"http://127.0.0.1:{server.server_port}")
        try:
            while True:  # Requests move its clock. Above real time, a slow host is waited for.
                time.sleep(0.05)
                with lock:
                    if time.monotonic() - heard[0] > (2.0 if speed > 1 else 0.05):
                        printer.advance(round(5e4 * speed))
        finally:
            server.shutdown()
