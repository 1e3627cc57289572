"""A results folder: a manifest of what was asked for, and parts that hold the runs."""

import json
import os
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path

import pyarrow as pa

from chaosjax.results import _files, _parts, _schema

_SECTIONS = ("settings", "algorithms", "maps", "problems", "requests", "environments")


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise TypeError(f"give the path of a results folder, not a {type(folder).__name__}")
        self.folder = Path(folder).expanduser()
        self._manifest, self.parts = self.folder / "sweep.json", self.folder / "parts"
        self._reader = _parts.Reader(self.parts)
        self._request: _schema.Manifest = {}
        self._has_written, self._last_seen = False, b""

    def manifest(self) -> _schema.Manifest:
        if not self._manifest.is_file():
            raise FileNotFoundError(
                f"{self.folder} holds no chaosjax results: it has no sweep.json"
            )
        try:
            manifest = json.loads(self._manifest.read_bytes())
            version = manifest["format_version"]
            newer = version > _schema.FORMAT_VERSION
            if not newer and (absent := [key for key in _SECTIONS if key not in manifest]):
                raise ValueError(f"it lacks {absent[0]!r}")
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"{self._manifest} is damaged ({error}); the runs in {self.parts} are untouched"
            ) from error
        if newer:
            raise ValueError(
                f"{self.folder} has format version {version}, but this chaosjax reads up to "
                f"version {_schema.FORMAT_VERSION}; upgrade chaosjax"
            )
        return manifest

    def _has_runs(self) -> bool:
        return bool(_parts.names(self.parts))

    def binding(self) -> _schema.Manifest | None:
        """The manifest, if there are runs that a new request must agree with."""
        return self.manifest() if self._manifest.is_file() and self._has_runs() else None

    def lock(self) -> AbstractContextManager[None]:
        return _files.locked(self.folder / ".lock")

    def rewrite(self, manifest: _schema.Manifest) -> None:
        """Replace the manifest. The caller holds the lock."""
        _files.write_atomically(self._manifest, json.dumps(manifest, indent=1).encode())

    def redefine(self, manifest: _schema.Manifest, labels: list[tuple[str, str]]) -> None:
        """Take over definitions, by section and label, that are shown to mean the same."""
        with self.lock():
            stored = self.manifest()
            for section, label in labels:
                stored[section][label] = manifest[section][label]
            self.rewrite(stored)

    def _register(self, manifest: _schema.Manifest) -> None:
        """Add a request to the folder, or refuse it if it contradicts runs that are there."""
        has_runs = self._has_runs()
        if self._manifest.exists():
            stored = self.manifest()
            found = _schema.differences(stored, manifest)
            if found and has_runs:
                raise ValueError(
                    f"{self.folder} holds a different sweep ({'; '.join(found[:5])}). "
                    "Use the same settings, or another folder"
                )
            if has_runs:  # otherwise nothing came of the earlier request, and this replaces it
                manifest = _schema.merged(stored, manifest)
            if manifest == stored:
                return
        elif has_runs:
            raise ValueError(f"{self.folder} has runs but no sweep.json; use another folder")
        self.rewrite(manifest)

    def resume(self, manifest: _schema.Manifest) -> pa.Table:
        """Register a request, and return the rows that are stored already."""
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"{self.folder} is a file; results need a folder")
        self.parts.mkdir(parents=True, exist_ok=True)
        with self.lock():
            self._register(manifest)
        self._request, self._has_written, self._last_seen = manifest, False, b""
        return self.rows(set_aside=True)

    def append(self, rows: pa.Table) -> None:
        """Store rows of the request that was resumed."""
        with ExitStack() as first_part:
            if not self._has_written:
                # While the folder had no runs, another process may have replaced our request.
                first_part.enter_context(self.lock())
                self._register(self._request)
            name = _parts.write(self.parts, rows)
        self._has_written = True
        self._reader.remember(name, _schema.timed(rows))
        self._renew()

    def _renew(self) -> None:
        """Make our request again if it was withdrawn, or its new runs would not be loaded."""
        with suppress(OSError):  # on NFS, a file cannot be read while another machine replaces it
            if self._manifest.read_bytes() == self._last_seen:
                return
        with self.lock():
            stored = self.manifest()
            if any(request not in stored["requests"] for request in self._request["requests"]):
                self.rewrite(_schema.merged(stored, self._request))
            self._last_seen = self._manifest.read_bytes()

    def rows(self, set_aside: bool = False) -> pa.Table:
        """Every sound part's rows. A damaged part is named, and renamed if `set_aside`."""
        reader = self._reader.refresh()
        if set_aside:
            reader.set_aside_damaged()
        else:
            reader.warn_of_damaged()
        return reader.table()
