"""jSO, the runner-up of the CEC 2017 competition."""

import math

import jax.numpy as jnp
from jax import Array

from chaosjax.algorithms import operators as ops
from chaosjax.algorithms._catalogue.lshade import LSHADE, Generation, Reduction, rounded
from chaosjax.algorithms._protocol import number, size
from chaosjax.algorithms._run import Run


class JSO(LSHADE):
    """jSO (Brest, Sepesy Maučec and Bošković, 2017): L-SHADE with schedules.

    With t the share of the budget spent, the donor is

        x + kF (x_best - x) + F (a - b),  k = 0.7 until t = 0.2, then 0.8 until 0.4, then 1.2.

    F is at most 0.7 until t = 0.6. CR is at least 0.7 until t = 0.25, and 0.6 until 0.5; and until
    then x_best is not x. p falls linearly to half of its first value. The memories start at F = 0.3
    and CR = 0.8, their last entry is read as 0.9, and a new entry is averaged with the old. N falls
    from 25 √D ln D to 4, and an iteration costs the N that are alive.

    Follows the authors' program. The departures are those of `LSHADE`, and N is at least 18.
    """

    memory: int = size(5, low=2)
    greediness: float = number(0.25, low=0, high=1)
    archive_size: float = number(1.0, low=0, high=2.6)

    def _reduction(self, run: Run) -> Reduction:
        usual = round(25 * math.sqrt(run.dim) * math.log(run.dim))
        return Reduction.of(self.population, max(usual, 18), run)

    def init(self, run: Run) -> Generation:
        weights, rates = (jnp.full(self.memory, first, float) for first in (0.3, 0.8))
        return super().init(run)._replace(weights=weights, rates=rates)

    def _controls(self, state: Generation, run: Run) -> tuple[Array, Array]:
        t, weights, rates = run.progress, state.weights.at[-1].set(0.9), state.rates.at[-1].set(0.9)
        weight, rate = super()._controls(state._replace(weights=weights, rates=rates), run)
        least_rate = jnp.where(t < 0.25, 0.7, jnp.where(t < 0.5, 0.6, 0))
        return jnp.minimum(weight, jnp.where(t < 0.6, 0.7, 1)), jnp.maximum(rate, least_rate)

    def _attraction(self, x: Array, alive: Array, run: Run) -> Array:
        t, member = run.progress, jnp.arange(len(x), dtype=jnp.int32)
        count = jnp.maximum(rounded(self.greediness * (1 - t / 2) * alive), 2)
        barred = ((t < 0.5) & (member < count)).astype(jnp.int32)
        leader = run.integers(len(x), count - barred)
        leader += jnp.where(leader >= member, barred, 0)
        return jnp.where(t < 0.2, 0.7, jnp.where(t < 0.4, 0.8, 1.2)) * (ops.take(x, leader) - x)

    def step(self, state: Generation, run: Run) -> Generation:
        new = super().step(state, run)
        rates = jnp.where(new.rates == 0, -1, new.rates)  # so that averaging keeps CR terminal
        return new._replace(
            weights=(state.weights + new.weights) / 2, rates=(state.rates + rates) / 2
        )
