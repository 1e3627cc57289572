"""Extending a folder: changes that digests miss, and changes of digests that mean nothing."""

import datetime
import importlib
import json
import shutil
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import chaosjax as cj
from chaosjax import _origin
from chaosjax.engine._sweep import record
from tests.helpers import BOX, assert_same_rows, bowl, mostly_slow, quiet_sweep, recorded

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


def warns_of_randomness():
    return pytest.warns(UserWarning, match="gives other values on each call")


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
        with warns_of_randomness() if noise and runs > 1 else nullcontext():
            more = hosted(tmp_path / "out", simulator, runs, args=(str(tmp_path / "log"),))
        assert more.timing["new_runs"] == 1


def test_a_counter_that_the_digest_covers_is_no_change(tmp_path):
    statistics = SimpleNamespace(calls=0)

    def count(tally):
        tally.calls += 1

    def simulator(x):
        count(statistics)
        return x @ x

    for runs in (1, 2, 3):
        assert hosted(tmp_path, simulator, runs).timing["new_runs"] == 1


def test_only_a_resumed_sweep_makes_extra_calls_and_their_number_is_bounded(tmp_path):
    f, seen = recorded(lambda x: x @ x)
    hosted(tmp_path, f, 8)
    assert len(seen) == 8 * 60
    hosted(tmp_path, f, 8)
    assert len(seen) == 8 * 60 + 5 + 20


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A user's package, and a function that rewrites the `value` in its module `model`."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "plant").mkdir()
    (tmp_path / "plant" / "__init__.py").touch()

    def write(expression):
        (tmp_path / "plant" / "model.py").write_text(f"def value(x): return {expression}")
        importlib.invalidate_caches()
        importlib.reload(importlib.import_module("plant.model"))

    write("x")
    yield sys.modules["plant"], write
    del sys.modules["plant"], sys.modules["plant.model"]


STALE = r"problem \(dim 3\): it no longer gives the stored runs' values"


@pytest.mark.parametrize("edited", ["x + 100", "x * (1 + (x > 1))"], ids=["everywhere", "far off"])
def test_an_edit_inside_a_package_is_seen(tmp_path, package, edited):
    plant, write = package

    def attempt(runs):
        problem = cj.Problem(cj.host(lambda x: plant.model.value(x @ x)), BOX)
        quiet_sweep("de(population=20)", problems=problem, runs=runs, max_evals=600, out=tmp_path)

    attempt(1)
    write(edited)
    for runs in (1, 2):  # nor may a finished sweep return the old runs
        with pytest.raises(ValueError, match=STALE):
            attempt(runs)


def test_a_changed_object_whose_state_is_in_c_is_seen(tmp_path):
    def f(x, day):
        return x @ x + day.day

    hosted(tmp_path, f, 1, args=(datetime.date(2020, 1, 1),))
    with pytest.raises(ValueError, match=STALE):
        hosted(tmp_path, f, 2, args=(datetime.date(2020, 1, 30),))


def test_a_change_to_a_dict_that_the_function_writes_to_is_seen(tmp_path):
    model = {"gain": 0.0, "offset": 0.0}

    def f(x):
        model["gain"] = x[0]
        return model["gain"] ** 2 + model["offset"]

    hosted(tmp_path, f, 1)
    hosted(tmp_path, f, 2)
    model["offset"] = 100.0
    with pytest.raises(ValueError, match=STALE):
        hosted(tmp_path, f, 3)


def with_callback(value):
    def f(x):
        shape = jax.ShapeDtypeStruct((), x.dtype)
        return jax.pure_callback(value, shape, x @ x, vmap_method="expand_dims")

    return cj.Problem(f, BOX)


def noisy(value, **options):
    def f(x, key):
        return value(x @ x) + 30 * np.random.default_rng(key).normal()

    return cj.Problem(cj.host(f), BOX, noisy=True, **options)


HIDING = {
    "callback": with_callback,
    "constraints": lambda value: cj.Problem(bowl, BOX, constraints=cj.host(lambda x: value(9.0))),
    "noisy": noisy,
    "noisy maximum": lambda value: noisy(value, maximize=True),
}


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", mostly_slow(HIDING, "noisy"))
def test_python_is_evaluated_again_wherever_it_is_called(tmp_path, package, kind, dtype):
    plant, write = package
    problem = HIDING[kind](lambda x: np.asarray(plant.model.value(x)))
    options = {"problems": problem, "max_evals": 100, "dtype": dtype, "out": tmp_path}
    for runs in (2, 3):
        quiet_sweep("de(population=20)", runs=runs, **options)
    write("x + 100")
    for algorithm in ("de(population=20)", "random_search"):  # the second has no stored runs
        with pytest.raises(ValueError, match=STALE):
            quiet_sweep(algorithm, runs=4, **options)


@pytest.mark.parametrize("workers", mostly_slow([1, 2], 1))
def test_a_random_function_goes_on_with_a_warning_if_its_digest_is_equal(tmp_path, workers):
    def attempt(runs, power):
        generator = np.random.default_rng(0)
        f = cj.host(lambda x: np.sum(x**power) + generator.random(), workers=workers)
        problem = cj.Problem(f, BOX)
        return quiet_sweep("de", problems=problem, runs=runs, max_evals=100, out=tmp_path)

    attempt(3, 2)
    with warns_of_randomness():
        assert attempt(4, 2).timing["new_runs"] == 1
    with pytest.raises(ValueError, match="code changed"):
        attempt(5, 4)


def walk(plant, out, dim=2, runs=2, edited="algorithm"):
    """A sweep in which a user's algorithm, or else its map, calls the package."""

    class Walker(type(climber())):
        def step(self, lanes, run):
            size = plant.model.value(0.5) if edited == "algorithm" else 0.5
            run.evaluate(run.best.x + size * (lanes.value - 0.5))
            return run.advance(lanes)

    chaos = cj.maps.Map(lambda x: plant.model.value(3.99) * x * (1 - x))
    options = {"problems": cj.problems.get("sphere", dim), "runs": runs, "max_evals": 200}
    return quiet_sweep(Walker(), chaos=chaos if edited == "map" else None, out=out, **options)


@pytest.mark.parametrize("edited", mostly_slow(["algorithm", "map"], "algorithm"))
def test_an_edit_inside_a_package_is_seen_in_algorithms_and_maps(tmp_path, package, edited):
    plant, write = package
    walk(plant, tmp_path, edited=edited)
    write("x - 0.01")
    for dim in (2, 3):
        with pytest.raises(ValueError, match=rf"{edited} \w+: what it computes changed"):
            walk(plant, tmp_path, dim, edited=edited)


@pytest.mark.slow
@pytest.mark.parametrize("edited", ["algorithm", "map"])
def test_traces_of_other_dimensions_and_versions_refuse_nothing(
    tmp_path, package, monkeypatch, edited
):
    plant, write = package
    first = walk(plant, tmp_path, edited=edited)
    assert cj.combine(first, walk(plant, tmp_path, dim=3, edited=edited)).missing.empty
    monkeypatch.setattr(record, "_versions", lambda: "newer")
    write("x - 0.01")
    with pytest.warns(UserWarning, match="does not repeat its stored runs"):
        walk(plant, tmp_path, edited=edited)
    write("x")
    assert walk(plant, tmp_path, runs=3, edited=edited).timing["new_runs"] == 1
    write("x - 0.01")
    with pytest.raises(ValueError, match="what it computes changed"):  # the new trace is stored
        walk(plant, tmp_path, runs=4, edited=edited)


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
