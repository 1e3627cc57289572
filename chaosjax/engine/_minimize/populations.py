"""Every point of one run, for figures."""

import threading
from collections import defaultdict
from typing import Any

import jax
import numpy as np

from chaosjax.algorithms._observed import Observed
from chaosjax.algorithms._protocol import Algorithm
from chaosjax.algorithms._run import Points
from chaosjax.engine._minimize.call import minimize
from chaosjax.problems._problem import Problem

# One callback for all runs, so that they share a program; and so one run at a time.
_batches: dict[int, list[np.ndarray]] = defaultdict(list)
_turn = threading.Lock()


def _keep(live: Any, points: Points, iteration: Any) -> None:
    if (live := np.asarray(live)).any():
        _batches[int(iteration)].append(np.column_stack(points)[live])


def _observer(_: Any, *batch: Any) -> None:
    jax.debug.callback(_keep, *batch, ordered=True)


def populations(problem: Problem, algorithm: Algorithm, **options: Any) -> dict[int, Points]:
    """The points that each iteration evaluates, in order. The options are those of `minimize`."""
    with _turn:
        try:
            minimize(problem, algorithm=Observed(base=algorithm, observer=_observer), **options)
            jax.effects_barrier()
            joined: dict[int, Any] = {i: np.concatenate(own) for i, own in _batches.items()}
        finally:
            _batches.clear()
    return {iteration: Points(own[:, :-1], own[:, -1]) for iteration, own in joined.items()}
