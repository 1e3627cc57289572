"""Any algorithm, starting from the better half of its first points and their opposites."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from chaosjax.algorithms import operators as ops
from chaosjax.algorithms._run import Points, Run
from chaosjax.algorithms._slots.common import Variant


class Opposition(Variant):
    """The opposite of x is low + high - x. It is not chaos, so it adds no slot."""

    def init(self, run: Run) -> Any:
        kept: list[Points] = []

        def start(count: int, chaos: Array | None = None) -> Array:
            x = run.start(count, chaos)
            both = run.evaluate(jnp.concatenate([x, (run.low + run.high)[None] - x]))
            kept.append(ops.take(both, jnp.argsort(both.cost)[:count]))
            return kept[-1].x

        def evaluate(x: Array, where: Array | None = None) -> Points:
            known = [points for points in kept if points.x is x and where is None]
            return known[0] if known else run.evaluate(x, where)

        state = self.base.init(run.replace(start=start, evaluate=evaluate))
        if not kept:
            raise ValueError(
                f"init of {self.name} does not call run.start, so nothing has an opposite"
            )
        return state, None

    def _settings(self) -> dict[str, Any]:
        return {"opposition": True}
