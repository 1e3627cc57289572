"""A run's account of its evaluations: their count, their costs and the best point."""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from chaosjax._xla import random
from chaosjax._xla.fusion import pinned
from chaosjax.algorithms import operators as ops
from chaosjax.algorithms._run import Points


class Ledger(NamedTuple):
    """Points are in search coordinates, and values have the sign that makes lower better."""

    best: Points
    breach: tuple[Array, Array] | None  # the best point's value and violation, if constrained
    evals: Array
    improved_at: Array  # the iteration that found the best point; 0 for the first population

    @classmethod
    def empty(cls, dim: int, constrained: bool, xp: ModuleType) -> "Ledger":
        """The ledger before any evaluation, in the arrays of `xp`: NumPy or `jax.numpy`."""
        worst, zero = xp.full((), xp.inf, random.real_dtype()), xp.zeros((), xp.int32)
        breach = (worst, worst) if constrained else None
        return cls(Points(xp.zeros(dim, worst.dtype), worst), breach, zero, zero)

    @property
    def value_and_violation(self) -> tuple[Array, Array | float]:
        return self.breach or (self.best.cost, 0.0)

    @property
    def feasible_value(self) -> Array:
        """The lowest value of a feasible point so far, or infinity."""
        if self.breach is None:
            return self.best.cost
        return jnp.where(self.breach[1] == 0, _finite_or_worst(self.breach[0]), jnp.inf)

    def entered(
        self, points: Array, value: Array, violation: Array | None, live: Array, iteration: Array
    ) -> tuple["Ledger", Array]:
        """Enter evaluated points, shape (n, dim). Returns the new ledger and their costs, (n,)."""
        cost = _finite_or_worst(value) if violation is None else _ranked(value, violation)
        cost = pinned(jnp.where(live, cost, jnp.inf))
        breach = None if violation is None else (value, violation)
        leader = ops.take((Points(points, cost), breach), lax.argmin(cost, 0, jnp.int32))
        better = leader[0].cost < self.best.cost
        best, breach, improved_at = jax.tree.map(
            lambda new, kept: jnp.where(better, new, kept),
            (*leader, iteration),
            (self.best, self.breach, self.improved_at),
        )
        evals = self.evals + live.sum(dtype=jnp.int32)
        return self._replace(best=best, breach=breach, evals=evals, improved_at=improved_at), cost

    def estimated(self, values: Array, live: Array) -> "Ledger":
        """Replace the best point's luckiest value by the mean of these new ones."""
        count = live.sum(dtype=jnp.int32)
        mean = jnp.where(live, values / count, 0).sum()
        breach = None if self.breach is None else (mean, self.breach[1])
        cost = _finite_or_worst(mean) if breach is None else _ranked(*breach)
        cost = jnp.where(jnp.isfinite(self.best.cost), cost, jnp.inf)
        return self._replace(
            best=Points(self.best.x, cost), breach=breach, evals=self.evals + count
        )


def _finite_or_worst(value: Array) -> Array:
    return jnp.where(jnp.isfinite(value), value, jnp.inf)


def _ranked(value: Array, violation: Array) -> Array:
    """One cost that puts feasible points first, by value, and the others after, by violation.

    An objective need not be defined where a point is infeasible.
    """
    largest = float(jnp.finfo(value.dtype).max)
    wall = largest**0.75
    penalty = jnp.minimum(wall * (2 + jnp.sqrt(violation)), largest)
    capped = jnp.where(jnp.isfinite(value), jnp.minimum(value, wall), jnp.inf)
    return jnp.where(jnp.isfinite(violation), jnp.where(violation > 0, penalty, capped), jnp.inf)
