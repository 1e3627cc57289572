"""A gradient finish for `minimize`: optax's L-BFGS directions, with a projected line search.

optax's own line searches would evaluate outside the box and the ledger, so this one is ours.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array, lax

from chaosjax._xla.fusion import pinned
from chaosjax._xla.staging import Staged
from chaosjax.algorithms.operators import select
from chaosjax.engine._run.ledger import Ledger
from chaosjax.engine._run.loop import CURVE_LENGTH, Track
from chaosjax.engine._run.task import Domain


class _Descent(NamedTuple):
    ledger: Ledger
    x: Array
    cost: Array
    direction: Array
    length: Array
    memory: Any
    fresh: Array  # the direction is steepest descent, so if it fails there is no more to gain


def polish(
    track: Track,
    domain: Domain,
    value_and_gradient: Staged,
    violation: Callable[[Array, Array], Array | None],
    limit: Array | int,
) -> Track:
    """Descend from the best point until `limit` evaluations. A gradient comes with its value."""
    lbfgs = optax.scale_by_lbfgs()
    low, high = domain.search_box()
    scale = high - low if domain.integer is None else jnp.where(domain.integer, 0, high - low)
    forgotten = lbfgs.init(low)

    def unit(x: Array) -> Array:
        return x / jnp.where(scale > 0, scale, 1)

    def trial(now: _Descent) -> Array:
        return jnp.clip(now.x + now.length * scale * now.direction, low, high)

    def stalled(now: _Descent) -> Array:
        moved = jnp.abs(unit(trial(now) - now.x)).max()
        return jnp.isfinite(now.cost) & ~(moved > jnp.finfo(low.dtype).eps ** 2)

    def unfinished(now: _Descent) -> Array:
        going = (now.ledger.evals < limit) & jnp.isfinite(now.ledger.best.cost)
        done = jnp.logical_or(now.ledger.reached(domain.target), now.fresh & stalled(now))
        return going & ~done & (now.length > 0)

    def step(now: _Descent) -> _Descent:
        # When L-BFGS stalls, begin again from the same point with its memory wiped.
        now = select(stalled(now), begin(now.ledger), now)
        x = pinned(trial(now))
        point, live = domain.snapped(x), unfinished(now)[None]
        value, gradient = value_and_gradient(point)
        found = x[None], domain.sign * value[None], violation(point[None], live)
        ledger, (cost,) = now.ledger.entered(*found, jnp.ones(1, bool), track.iterations)

        slope = domain.sign * gradient * scale
        blocked = ((x <= low) & (slope > 0)) | ((x >= high) & (slope < 0))
        slope = jnp.where(blocked | ~jnp.isfinite(slope), 0, slope)
        ascent, memory = lbfgs.update(slope, now.memory, unit(x))
        ascent = jnp.where(blocked, 0, ascent)
        downhill = jnp.vdot(ascent, slope) > 0
        ascent, memory = select(downhill, (ascent, memory), lbfgs.update(slope, forgotten, unit(x)))

        fresh = ~downhill | ~jnp.isfinite(now.cost)
        accepted = _Descent(ledger, x, cost, -ascent, jnp.ones_like(cost), memory, fresh)
        shorter = jnp.where(jnp.isfinite(now.cost), now.length / 4, 0)
        return select(cost < now.cost, accepted, now._replace(ledger=ledger, length=shorter))

    def begin(ledger: Ledger) -> _Descent:
        one = jnp.ones_like(ledger.best.cost)
        still = jnp.zeros_like(low)
        return _Descent(
            ledger, ledger.best.x, one * jnp.inf, still, one, forgotten, jnp.array(True)
        )

    end = lax.while_loop(unfinished, step, begin(track.ledger))
    return track._replace(ledger=end.ledger).marked(CURVE_LENGTH - 1)
