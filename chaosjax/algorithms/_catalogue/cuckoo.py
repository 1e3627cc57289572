"""Cuckoo search."""

from typing import ClassVar

import jax.numpy as jnp

from chaosjax.algorithms import operators as ops
from chaosjax.algorithms._protocol import Algorithm, Presets, number, size
from chaosjax.algorithms._run import Points, Run


class Cuckoo(Algorithm):
    """Cuckoo search (Yang and Deb, 2009), in the form of Yang's program.

    Two phases, each keeping a new point only if it is better:

        x + αS N(0, 1) (x - g),  with S a Lévy step of index 1.5;
        x + U (x_π - x_π′),  with two random permutations, in the coordinates where U′ > p.

    An iteration costs 2N evaluations. Qiao and Yang (2019) list a Lévy index of 3, which is not
    a valid one.

    Attributes:
        step_size, discovery: α and p.
    """

    presets: ClassVar[Presets] = {"dolphin": {"population": 50}}

    population: int = size(30, low=2)
    step_size: float = number(0.01, low=0)
    discovery: float = number(0.25, low=0, high=1)

    def init(self, run: Run) -> Points:
        return run.evaluate(run.start(self.population))

    def step(self, state: Points, run: Run) -> Points:
        nests, shape = state, state.x.shape
        flight = ops.levy(run, shape) * run.normal(shape) * (nests.x - run.best.x)
        nests = ops.greedy(nests, run.evaluate(nests.x + self.step_size * flight))

        first, second = (ops.take(nests.x, ops.order(run.uniform(self.population))) for _ in "ab")
        walk = jnp.where(run.uniform(shape) > self.discovery, run.uniform() * (first - second), 0)
        return ops.greedy(nests, run.evaluate(nests.x + walk))
