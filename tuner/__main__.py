"""The `tuner` program: the command line, in a process of its own."""

import atexit
import gc


def run() -> None:
    # Numba's imports make some 200,000 lasting objects. Searching those for garbage, again and
    # again as they load and once more on the way out, would take a fifth of a short command.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    from tuner.cli import main

    main(prog_name="tuner")


if __name__ == "__main__":
    run()
