"""Compacting a folder, and withdrawing a request."""

import errno
import json
import os
import shutil
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import chaosjax as cj
from chaosjax import cli
from chaosjax.results import _compacting, _files, _parts, _schema
from chaosjax.results._store import Store
from tests.helpers import assert_same_rows, mostly_slow, planted

CELLS = [("a", "none", "p"), ("a", "none", "q"), ("b", "tent", "p"), ("b", "tent", "q")]
FIXTURE = Path(__file__).parents[1] / "data" / "format-1"


def study(offset=0.0):
    """24 runs, of which all but the last six have a time of their own."""
    bare = planted({cell: offset + 10 * i + np.arange(6) for i, cell in enumerate(CELLS)})
    seconds = np.r_[np.arange(1, 19) / 8, [np.nan] * 6]
    return cj.Results(_schema.timed(bare._rows.drop_columns("seconds"), seconds), bare.metadata)


WHOLE = study()


def written(folder, blocks, results=WHOLE):
    store = Store(folder)
    store.resume(results.metadata)
    for block in blocks:
        store.append(results._rows.take(list(block)))
    return store


@pytest.fixture
def folder(tmp_path):
    return written(tmp_path / "runs", np.arange(24).reshape(6, 4)).folder


@pytest.fixture
def small_parts(monkeypatch):
    """A merged part is full with 12 runs."""
    monkeypatch.setattr(_compacting, "_PART_BYTES", 11 * _compacting._ROW_BYTES)


def parts(folder):
    return sorted(folder.glob("parts/*.parquet"))


def assert_holds(folder, expected=WHOLE):
    stored = cj.load(folder)
    assert_same_rows(stored, expected)
    np.testing.assert_array_equal(stored._rows["seconds"], expected._rows["seconds"])


def before_each(monkeypatch, owner, names, action):
    """`action` runs before each call of these functions, except those that it makes itself."""
    busy = []

    def watched(function):
        def call(*arguments, **options):
            if not busy:
                busy.append(True)
                action()
                busy.clear()
            return function(*arguments, **options)

        return call

    for name in names:
        monkeypatch.setattr(owner, name, watched(getattr(owner, name)))


def test_compacting_keeps_every_run_and_time_and_then_rests(folder, small_parts):
    manifest = (folder / "sweep.json").read_bytes()
    cj.compact(folder)
    assert [len(pd.read_parquet(path)) for path in parts(folder)] == [12, 12]
    assert_holds(folder)
    assert (folder / "sweep.json").read_bytes() == manifest
    merged = parts(folder)
    cj.compact(folder)
    assert parts(folder) == merged


def test_rows_keep_their_order_across_batches_and_blocks(folder, monkeypatch):
    monkeypatch.setattr(_parts, "_BATCH_PARTS", 2)
    monkeypatch.setattr(_schema, "_BLOCK_ROWS", 5)
    store = Store(folder)
    store.rows()
    written(folder, [[1, 9], [22], [3, 4, 17]])  # their names fall among those that were read
    expected = pd.concat(map(pd.read_parquet, parts(folder)))
    assert store.rows()["best"].to_pylist() == expected["best"].tolist()
    assert_holds(folder)


def test_a_folder_of_the_first_release_is_compacted(tmp_path):
    copy = shutil.copytree(FIXTURE / "own" / "folder", tmp_path / "copy")
    cj.compact(copy)
    assert len(parts(copy)) == 1
    assert_holds(copy, cj.load(FIXTURE / "own" / "folder"))


@pytest.mark.parametrize(
    "twice", mostly_slow([False, True], True), ids=["plain", "with-differing-copies"]
)
def test_a_kill_at_any_step_changes_nothing(folder, tmp_path, monkeypatch, small_parts, twice):
    if twice:  # as when another kind of machine has computed some runs too
        written(folder, np.arange(2, 18).reshape(4, 4), study(offset=0.5))
    expected, sources, remains = cj.load(folder), len(parts(folder)), []

    def leave_as_a_kill_would():
        remains.append(shutil.copytree(folder, tmp_path / str(len(remains))))

    with monkeypatch.context() as patch:
        before_each(patch, os, ["fsync", "replace", "unlink"], leave_as_a_kill_would)
        cj.compact(folder)
    assert len(remains) > sources + 4
    for left in [*remains, folder]:
        assert_holds(left, expected)
        cj.compact(left)
        assert len(pd.read_parquet(left / "parts")) == 24
        assert len(parts(left)) <= 4  # each is at least half full
        assert_holds(left, expected)


def test_sources_go_only_after_the_new_name_is_on_disk(folder, monkeypatch):
    steps, sources, fsync, unlink = [], parts(folder), os.fsync, os.unlink
    monkeypatch.setattr(os, "fsync", lambda fd: steps.append(os.fstat(fd).st_ino) or fsync(fd))
    monkeypatch.setattr(os, "unlink", lambda path: steps.append(Path(path)) or unlink(path))
    cj.compact(folder)
    [merged] = parts(folder)
    order = [merged.stat().st_ino, (folder / "parts").stat().st_ino, sources[-1]]
    assert [step for step in steps if step in [*order, *sources]][:3] == order


@pytest.mark.parametrize("step", range(8))
def test_a_reader_may_be_overtaken_at_any_step(folder, monkeypatch, small_parts, step):
    steps = iter(range(99))

    def overtake():
        if next(steps, None) == step:
            cj.compact(folder)

    before_each(monkeypatch, _parts, ["names", "opened"], overtake)
    assert_holds(folder)
    assert len(parts(folder)) == 2


def test_a_listing_may_miss_both_the_sources_and_their_merger(folder, monkeypatch):
    listings = [set(), set(list(_parts.names(folder / "parts"))[:2])]
    cj.compact(folder)
    real = _parts.names
    monkeypatch.setattr(_parts, "names", lambda path: listings.pop() if listings else real(path))
    assert_holds(folder)


@pytest.mark.parametrize("step", mostly_slow(range(15), 2, 4, 7))
def test_a_writer_and_a_compaction_that_no_lock_reaches(tmp_path, monkeypatch, small_parts, step):
    writer, steps = written(tmp_path, np.arange(20).reshape(5, 4)), iter(range(99))
    monkeypatch.setattr("filelock.FileLock", lambda *_: nullcontext())
    monkeypatch.setattr(_files, "_has_locks", lambda _: True)

    def intrude():
        if next(steps, None) == step:
            writer.append(WHOLE._rows[16:])
            cj.compact(tmp_path)

    with monkeypatch.context() as patch:
        before_each(patch, os, ["fsync", "replace", "unlink", "listdir"], intrude)
        cj.compact(tmp_path)
    assert_holds(tmp_path)


def test_damage_is_neither_merged_nor_hidden(folder):
    part, aside = parts(folder)[2], folder / "parts" / ".old.parquet.damaged"
    sound = part.read_bytes()
    part.write_bytes(sound[:-1])
    aside.write_bytes(b"evidence")
    with pytest.warns(UserWarning, match=f"{part.name} is damaged"):
        cj.compact(folder)
    assert (len(parts(folder)), part.read_bytes(), aside.exists()) == (2, sound[:-1], True)
    with pytest.raises(ValueError, match=f"{part.name} is damaged, and withdrawing would hide"):
        cj.withdraw(folder)
    part.write_bytes(sound)
    assert_holds(folder)


def test_a_full_disk_does_not_fail_work_that_is_saved(folder, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = sorted(folder.glob("parts/*"))
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(UserWarning, match="the runs are saved, but .* not compacted .*No space"):
        WHOLE.save(folder)
    with pytest.raises(OSError, match="No space"):
        cj.compact(folder)
    assert sorted(folder.glob("parts/*")) == before


SOME = [0, 1, 2, 6, 8, 11, 12]  # a cell begun, one with gaps, one of one run, and one untouched


@pytest.fixture
def withdrawn(tmp_path):
    written(tmp_path, [SOME[:3], SOME[3:]])
    with pytest.warns(UserWarning, match="17 runs are missing.*cj.withdraw"):
        cj.load(tmp_path)
    assert cj.withdraw(tmp_path) == 17
    return tmp_path


def test_withdrawing_finishes_a_folder_and_keeps_every_run(withdrawn):
    stored = cj.load(withdrawn)
    pd.testing.assert_frame_equal(stored.runs, WHOLE.runs.iloc[SOME].reset_index(drop=True))
    assert [(r["runs"], r.get("withdrawn")) for r in stored.metadata["requests"]] == [
        (3, None),
        (6, [1, 3, 4]),
        (1, None),
    ]
    assert (len(parts(withdrawn)), cj.withdraw(withdrawn)) == (1, 0)
    assert stored.summary()["runs"].tolist() == [3, 3, 1]


def test_a_compacted_folder_with_withdrawn_runs_of_format_1_still_opens():
    """This folder must never be regenerated."""
    stored = cj.load(FIXTURE / "withdrawn")
    assert stored.runs["run"].tolist() == [*range(10), *range(20, 30)]
    assert stored.runs["best"].to_numpy() == pytest.approx((stored.solutions**2).sum(axis=1))
    assert stored.timing["seconds_per_run"] == {"random_search": pytest.approx(0.00102925)}


def test_gaps_outlast_reshaping_and_saving(withdrawn, tmp_path_factory):
    stored, other = cj.load(withdrawn), tmp_path_factory.mktemp("other")
    stored.select("a").rename({"q": "r"}).save(other)
    assert cj.load(other).runs["run"].tolist() == [0, 1, 2, 0, 2, 5]
    two = planted({CELLS[1]: [10, 11]})
    for both in (cj.combine(stored, two), cj.combine(two, stored)):
        assert both.select(problems="q").runs["run"].tolist() == [0, 1, 2, 5]
        assert both.missing.empty


def test_withdrawn_runs_can_be_asked_for_again(withdrawn):
    written(withdrawn, [])
    with pytest.warns(UserWarning, match="17 runs are missing"):
        cj.load(withdrawn)
    WHOLE.save(withdrawn)
    assert_holds(withdrawn)


def test_a_sweep_that_is_still_running_takes_its_request_back(tmp_path):
    writer = written(tmp_path, [range(4)])
    cj.withdraw(tmp_path)
    writer.append(WHOLE._rows[4:])
    assert_holds(tmp_path)


def test_a_running_sweep_outlasts_digests_from_another_version(tmp_path):
    first, upgraded = WHOLE.metadata, WHOLE.metadata
    first["algorithms"]["a"]["code"] = "0" * 16
    writer = written(tmp_path, [range(4)], cj.Results(WHOLE._rows, first))
    upgraded["algorithms"]["a"]["code"] = "0123456789abcdef"
    Store(tmp_path).rewrite(upgraded)
    writer.append(WHOLE._rows[4:])
    assert_holds(tmp_path)


def test_runs_that_arrive_during_a_withdrawal_are_not_hidden(tmp_path, monkeypatch):
    writer, late = written(tmp_path, [range(4)]), [WHOLE._rows[4:]]
    before_each(monkeypatch, Store, ["rewrite"], lambda: late and writer.append(late.pop()))
    with pytest.raises(ValueError, match="another process is writing"):
        cj.withdraw(tmp_path)
    assert_holds(tmp_path)


def test_other_folders_are_refused_and_left_alone(tmp_path, folder):
    empty = tmp_path / "empty"
    empty.mkdir()
    manifest = folder / "sweep.json"
    manifest.write_text(json.dumps(WHOLE.metadata | {"format_version": 2}))
    for action in (cj.compact, cj.withdraw):
        with pytest.raises(FileNotFoundError, match="holds no chaosjax results"):
            action(empty)
        with pytest.raises(ValueError, match="format version 2"):
            action(folder)
    assert (list(empty.iterdir()), len(parts(folder))) == ([], 6)
    with pytest.raises(ValueError, match="holds no runs"):
        cj.withdraw(written(empty, []).folder)
    with pytest.warns(UserWarning, match="again, or any other in its place"):
        cj.load(empty)
    with pytest.raises(TypeError, match="the path of a results folder, not a Results"):
        cj.compact(WHOLE)


def test_only_old_leftovers_are_removed(folder):
    old, fresh, other = (folder / "parts" / f".{name}.tmp" for name in ("a" * 32, "b" * 32, "mine"))
    for path in old, fresh, other:
        path.touch()
    for path in old, other:
        os.utime(path, (0, 0))
    cj.compact(folder)
    assert [path.exists() for path in (old, fresh, other)] == [False, True, True]


def test_from_the_command_line(tmp_path, capsys):
    written(tmp_path, [[0], [1], [7]])
    assert cli.main(["compact", str(tmp_path)]) == cli.main(["withdraw", str(tmp_path)]) == 0
    output = capsys.readouterr().out
    assert "3 before, 1 now" in output
    assert "Withdrew 21 runs" in output
    assert len(cj.load(tmp_path).runs) == 3
