"""Every point of one run, for figures."""

import threading
from collections import defaultdict
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from chaosjax.algorithms._observed import Observed
from chaosjax.algorithms._protocol import Algorithm
from chaosjax.algorithms._run import Points
from chaosjax.engine._minimize.call import minimize
from chaosjax.problems._problem import Problem

# One callback for all runs, so that they share a program; and so one run at a time.
_batches: dict[int, list[np.ndarray]] = defaultdict(list)
_turn = threading.Lock()


def _keep(live: Any, words: Any, iteration: Any) -> None:
    if (live := np.asarray(live)).any():
        rows = np.ascontiguousarray(words).view(np.float64 if np.ndim(words) == 3 else np.float32)
        _batches[int(iteration)].append(rows.reshape(len(live), -1)[live])


def _observer(_: Any, live: Any, points: Points, iteration: Any) -> None:
    # As bits, since the thread that XLA picks for the callback may narrow floats to float32.
    words = jax.lax.bitcast_convert_type(jnp.column_stack(points), np.uint32)
    jax.debug.callback(_keep, live, words, iteration, ordered=True)


def populations(problem: Problem, algorithm: Algorithm, **options: Any) -> dict[int, Points]:
    """The points that each iteration evaluates, in order. The options are those of `minimize`."""
    with _turn:
        try:
            minimize(problem, algorithm=Observed(base=algorithm, observer=_observer), **options)
            jax.effects_barrier()
            joined: dict[int, Any] = {i: np.concatenate(rows) for i, rows in _batches.items()}
        finally:
            _batches.clear()
    return {iteration: Points(rows[:, :-1], rows[:, -1]) for iteration, rows in joined.items()}
