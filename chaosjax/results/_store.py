"""A results folder. Files appear whole or not at all, and a part never changes once written."""

import hashlib
import json
import os
import uuid
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock

from chaosjax.results import _schema

_SECTIONS = ("settings", "algorithms", "maps", "problems", "requests", "environments")


def write_atomically(path: Path, content: bytes) -> None:
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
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


def _part_name(content: bytes) -> str:
    """The name is a checksum, so damage shows, and two writers never clash."""
    return f"{hashlib.sha256(content).hexdigest()[:20]}.parquet"


def _encoded(rows: pa.Table) -> bytes:
    seconds = _schema.timed(rows)[_schema.SECONDS].to_numpy()
    rows = rows.select(_schema.ROWS.names)
    if not np.isnan(seconds).all():
        text = " ".join(f"{value:.4g}" for value in seconds)
        rows = rows.replace_schema_metadata({_schema.SECONDS: text})
    sink = pa.BufferOutputStream()
    pq.write_table(rows, sink, compression="zstd", write_statistics=False)
    return sink.getvalue().to_pybytes()


def _decoded(content: bytes) -> pa.Table:
    rows = pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
    seconds = (rows.schema.metadata or {}).get(_schema.SECONDS.encode())
    return _schema.timed(rows.cast(_schema.ROWS), seconds and list(map(float, seconds.split())))


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).expanduser()
        self._manifest, self._parts = self.folder / "sweep.json", self.folder / "parts"
        self._read: dict[Path, pa.Table] = {}
        self._unconfirmed: _schema.Manifest | None = None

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
                f"{self._manifest} is damaged ({error}); the runs in {self._parts} are untouched"
            ) from error
        if newer:
            raise ValueError(
                f"{self.folder} has format version {version}, but this chaosjax reads up to "
                f"version {_schema.FORMAT_VERSION}; upgrade chaosjax"
            )
        return manifest

    def _has_runs(self) -> bool:
        return next(self._parts.glob("*.parquet"), None) is not None

    def binding(self) -> _schema.Manifest | None:
        """The manifest, if there are runs that a new request must agree with."""
        return self.manifest() if self._manifest.is_file() and self._has_runs() else None

    def redefine(self, manifest: _schema.Manifest, labels: list[tuple[str, str]]) -> None:
        """Take over definitions, by section and label, that are shown to mean the same."""
        with self._lock():
            stored = self.manifest()
            for section, label in labels:
                stored[section][label] = manifest[section][label]
            write_atomically(self._manifest, json.dumps(stored, indent=1).encode())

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
        write_atomically(self._manifest, json.dumps(manifest, indent=1).encode())

    def resume(self, manifest: _schema.Manifest) -> pa.Table:
        """Register a request, and return the rows that are stored already."""
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"{self.folder} is a file; results need a folder")
        self._parts.mkdir(parents=True, exist_ok=True)
        with self._lock():
            self._register(manifest)
        self._unconfirmed = manifest
        return self.rows(set_aside=True)

    def _lock(self) -> FileLock:
        return FileLock(self.folder / ".lock")

    def append(self, rows: pa.Table) -> None:
        content = _encoded(rows)
        with ExitStack() as first_part:
            if self._unconfirmed is not None:
                # While the folder had no runs, another process may have replaced our request.
                first_part.enter_context(self._lock())
                self._register(self._unconfirmed)
            write_atomically(self._parts / _part_name(content), content)
        self._unconfirmed = None

    def rows(self, set_aside: bool = False) -> pa.Table:
        """Every sound part's rows. A damaged part is named, and renamed if `set_aside`."""
        for path in sorted(set(self._parts.glob("*.parquet")) - self._read.keys()):
            try:
                content = path.read_bytes()
                if _part_name(content) == path.name:
                    self._read[path] = _decoded(content)
                    continue
                if set_aside:
                    path.replace(path.with_name(f".{path.name}.damaged"))
            except FileNotFoundError:
                continue  # another process has just set it aside
            outcome = (
                "are computed again" if set_aside else "are left out until the sweep is run again"
            )
            warnings.warn(f"{path} is damaged; its runs {outcome}", stacklevel=4)
        return pa.concat_tables([_schema.TIMED_ROWS.empty_table(), *self._read.values()])
