"""Real-coded genetic algorithms: with fixed rates, and with adaptive ones."""

from typing import ClassVar

import jax.numpy as jnp

from chaosjax.algorithms import operators as ops
from chaosjax.algorithms._protocol import Algorithm, Presets, number, option, size
from chaosjax.algorithms._run import Points, Run


def _with_elite(children: Points, elite: Points) -> Points:
    worst = jnp.arange(children.cost.size) == children.cost.argmax()
    return ops.select(worst, elite, children)


class GA(Algorithm):
    """A generational genetic algorithm, after the baseline of Demidova and Gorchakov (2020).

    Parents win tournaments of two and are paired in order. With probability `crossover_rate` a
    pair swaps each gene with probability ½. Each gene gains σ N(0, 1) with probability
    `mutation_rate`. An iteration costs N evaluations.

    The paper gives only the two rates. Its table fits the preset "fish": σ = 1 in the problem's
    own units, and no elite. By default σ starts at `mutation_scale` × the box's width and falls by
    the factor `final_scale` over the budget, and the best point so far replaces the worst child.
    """

    presets: ClassVar[Presets] = {
        "fish": {
            "population": 100,
            "mutation_scale": 1,
            "final_scale": 1,
            "absolute": True,
            "elitism": False,
        }
    }

    population: int = size(50, low=2)
    crossover_rate: float = number(0.9, low=0, high=1)
    mutation_rate: float = number(0.1, low=0, high=1)
    mutation_scale: float = number(0.1, low=0)
    final_scale: float = number(1e-3, low=0)
    absolute: bool = option(False)
    elitism: bool = option(True)

    def init(self, run: Run) -> Points:
        return run.evaluate(run.start(self.population))

    def step(self, state: Points, run: Run) -> Points:
        elite, (pair, partner) = run.best, ops.pairs(self.population)
        x = ops.take(state.x, ops.tournament(run, state.cost))
        couples = (self.population + 1) // 2
        swaps = (run.uniform((couples, 1)) < self.crossover_rate) & (
            run.uniform((couples, run.dim)) < 0.5
        )
        x = jnp.where(ops.take(swaps, pair), ops.take(x, partner), x)
        spread = (
            self.mutation_scale
            * ops.fade(run, self.final_scale)
            * (1 if self.absolute else run.width)
        )
        children = run.evaluate(ops.mutate(run, x, self.mutation_rate, spread))
        return _with_elite(children, elite) if self.elitism else children


class AGA(Algorithm):
    """Adaptive genetic algorithm (Srinivas and Patnaik, 1994), with Qiao and Yang's (2019) limits.

    Each rate rises from its minimum to its maximum with Q = (f - f_min)/(f_mean - f_min), capped
    at 1: crossover with the better parent's Q, mutation with the child's own parent's.
    An iteration costs N evaluations.

    The original is binary-coded and its rates fall to 0. The operators here are our choice:
    tournaments of two, the blend ra + (1 - r)b, mutation by `mutation_scale` × width × N(0, 1),
    and the best point so far in place of the worst child.
    """

    presets: ClassVar[Presets] = {"dolphin": {"population": 50}}

    population: int = size(30, low=2)
    min_crossover: float = number(0.2, low=0, high=1)
    max_crossover: float = number(0.8, low=0, high=1)
    min_mutation: float = number(0.02, low=0, high=1)
    max_mutation: float = number(0.2, low=0, high=1)
    mutation_scale: float = number(0.1, low=0)

    def init(self, run: Run) -> Points:
        return run.evaluate(run.start(self.population))

    def step(self, state: Points, run: Run) -> Points:
        elite, (pair, partner) = run.best, ops.pairs(self.population)
        parents = ops.tournament(run, state.cost)
        x, standing = ops.take((state.x, ops.relative_cost(state.cost)), parents)
        better = jnp.minimum(standing, ops.take(standing, partner))
        crossover = self.min_crossover + (self.max_crossover - self.min_crossover) * better
        mutation = self.min_mutation + (self.max_mutation - self.min_mutation) * standing

        couples = (self.population + 1) // 2
        coin, share = ops.take((run.uniform(couples), run.uniform((couples, run.dim))), pair)
        x = ops.select(coin < crossover, share * x + (1 - share) * ops.take(x, partner), x)
        x = ops.mutate(run, x, mutation[:, None], self.mutation_scale * run.width)
        return _with_elite(run.evaluate(x), elite)
