"""The processes of `cj.host(f, workers=n)` do not outlive the call or its process."""

import subprocess
import sys
import time
from contextlib import suppress
from signal import SIGINT

import psutil
import pytest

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
}


def running(processes):
    alive = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            alive += [process] * (process.is_running() and process.status() != "zombie")
    return alive


def survivors(stop, **parts):
    """The processes that still run two seconds after `stop(parent)`, in the middle of a call."""
    usual = {"before": "", "work": "time.sleep(60)", "call": "cj.minimize(objective, box, 'de')"}
    command = [sys.executable, "-c", SCRIPT.format(**usual | parts)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        family = [psutil.Process(parent.pid)]
        try:
            assert [parent.stdout.readline() for _ in range(2)] == [b"called\n"] * 2
            family += family[0].children(recursive=True)
            stop(parent)
            deadline = time.monotonic() + 2
            while running(family) and time.monotonic() < deadline:
                time.sleep(0.05)
            return running(family)
        finally:
            for process in running(family):
                process.kill()


@pytest.mark.parametrize("case", mostly_slow(CASES, "holds the GIL"))
def test_workers_end_with_a_killed_parent(case):
    assert not survivors(subprocess.Popen.kill, **CASES[case])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="SIGINT cannot be sent to one process")
@pytest.mark.parametrize("case", CASES)
def test_nothing_runs_on_after_ctrl_c(case):
    assert not survivors(lambda parent: parent.send_signal(SIGINT), **CASES[case])
