"""Compiling ahead on a second core, while a first command reads its log or the page waits for one.

Numba compiles one kernel at a time in a process. So another process tunes some examples, and the
command then finds in the cache those kernels that its own work has in common with them.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import tuner
from tuner.numba_cache import cache_folder

_PLANTS = "exp(-0.55*s)/(s+1)^2", "exp(-0.55*s)/(s+1)^5"
"""A plant for each of the two usual sizes of kernel, with a dead time of no whole periods."""


@contextmanager
def rehearsing(occasion: str) -> Iterator[None]:
    """Rehearse during the block, unless one for this occasion has been through since installing."""
    done = cache_folder() / f"rehearsed-{occasion}-{Path(__file__).stat().st_mtime_ns}"
    if done.exists() or _cores() < 2:
        yield
        return
    # It imports what this process does, and nothing from the folder where the user is.
    command = [sys.executable, "-P", "-m", __name__]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    nowhere = subprocess.DEVNULL
    with subprocess.Popen(
        command, env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere
    ) as rehearsal:
        try:
            yield
        finally:
            rehearsal.kill()  # The cache's files are written whole or not at all.
    done.touch()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def rehearse() -> None:
    """Tune written plants, whose kernels nearly every tuning needs, and then the page's logs."""
    from tuner.logs.file import LogFile
    from tuner.ui.examples import EXAMPLES

    for plant in _PLANTS:
        tuner.tune(plant, period=0.1, goal="load")
    for name, example in EXAMPLES.items():
        tuner.tune(tuner.fit(LogFile(name, example.log().encode())), **example.options)


if __name__ == "__main__":
    rehearse()
