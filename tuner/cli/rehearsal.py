"""Compiling ahead on a second core, while a first command reads its log or the page waits for one.

Numba compiles one kernel at a time in a process. So another process tunes some examples, and the
command then finds in the cache those kernels that its own work has in common with them.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen

import tuner
from tuner.numba_cache import cache_folder

_PLANTS = "exp(-0.55*s)/(s+1)^2", "exp(-0.55*s)/(s+1)^5"
"""A plant for each of the two usual sizes of kernel, with a dead time of no whole periods."""


@contextmanager
def rehearsing(occasion: str) -> Iterator[None]:
    """Rehearse during the block, unless one for this occasion has succeeded since installing."""
    folder = cache_folder()
    done = folder and folder / f"rehearsed-{occasion}-{Path(__file__).stat().st_mtime_ns}"
    if not done or done.exists() or _cores() < 2:
        yield
        return
    # It imports what this process does, and nothing from the folder where the user is.
    command = [sys.executable, "-P", "-m", __name__]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    with Popen(command, env=environment, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL) as rehearsal:
        try:
            yield
        finally:
            rehearsal.kill()
    with suppress(OSError):  # The command's own work is done, whatever becomes of this.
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


def _end_with_the_command() -> None:
    """Exit when the pipe from the command closes, as it does even if that is killed."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_command, daemon=True).start()
    rehearse()
