"""A run's budget, checked against what its algorithm costs, with nothing compiled."""

from typing import Any, NamedTuple

import numpy as np

from chaosjax import _checks
from chaosjax._xla import random
from chaosjax.algorithms._protocol import Algorithm
from chaosjax.algorithms._wrapper import layers
from chaosjax.engine._run.script import Script, script
from chaosjax.engine._run.task import Kind
from chaosjax.maps._map import Map

CHECKPOINTS = 100
MOST_REPEATS = 32  # evaluations for the last estimate of a noisy objective
MOST_EVALS = 2_000_000_000  # counts are 32-bit
_MOST_NUMBERS = 2**31  # and so are indices
_EVALS_PER_DIM = 10_000  # the CEC competitions' rule


class Budget(NamedTuple):
    """At most one is set; with neither, a run gets 10,000 evaluations per dimension."""

    max_evals: int | None
    iterations: int | None

    @classmethod
    def checked(cls, max_evals: Any, iterations: Any) -> "Budget":
        if max_evals is not None and iterations is not None:
            raise ValueError("give max_evals or iterations, not both")
        if max_evals is not None:
            max_evals = _checks.whole_number("max_evals", max_evals, low=1, high=MOST_EVALS)
        if iterations is not None:
            iterations = _checks.whole_number("iterations", iterations, low=0, high=MOST_EVALS)
        return cls(max_evals, iterations)

    def at(self, dim: int) -> "Budget":
        return Budget(_EVALS_PER_DIM * dim, None) if self == (None, None) else self


class Limits(NamedTuple):
    """The budget as a program takes it: as data, so that another one compiles nothing."""

    evals: Any
    iterations: Any
    by_iterations: Any  # whether the user counted in iterations
    stride: Any  # between checkpoints, in the user's unit
    pace: Any  # the progress made by one iteration, or by one evaluation if those are counted
    repeats: Any


class Plan(NamedTuple):
    script: Script
    max_evals: int
    iterations: int | None  # None if the run ends by its count of evaluations
    by_iterations: bool
    repeats: int  # evaluations that come after `max_evals`

    def limits(self) -> Limits:
        counted = self.iterations is None
        # With masks a step may be charged nothing, so iterations are always limited too.
        iterations = self.max_evals if self.iterations is None else self.iterations
        total = iterations if self.by_iterations else self.max_evals
        span = self.max_evals - self.script.first_evals if counted else iterations
        real = random.real_dtype().type
        return Limits(
            np.int32(self.max_evals),
            np.int32(iterations),
            np.bool_(self.by_iterations),
            np.int32(max(-(-total // CHECKPOINTS), 1)),
            real(1) / real(max(span, 1)),
            np.int32(self.repeats),
        )


def plan(
    algorithm: Algorithm,
    kind: Kind,
    maps: tuple[Map, ...],
    budget: Budget,
    starts: int = 0,
) -> Plan:
    max_evals, iterations = budget.at(kind.dim)
    numbers = (getattr(layers(algorithm)[-1], "population", None) or 1) * kind.dim
    if numbers >= _MOST_NUMBERS:
        raise ValueError(
            f"one copy of the population of {algorithm.name} would need "
            f"{numbers * random.real_dtype().itemsize / 1e9:,.1f} GB of memory; population × dim "
            f"must be under {_MOST_NUMBERS:,}"
        )
    repeats = MOST_REPEATS * kind.noisy
    if max_evals is not None:
        repeats = min(repeats, max(max_evals // 20, 1))
        max_evals -= repeats
    found = script(algorithm, kind, maps, max_evals, starts)
    if max_evals is None:
        most = found.first_evals + (iterations or 0) * found.step_evals
        if most > MOST_EVALS:
            raise ValueError(f"{iterations} iterations would take over {MOST_EVALS:,} evaluations")
        return Plan(found, most, iterations, True, repeats)
    if max_evals < found.least_evals:
        raise ValueError(
            f"max_evals={max_evals + repeats} is too small for {algorithm.name}, "
            f"whose first population takes {found.least_evals} evaluations at dim={kind.dim}"
        )
    if not found.counted:
        iterations = (max_evals - found.first_evals) // found.step_evals
    return Plan(found, max_evals, iterations, False, repeats)
