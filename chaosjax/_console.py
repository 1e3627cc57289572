"""Printing that cannot fail the work that it tells of."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any


class Tolerant:
    """A text stream that may be absent, closed, full, or unable to encode what it is given."""

    def __init__(self, stream: Any) -> None:
        self._stream = io.TextIOBase() if stream is None else stream
        self.failure: Exception | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _trying(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, AttributeError) as error:
            self.failure = error

    def write(self, text: str) -> int:
        with self._trying():
            try:
                self._stream.write(text)
            except UnicodeEncodeError:
                encoding = getattr(self._stream, "encoding", None) or "ascii"
                self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        return len(text)

    def flush(self) -> None:
        with self._trying():
            self._stream.flush()

    def isatty(self) -> bool:
        with suppress(OSError, ValueError, AttributeError):
            return bool(self._stream.isatty())
        return False


@contextmanager
def tolerated() -> Iterator[Tolerant]:
    """Make stdout, which it gives, and stderr tolerant for a while."""
    output = Tolerant(sys.stdout)
    with redirect_stdout(output), redirect_stderr(Tolerant(sys.stderr)):
        yield output


def fill_closed_descriptors() -> None:
    """Point stdin, stdout and stderr at the null device if they are closed.

    Otherwise the next file to be opened would become the one that XLA or a child logs to.
    """
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def flush_or_discard() -> None:
    """Flush stdout and stderr, and discard what cannot be written.

    Python changes its exit status to 120 if it is left with such text.
    """
    for descriptor, stream in enumerate(map(Tolerant, (sys.stdout, sys.stderr)), start=1):
        stream.flush()
        if stream.failure is not None:
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
