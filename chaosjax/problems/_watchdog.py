"""Worker processes that end with their parent, however it ends.

A separate process watches the parent. A thread in each worker could not act while the user's
function holds the GIL, and only Linux can signal a parent's death.
"""

import os
import signal
from collections.abc import Callable
from contextlib import suppress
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


class WatchedExecutor(loky.ProcessPoolExecutor):
    """A process pool whose workers, and their own children, are killed if this process ends."""

    def __init__(self, count: int, idle_seconds: float, environment: dict[str, str] | None) -> None:
        context, (watch, register) = get_context("loky"), _entry_points()
        receiver, sender = context.Pipe(duplex=False)
        super().__init__(
            count, timeout=idle_seconds, initializer=register, initargs=(sender,), env=environment
        )
        self._watchdog = context.Process(target=watch, args=(receiver, os.getpid()), daemon=True)
        with receiver:
            self._watchdog.start()

    def shutdown(self, wait: bool = True, kill_workers: bool = False) -> None:
        super().shutdown(wait, kill_workers)
        if wait:
            self._watchdog.terminate()
            self._watchdog.join()
