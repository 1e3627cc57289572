"""Threads that call JAX with the settings of the one that started them."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

import jax

from chaosjax._xla import context

T = TypeVar("T")

POLL_SECONDS = 0.2  # on Windows, an endless wait does not see Ctrl-C


def start(function: Callable[[], T]) -> tuple[threading.Thread, Future[T]]:
    """Call a function in a new thread. Unlike a pool's, it lets Python exit."""
    future: Future[T] = Future()
    x64, device = context.setting("enable_x64"), context.setting("default_device")

    def body() -> None:
        try:
            with jax.enable_x64(x64), jax.default_device(device):  # each thread has its settings
                future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=body, daemon=True, name="chaosjax")
    thread.start()
    return thread, future
