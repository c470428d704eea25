"""Python's garbage collector, kept from holding up a rig."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEVER = 2**31 - 1


@contextmanager
def no_full_collections() -> Iterator[None]:
    """Suspend full garbage collections within the block. Young objects are still collected.

    A full collection stops every thread, the one that minds the rig too. Once Numba has compiled,
    that can outlast a board's timeout of 2 s on a busy computer.
    """
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, _NEVER)
    try:
        yield
    finally:
        if old != _NEVER:  # Else a run on another rig began first, and puts it back.
            gc.set_threshold(young, middle, old)
