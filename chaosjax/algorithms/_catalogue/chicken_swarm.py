"""Chicken swarm optimization."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from chaosjax.algorithms import operators as ops
from chaosjax.algorithms._protocol import Algorithm, Presets, number, size
from chaosjax.algorithms._run import Points, Run


class Flock(NamedTuple):
    birds: Points  # in the order of the last ranking: roosters, hens, chicks
    rooster: Array  # whom each bird follows if it is a hen
    mother: Array  # and if it is a chick


def _bounded_exp(exponent: Array) -> Array:
    return jnp.exp(jnp.clip(exponent, -50, 2))[:, None]


class ChickenSwarm(Algorithm):
    """Chicken swarm optimization (Meng, Liu, Gao and Zhang, 2014).

    Every `period` iterations the birds are ranked into roosters, hens and chicks. With j another
    rooster, r a hen's rooster, k another bird ranked ahead of her, and m a chick's mother:

        rooster:  x (1 + σ N(0, 1)),  σ² = exp(min(0, (f_j - f)/|f|));
        hen:      x + exp((f - f_r)/|f|) U (x_r - x) + exp(f_k - f) U (x_k - x);
        chick:    x + F (x_m - x),  F in (0.5, 0.9).

    A bird keeps its new point only if it is better. An iteration costs N evaluations.

    Meng's program uses σ² as the deviation, and 15% each of roosters and chicks. We limit the hens'
    exponents to [-50, 2], since they overflow otherwise. The roosters' step is proportional to x,
    which draws the flock to the origin: compare it on shifted problems.

    Attributes:
        roosters, chicks: Their shares of the flock. Half of the hens are mothers.
    """

    name: ClassVar[str] = "chicken_swarm"
    presets: ClassVar[Presets] = {"dolphin": {"population": 50, "chicks": 0.1}}

    population: int = size(30, low=10)
    roosters: float = number(0.2, low=0, high=0.45)
    chicks: float = number(0.2, low=0, high=0.45)
    period: int = number(10, low=1, whole=True)

    def init(self, run: Run) -> Flock:
        nobody = jnp.zeros(self.population, jnp.int32)
        return Flock(run.evaluate(run.start(self.population)), nobody, nobody)

    def step(self, state: Flock, run: Run) -> Flock:
        count, rank = self.population, jnp.arange(self.population, dtype=jnp.int32)
        roosters = jnp.maximum(jnp.round(self.roosters * count), 2).astype(jnp.int32)
        adults = count - jnp.round(self.chicks * count).astype(jnp.int32)
        is_hen = (rank >= roosters) & (rank < adults)

        shuffled_hens = ops.order(jnp.where(is_hen, run.uniform(count), 1))
        mother = ops.take(shuffled_hens, run.integers(count, (adults - roosters + 1) // 2))
        ranked = Flock(ops.best_first(state.birds), run.integers(count, roosters), mother)
        flock = ops.select(run.iteration % self.period == 0, ranked, state)

        x, cost = flock.birds.x, ops.capped(flock.birds.cost)
        magnitude = jnp.abs(cost) + 1e-30
        rival = ops.take(cost, ops.others(run, roosters, rank))
        spread = jnp.exp(jnp.minimum((rival - cost) / magnitude, 0) / 2)[:, None]
        crowing = x * (1 + spread * run.normal(x.shape))

        ahead = ops.others(run, jnp.maximum(rank, 2), flock.rooster)
        rooster, other = (ops.take(Points(x, cost), bird) for bird in (flock.rooster, ahead))
        pecking = x + _bounded_exp((cost - rooster.cost) / magnitude) * run.uniform(x.shape) * (
            rooster.x - x
        )
        pecking += _bounded_exp(other.cost - cost) * run.uniform(x.shape) * (other.x - x)

        following = x + run.uniform((count, 1), 0.5, 0.9) * (ops.take(x, flock.mother) - x)
        moved = ops.select(rank < roosters, crowing, ops.select(is_hen, pecking, following))
        return flock._replace(birds=ops.greedy(flock.birds, run.evaluate(moved)))
