"""A wrapper that shows what an algorithm evaluates, for figures and checks."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from chaosjax.algorithms._run import Points, Run
from chaosjax.algorithms._wrapper import Wrapper


class Observed(Wrapper):
    """Shows each batch, while tracing, to `observer(proposed, live, evaluated, iteration)`."""

    observer: Callable[[Array, Array, Points, ArrayLike], None]

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.base.name

    def _observing(self, run: Run, iteration: ArrayLike) -> Run:
        def evaluate(x: Array, where: Array | None = None) -> Points:
            points = run.evaluate(x, where)
            live = jnp.broadcast_to(True if where is None else where, points.cost.shape).ravel()
            flat = Points(points.x.reshape(-1, run.dim), points.cost.ravel())
            self.observer(x.reshape(-1, run.dim), live, flat, iteration)
            return points

        return run.replace(evaluate=evaluate)

    def init(self, run: Run) -> Any:
        return super().init(self._observing(run, run.iteration))

    def step(self, state: Any, run: Run) -> Any:
        return super().step(state, self._observing(run, run.iteration + 1))
