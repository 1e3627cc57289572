"""Any algorithm, with chaotic trial points round the best one after each step."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from chaosjax.algorithms import operators as ops
from chaosjax.algorithms._protocol import size
from chaosjax.algorithms._run import Points, Run
from chaosjax.algorithms._slots.common import Slot

TRIALS = 5
_FIRST_RADIUS, _LAST_RADIUS = 0.1, 1e-5  # as shares of the box's width


class LocalSearch(Slot):
    """Each trial is best + r (2z - 1), with an orbit for each coordinate of each trial.

    r falls geometrically over the budget. The base's state is closed to us, so a gain returns to it
    as an evaluated point: in its next step, in place of the worst of the first batch.
    """

    trials: int = size(TRIALS)

    def init(self, run: Run) -> Any:
        state = self.base.init(run)
        return state, (
            run.lanes((self.trials, run.dim)),
            Points(run.low, jnp.array(jnp.inf, float)),
        )

    def step(self, state: Any, run: Run) -> Any:
        lanes, gain = state[1]
        waiting = [gain]

        def evaluate(x: Array, where: Array | None = None) -> Points:
            points = run.evaluate(x, where)
            return _in_place_of_worst(waiting.pop(), points, where) if waiting else points

        inner = self.base.step(state[0], run.replace(evaluate=evaluate))
        best, lanes = run.best, run.advance(lanes)
        radius = _FIRST_RADIUS * (_LAST_RADIUS / _FIRST_RADIUS) ** run.progress * run.width
        trials = run.evaluate(best.x + (2 * lanes.value - 1) * radius[None])
        found = ops.take(trials, jnp.argmin(trials.cost))
        return inner, (
            lanes,
            found._replace(cost=jnp.where(found.cost < best.cost, found.cost, jnp.inf)),
        )

    def _settings(self) -> dict[str, Any]:
        return {"local_search": self.trials == TRIALS or self.trials}


def _in_place_of_worst(gain: Points, points: Points, where: Array | None) -> Points:
    cost = jnp.where(True if where is None else where, points.cost, -jnp.inf)
    is_worst = (jnp.arange(cost.size) == jnp.argmax(cost)).reshape(cost.shape)
    replaced = is_worst & (gain.cost < cost)
    return Points(
        jnp.where(replaced[..., None], jnp.broadcast_to(gain.x, points.x.shape), points.x),
        jnp.where(replaced, gain.cost, points.cost),
    )
