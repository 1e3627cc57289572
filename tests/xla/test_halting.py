"""The halt flags reach a loop that XLA has optimised in full."""

import _thread
import threading

import pytest

import chaosjax as cj
from chaosjax._xla import threads
from chaosjax.engine._blocks import executor
from tests.helpers import BOX, bowl, quiet_sweep


def test_a_run_ends_long_before_its_next_checkpoint(monkeypatch):
    """Runs that outlast Ctrl-C would give a warning."""
    real = executor.blocks

    def interrupted(*arguments):
        threading.Timer(0.3, _thread.interrupt_main).start()
        return real(*arguments)

    monkeypatch.setattr(executor, "blocks", interrupted)
    problem = cj.Problem(bowl, BOX * 3)
    with pytest.raises(KeyboardInterrupt):
        quiet_sweep("de(population=20)", problems=problem, runs=10, max_evals=2 * 10**9)
    assert threads._NAME not in [thread.name for thread in threading.enumerate()]
