"""Giving another label to the runs that an earlier revision of a built-in algorithm made.

The parts are copied with the new label, the manifest is rewritten, and the originals are deleted.
So at each moment, every run that the manifest lists is stored. Only then is the old label defined
again: until it is, its rows are known to be old, and the next call goes on with the move.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pyarrow as pa

from chaosjax._origin import warn
from chaosjax.results import _compacting, _files, _parts, _reshaping, _schema, _withdrawing
from chaosjax.results._manifest import Manifest
from chaosjax.results._schema import revision
from chaosjax.results._store import Contents, Store

Moves = dict[str, str]  # algorithms' new labels, by their old ones


def due(stored: Manifest, request: Manifest) -> Moves:
    """Choose labels for the stored algorithms of which the request has a later revision."""
    known, moves = stored["algorithms"], {}
    for label, definition in request["algorithms"].items():
        if label in known and revision(known[label]) < revision(definition):
            moves[label] = f"{label} [revision {revision(known[label])}]"
            while moves[label] in known or moves[label] in request["algorithms"]:
                moves[label] += "'"
    return moves


def begun(stored: Manifest, request: Manifest) -> Moves:
    """Find the moves away from the request's labels that a kill may have cut short."""
    known, free = stored["algorithms"], request["algorithms"].keys() - stored["algorithms"].keys()
    latest_last = sorted(known, key=lambda label: revision(known[label]))
    return {known[label]["was"]: label for label in latest_last if known[label].get("was") in free}


def require_moves_suffice(store: Store, stored: Manifest, request: Manifest) -> None:
    """Refuse a later revision than ours, and a revised request that differs in other ways too."""
    known, levelled = stored["algorithms"], dict(stored["algorithms"])
    for label, definition in request["algorithms"].items():
        if label in known:
            levelled[label] = known[label] | {"revision": revision(definition)}
    cleared = _schema.labels(request)
    found = _schema.differences(stored | {"algorithms": levelled}, request, cleared)
    if found and due(stored, request):
        raise store.refusal(found)
    for label in () if found else known:
        if (theirs := revision(known[label])) > (ours := revision(levelled[label])):
            raise ValueError(
                f"{store.folder} holds revision {theirs} of {label}, but this chaosjax computes "
                f"revision {ours}; upgrade chaosjax, or use another folder"
            )


def _moved_rows(rows: pa.Table, moves: Moves) -> pa.Table:
    return _reshaping.relabelled(rows, ["algorithm"], {(k,): (v,) for k, v in moves.items()})


def _moved_manifest(manifest: Manifest, moves: Moves, rows: pa.Table) -> Manifest:
    """Relabel the cells, and give up the runs that they lack, since nothing can compute those."""
    orders, known = _schema.orders(manifest), manifest["algorithms"]
    kept = _withdrawing.cut_down({one: orders[one] for one in orders if one[0] in moves}, rows)
    wanted = {
        (moves.get(one[0], one[0]), one[1]): kept.get(one, orders[one])
        for one in orders
        if one in kept or one[0] not in moves
    }
    algorithms = {}
    for label, definition in known.items():
        if origin := definition.get("stands_for"):
            definition = definition | {"stands_for": [moves.get(origin[0], origin[0]), origin[1]]}
        if label not in moves:
            algorithms[label] = definition
        elif _schema.rows_of(rows.select(["algorithm"]), algorithm=label):
            algorithms[moves[label]] = definition | {"was": label}
    manifest = manifest | {"algorithms": algorithms}
    return manifest | {"requests": _schema.with_orders(manifest, wanted)["requests"]}


def preview(contents: Contents, moves: Moves) -> Contents:
    """Return what a folder will hold after the moves, so that a refusal need write nothing."""
    if not moves:
        return contents
    manifest = _moved_manifest(contents.manifest, moves, contents.rows)
    rows = _moved_rows(contents.rows, moves)
    unmarked = {name: _moved_rows(part, moves) for name, part in contents.unmarked.items()}
    return Contents(manifest, contents.lost, rows, _schema.unlisted(manifest, rows), unmarked)


def _copy_parts(store: Store, reader: _parts.Reader, stored: Manifest, moves: Moves) -> list[Path]:
    """Write relabelled copies of the parts that hold old runs, and return the originals."""
    known, originals = stored["algorithms"], []
    definitions = {old: known[old if old in known else new] for old, new in moves.items()}
    for name, mark in reader.marks().items():
        held = set(reader.part(name)["algorithm"].unique().to_pylist())
        here = {}
        for old in held & moves.keys():
            before = _schema.label_mark(("algorithms", old), definitions[old])
            # Where locks do not reach, another process may have finished, and stored new runs.
            if (mark or {}).get(key := f"algorithm {old}: revision", before[key]) == before[key]:
                here[old] = moves[old]
                if mark is not None:
                    mark = {path: value for path, value in mark.items() if path not in before}
                    mark |= _schema.label_mark(("algorithms", moves[old]), definitions[old])
        with suppress(FileNotFoundError):  # likewise
            if here:
                rows = _compacting.part_rows(store.parts / name)
                _parts.write(store.parts, _moved_rows(rows, here), mark)
                originals.append(store.parts / name)
    return originals


def move(store: Store, moves: Moves) -> None:
    """Relabel these algorithms' runs, or finish doing so. Hold the lock for compacting."""
    if not moves:
        return
    reader, stored = _parts.Reader(store.parts, only_keys=True).refresh(), store.manifest()
    originals = _copy_parts(store, reader, stored, moves)
    _files.sync_names(store.parts)
    with store.lock():
        now = store.manifest()
        known = now["algorithms"]
        if left := {k: v for k, v in moves.items() if k in known and v not in known}:
            store.rewrite(_moved_manifest(now, left, reader.table()))
    _files.sync_names(store.folder)
    for path in originals:
        path.unlink(missing_ok=True)
    _files.sync_names(store.parts)


@contextmanager
def exclusive(store: Store, request: Manifest) -> Iterator[None]:
    """Finish any move that was cut short. If runs may move, keep out other moves and compacting."""
    with ExitStack() as stack:
        stored = store.sound_manifest()
        if stored is not None and (moves := due(stored, request) | begun(stored, request)):
            try:
                stack.enter_context(_compacting.locked(store))
            except OSError as error:
                if not _files.is_read_only(error):
                    raise
                raise OSError(
                    error.errno,
                    f"cannot write in {store.folder}, and its runs of {next(iter(moves))} are of "
                    "an earlier revision; cj.load reads them. To compute new ones, make it "
                    "writable, or use a copy",
                ) from error
            move(store, begun(store.manifest(), request))
        yield


def finish(store: Store, request: Manifest) -> None:
    """Finish any move that was cut short, before its old label is given other runs."""
    if (stored := store.sound_manifest()) is not None and begun(stored, request):
        with _compacting.locked(store):
            move(store, begun(store.manifest(), request))


def tell(store: Store, moves: Moves) -> None:
    """Warn of the moves that were made, if any."""
    if moves:
        warn(
            f"this chaosjax changed the results of {', '.join(moves)}, so those runs are computed "
            f"anew; {store.folder} keeps the old ones as {', '.join(map(repr, moves.values()))}"
        )
