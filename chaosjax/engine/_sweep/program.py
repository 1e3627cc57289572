"""A whole sweep as one XLA program.

The program takes a block of slots, each naming one run, and returns their outcomes. It has a
branch for each structure of algorithm and kind of problem. A branch works through the block in
batches: the runs of a batch are vmapped, and the problem is chosen by an unbatched index.
"""

import dataclasses
from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from chaosjax._xla import random
from chaosjax.algorithms._protocol import Algorithm
from chaosjax.algorithms.operators import take
from chaosjax.engine._run import loop, task
from chaosjax.engine._run import plan as _plan
from chaosjax.engine._run.ledger import Evaluator, Setting
from chaosjax.engine._sweep.grid import Series
from chaosjax.maps._lanes import Source
from chaosjax.maps._map import Map
from chaosjax.problems._problem import Problem

# The columns of a slot. The first three are positions within the slot's branch.
PROBLEM, VARIANT, MAP, RUN = range(4)


class Layout(NamedTuple):
    """A batch is `strips` strips of `width` runs. The runs of a strip share their problem."""

    width: int = 1
    strips: int = 1
    mixes_maps: bool = False  # otherwise a whole batch shares its map

    @property
    def size(self) -> int:
        return self.width * self.strips


class Branch(NamedTuple):
    series: list[int]  # positions in the sweep
    problems: list[int]
    variants: list[Algorithm]  # the same structure, with different hyper-parameters
    maps: tuple[Map, ...]
    dim: int
    plan: _plan.Plan
    on_host: bool = False


class Data(NamedTuple):
    """The arrays that every block shares. They are arguments, not constants of the program."""

    seed: Any
    labels: Any  # by branch and problem: the name's word and the dimension, which key the runs
    functions: list[task.Functions]  # for each problem
    branches: list[tuple[Algorithm, task.Domain]]  # its variants and domains, stacked


def _stack(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _kind(problem: Problem) -> tuple[Any, ...]:
    """Problems of one kind differ only in their data and functions, so they can share a branch."""
    optional = problem.constraints, problem.target, problem.integrality
    return problem.dim, task.on_host(problem), *(part is None for part in optional)


def _grouped(keys: list[Any]) -> list[list[int]]:
    groups = defaultdict(list)
    for position, key in enumerate(keys):
        groups[key].append(position)
    return list(groups.values())


def branches(series: list[Series], problems: list[Problem], budget: _plan.Budget) -> list[Branch]:
    found = []
    for members in _grouped([jax.tree.structure(one.algorithm) for one in series]):
        variants = list(dict.fromkeys(series[index].algorithm for index in members))
        maps = tuple(dict.fromkeys(chaos for index in members if (chaos := series[index].chaos)))
        for group in _grouped([_kind(problem) for problem in problems]):
            first = problems[group[0]]
            plan = _plan.plan(variants[0], first.dim, budget)
            found.append(
                Branch(members, group, variants, maps, first.dim, plan, task.on_host(first))
            )
    return found


def data(seed: int, branches: list[Branch], problems: list[Problem]) -> Data:
    domains = [task.domain(problem) for problem in problems]
    labels = np.zeros((len(branches), len(problems), 2), np.uint32)
    for row, branch in zip(labels, branches, strict=True):
        for position, index in enumerate(branch.problems):
            row[position] = random.name_word(problems[index].name), branch.dim
    stacked = [(_stack(b.variants), _stack([domains[i] for i in b.problems])) for b in branches]
    return Data(random.seed_words(seed), labels, list(map(task.functions, problems)), stacked)


@jax.jit
def _evaluate(functions: list[task.Functions], problem: Array, points: Array, live: Array) -> Any:
    # Jitted so that the branches and evaluation sites with one shape share one trace.
    return lax.switch(
        problem, [partial(task.Functions.__call__, f) for f in functions], points, live
    )


def _evaluator(functions: list[task.Functions], problem: Array, layout: Layout) -> Evaluator:
    if layout.strips == 1:
        return partial(_evaluate, functions, problem)

    # A vmapped switch would run every problem for every run. This visits the strips in turn.
    by_strip = custom_vmap(_evaluate)

    @by_strip.def_vmap
    def _(size: int, batched: list[Any], functions: Any, *rest: Array) -> Any:
        problems, points, live = (
            (a if is_batched else jnp.broadcast_to(a, (size, *a.shape))).reshape(
                layout.strips, layout.width, *a.shape[is_batched:]
            )
            for a, is_batched in zip(rest, batched[1:], strict=True)
        )
        strip = jax.vmap(partial(_evaluate, functions), (None, 0, 0))
        values = lax.map(lambda one: strip(*one), (problems[:, 0], points, live))
        values = jax.tree.map(lambda a: a.reshape(size, -1), values)
        return values, jax.tree.map(lambda _: True, values)

    return partial(by_strip, functions, problem)


# An outcome leaves its branch as one row of reals and one of counts: every array that a branch
# writes is more kernels to compile.
Packed = tuple[Array, Array]


def _packed(end: loop.Outcome) -> Packed:
    counts = [end.evals, end.iterations, end.last_improvement, end.status, end.curve_evals]
    reals = [end.best, end.violation, end.curve_best, end.x]
    return jnp.hstack(reals), jnp.hstack(counts, dtype=jnp.int32)


def unpacked(reals: np.ndarray, counts: np.ndarray) -> loop.Outcome:
    best, violation = reals[:, :2].T
    curve, x = np.split(reals[:, 2:], [loop.CURVE_LENGTH], axis=1)
    evals, iterations, improved, status = counts[:, :4].T
    return loop.Outcome(
        x, best, violation, evals, iterations, improved, status, counts[:, 4:], curve
    )


@dataclasses.dataclass(frozen=True, eq=False)
class Program:
    branches: list[Branch]
    layouts: list[Layout]
    capacity: int  # slots in a block

    def sweep(self, data: Data, branch: Array, batches: Array, slots: Array, halt: Array) -> Packed:
        """Run the first `batches` batches of `slots`, which all belong to one branch."""
        names, dims = data.labels[branch, slots[:, PROBLEM]].T
        keys = jax.vmap(partial(random.root_key, data.seed))(names, dims, slots[:, RUN])
        cases = [partial(self._branch, index) for index in range(len(self.branches))]
        return lax.switch(branch, cases, data, batches, (*slots[:, :RUN].T, keys), halt)

    def _branch(
        self, index: int, data: Data, batches: Array, columns: tuple[Array, ...], halt: Array
    ) -> Packed:
        branch, layout = self.branches[index], self.layouts[index]
        variants, domains = data.branches[index]
        functions = [data.functions[position] for position in branch.problems]

        def one_run(problem: Array, variant: Array, chaos: Array, key: Array) -> Packed:
            setting = Setting(
                domain=take(domains, problem),
                evaluator=_evaluator(functions, problem, layout),
                constrained=functions[0].constraints is not None,
                chaos=Source(branch.maps, chaos) if branch.maps else None,
                key=(key[0], key[1]),
                halt=halt,
            )
            track = loop.search(take(variants, variant), setting, branch.plan)
            return _packed(track.outcome(setting))

        def one_batch(number: Array, rows: Packed) -> Packed:
            start = number * layout.size
            own = [lax.dynamic_slice_in_dim(column, start, layout.size) for column in columns]
            if layout.size == 1:
                batch = tuple(row[None] for row in one_run(*(column[0] for column in own)))
            else:
                axes = (0 if layout.strips > 1 else None, 0, 0 if layout.mixes_maps else None, 0)
                inputs = [c[0] if axis is None else c for c, axis in zip(own, axes, strict=True)]
                batch = jax.vmap(one_run, axes)(*inputs)
            return jax.tree.map(
                partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0), rows, batch
            )

        widest = max(other.dim for other in self.branches)
        reals = jnp.zeros((self.capacity, 2 + loop.CURVE_LENGTH + widest))
        counts = jnp.zeros((self.capacity, 4 + loop.CURVE_LENGTH), jnp.int32)
        return lax.fori_loop(0, batches, one_batch, (reals, counts))
