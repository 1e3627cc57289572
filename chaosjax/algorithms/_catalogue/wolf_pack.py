"""The wolf pack algorithm."""

from typing import ClassVar

import jax.numpy as jnp

from chaosjax.algorithms import operators as ops
from chaosjax.algorithms._protocol import Algorithm, Presets, number, size
from chaosjax.algorithms._run import Points, Run


class WolfPack(Algorithm):
    """Wolf pack algorithm (Wu and Zhang, 2014), in a form with a fixed cost.

    With g the best point so far:

    1. Scouting: the ⌊N/5⌋ wolves behind the leader each try 4 nearby points, and keep the best.
    2. Summoning: wolves further than `near` from g run towards it, at most `run_step` a coordinate.
    3. Besieging: each tries x + U(-1, 1) |g - x|, and keeps it if better.
    4. Renewal: the worst ⌊N/10⌋ are drawn afresh.

    An iteration costs 4⌊N/5⌋ + 2N + ⌊N/10⌋ evaluations.

    The original repeats its first two phases until a condition holds, and scales the siege by a
    step. Taking each once, dropping that step, and all the constants are our choice. Lengths are
    shares of the box's width, and the scouts' step falls by `final_step` over the budget.
    """

    name: ClassVar[str] = "wolf_pack"
    presets: ClassVar[Presets] = {"dolphin": {"population": 50}}

    population: int = size(30, low=10)
    scout_step: float = number(0.05, low=0)
    final_step: float = number(1e-4, low=0)
    run_step: float = number(0.1, low=0)
    near: float = number(0.04, low=0)

    def init(self, run: Run) -> Points:
        return run.evaluate(run.start(self.population))

    def step(self, state: Points, run: Run) -> Points:
        pack, behind = ops.best_first(state), slice(1, 1 + self.population // 5)
        scouts = Points(pack.x[behind], pack.cost[behind])
        reach = self.scout_step * ops.fade(run, self.final_step) * run.width
        probes = run.evaluate(scouts.x + reach * run.uniform((4, *scouts.x.shape), -1, 1))
        x = pack.x.at[behind].set(ops.greedy(scouts, ops.best(probes)).x)

        gap, stride = run.best.x - x, self.run_step * run.width
        far = jnp.mean(jnp.abs(gap) / run.scale, axis=1) > self.near
        pack = run.evaluate(ops.select(far, x + jnp.clip(gap, -stride, stride), x))

        lunge = run.uniform(x.shape, -1, 1) * jnp.abs(run.best.x - pack.x)
        pack = ops.best_first(ops.greedy(pack, run.evaluate(pack.x + lunge)))

        weak = self.population // 10
        cubs = run.evaluate(run.uniform((weak, run.dim), run.low, run.high))
        return Points(pack.x.at[-weak:].set(cubs.x), pack.cost.at[-weak:].set(cubs.cost))
