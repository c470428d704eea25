"""The `tuner` program: the command line, in a process of its own."""

import atexit
import gc
import os
import sys


def run() -> None:
    # Numba's imports make some 200,000 lasting objects. Searching those for garbage as they load,
    # and taking them apart on the way out, would take a quarter of a short command.
    gc.set_threshold(400_000)
    # Our matrices are small. Where another program holds a core, BLAS's threads wait for one
    # another, and a 4 by 4 exponential takes 10 ms. This is read once, as NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    statuses: list[object] = []
    atexit.register(_leave, statuses)  # The first, so that it runs after every other.
    from tuner.cli import main

    try:
        main(prog_name="tuner")
    except SystemExit as ending:
        statuses.append(ending.code)
        raise


def _leave(statuses: list[object]) -> None:
    if statuses and isinstance(status := statuses[0], int):
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        os._exit(status)


if __name__ == "__main__":
    run()
