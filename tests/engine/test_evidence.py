"""Extending a folder when digests differ: after an upgrade, or a change of a file."""

import json
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import chaosjax as cj
from chaosjax import _origin
from chaosjax.engine._sweep import record
from tests.helpers import BOX, assert_same_rows, bowl, quiet_sweep

pytestmark = pytest.mark.usefixtures("quick_compiles")


def climber(size=0.1):
    class Climber(cj.Algorithm):
        default_map = "tent"

        def init(self, run):
            run.evaluate(run.start(10))
            return run.lanes((10, run.dim))

        def step(self, lanes, run):
            run.evaluate(run.best.x + size * (lanes.value - 0.5))
            return run.advance(lanes)

    return Climber()


def study(out, runs, f=bowl, g=None, size=0.1, rate=3.99, extra=0):
    """`extra` changes every digest and no value, as an upgrade does."""
    problems = [
        cj.Problem(lambda x: f(x) + 0 * extra * x[0] if extra else f(x), BOX, constraints=g),
        cj.Problem(cj.host(lambda x: float(f(x)) + 0 * extra), BOX, "hosted"),
    ]
    chaos = cj.maps.Map(lambda x: rate * x * (1 - x) + 0 * extra)
    algorithm = type("Climber", (type(climber(size)),), {"unused": extra})()
    return quiet_sweep(algorithm, problems=problems, chaos=chaos, runs=runs, max_evals=200, out=out)


def fence(x):
    return 7 - x[0] - x[1]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    study(folder, 3, g=fence)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy")


@pytest.fixture
def upgraded(monkeypatch):
    monkeypatch.setattr(record, "_versions", lambda: "newer")


@pytest.mark.slow
def test_after_an_upgrade_the_same_values_lift_the_refusal(folder, upgraded):
    more = study(folder, 4, g=fence, extra=1)
    assert more.timing["new_runs"] == 2
    assert_same_rows(more, study(None, 4, g=fence))
    with pytest.raises(ValueError, match="code changed"):  # the new digests are stored
        study(folder, 5, g=fence, extra=2)


@pytest.mark.parametrize(
    "change",
    [
        {"f": lambda x: bowl(x) * (1 + 1e-6)},
        {"f": lambda x: jnp.where(bowl(x) > 4, 2, 1) * bowl(x)},
        {"g": lambda x: 2 * fence(x)},
        {"size": 0.11},
        {"rate": 3.98},
    ],
    ids=["objective", "far from the optimum", "constraints", "algorithm", "map"],
)
@pytest.mark.slow
def test_after_an_upgrade_a_change_is_still_refused(original, folder, upgraded, change):
    with pytest.raises(ValueError, match="holds a different sweep"):
        study(folder, 4, **{"g": fence, "extra": 1} | change)
    assert (folder / "sweep.json").read_bytes() == (original / "sweep.json").read_bytes()


@pytest.mark.slow
def test_without_an_upgrade_any_change_of_code_is_refused(folder):
    with pytest.raises(ValueError, match="code changed"):
        study(folder, 4, g=fence, f=lambda x: bowl(x) + (x[0] > 4.9999))


def hosted(out, f, runs, **options):
    problem = cj.Problem(cj.host(f), BOX, **options)
    return quiet_sweep("de(population=20)", problems=problem, runs=runs, max_evals=60, out=out)


def test_a_file_that_the_function_reads_is_seen(tmp_path):
    def simulator(x, path):
        return np.sum((x - float(path.read_text())) ** 2)

    data = tmp_path / "centre.txt"
    for runs, text in enumerate(["1", "1.00"], 1):
        data.write_text(text)
        assert hosted(tmp_path / "out", simulator, runs, args=(data,)).timing["new_runs"] == 1
    data.write_text("2")
    with pytest.raises(ValueError, match="objective files changed"):
        hosted(tmp_path / "out", simulator, 3, args=(data,))


@pytest.mark.parametrize("noise", [0, 1])
def test_a_log_that_the_function_writes_is_no_change(tmp_path, noise):
    def simulator(x, path):
        with open(path, "a") as log:
            print(x, file=log)
        return x @ x + noise * np.random.random()

    for runs in (1, 2, 3):
        more = hosted(tmp_path / "out", simulator, runs, args=(str(tmp_path / "log"),))
        assert more.timing["new_runs"] == 1


def test_a_shifted_host_function_is_known_by_the_function(tmp_path):
    def shifted(power):
        problem = cj.Problem(cj.host(lambda x: np.sum(x**power)), BOX).shifted(1)
        quiet_sweep("de(population=20)", problems=problem, runs=1, max_evals=60, out=tmp_path)

    shifted(2)
    with pytest.raises(ValueError, match="code changed"):
        shifted(4)


def test_the_standard_library_of_windows_is_no_users_code(monkeypatch):
    monkeypatch.setattr(_origin, "_STANDARD", "C:\\Python312\\Lib\\")
    assert _origin.in_library("C:\\Python312\\lib\\statistics.py")
    assert not _origin.in_library("C:\\Users\\me\\lib\\model.py")


def test_format_1_with_a_users_own_code_resumes_on_any_python(tmp_path):
    """The first release wrote this folder, with Python 3.11 and JAX 0.10. Never regenerate it."""
    source = Path(__file__).parents[1] / "data" / "format-1" / "own"
    scope = {"__name__": "__main__"}
    exec((source / "study.py").read_text(), scope)
    folder = shutil.copytree(source / "folder", tmp_path / "copy")
    assert scope["study"](folder, runs=3).timing["new_runs"] == 3
    assert json.loads((folder / "sweep.json").read_text())["format_version"] == 1
