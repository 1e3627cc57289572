"""A bounded folder of compiled programs. Loading one runs its code, so it must be the user's own.

An entry is a checksum of its name and content, then the content, compressed. One that does not
match counts as absent, and is replaced when the program has been compiled again.
"""

import hashlib
import os
import re
import uuid
import zlib
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from chaosjax._origin import warn
from chaosjax._xla import context

VARIABLE = "CHAOSJAX_CACHE"
_OFF = ("off", "0", "false", "no", "none")
_ON = ("", "on", "1", "true", "yes")
_MOST_BYTES = 2**30
_OURS = re.compile(r"[0-9a-f]{64}\.program|[0-9a-f]{32}\.partial")
_CHECKSUM_BYTES = 32

allowed = ContextVar("allowed", default=True)


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows guards a user's own folders by other means
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & 0o022


def _checksum(name: str, packed: bytes) -> bytes:
    return hashlib.sha256(name.encode() + packed).digest()


class DiskCache(NamedTuple):
    """Reads and writes entries. A failure of the disk is no error, and only costs a compilation."""

    folder: Path

    def read(self, name: str) -> bytes | None:
        path = self.folder / f"{name}.program"
        try:
            with path.open("rb") as file:
                if not _is_private(os.fstat(file.fileno())):
                    return None
                checksum, packed = file.read(_CHECKSUM_BYTES), file.read()
        except OSError:
            return None
        if checksum != _checksum(name, packed):
            return None
        with suppress(OSError):
            os.utime(path)  # the entries unused for longest go first
        return zlib.decompress(packed)

    def write(self, name: str, content: bytes) -> None:
        packed = zlib.compress(content, 1)
        if len(packed) > _MOST_BYTES // 4:
            return
        partial = self.folder / f"{uuid.uuid4().hex}.partial"
        with suppress(OSError):
            try:
                with open(partial, "xb", opener=lambda p, flags: os.open(p, flags, 0o600)) as file:
                    file.write(_checksum(name, packed) + packed)
                partial.replace(self.folder / f"{name}.program")
            finally:
                partial.unlink(missing_ok=True)
            self._prune()

    def _prune(self) -> None:
        entries = []
        for path in self.folder.iterdir():
            if _OURS.fullmatch(path.name):
                with suppress(FileNotFoundError):  # another process is pruning too
                    status = path.stat()
                    entries.append((status.st_mtime, status.st_size, path))
        kept = 0
        for _, size, path in sorted(entries, reverse=True):
            kept += size
            if kept > _MOST_BYTES:
                path.unlink(missing_ok=True)


def cache() -> DiskCache | None:
    """Open the user's folder; None if it is off or unusable, or JAX's own cache is in use."""
    choice = os.environ.get(VARIABLE, "").strip()
    if choice.lower() in _OFF or not allowed.get() or context.setting("compilation_cache_dir"):
        return None
    import platformdirs

    try:
        if choice.lower() in _ON:
            folder = platformdirs.user_cache_path("chaosjax") / "programs"
        else:
            folder = Path(choice).expanduser()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(folder.stat()):
            return DiskCache(folder)
    except (OSError, RuntimeError):  # a home that is read-only, or none at all
        return None
    warn(
        f"compiled programs are not kept in {folder}, because another user could change them "
        f"there; make it yours alone (chmod 700), or set {VARIABLE} to another folder or to 'off'"
    )
    return None
