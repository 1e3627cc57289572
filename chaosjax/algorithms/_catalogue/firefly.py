"""The firefly algorithm, plain and chaotic."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from chaosjax.algorithms import operators as ops
from chaosjax.algorithms._protocol import Algorithm, number, option, size
from chaosjax.algorithms._run import Points, Run


class Firefly(Algorithm):
    """Firefly algorithm (Yang, 2008).

    Each firefly moves towards every brighter one in turn, brightest first, and then at random:

        y ← y + (b + (β₀ - b) exp(-γr²)) (x_j - y);    x ← y + α (U - ½).

    An iteration costs N evaluations, and N² D other operations.

    Unlike in Yang's program, the brighter ones x_j stay where the iteration found them, the random
    step is taken once and not after each move, and r is measured in the unit cube. α starts at
    `noise` × the box's width, and falls by the factor `final_noise` over the budget.

    Attributes:
        attraction, least_attraction, absorption: β₀, b and γ.
    """

    population: int = size(30)
    attraction: float = number(1.0)
    least_attraction: float = number(0.2, low=0, high=1)
    absorption: float = number(1.0, low=0)
    noise: float = number(0.5, low=0)
    final_noise: float = number(1e-4, low=0)

    def init(self, run: Run) -> Any:
        return run.evaluate(run.start(self.population))

    def step(self, state: Any, run: Run) -> Any:
        return self._fly(state, run)

    def _fly(self, swarm: Points, run: Run) -> Points:
        x, cost = ops.best_first(swarm)

        def approach(y: Array, other: Points) -> tuple[Array, None]:
            gap = other.x - y
            light = jnp.exp(-self.absorption * jnp.sum(gap**2, axis=1))
            pull = self.least_attraction + (self.attraction - self.least_attraction) * light
            return y + jnp.where(other.cost < cost, pull, 0)[:, None] * gap, None

        x = x / run.scale
        moved = run.scale * lax.scan(approach, x, Points(x, cost))[0]
        spread = self.noise * ops.fade(run, self.final_noise) * run.width
        return run.evaluate(moved + spread * run.uniform(x.shape, -0.5, 0.5))


class ChaoticFirefly(Firefly):
    """Chaotic firefly algorithm (Gandomi, Yang, Talatahari and Alavi, 2013).

    `Firefly` with one orbit z that advances every iteration. With `slot="attraction"` it scales
    β₀. With `slot="absorption"` it scales γ and α; with the logistic map that is the "CFA-II" of
    Li, Zhou, Xu and Tang. We found no published description that confirms these placements.
    """

    name: ClassVar[str] = "chaotic_firefly"
    default_map: ClassVar[str | None] = "gauss"

    slot: str = option("attraction", ["attraction", "absorption"])

    def init(self, run: Run) -> Any:
        return super().init(run), run.lanes()

    def step(self, state: Any, run: Run) -> Any:
        orbit = run.advance(state[1])
        scaled = ["attraction"] if self.slot == "attraction" else ["absorption", "noise"]
        now = self.replace(**{name: getattr(self, name) * orbit.value for name in scaled})
        return now._fly(state[0], run), orbit

    def plain_form(self) -> type[Algorithm]:
        return Firefly
