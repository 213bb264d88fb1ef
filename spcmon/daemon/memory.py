"""How a process that makes checks for years looks after its memory."""

import ctypes
import gc
import sys
from contextlib import suppress

_M_ARENA_MAX = -8  # from glibc's malloc.h


def collect_seldom() -> None:
    """Looking for reference cycles would take a twentieth of a round."""
    gc.freeze()  # nearly all that exists by now lasts as long as we do
    gc.set_threshold(20_000)  # objects: more than the rows of a usual read, which are freed at once


def collect_all() -> None:
    """After `collect_seldom`, cycles among old objects may otherwise wait for months."""
    gc.unfreeze()
    gc.collect()


def share_one_heap() -> None:
    """Before threads start. glibc would give each a heap, and each heap would grow to hold the largest batch.

    The threads take turns under Python's lock, so they lose little by sharing. See mallopt(3).
    """
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
