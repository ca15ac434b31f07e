"""Process-wide settings for training and prediction. Only the commands make them, never the library."""

import ctypes
import gc
import os
import platform

# A waiting OpenMP thread spins for some microseconds and then sleeps. By default it spins for milliseconds,
# and on a busy machine takes the core from the thread that it waits for.
_WAITING = {"OMP_WAIT_POLICY": "PASSIVE", "GOMP_SPINCOUNT": "1000"}
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_for_training() -> None:
    """Set up OpenMP, the garbage collector and `malloc`. OpenMP is affected only before torch is imported.

    The user's own settings of OpenMP and `malloc` in the environment are kept.
    """
    if not os.environ.keys() & {*_WAITING, "KMP_BLOCKTIME"}:
        os.environ.update(_WAITING)
    # The libraries and the corpus are millions of lasting objects, which each full collection would visit.
    gc.set_threshold(5000, 20, 100)
    is_tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    if platform.libc_ver()[0] == "glibc" and not is_tuned:
        # Otherwise each step gives its tensors' memory back to the system, and the next one faults it in.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)


def tune_for_prediction() -> None:
    """Keep the memory flat over a long run of predictions. This must be called before torch is imported.

    torch keeps oneDNN's state for a thousand shapes of batch. When shapes seldom repeat, that grows to
    hundreds of MB.
    """
    os.environ.setdefault("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "0")
    os.environ.setdefault("LRU_CACHE_CAPACITY", "1")
