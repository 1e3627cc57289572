"""What a run will cost, found by tracing the algorithm with no objective and compiling nothing."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from chaosjax import _checks
from chaosjax._xla import random
from chaosjax._xla.staging import array_bytes, largest_array_bytes
from chaosjax.algorithms._protocol import Algorithm
from chaosjax.algorithms._wrappers import innermost
from chaosjax.engine._run.ledger import Ledger, LedgerRun, Setting
from chaosjax.engine._run.task import Domain, lenient_promotion
from chaosjax.maps._lanes import Source
from chaosjax.maps._registry import get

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


class Costs(NamedTuple):
    first_evals: int
    step_evals: tuple[int, ...]  # for each stage; an upper limit if `masked`
    masked: bool
    lanes: int
    state_bytes: int
    largest_array_bytes: int

    @property
    def least_evals(self) -> int:
        return self.first_evals or self.step_evals[0]


class Plan(NamedTuple):
    costs: Costs
    max_evals: int
    iterations: int | None  # None if the run ends by its count of evaluations
    by_iterations: bool  # whether the user counted the budget in iterations


def _check_same_state(algorithm: Algorithm, before: Any, after: Any) -> None:
    shapes = [jax.tree.map(jnp.shape, state) for state in (before, after)]
    if len({jax.tree.structure(before), jax.tree.structure(after)}) > 1 or shapes[0] != shapes[1]:
        raise ValueError(
            f"step of {algorithm.name} must return a state like the one it is given, "
            f"but turned shapes {shapes[0]} into {shapes[1]}"
        )


@lru_cache(maxsize=256)
def _costs(structure: Any, dim: int, max_evals: int | None, *_key: Any) -> Costs:
    runs: list[LedgerRun] = []
    states = []

    def rehearse(
        leaves: list[jax.Array], low: jax.Array, word: jax.Array, calls: jax.Array
    ) -> None:
        algorithm = structure.unflatten(leaves)._sized(dim, max_evals)
        chaos = None if algorithm.default_map is None else Source((get("uniform"),))
        domain = Domain(low, low, low[0], None, None)
        setting = Setting(domain, lambda x, _: (x[:, 0], None), False, chaos, (word, word))

        def next_run() -> LedgerRun:
            runs.append(LedgerRun(setting, Ledger.empty(setting), calls, low[0]))
            return runs[-1]

        state = algorithm.init(next_run())
        for stage, _ in enumerate(algorithm._stage_ends(dim)):
            state = algorithm._enter_stage(state, stage, dim)
            _check_same_state(algorithm, state, algorithm.step(state, next_run()))
            states.append(sum(map(array_bytes, jax.tree.leaves(state))))

    shape, dtype = jax.ShapeDtypeStruct, random.real_dtype()
    leaves = [shape((), dtype)] * structure.num_leaves
    traced = jax.make_jaxpr(rehearse)(
        leaves, shape((dim,), dtype), shape((), "uint32"), shape((), "int32")
    )
    return Costs(
        first_evals=runs[0].rows,
        step_evals=tuple(run.rows for run in runs[1:]),
        masked=any(run.masked for run in runs),
        lanes=runs[0]._lanes_size,
        state_bytes=max(states),
        largest_array_bytes=largest_array_bytes(traced),
    )


def plan(algorithm: Algorithm, dim: int, budget: Budget) -> Plan:
    max_evals, iterations = budget.at(dim)
    dtype = random.real_dtype()
    numbers = (getattr(innermost(algorithm), "population", None) or 1) * dim
    if numbers >= _MOST_NUMBERS:
        raise ValueError(
            f"one copy of the population of {algorithm.name} would need "
            f"{numbers * dtype.itemsize / 1e9:,.1f} GB of memory; population × dim must be under "
            f"{_MOST_NUMBERS:,}"
        )
    with lenient_promotion():
        found = _costs(jax.tree.structure(algorithm), dim, max_evals, dtype, algorithm._code())
    if 0 in found.step_evals:
        raise ValueError(f"step of {algorithm.name} evaluates nothing; it must call run.evaluate")
    if max_evals is None:
        most = found.first_evals + (iterations or 0) * max(found.step_evals)
        if most > MOST_EVALS:
            raise ValueError(f"{iterations} iterations would take over {MOST_EVALS:,} evaluations")
        return Plan(found, most, iterations, by_iterations=True)
    if max_evals < found.least_evals:
        raise ValueError(
            f"max_evals={max_evals} is too small for {algorithm.name}, "
            f"whose first population takes {found.least_evals} evaluations at dim={dim}"
        )
    if not found.masked and len(found.step_evals) == 1:
        iterations = (max_evals - found.first_evals) // found.step_evals[0]
    return Plan(found, max_evals, iterations, by_iterations=False)
