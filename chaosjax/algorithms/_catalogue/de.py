"""Differential evolution."""

import jax.numpy as jnp

from chaosjax.algorithms import operators as ops
from chaosjax.algorithms._protocol import Algorithm, number, size
from chaosjax.algorithms._run import Points, Run


class DE(Algorithm):
    """Differential evolution, rand/1/bin (Storn and Price, 1997).

    Each member x is crossed with the donor a + F (b - c), made of three other, distinct members,
    and gives way to the result if that is no worse. An iteration costs N evaluations.

    The paper has no rule for the box. Here a coordinate that leaves it goes halfway from x to
    the bound.

    Attributes:
        weight, crossover_rate: F and CR.
    """

    population: int = size(50, low=4)
    weight: float = number(0.5, low=0)
    crossover_rate: float = number(0.9, low=0, high=1)

    def init(self, run: Run) -> Points:
        return run.evaluate(run.start(self.population))

    def step(self, state: Points, run: Run) -> Points:
        x, member = state.x, jnp.arange(self.population, dtype=jnp.int32)
        a = ops.others(run, self.population, member)
        b = ops.others(run, self.population, member, a)
        c = ops.others(run, self.population, member, a, b)
        donor = ops.take(x, a) + self.weight * (ops.take(x, b) - ops.take(x, c))
        trial = run.evaluate(ops.crossover(run, x, ops.inside(run, donor, x), self.crossover_rate))
        return ops.select(trial.cost <= state.cost, trial, state)
