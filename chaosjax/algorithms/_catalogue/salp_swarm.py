"""The salp swarm algorithm."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax

from chaosjax.algorithms._protocol import Algorithm, number, size
from chaosjax.algorithms._run import Run


def _follow(ahead: Array, salp: Array) -> tuple[Array, Array]:
    moved = (ahead + salp) / 2
    return moved, moved


class SalpSwarm(Algorithm):
    """Salp swarm algorithm (Mirjalili, Gandomi, Mirjalili, Saremi, Faris and Mirjalili, 2017).

    The first half of the chain leads. With c₁ = 2 exp(-(4t/T)²) and g the best point, each
    coordinate of a leader draws c₂ and then c₃, both uniform. The others follow in turn:

        leader:    x ← g ± c₁ (low + c₂ width),  with + if c₃ < ½;
        follower:  x_i ← (x_i + x_{i-1})/2,  where x_{i-1} has moved but is not yet clipped.

    An iteration costs N evaluations.

    Follows the authors' program. The leaders' step is c₁ times a point of the box, so it is too
    long in a narrow box far from the origin.

    We did not see the paper. Its first author's web page describes one leader, not half the chain.
    Others' restatements take + if c₃ ≥ 0, which always holds, or if c₃ ≥ ½.

    Attributes:
        reach: The 2 in c₁. It multiplies the schedule on every step, so a map can drive it.
    """

    name: ClassVar[str] = "salp_swarm"

    population: int = size(30, low=2)
    reach: float = number(2.0, low=0)

    def init(self, run: Run) -> Array:
        return run.evaluate(run.start(self.population)).x

    def step(self, state: Array, run: Run) -> Array:
        half = self.population // 2
        reach = self.reach * jnp.exp(-((4 * run.progress) ** 2))
        stride = reach * run.uniform((half, run.dim), run.low, run.high)
        leaders = run.best.x + jnp.where(run.uniform(stride.shape) < 0.5, stride, -stride)
        _, followers = lax.scan(_follow, leaders[-1], state[half:])
        return run.evaluate(jnp.concatenate([leaders, followers])).x
