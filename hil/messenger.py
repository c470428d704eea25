"""Calls to a terminal, which may stall, made out of the way of the thread that minds the rig."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


class Messenger:
    """It keeps their order. Unless in `real_time`, nothing can be late, so it calls at once."""

    def __init__(self, real_time: bool) -> None:
        self._worker = ThreadPoolExecutor(1) if real_time else None
        self._last: Future[object] | None = None

    def send(self, call: Callable[..., object], *arguments: Any) -> None:
        if self._worker:
            self._last = self._worker.submit(call, *arguments)
        else:
            call(*arguments)

    def offer(self, call: Callable[..., object], *arguments: Any) -> None:
        """For news that the next will replace: it is dropped while earlier calls are waiting."""
        if not self._last or self._last.done():
            self.send(call, *arguments)

    def wait(self) -> None:
        if self._last:
            self._last.exception()  # A terminal that has gone is no reason to fail.
