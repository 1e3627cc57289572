"""Worker processes that end with their parent, however it ends.

A separate process watches the parent. A thread in each worker could not act while the user's
function holds the GIL, and only Linux can signal a parent's death.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, InvalidStateError
from contextlib import suppress
from functools import partial
from typing import Any

import loky  # it starts processes afresh: forking JAX's threads can deadlock
import psutil
from loky.backend import get_context

_POLL_SECONDS = 0.2


def _entry_points() -> tuple[Callable[..., None], Callable[..., None]]:
    """What the watchdog runs, and what each worker runs first.

    Closures are sent by value, so neither process need import this package, or JAX.
    """

    def watch(registrations: Any, parent_id: int) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        workers = []
        # The pipe ends with the parent, unless a fork of the parent holds it open too.
        with suppress(EOFError, OSError, psutil.Error):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                while registrations.poll(_POLL_SECONDS):
                    with suppress(psutil.NoSuchProcess):
                        workers.append(psutil.Process(registrations.recv()))
        registrations.close()  # a worker that is still starting now fails to register, and ends
        for worker in workers:
            with suppress(psutil.Error):
                for process in [worker, *worker.children(recursive=True)]:
                    with suppress(psutil.Error):
                        process.kill()

    def register(registrations: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
        try:
            with registrations:
                registrations.send(os.getpid())
        except OSError:
            os._exit(1)

    return watch, register


class _Future(loky.Future):
    def set_exception(self, exception: BaseException | None) -> None:
        # Before loky kills its workers it fails every pending future, even a cancelled one.
        with suppress(InvalidStateError):
            super().set_exception(exception)


class _Executor(loky.ProcessPoolExecutor):
    """Worker processes, and the watchdog that they register with."""

    def __init__(self, count: int, idle_seconds: float, environment: dict[str, str] | None) -> None:
        context, (watch, register) = get_context("loky"), _entry_points()
        receiver, sender = context.Pipe(duplex=False)
        super().__init__(
            count, timeout=idle_seconds, initializer=register, initargs=(sender,), env=environment
        )
        self._watchdog = context.Process(target=watch, args=(receiver, os.getpid()), daemon=True)
        with receiver:
            self._watchdog.start()

    def submit(self, *arguments: Any, **options: Any) -> Any:
        future = super().submit(*arguments, **options)
        future.__class__ = _Future
        return future

    def stop(self, kill_workers: bool) -> None:
        self.shutdown(kill_workers=kill_workers)
        self._watchdog.terminate()
        self._watchdog.join()


class WatchedPool:
    """A process pool whose workers, and their children, end with this process or on Ctrl-C.

    After Ctrl-C, the next call of `map` starts new workers.
    """

    def __init__(self, count: int, idle_seconds: float, environment: dict[str, str] | None) -> None:
        self._new_executor = partial(_Executor, count, idle_seconds, environment)
        self._executor: _Executor | None = None
        self._closed, self._lock = False, threading.Lock()

    def map(self, function: Callable[..., Any], items: Any, chunksize: int = 1) -> Iterator[Any]:
        with self._lock:
            if self._closed:
                raise CancelledError
            self._executor = self._executor or self._new_executor()
            return self._interruptible(self._executor.map(function, items, chunksize=chunksize))

    def _interruptible(self, results: Iterator[Any]) -> Iterator[Any]:
        try:
            yield from results
        except KeyboardInterrupt:
            self._stop(kill_workers=True)
            raise

    def _stop(self, kill_workers: bool) -> None:
        with self._lock:
            executor, self._executor = self._executor, None
        if executor is not None:
            executor.stop(kill_workers)

    def shutdown(self, kill_workers: bool = False) -> None:
        self._closed = True
        self._stop(kill_workers)
