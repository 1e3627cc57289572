"""Threads that call JAX in the precision of the one that started them."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

import jax

from chaosjax._xla import context

T = TypeVar("T")

POLL_SECONDS = 0.2  # on Windows, an endless wait does not see Ctrl-C


def start(function: Callable[[], T]) -> tuple[threading.Thread, Future[T]]:
    """Unlike an executor's threads, these do not keep Python from exiting."""
    future: Future[T] = Future()
    x64 = context.setting("enable_x64")

    def body() -> None:
        try:
            with jax.enable_x64(x64):  # the setting belongs to a thread
                future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=body, daemon=True, name="chaosjax")
    thread.start()
    return thread, future
