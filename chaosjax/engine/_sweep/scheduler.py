"""The host's side of a sweep: threads that feed blocks of runs to the one executable."""

import heapq
import queue
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from chaosjax.engine._run.loop import Outcome
from chaosjax.engine._sweep.batching import Batches
from chaosjax.engine._sweep.program import Packed, unpacked

T = TypeVar("T")

_BLOCK_SECONDS = 1.0  # between saves and updates of the progress bar
_HALT_SECONDS = 2.0
_POLL_SECONDS = 0.2  # on Windows, an endless wait does not see Ctrl-C


class Worker(NamedTuple):
    executable: Callable[..., Packed]
    data: Any
    device: Any


def halt_flags() -> np.ndarray:
    """Two flags, aligned so that the CPU backend reads this very memory instead of a copy.

    Raising them ends the runs in flight, whose results are then dropped. A backend that copies
    them finishes its block in the background instead.
    """
    spare = np.zeros(32, np.int32)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + 2]


def _in_thread(function: Callable[[], T]) -> tuple[threading.Thread, Future[T]]:
    """Unlike an executor's threads, these do not keep Python from exiting."""
    future: Future[T] = Future()
    x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def body() -> None:
        try:
            with jax.enable_x64(x64):  # the setting belongs to a thread
                future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=body, daemon=True, name="chaosjax")
    thread.start()
    return thread, future


def interruptible(functions: list[Callable[[], T]]) -> list[T]:
    """Call functions that ignore Ctrl-C, such as the compiler, so that the caller still sees it."""
    started = [_in_thread(function) for function in functions]
    for thread, _ in started:
        while thread.is_alive():
            thread.join(_POLL_SECONDS)
    return [future.result() for _, future in started]


class _Work:
    """Deals out blocks. It takes from all cells in step, so the time left is easy to estimate."""

    def __init__(self, groups: list[Batches], capacity: int, workers: int) -> None:
        self._groups, self._capacity, self._workers = groups, capacity, workers
        self._next = [(0.0, index, 0) for index in range(len(groups))]
        self._left = sum(len(group.rows) for group in groups)
        self._seconds: dict[int, float] = {}
        self._lock = threading.Lock()

    def take(self) -> tuple[int, Batches] | None:
        with self._lock:
            if not self._next:
                return None
            _, index, start = heapq.heappop(self._next)
            branch, slots, rows = self._groups[index]
            in_time = int(_BLOCK_SECONDS / self._seconds.get(index, _BLOCK_SECONDS))
            count = min(in_time, self._capacity // rows.shape[1], self._left // self._workers)
            end = min(start + max(count, 1), len(rows))
            if end < len(rows):
                heapq.heappush(self._next, (end / len(rows), index, end))
            self._left -= end - start
            return index, Batches(branch, slots[start:end], rows[start:end])

    def timed(self, index: int, seconds_per_batch: float) -> None:
        self._seconds[index] = max(seconds_per_batch, 1e-9)


def _drained(finished: queue.SimpleQueue[Any], busy: int) -> Iterator[Any]:
    """The workers' results, until each has posted its future. A worker's error is raised here."""
    while busy:
        try:
            item = finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            continue
        if isinstance(item, Future):
            item.result()
            busy -= 1
        else:
            yield item


def blocks(
    workers: list[Worker], groups: list[Batches], capacity: int, cancel: Callable[[], None]
) -> Generator[tuple[np.ndarray, Outcome], None, None]:
    """Yield finished runs as they come: their positions in the grid, and their outcomes."""
    work, halt = _Work(groups, capacity, len(workers)), halt_flags()
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def serve(worker: Worker) -> None:
        flags = jax.device_put(halt, worker.device, may_alias=True)
        while not halt[0] and (taken := work.take()):
            index, (branch, slots, rows) = taken
            block = np.zeros((capacity, slots.shape[2]), np.int32)
            block[: rows.size] = slots.reshape(rows.size, -1)
            began = time.perf_counter()
            packed = worker.executable(
                worker.data, np.int32(branch), np.int32(len(rows)), block, flags
            )
            real = np.flatnonzero(rows >= 0)
            outcome = unpacked(*(np.asarray(array)[real] for array in packed))
            work.timed(index, (time.perf_counter() - began) / len(rows))
            finished.put((rows.ravel()[real], outcome))

    started = [_in_thread(lambda worker=worker: serve(worker)) for worker in workers]  # type: ignore[misc]
    for _, future in started:
        future.add_done_callback(finished.put)
    try:
        # Not inline: CPython can skip a `finally` when Ctrl-C lands on a loop that opens its `try`.
        yield from _drained(finished, len(workers))
    finally:
        halt[:] = 1
        if not all(future.done() for _, future in started):
            cancel()
        deadline = time.monotonic() + _HALT_SECONDS
        for thread, _ in started:
            thread.join(max(deadline - time.monotonic(), 0))
