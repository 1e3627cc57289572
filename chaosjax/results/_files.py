"""Writing and locking files that other processes, on other machines, may be using."""

import errno
import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

_LOCK_SECONDS = 600.0
_ABANDONED_SECONDS = 30.0  # a manifest is locked for well under a second
_POLL_SECONDS = 0.05
_STALE_SECONDS = 86_400  # far more than a write takes, or machines' clocks differ by


def _temporary(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.tmp"


def is_read_only(error: BaseException) -> bool:
    """Say whether an error comes of a folder that may be read, but not written."""
    return isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EPERM, errno.EROFS)


def write_atomically(path: Path, content: bytes) -> None:
    temporary = _temporary(path.parent)
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        advice = "what was saved is intact, and the same command goes on from there"
        raise OSError(
            error.errno, f"cannot write in {path.parent}: {error.strerror}; {advice}"
        ) from error
    finally:
        temporary.unlink(missing_ok=True)


def remove_leftovers(folder: Path) -> None:
    """Delete the half-written files of processes that were killed long ago."""
    for path in folder.glob(f".{'[0-9a-f]' * 32}.tmp"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _STALE_SECONDS:
                path.unlink()


def sync_names(folder: Path) -> None:
    """Make the folder's new names outlast a power cut, where the system has a way to."""
    if sys.platform == "win32":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF):
            raise
    finally:
        os.close(descriptor)


def _has_locks(path: Path) -> bool:
    """Say whether the file system has locks. Without them, filelock may try again for ever."""
    if sys.platform == "win32":
        return True
    import fcntl

    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno in (errno.EAGAIN, errno.EACCES)
    return True


def _claim(offer: Path, marker: Path) -> None:
    began = time.monotonic()
    first_seen: dict[Path, float] = {}  # by our own clock, since machines' clocks differ
    while (now := time.monotonic()) - began < _LOCK_SECONDS:
        try:
            offer.rename(marker)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
                raise
        with suppress(OSError):  # it may be released at any moment
            for holder in marker.iterdir():
                if now - first_seen.setdefault(holder, now) > _ABANDONED_SECONDS:
                    holder.unlink()
            marker.rmdir()
        time.sleep(_POLL_SECONDS)
    raise filelock.Timeout(str(marker))


@contextmanager
def _marked(marker: Path) -> Iterator[None]:
    """Hold a lock that needs only renaming, which cannot replace a folder with a file in it.

    The file's name is its holder's alone. So those who clear away a killed holder's cannot remove
    the next one's, as they could with filelock's soft lock.
    """
    offer = _temporary(marker.parent)
    try:
        offer.mkdir()
        (offer / offer.name).touch()
        _claim(offer, marker)
        yield
    finally:
        shutil.rmtree(offer, ignore_errors=True)
        with suppress(OSError):
            (marker / offer.name).unlink()
            marker.rmdir()


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other processes out, even on a file system that has no locks."""
    try:
        with (
            filelock.FileLock(path, _LOCK_SECONDS)
            if _has_locks(path)
            else _marked(path.with_name(f"{path.name}.held"))
        ):
            yield
    except filelock.Timeout as error:
        raise TimeoutError(
            f"another process has held {error.lock_file} for {_LOCK_SECONDS:.0f} s; "
            "end it if it is suspended or stuck, and try again"
        ) from None
