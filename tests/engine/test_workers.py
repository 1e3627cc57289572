"""The processes of `cj.host(f, workers=n)` do not outlive the call or its process."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from signal import SIGINT

import psutil
import pytest

from chaosjax.problems import _workers
from tests.helpers import mostly_slow

SCRIPT = """
import os, signal, subprocess, sys, time
import chaosjax as cj
signal.signal(signal.SIGINT, signal.default_int_handler)

def f(x):
    {before}
    os.write(1, b"called\\n")
    {work}

objective, box = cj.host(f, workers=2), [(0, 1)] * 2
{call}
"""
SLEEPER = "subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(60)'])"
CASES = {
    "sleeps": {},
    "holds the GIL": {"work": "sum(range(10**10))"},
    "starts a program": {"before": SLEEPER},
    "under jit": {"call": "import jax; jax.jit(lambda: cj.minimize(objective, box, 'de').fun)()"},
}


def running(processes):
    alive = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            alive += [process] * (process.is_running() and process.status() != "zombie")
    return alive


def running_after(seconds, processes):
    deadline = time.monotonic() + seconds
    while running(processes) and time.monotonic() < deadline:
        time.sleep(0.05)
    return running(processes)


def survivors(stop, **parts):
    """The processes that outlive `stop(parent)`, which comes in the middle of a call."""
    usual = {"before": "", "work": "time.sleep(60)", "call": "cj.minimize(objective, box, 'de')"}
    command = [sys.executable, "-c", SCRIPT.format(**usual | parts)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as parent:
        family = [psutil.Process(parent.pid)]
        try:
            assert [parent.stdout.readline() for _ in range(2)] == [b"called\n"] * 2
            family += family[0].children(recursive=True)
            working = [p for p in family[1:] if "resource_tracker" not in " ".join(p.cmdline())]
            stop(parent)
            # On a busy machine Python takes seconds to exit, and its trackers wait for that.
            return running_after(2, working) or running_after(30, family)
        finally:
            for process in running(family):
                process.kill()


@pytest.mark.parametrize("case", mostly_slow(CASES, "holds the GIL"))
def test_workers_end_with_a_killed_parent(case):
    assert not survivors(subprocess.Popen.kill, **CASES[case])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="SIGINT cannot be sent to one process")
@pytest.mark.parametrize("case", CASES)
def test_nothing_runs_on_after_ctrl_c(case, capfd):
    assert not survivors(lambda parent: parent.send_signal(SIGINT), **CASES[case])
    assert "InvalidStateError" not in capfd.readouterr().err


@pytest.mark.slow
def test_a_pool_starts_new_workers_after_ctrl_c():
    pool = _workers.processes(1)
    try:
        (first,) = pool.map(lambda _: os.getpid(), [0])
        with pytest.raises(KeyboardInterrupt):
            list(pool.map(lambda _: exec("raise KeyboardInterrupt"), [0]))
        assert not psutil.pid_exists(first)
        assert list(pool.map(abs, [-1])) == [1]
    finally:
        pool.shutdown()
