"""Going on from all that an `Optimizer` was told, when its run can no longer be replayed."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from chaosjax._xla import random
from chaosjax.engine import _machine
from chaosjax.engine._minimize.setup import set_up
from chaosjax.engine._run import Batch, Budget, Inputs, Status
from chaosjax.engine._run.outcome import Track
from chaosjax.engine._run.stepped import Callers, SteppedRun, Stepper

Told = tuple[np.ndarray, np.ndarray]  # points (n, dim), and their values


def _values(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Older pickles also hold infinity for each point of a batch that was not asked for."""
    kept = values if len(values) == len(points) else values[values != np.inf]
    return kept if len(kept) == len(points) else np.full(len(points), np.nan, values.dtype)


def _best_of(_: None, inputs: Inputs, track: Track, points: Array) -> Track:
    x, live = inputs.domain.space.encode(points), jnp.ones(len(points), bool)
    functions = dataclasses.replace(inputs.functions, projection=None)
    value, violation, *_rest = inputs._replace(functions=functions).evaluate(Batch(x, live))
    ledger, _cost = track.ledger.entered(x, value, violation, live, track.iterations)
    return track._replace(ledger=ledger._replace(evals=track.ledger.evals))


def restarted(request: Any, hosts: Callers, told: list[Told]) -> tuple[SteppedRun, bool]:
    """A run that starts from the best point told, and whether it has anything left to do.

    It has the rest of the budget, and counts its evaluations from 0.
    """
    points = np.concatenate([points for points, _ in told])
    values = np.concatenate([_values(*batch) for batch in told])
    (plan, inputs), device = set_up(*request), _machine.devices()[0]
    stepper, recall = Stepper(plan, inputs, device), {"objective": lambda *_, halt: values}
    past = SteppedRun(stepper, inputs, hosts | recall)  # type: ignore[arg-type]
    past.track = past.result_of(stepper.program(_best_of, past.inputs, past.track, points), points)
    best, left = past.outcome(), inputs.limits.total_evals - len(points)
    least = plan.algorithm.least_evals + int(inputs.limits.estimate_evals)
    if left < least or best.status == Status.TARGET:
        return past, False
    x0 = None if best.status == Status.NO_FINITE_VALUE else best.x
    problem, algorithm, chaos, _, seed, _ = request
    plan, inputs = set_up(problem, algorithm, chaos, Budget(left, None), seed, x0)
    # With the old key it would ask for its first population again.
    inputs = inputs._replace(key=tuple(random.root_key(inputs.key, len(points))))
    run = SteppedRun(Stepper(plan, inputs, device), inputs, hosts)
    run.track = past.track
    return run, True
