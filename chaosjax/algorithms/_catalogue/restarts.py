"""Descents of an evolution strategy, one after another, which are a part of `auto`.

A descent that sets a new record is followed by probes: the best point, with one coordinate moved
far. They find the better basins of a problem whose coordinates are nearly separable.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from chaosjax.algorithms import operators as ops
from chaosjax.algorithms._catalogue import descent
from chaosjax.algorithms._catalogue.cmaes import Samples, dot
from chaosjax.algorithms._run import Points, Run

# As shares of the box's width: the first σ of each kind of descent, and the spread of a probe.
_GLOBAL_STEP, _LOCAL_STEP, _PROBE_STEP = 0.1, 0.003, 0.15
_PROBES = 80  # failures in a row, for each coordinate, that end the probing
_DESCENT = 20  # iterations for each coordinate, roughly, of a descent at full pace
_LEAST_PACE = 1 / 32


class Restarts(NamedTuple):
    descent: descent.Descent
    settled: Array  # the best cost at which a descent has ended
    probes: Array  # still to be tried; the next descent waits for them


def begun(ranked: Points, guess: Points) -> Restarts:
    """Start the first descent from the weighted mean of the better half of some points.

    A guess that beats all the others is used instead.
    """
    count = len(ranked.x)
    weights = np.maximum(np.log(count / 2 + 1) - np.log(np.arange(1, count + 1)), 0)
    centre = dot(weights / weights.sum(), ranked.x)
    guessed = guess.cost < ranked.cost[min(1, count - 1)]
    mean, sigma = ops.select(guessed, (guess.x, _LOCAL_STEP), (centre, _GLOBAL_STEP))
    first = descent.begun(mean, sigma, pace=1, record=jnp.inf)
    return Restarts(first, jnp.asarray(jnp.inf, float), jnp.int32(0))


def step(state: Restarts, run: Run, pairs: int) -> Restarts:
    old, before, probing = state.descent, run.best, state.probes > 0
    half, n = run.normal((pairs, run.dim)), run.dim
    z = jnp.concatenate([half, -half])
    y = descent.steps(old, z)
    axes = run.integers((len(z), 1), n) == jnp.arange(n)[None]
    probes = before.x + jnp.where(axes, _PROBE_STEP * run.width * z, 0)
    cost = run.evaluate(jnp.where(probing, probes, old.mean + old.sigma * run.width * y)).cost

    new, ended = descent.updated(old, Samples(z, y, cost), run)
    hopeless = cost.max() - cost.min() < 0.01 * (cost.min() - before.cost)
    ended = (ended | hopeless) & ~probing
    settled = jnp.where(ended, jnp.minimum(state.settled, new.record), state.settled)
    gained = jnp.where(probing, _beats(run.best.cost, before.cost), _beats(settled, state.settled))
    left = jnp.where(gained, _PROBES * n, jnp.maximum(state.probes - len(z), 0))
    return Restarts(ops.select(ended | probing, _next(settled, run), new), settled, left)


def _next(settled: Array, run: Run) -> descent.Descent:
    """Start the next descent.

    It refines the best point if no descent has yet. Otherwise it starts afresh, slowly enough to
    take half of the remaining budget, from where the mean of so large a population would lie.
    """
    left = run.iteration * (1 - run.progress) / jnp.maximum(run.progress, 1e-9)
    pace = jnp.clip(2 * _DESCENT * run.dim / jnp.maximum(left, 1), _LEAST_PACE, 1)
    mean = run.low + run.width * (0.5 + jnp.sqrt(pace) * run.uniform(run.dim, -0.5, 0.5))
    local: tuple[Any, ...] = run.best.x, _LOCAL_STEP, 1.0, run.best.cost
    anywhere = mean, _GLOBAL_STEP, pace, jnp.inf
    return descent.begun(*ops.select(_beats(run.best.cost, settled), local, anywhere))


def _beats(cost: Array, other: Array) -> Array:
    """Whether `cost` is lower than `other` by more than rounding."""
    return cost + jnp.finfo(cost.dtype).eps ** 0.6 * jnp.abs(cost) < other
