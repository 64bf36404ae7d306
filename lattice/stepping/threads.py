"""Sharing a kernel's work among threads. Kernels release the interpreter's lock; ``WAVES_THREADS`` caps the number."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

# Handing work to a thread costs about as much as stepping this many values.
_WORTH_A_THREAD = 40_000


def available() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = os.environ.get("WAVES_THREADS", "")
    return max(int(wanted), 1) if wanted.isdecimal() else cores


def shares(items: int, values: int) -> list[tuple[int, int]]:
    """Ranges of the items, one for each thread that so many values can keep busy."""
    count = max(min(available(), values // _WORTH_A_THREAD, items), 1)
    return [(items * k // count, items * (k + 1) // count) for k in range(count)]


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="waves")


def run(kernel: Callable[..., Any], shared: Sequence[Any], parts: Sequence[Sequence[Any]]) -> None:
    """Call kernel(*shared, *part) for every part, and wait for all."""
    pending = [_pool(os.getpid()).submit(kernel, *shared, *part) for part in parts[1:]]
    kernel(*shared, *parts[0])
    for future in pending:
        future.result()
