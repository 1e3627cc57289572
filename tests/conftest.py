import gc
import os
import signal
import subprocess
import sys
import tempfile

import jax
import matplotlib
import pytest

from chaosjax._xla import compiler, disk

matplotlib.use("Agg")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_configure(config):
    # A job started in the background inherits an ignored SIGINT, and so would its children.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    gc.set_threshold(20_000)  # tracing makes many objects, and JAX's caches keep them
    if not hasattr(config, "workerinput"):  # the workers inherit it
        scratch = tempfile.TemporaryDirectory()
        config.add_cleanup(scratch.cleanup)
        os.environ[disk.VARIABLE] = scratch.name
        os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
        jax.config.update("jax_compilation_cache_dir", None)


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        for item in items:
            if item.get_closest_marker("slow"):
                item.add_marker(pytest.mark.skip(reason="slow; give --slow"))


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="module")
def quick_compiles():
    """Trade the speed of the code for that of compiling, in tests of logic with tiny runs."""
    quick = {"xla_backend_optimization_level": 0}
    if jax.__version_info__ < (0, 11):
        quick["xla_cpu_use_fusion_emitters"] = False
    tuned = compiler.options

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiler, "options", lambda *a, **k: tuned(*a, **k) | quick)
        jax.config.update("jax_disable_most_optimizations", True)
        yield
        jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """Empty caches, in memory and on disk. It is the folder."""
    compiler.forget()
    monkeypatch.setenv(disk.VARIABLE, str(tmp_path / "programs"))
    return tmp_path / "programs"


@pytest.fixture
def compiles():
    """The names of the programs that XLA compiles during the test."""
    seen = []

    def listen(event, _seconds, **details):
        if event == "/jax/core/compile/backend_compile_duration":
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def launch(pytestconfig):
    """Start the command line in a process of its own. Any left running are killed."""
    started = []

    def start(*arguments, env=None, **options):
        environment = os.environ | {"PYTHONPATH": str(pytestconfig.rootpath)} | (env or {})
        command = [sys.executable, "-m", "chaosjax", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, env=environment, **pipes, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        with process:
            pass
