"""A gradient finish for `minimize`: optax's L-BFGS directions, with a projected line search.

optax's own line searches would evaluate outside the box and the ledger, so this one is ours.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from chaosjax._xla.fusion import pinned
from chaosjax._xla.staging import Staged
from chaosjax.algorithms.operators import select
from chaosjax.engine._run.ledger import Ledger
from chaosjax.engine._run.loop import CURVE_LENGTH, Track
from chaosjax.engine._run.stepper import Given, Stepped, Steps


class _Descent(NamedTuple):
    ledger: Ledger
    x: Array
    cost: Array
    direction: Array
    length: Array
    memory: Any
    fresh: Array  # the direction is steepest descent, so if it fails there is no more to gain


class _Polish:
    """Descends from the best point, on some more evaluations. A gradient comes with its value."""

    def __init__(self, given: Given, gradient: Staged, evals: Any, track: Track) -> None:
        self._domain, self._violation = given.inputs.domain, given.functions.violation
        self._gradient, self._track, self._lbfgs = gradient, track, optax.scale_by_lbfgs()
        limits = given.limits
        self._limit = jnp.where(limits.by_iterations, track.ledger.evals, limits.evals) + evals
        self._low, self._high = low, high = self._domain.search_box()
        integer = self._domain.integer
        self._scale = high - low if integer is None else jnp.where(integer, 0, high - low)

    def _unit(self, x: Array) -> Array:
        return x / jnp.where(self._scale > 0, self._scale, 1)

    def _trial(self, now: _Descent) -> Array:
        return jnp.clip(now.x + now.length * self._scale * now.direction, self._low, self._high)

    def _stalled(self, now: _Descent) -> Array:
        moved = jnp.abs(self._unit(self._trial(now) - now.x)).max()
        return jnp.isfinite(now.cost) & ~(moved > jnp.finfo(now.x.dtype).eps ** 2)

    def begin(self, ledger: Ledger) -> _Descent:
        one, still = jnp.ones_like(ledger.best.cost), jnp.zeros_like(self._low)
        memory = self._lbfgs.init(self._low)
        return _Descent(ledger, ledger.best.x, one * jnp.inf, still, one, memory, jnp.array(True))

    def unfinished(self, now: _Descent) -> Array:
        going = (now.ledger.evals < self._limit) & jnp.isfinite(now.ledger.best.cost)
        reached = now.ledger.reached(self._domain.target)
        return going & ~jnp.logical_or(reached, now.fresh & self._stalled(now)) & (now.length > 0)

    def step(self, now: _Descent) -> _Descent:
        # When L-BFGS stalls, begin again from the same point with its memory wiped.
        now = select(self._stalled(now), self.begin(now.ledger), now)
        x, sign = pinned(self._trial(now)), self._domain.sign
        point, live = self._domain.snapped(x), self.unfinished(now)[None]
        value, gradient = self._gradient(point)
        found = x[None], sign * value[None], self._violation(point[None], live)
        ledger, (cost,) = now.ledger.entered(*found, jnp.ones(1, bool), self._track.iterations)

        slope = sign * gradient * self._scale
        blocked = ((x <= self._low) & (slope > 0)) | ((x >= self._high) & (slope < 0))
        slope = jnp.where(blocked | ~jnp.isfinite(slope), 0, slope)
        ascent, memory = self._lbfgs.update(slope, now.memory, self._unit(x))
        ascent = jnp.where(blocked, 0, ascent)
        downhill = jnp.vdot(ascent, slope) > 0
        afresh = self._lbfgs.update(slope, self._lbfgs.init(x), self._unit(x))
        ascent, memory = select(downhill, (ascent, memory), afresh)

        fresh = ~downhill | ~jnp.isfinite(now.cost)
        accepted = _Descent(ledger, x, cost, -ascent, jnp.ones_like(cost), memory, fresh)
        shorter = jnp.where(jnp.isfinite(now.cost), now.length / 4, 0)
        return select(cost < now.cost, accepted, now._replace(ledger=ledger, length=shorter))


def polished(given: Given, gradient: Staged, evals: Any, track: Track) -> Track:
    own = _Polish(given, gradient, evals, track)
    end = lax.while_loop(own.unfinished, own.step, own.begin(track.ledger))
    return track._replace(ledger=end.ledger).marked(CURVE_LENGTH - 1)


def _advance(begins: bool, *arguments: Any) -> tuple[_Descent, Array]:
    *settings, now = arguments
    own = _Polish(*settings)
    now = own.begin(now) if begins else own.step(now)
    return now, own.unfinished(now)


def steps(run: Stepped, gradient: Staged, evals: Any) -> Steps:
    """`polished`, driven from Python."""
    settings = gradient, evals, run.track
    now, going = yield from run.do((_advance, True), *settings, run.track.ledger)
    while np.asarray(going):
        now, going = yield from run.do((_advance, False), *settings, now)
    run.track = run.track._replace(ledger=now.ledger)
