"""Work as lines of JSON: its progress, and then its result or its error.

The work lasts only as long as someone reads them. So a request that is cancelled, and a page that
is closed, both stop it.
"""

import logging
import queue
import threading
from collections.abc import Callable, Iterator
from typing import Any

import msgspec

from firmware_bridge.errors import ExportError, LawError, PortError, RigError
from hil.errors import JournalError
from plants.errors import PlantError
from tuner.errors import InfeasibleError, InputError
from tuner.options.wording import Surface

BEAT_S = 0.05
_TOLD = InputError, PlantError, ExportError, LawError, PortError, JournalError, RigError


class Cancelled(BaseException):
    """Raised to end work that nobody waits for. Like Ctrl-C, it passes through error handlers."""


class Watch:
    """The link from a request's work to its reader, which carries progress and lines of output.

    Called as a stage's `progress`, it ends the work once nobody waits.
    """

    def __init__(self, is_gone: Callable[[], bool]) -> None:
        self.unwanted, self._is_gone = threading.Event(), is_gone
        self.lines: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self.progress: tuple[str, float] | None = None

    def __call__(self, stage: str, share: float) -> None:
        if self.unwanted.is_set() or self._is_gone():
            raise Cancelled
        self.progress = stage, float(share)

    def when_unwanted(self, stop: Callable[[], object]) -> None:
        """Call `stop` once the reader leaves, for work that cannot wait for its next report."""

        def wait() -> None:
            self.unwanted.wait()
            stop()

        threading.Thread(target=wait, daemon=True).start()


def streamed(
    work: Callable[[Watch], Any], surface: Surface, is_gone: Callable[[], bool]
) -> Iterator[bytes]:
    watch = Watch(is_gone)
    threading.Thread(target=_run, args=(work, surface, watch), daemon=True).start()
    try:
        while not is_gone():
            try:
                line = watch.lines.get(timeout=BEAT_S)
            except queue.Empty:
                line = {"progress": watch.progress}
            yield encoded(line) + b"\n"
            if line.keys() & {"result", "error"}:
                return
    finally:
        watch.unwanted.set()


def encoded(value: Any) -> bytes:
    """Return a view as JSON, with its arrays as lists."""
    return msgspec.json.encode(value, enc_hook=_plain)


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, str) else value.tolist()


def _run(work: Callable[[Watch], Any], surface: Surface, watch: Watch) -> None:
    with surface.in_force():
        try:
            watch.lines.put({"result": work(watch)})
        except Cancelled:
            pass
        except Exception as error:
            watch.lines.put(failure_of(error))


def failure_of(error: Exception) -> dict[str, Any]:
    """Return the line that tells the page of an error. An unexpected one is logged too."""
    if isinstance(error, InfeasibleError):
        return {"error": str(error), "ms": error.ms}
    if isinstance(error, _TOLD):
        return {"error": str(error)}
    logging.getLogger(__name__).error("A request of the page failed.", exc_info=error)
    return {"error": f"A fault in loop-tuner: {error!r}. The terminal shows more."}
