import os
import subprocess
import sys

import jax
import matplotlib
import pytest

from chaosjax._xla import fusion
from chaosjax.engine._minimize import call as _minimize

matplotlib.use("Agg")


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
    tuned = fusion.compiler_options

    def options(platform, own_threads):
        return platform and (tuned(platform, own_threads) or {}) | quick

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fusion, "compiler_options", options)
        jax.config.update("jax_disable_most_optimizations", True)
        _minimize._compiled.cache_clear()
        yield
        jax.config.update("jax_disable_most_optimizations", False)
        _minimize._compiled.cache_clear()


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


@pytest.fixture(scope="session", autouse=True)
def own_cache_folder(tmp_path_factory):
    """The command line's compiled programs go to a scratch folder, not the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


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
