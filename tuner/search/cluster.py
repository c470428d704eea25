"""A Dask cluster as an ordinary executor."""

import gc
import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from tuner.errors import InputError

CONNECT_SECONDS = 10

_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}
"""Dask's settings for a local cluster. Its profiler, timers and trimming of memory serve a
dashboard and large data, and here would only take time from the workers."""


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    """Yield an executor on a Dask cluster, or None if `address` is None.

    `address` is a scheduler's, or "local" for a cluster on this machine.
    """
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A cluster needs Dask: pip install "dask[distributed]".') from None
    try:
        client = _local() if address == "local" else Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot use the Dask scheduler {address!r}: {str(error).rstrip('.')}. "
            "Give the address that `dask scheduler` prints, or local."
        ) from None
    with client:
        if not client.nthreads():
            raise InputError(f"The scheduler {address} has no workers. Run: dask worker {address}")
        yield client.get_executor(pure=False)


def _local() -> Any:
    """Start a worker for each core, which collects garbage as seldom as this process does."""
    import dask
    from distributed import Client

    with dask.config.set(_UNWATCHED):
        client = Client(threads_per_worker=1, dashboard_address=None, silence_logs=logging.CRITICAL)
    client.run(gc.set_threshold, *gc.get_threshold())
    return client
