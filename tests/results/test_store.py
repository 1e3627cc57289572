import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import chaosjax as cj
from chaosjax.results._store import Store
from tests.helpers import assert_same_rows, bowl, quiet_sweep

pytestmark = pytest.mark.usefixtures("quick_compiles")

BOX = [(-5, 5)] * 2
FIXTURE = Path(__file__).parents[1] / "data" / "format-1"


def study(out, **changes):
    problem = cj.Problem(bowl, BOX, name="mine", args=(np.ones(2),))
    settings = {"algorithms": {"a": "csbo"}, "problems": problem, "runs": 3, "max_evals": 500}
    return quiet_sweep(out=out, **settings | changes)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    return folder, study(folder)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "copy")


def test_loads_what_was_run_and_records_how(original, folder):
    stored = cj.load(folder)
    assert_same_rows(stored, original[1])
    assert stored.metadata["settings"] == {
        "seed": 0,
        "max_evals": 500,
        "iterations": None,
        "dtype": "float64",
    }
    assert {"chaosjax", "jax", "device"} <= stored.metadata["environments"][0].keys()
    assert len(pd.read_parquet(folder / "parts")) == 3


def test_save(original, tmp_path):
    original[1].save(tmp_path)
    saved = contents(tmp_path)
    original[1].save(tmp_path)
    assert contents(tmp_path) == saved
    assert_same_rows(cj.load(tmp_path), original[1])


def test_a_finished_sweep_compiles_and_writes_nothing(original, folder, compiles):
    assert_same_rows(study(folder), original[1])
    assert compiles == []
    assert contents(folder) == contents(original[0])


def test_more_runs_maps_and_problems_compute_only_what_is_new(folder):
    problems = [cj.problems.get("levy", 2), cj.Problem(bowl, BOX, name="mine", args=(np.ones(2),))]
    larger = {"runs": 5, "chaos": ["sine", "tent"], "problems": problems}
    extended = study(folder, **larger)
    assert extended.timing["new_runs"] == 20 - 3
    assert_same_rows(extended, study(None, **larger))
    assert len(study(folder, runs=2).runs) == 2
    assert len(cj.load(folder).runs) == 20


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, "seed was 0, and is now 1"),
        ({"max_evals": 600}, "max_evals was 500, and is now 600"),
        ({"dtype": "float32"}, "dtype was float64, and is now float32"),
        ({"algorithms": {"a": "csbo(period=2)"}}, "algorithm a: period was None, and is now 2"),
        ({"algorithms": {"a": "sbo"}}, "algorithm a: name was csbo, and is now sbo"),
        ({"chaos": cj.maps.Map(lambda x: 4 * x * (1 - x), name="tent")}, "map tent: code changed"),
        (
            {"problems": cj.Problem(bowl, BOX, "mine", (np.zeros(2),))},
            r"mine \(dim 2\): objective data changed",
        ),
        (
            {"problems": cj.Problem(lambda x, c: 2 * bowl(x, c), BOX, "mine", (np.ones(2),))},
            "objective code changed",
        ),
        ({"problems": cj.Problem(bowl, [(-5, 6)] * 2, "mine", (np.ones(2),))}, "bounds was"),
    ],
)
def test_other_settings_are_refused_by_name(original, folder, changes, message):
    with pytest.raises(ValueError, match=message):
        study(folder, **changes)
    assert contents(folder) == contents(original[0])


def test_a_host_objective_is_known_by_its_code_and_data_but_not_its_log(tmp_path):
    def problem(table, log, power=2):
        def objective(x):
            log.append(x)
            return np.sum((x - table) ** power)

        return cj.Problem(cj.host(objective), BOX)

    log = []
    study(tmp_path, problems=problem(np.ones(2), log), runs=1)
    study(tmp_path, problems=problem(np.ones(2), log), runs=2)
    assert len(log) == 1000
    for changed in (problem(np.zeros(2), log), problem(np.ones(2), log, power=4)):
        with pytest.raises(ValueError, match="objective code changed"):
            study(tmp_path, problems=changed)


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b[:300] + bytes([b[300] ^ 1]) + b[301:]]
)
def test_a_damaged_part_is_named_and_recomputed(original, folder, damage):
    part = next(folder.glob("parts/*.parquet"))
    part.write_bytes(damage(part.read_bytes()))
    with pytest.warns(UserWarning, match=f"{part.name} is damaged|unfinished") as caught:
        assert len(cj.load(folder).missing) > 0
    assert len(caught) == 2
    with pytest.warns(UserWarning, match=f"{part.name} is damaged; its runs are computed again"):
        study(folder)
    assert_same_rows(cj.load(folder), original[1])


def test_a_folder_with_no_runs_yet_loads(folder):
    shutil.rmtree(folder / "parts")
    with pytest.warns(UserWarning, match="3 runs are missing"):
        results = cj.load(folder)
    assert results.summary().empty
    assert results.curves.empty
    assert "3 runs are missing" in repr(results)


def test_a_folder_with_no_runs_takes_a_corrected_request_but_never_mixes_two(original, folder):
    shutil.rmtree(folder / "parts")
    slow_writer = Store(folder)
    slow_writer.resume(original[1].metadata)
    corrected = study(folder, seed=1)
    with pytest.raises(ValueError, match="seed was 1"):
        slow_writer.append(original[1]._rows)
    assert_same_rows(cj.load(folder), corrected)


def test_unusable_folders_are_refused_and_left_alone(folder, tmp_path):
    manifest = folder / "sweep.json"
    newer = json.dumps(json.loads(manifest.read_text()) | {"format_version": 99})
    for text, message in ((newer, "format version 99.*upgrade"), ("{", "sweep.json is damaged")):
        manifest.write_text(text)
        for attempt in (cj.load, study):
            with pytest.raises(ValueError, match=message):
                attempt(folder)
        assert manifest.read_text() == text
    with pytest.raises(ValueError, match="is a file"):
        study(manifest)
    manifest.unlink()
    with pytest.raises(ValueError, match=r"has runs but no sweep\.json"):
        study(folder)
    with pytest.raises(FileNotFoundError, match="holds no chaosjax results"):
        cj.load(tmp_path / "nowhere")


def test_format_1_still_opens_whole():
    """This folder must never be regenerated: it stands for what users have stored."""
    stored = cj.load(FIXTURE / "folder")
    expected = pd.read_csv(FIXTURE / "runs.csv")
    pd.testing.assert_frame_equal(
        stored.runs[expected.columns], expected, rtol=1e-14, atol=0, check_dtype=False
    )
    for row, x in zip(stored.runs.itertuples(), stored.solutions, strict=True):
        assert cj.problems.get(row.problem, row.dim)(x) == pytest.approx(row.best)
    assert stored.curves.groupby(["algorithm", "chaos", "problem", "run"]).ngroups == len(expected)
    assert stored.verdict()["vs_plain"].tolist() == ["too few runs"]


def test_format_1_still_resumes(tmp_path):
    folder = shutil.copytree(FIXTURE / "folder", tmp_path / "copy")
    more = quiet_sweep(
        "csbo", problems=cj.problems.get("sphere", 3), runs=3, max_evals=300, out=folder
    )
    assert more.timing["new_runs"] == 1


def test_combined_and_renamed_results_of_format_1_still_open():
    """This folder must never be regenerated either."""
    stored = cj.load(FIXTURE / "combined")
    assert stored.verdict().loc[0, ["algorithm", "plain", "vs_shuffled"]].tolist() == [
        "CSBO",
        "sbo",
        "too few runs",
    ]
    assert stored.select("GWO").runs["error"].tolist() == [1.5, 2.5]
    assert list(stored.timing["seconds_per_run"]) == [
        "sbo",
        "CSBO",
        "csbo/uniform",
        "csbo/shuffled:tent",
    ]
    with pytest.raises(ValueError, match="needs paired runs"):
        stored.compare("GWO", "signed_rank")
