"""Callbacks on a worker thread, so that a stalled terminal cannot hold up the rig's thread."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


class Messenger:
    """Runs callbacks in order on a worker thread.

    Unless the rig runs in `real_time`, nothing can be late, so it calls them directly.
    """

    def __init__(self, real_time: bool) -> None:
        self._worker = ThreadPoolExecutor(1) if real_time else None
        self._last: Future[object] | None = None
        self._last_offered: Future[object] | None = None

    def send(self, call: Callable[..., object], *arguments: Any) -> None:
        if self._worker:
            self._last = self._worker.submit(call, *arguments)
        else:
            call(*arguments)

    def offer(self, call: Callable[..., object], *arguments: Any) -> None:
        """Send a call, or drop it if the one that was offered before is still waiting.

        For news that the next will replace.
        """
        if not self._last_offered or self._last_offered.done():
            self.send(call, *arguments)
            self._last_offered = self._last

    def wait(self) -> None:
        if self._last:
            self._last.exception()  # A terminal that has gone is no reason to fail.
