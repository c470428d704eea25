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

from firmware_bridge.errors import ExportError, LawError, PortError, RigError, Stopped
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
            yield msgspec.json.encode(line, enc_hook=lambda array: array.tolist()) + b"\n"
            if line.keys() & {"result", "error"}:
                return
    finally:
        watch.unwanted.set()


def _run(work: Callable[[Watch], Any], surface: Surface, watch: Watch) -> None:
    try:
        with surface.in_force():
            watch.lines.put({"result": work(watch)})
    except Cancelled:
        pass
    except InfeasibleError as error:
        watch.lines.put({"error": str(error), "ms": error.ms})
    except Stopped:
        watch.lines.put({"result": {"stopped": True}})
    except _TOLD as error:
        watch.lines.put({"error": str(error)})
    except Exception as error:
        logging.getLogger(__name__).exception("A request of the page failed.")
        watch.lines.put({"error": f"A fault in loop-tuner: {error!r}. The terminal shows more."})
