"""Running the chunks of a sweep here, on all local cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from typing import Any, TypeVar

from waves.errors import ConvergenceError, InputError

Chunk = TypeVar("Chunk")
Rows = TypeVar("Rows")
_RESUME = "With --out, the finished rows are kept, and the same command resumes."


def _live_with_parent(reader: Any, writer: Any) -> None:
    """End this worker when the parent closes its end of the pipe, as it also does by being killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    writer.close()

    def watch() -> None:
        reader.poll(None)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def locally(task: Callable[[Chunk], Rows], chunks: list[Chunk], count: int) -> Generator[Rows, None, None]:
    # The first chunk runs here, so that kernels are compiled once and not by every worker.
    alone = len(chunks) if count == 1 or len(chunks) <= 2 or multiprocessing.current_process().daemon else 1
    yield from map(task, chunks[:alone])
    if alone == len(chunks):
        return
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    reader, writer = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(min(count, len(chunks) - 1), context, _live_with_parent, (reader, writer))
    try:
        for future in as_completed([pool.submit(task, chunk) for chunk in chunks[1:]]):
            yield future.result()
        pool.shutdown()
    except BrokenExecutor:
        raise ConvergenceError(f"A worker process died, perhaps for lack of memory. {_RESUME}") from None
    finally:
        writer.close()
        pool.shutdown()
        reader.close()


def on_cluster(task: Callable[[Chunk], Rows], chunks: list[Chunk], address: str) -> Generator[Rows, None, None]:
    """The scheduler gives the chunks of a worker that stops to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install the extra: pip install '.[cluster]'.") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as problem:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {problem}. Start one with: dask scheduler"
        ) from None
    with client:
        for future in distributed.as_completed(client.map(task, chunks, pure=False, key="sweep"), loop=client.loop):
            try:
                rows = future.result()
            except Exception as problem:  # Whatever a remote worker or the connection raises arrives here.
                raise ConvergenceError(
                    f"The cluster failed: {type(problem).__name__}: {problem}. Every worker needs this same release of "
                    f"traveling-waves. {_RESUME}"
                ) from None
            yield rows
